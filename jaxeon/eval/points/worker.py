"""The one compiled program with which a device runs replicas, a block of requests at a time."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.backend import SEQUENTIAL, backend_for
from jaxeon.eval.points.groups import Grouping, Tally
from jaxeon.eval.points.strays import STRAYS, is_stray
from jaxeon.network import Network
from jaxeon.network.traffic import Request
from jaxeon.simulator import Outcome, Policy, State, time_left
from jaxeon.simulator.compiling import Runner
from jaxeon.simulator.figures import Figure, Served, block_sums, blocked, slot_ticks
from jaxeon.simulator.rollout import replica_key, serve_watching, served_in_block
from jaxeon.simulator.rules import next_request, upcoming
from jaxeon.support.modes import in_32_bits

_MOST_BLOCKS = 64  # in one call
_SHORT_CALL = 0.05  # seconds; a call is doubled while it is under this, so Ctrl-C never waits long

Totals = dict[str, np.ndarray]
"""Sums over the measured requests: float64, the first axis being the replica."""

BLOCKED_EARLY, LIT_AT_START, LIT_AT_END = "blocked early", "lit at start", "lit at end"
"""The totals that show a drift: blocks in the first half, and the slots in use at either end."""


class Job(NamedTuple):
    """What each replica is to do."""

    seed: int
    load: float
    warmup: int
    requests: int


class Shape(NamedTuple):
    """What a worker's program is compiled for."""

    figures: tuple[Figure, ...]
    length: int  # of a block
    lanes: int  # the replicas that step together under `vmap`, or 0 for one after another
    stride: int = 1  # between the numbers of two replicas in neighbouring lanes
    groupings: tuple[Grouping, ...] = ()


class _Block(NamedTuple):
    """One block of a replica's requests."""

    replica: Any  # in a batch, that of the first lane
    count: Any
    first: Any  # the replica begins with it
    last: Any  # the warm-up ends with it, or the measured requests do
    measured: Any
    early: Any  # how many of its requests are in the first half of the measured ones


def serve_block(
    shape: Shape, network: Network, policy: Policy, count: Array, state: State, following: Request
) -> Served:
    """Serve one replica's next `count` requests. `following` are those after the waiting one."""

    def record(network: Network, before: State, after: State, outcome: Outcome) -> Any:
        wanted = {figure.note.__name__: figure.note for figure in shape.figures if figure.note}
        notes = {name: note(network, before, after, outcome) for name, note in wanted.items()}
        return outcome.route.hops, outcome.slots, notes

    waiting = state.request
    watch = is_stray if STRAYS in shape.figures else None
    state, kept = serve_watching(network, policy, state, following, count, record, watch)
    (hops, slots, notes), watched = kept
    notes |= {watch.__name__: watched} if watch else {}
    counted = jnp.arange(shape.length) < count
    requests = jax.tree.map(lambda field: counted * field, served_in_block(waiting, following))
    ticks = counted * following.interval
    # Drawn anew, so that the block's random bits are never made for a policy that reads none.
    request = state.request._replace(
        noise=next_request(network, state.stream.skip(count - 1)).noise
    )
    state = state._replace(request=request, stream=state.stream.skip(count))
    return Served(counted, requests, ticks, jnp.float32(hops), jnp.float32(slots), notes, state)


def block_labels(shape: Shape, network: Network, served: Served) -> dict[str, Array]:
    """What a `Tally` counts."""
    return {grouping.name: grouping.labels(network, served) for grouping in shape.groupings}


@in_32_bits
def run_block(
    shape: Shape, network: Network, policy: Policy, count: Array, state: State, early: Any = 0
) -> tuple[State, Any]:
    """One replica's next `count` requests: the sums over them, and their labels."""
    following = upcoming(network, state.stream, shape.length)
    served = serve_block(shape, network, policy, count, state, following)
    sums = block_sums(shape.figures, network, served)
    sums[BLOCKED_EARLY] = (blocked(network, served) & (jnp.arange(shape.length) < early)).sum()
    return served.state, (sums, block_labels(shape, network, served))


def each_lane(shape: Shape, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A function of one replica, as a function of all that step together."""
    return jax.vmap(function) if shape.lanes else function


def start_lanes(
    shape: Shape, network: Network, policy: Policy, job: Array, replica: Array
) -> State:
    """Empty networks, from that replica on. `job` begins with the seed and the load's bits."""

    def start(replica: Array) -> State:
        key, load = replica_key(job[0], replica), lax.bitcast_convert_type(job[1], jnp.float32)
        return policy.start(network, key, load, batched=shape.lanes > 0)

    offsets = shape.stride * np.arange(shape.lanes, dtype=np.int32) if shape.lanes else 0
    return each_lane(shape, start)(replica + offsets)


def _standing(network: Network, state: State) -> tuple[Array, Array]:
    """The slot-ticks that live lightpaths have still to use, and the slots that they are on."""
    backlog = state.backend.routine(time_left)(network, state).sum(dtype=jnp.float32)
    return backlog, jnp.float32(spectrum.count(state.lit.ravel()))


@in_32_bits
def _run_blocks(
    shape: Shape, network: Network, policy: Policy, job: Array, blocks: Array, state: State
) -> tuple[State, Any]:
    """Each block's sums and labels, and if it is a last one what is `_standing` after it.

    `job` is uint32[3]: the seed, the bits of the load, and how many of the `_Block`s count.
    """
    routine = backend_for(shape.lanes > 0).routine if policy.compiled else lambda plain: plain

    def one(state: State, row: Array, due: bool = True) -> tuple[State, Any]:
        block = _Block(*row)
        start = partial(routine(start_lanes), shape, network, policy, job, block.replica)
        # All lanes take these two branches together, so a batch may branch too.
        state = SEQUENTIAL.when(block.first > 0, lambda _: start(), state)
        serve = partial(routine(run_block), shape, network, policy, block.count, early=block.early)
        state, found = each_lane(shape, serve)(state)
        standing = partial(each_lane(shape, partial(_standing, network)), state)
        none = jnp.zeros(state.now.shape, jnp.float32)
        return state, (*found, SEQUENTIAL.when(block.last > 0, lambda _: standing(), (none, none)))

    if len(blocks) > 1:
        return SEQUENTIAL.scan(jnp.int32(job[2]), one, state, blocks)
    state, results = one(state, blocks[0])
    return state, jax.tree.map(lambda x: x[None], results)


class Worker:
    """Runs groups of replicas on one device. Several threads may use it at once."""

    def __init__(self, runner: Runner, shape: Shape) -> None:
        self._runner, self._shape, self._at_once = runner, shape, 1
        # A call from Python costs as much as a thousand requests of one replica.
        self._most = _MOST_BLOCKS if runner.compiled and not shape.lanes else 1
        self._idle: list[Any] = []  # states to write over, so that a call allocates none
        self._run: Any = partial(_run_blocks, shape)
        self._state = None
        if runner.compiled:
            job, blocks = np.zeros(3, np.uint32), self._table()
            self._state = runner.program(start_lanes, (shape,), job, np.int32(0)).results
            arguments = job, blocks, self._state
            self._run = runner.program(_run_blocks, (shape,), *arguments, donate_last=True)
            self._run.compile()

    def bytes_needed(self) -> int:
        """What it takes to run one group of replicas."""
        return self._run.bytes_needed() if self._runner.compiled else 1

    def run(self, job: Job, replicas: np.ndarray, served: Callable[[int], None]) -> Totals:
        """The totals of the `replicas`, or of one if there are none. Tells what it has served."""
        lanes, firsts = self._shape.lanes, replicas[:1] if self._shape.lanes else replicas
        waiting = (b for first in firsts.tolist() or [0] for b in self._blocks(job, first))
        state, load = self._some_state(), np.float32(job.load).view(np.uint32)
        totals: Totals = {}
        tally = Tally(self._shape.groupings, lanes or max(len(firsts), 1), job.requests)
        while some := list(islice(waiting, self._at_once)):
            started, settings = (
                time.perf_counter(),
                np.array([job.seed, load, len(some)], np.uint32),
            )
            table, done = (np.array(column) for column in zip(*some, strict=True))
            arguments = *self._runner.constants, settings, self._table(table), state
            state, (sums, labels, standing) = self._run(*arguments)
            blocks = _Block(*table.T)
            places = np.searchsorted(firsts, blocks.replica)
            for name, rows in _measured(blocks, sums, *standing).items():
                if name not in totals:
                    totals[name] = np.zeros((max(len(firsts), 1), *rows.shape[1:]))
                np.add.at(totals[name], places, rows)  # in order, however the calls fall
            if labels and blocks.measured.any():
                kept, width = np.flatnonzero(blocks.measured), lanes or 1
                tally.add(
                    {k: np.asarray(x)[kept].reshape(-1, x.shape[-1]) for k, x in labels.items()},
                    (places[kept, None] + np.arange(width)).ravel(),
                    done[kept].repeat(width),
                )
            if len(some) == self._at_once and time.perf_counter() - started < _SHORT_CALL:
                self._at_once = min(2 * len(some), self._most)
            served(int(blocks.count.sum()) * (len(replicas) if lanes else min(len(replicas), 1)))
        self._idle.append(state)
        return {
            name: values[0] if lanes else values for name, values in totals.items()
        } | tally.totals()

    def _blocks(self, job: Job, replica: int) -> Iterator[tuple[_Block, int]]:
        """Each with the requests of the warm-up, or the measured ones, that come before it."""
        first, length = True, self._shape.length
        for measured, count in enumerate((job.warmup, job.requests)):
            for done in range(0, count, length):
                left, early = count - done, min(max(count // 2 - done, 0), length)
                yield (
                    _Block(replica, min(left, length), first, left <= length, measured, early),
                    done,
                )
                first = False

    def _table(self, blocks: np.ndarray | None = None) -> np.ndarray:
        table = np.zeros((self._most, len(_Block._fields)), np.int32)
        if blocks is not None:
            table[: len(blocks)] = blocks
        return table

    def _some_state(self) -> Any:
        try:
            return self._idle.pop()
        except IndexError:
            return self._runner.put(jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), self._state))


def _measured(blocks: _Block, sums: dict[str, Array], backlog: Array, lit: Array) -> Totals:
    """What each block adds to its replica's totals."""

    def times(weights: np.ndarray, rows: Array) -> np.ndarray:
        values = np.asarray(rows, np.float64)[: len(weights)].T
        return (np.where(weights, values, 0) * weights).T  # a user's metric may be infinite

    found = {name: times(blocks.measured, rows) for name, rows in sums.items()}
    # What is left after the warm-up is used while measuring, and what is left at the end is not.
    found[slot_ticks.__name__] += times(1 - 2 * blocks.measured, backlog)
    found[LIT_AT_START] = times(1 - blocks.measured, lit)
    found[LIT_AT_END] = times(blocks.measured, lit)
    return found
