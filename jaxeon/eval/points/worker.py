"""The compiled functions with which one device runs a group of replicas."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import SingleDeviceSharding

from jaxeon.eval.points import signals
from jaxeon.eval.points.metrics import METRICS
from jaxeon.eval.points.programs import compiled
from jaxeon.network import Network
from jaxeon.simulator import Outcome, Policy, State, time_left
from jaxeon.simulator.rollout import replica_key, serve_with
from jaxeon.simulator.rules import upcoming
from jaxeon.support.loops import at, native, put, total
from jaxeon.support.memory import needed_bytes
from jaxeon.support.modes import in_32_bits

SHORT_GROUP = 16  # the most replicas in one call of a `ShortWorker`
_MOST_BLOCKS = 64  # in one call
_SHORT_CALL = 0.05  # seconds; a call is doubled while it is under this, so Ctrl-C never waits long

Totals = dict[str, np.ndarray]
"""Sums over the measured requests: float64, the first axis being the replica."""


class Job(NamedTuple):
    """What each replica is to do."""

    seed: int
    load: float
    warmup: int
    requests: int


def _start(
    batched: bool, network: Network, policy: Policy, seed: Array, load: Array, replica: Array
) -> State:
    return policy.start(network, replica_key(seed, replica), load, batched)


def _record(network: Network, before: State, after: State, outcome: Outcome) -> tuple[Any, ...]:
    moves = after.roster and (after.roster.moves.moved >= 0).sum()
    rate = outcome.route.rate if network.scenario.physical else None
    return outcome.route.hops, outcome.slots, rate, moves


@in_32_bits
def run_block(
    length: int,
    metrics: tuple[str, ...],
    network: Network,
    policy: Policy,
    count: Array,
    state: State,
) -> tuple[State, dict[str, Array]]:
    """One replica's next `count` requests, of at most `length`, and the sums over them."""
    waiting, following = state.request, upcoming(network, state.stream, length)
    state, (hops, slots, rates, moves) = serve_with(
        network, policy, state, following, count, _record
    )
    real = jnp.arange(length) < count
    served = jax.tree.map(lambda *x: jnp.where(real, jnp.append(*x)[:-1], 0), waiting, following)
    hops, slots, size, duration = map(jnp.float32, (hops, slots, served.size, served.duration))
    totals = {
        "accepted": (hops > 0).sum(),
        "hops": total(hops),
        "offered": total(size),
        "refused": total(jnp.where(hops > 0, 0, size)),
        "slot_ticks": total(hops * slots * duration),
        "ticks": total(jnp.float32(jnp.where(real, following.gap, 0))),
    }
    if moves is not None:
        totals["moves"] = moves.sum()
    if rates is not None:
        totals |= signals.totals(network, hops > 0, rates, size, duration)
    totals |= {name: count * METRICS[name](network, state.used) for name in metrics}
    # Drawn anew, so that the block's random bits are never made for a policy that reads none.
    noise = upcoming(network, state.stream.skip(count - 1), 1).noise[0]
    request = state.request._replace(noise=noise)
    return state._replace(request=request, stream=state.stream.skip(count)), totals


def _run_blocks(
    block: Callable[..., Any],
    length: int,
    network: Network,
    policy: Policy,
    count: Array,
    state: State,
) -> tuple[State, dict[str, Array]]:
    """`count` requests on a CPU, in blocks of `length`. The sums have a row for each block."""
    advance = jax.jit(partial(native(block), network, policy))  # so that it is traced once

    def next_block(number: Array, carry: tuple[State, Any]) -> tuple[State, Any]:
        state, sums = advance(jnp.minimum(count - number * length, length), carry[0])
        return state, jax.tree.map(lambda rows, row: put(rows, row, number), carry[1], sums)

    shapes = advance.eval_shape(count, state)[1]
    rows = jax.tree.map(lambda x: jnp.zeros((_MOST_BLOCKS, *x.shape), x.dtype), shapes)
    return lax.fori_loop(0, -(-count // length), next_block, (state, rows))


def _backlog(network: Network, state: State) -> Array:
    """The slot-ticks that live lightpaths have still to use."""
    return (time_left if state.batched else native(time_left))(network, state).sum(
        dtype=jnp.float32
    )


def _compile(
    function: Callable[..., Any],
    lanes: int,
    identity: object,
    *arguments: Any,
    donate: bool = False,
) -> Any:
    """Compile for one replica, or with `lanes` for a batch of them in the last argument."""
    last = len(arguments) - 1
    if lanes:
        function = jax.vmap(function, (None,) * last + (0,))
    return compiled(function, arguments, identity, donate_argnums=(last,) if donate else ())


class Worker:
    """The functions and constants of one device. With an `identity`, they are kept on disk."""

    def __init__(
        self,
        device: Any,
        network: Network,
        policy: Policy,
        lanes: int,
        block: Callable[..., Any],
        length: int,
        identity: object = None,
    ) -> None:
        def named(part: str) -> object:
            return identity and (part, lanes, identity)

        self._lanes, self._length, self._several = lanes, length, policy.compiled and not lanes
        self._blocks = 1
        self.constants = constants = jax.device_put((network, policy), device)
        self.start: Any = partial(_start, lanes > 0)
        self.block: Any = block
        self.backlog: Any = _backlog
        if policy.compiled:
            replicas = np.zeros((lanes,) if lanes else (), np.int32)
            first = np.uint32(0), np.float32(1), replicas
            self.start = _compile(self.start, lanes, named("start"), *constants, *first)
            place = SingleDeviceSharding(device)
            state = jax.tree.map(
                lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place),
                self.start.out_info,
            )
            block = block if lanes else in_32_bits(partial(_run_blocks, block, length))
            self.block = _compile(
                block, lanes, named("block"), *constants, np.int32(0), state, donate=True
            )
            self.backlog = _compile(_backlog, lanes, named("backlog"), constants[0], state)

    def bytes_needed(self) -> int:
        """What it takes to run one group of replicas."""
        return max(map(needed_bytes, (self.start, self.block, self.backlog)))

    def run(self, job: Job, replicas: np.ndarray, served: Callable[[int], None]) -> Totals:
        """The totals of each lane, with `replicas` repeated to fill them. Tells what it served."""
        network, lanes = self.constants[0], np.resize(replicas, self._lanes or ())
        state = self.start(*self.constants, np.uint32(job.seed), np.float32(job.load), lanes)
        totals: dict[str, Any] = {}
        for measured, left in enumerate((job.warmup, job.requests)):
            if measured:
                totals["slot_ticks"] = np.asarray(self.backlog(network, state), np.float64)
            while left:
                state, count, sums = self._advance(state, left)
                for name, rows in sums.items() if measured else ():
                    totals[name] = sum(np.asarray(rows, np.float64), totals.get(name, 0))
                left -= count
                served(count * len(replicas))
        totals["slot_ticks"] -= np.asarray(self.backlog(network, state))
        return {name: values if self._lanes else values[None] for name, values in totals.items()}

    def _advance(self, state: State, left: int) -> tuple[State, int, dict[str, Any]]:
        """The state after one call, the requests that it served, and the sums of its blocks."""
        count, started = min(self._blocks * self._length, left), time.perf_counter()
        state, sums = self.block(*self.constants, np.int32(count), state)
        if not self._several:
            return state, count, {name: [value] for name, value in sums.items()}
        sums = {name: np.asarray(rows)[: -(-count // self._length)] for name, rows in sums.items()}
        if count < left and time.perf_counter() - started < _SHORT_CALL:
            self._blocks = min(2 * count // self._length, _MOST_BLOCKS)
        return state, count, sums


def _whole_replica(
    block: Callable[..., Any], length: int, network: Network, policy: Policy, settings: Array
) -> tuple[Array, dict[str, Array], Array]:
    """The backlog after the warm-up, the sums over the requests, and the backlog after those."""
    seed, load, *counts = settings
    replica, warmup, requests = (count.astype(jnp.int32) for count in counts)
    state = _start(False, network, policy, seed, lax.bitcast_convert_type(load, "f"), replica)
    advance = jax.jit(partial(native(block), network, policy))  # so that it is traced once

    def next_block(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        left, state = carry[:2]  # of the warm-up, and -1 once the requests are served too
        count = jnp.where(left > 0, jnp.minimum(left, length), requests)
        backlog = lax.cond(left > 0, lambda: jnp.float32(0), lambda: _backlog(network, state))
        return jnp.where(left > 0, left - count, -1), *advance(count, state), backlog

    sums = jax.tree.map(jnp.zeros_like, advance.eval_shape(requests, state)[1])
    start = warmup, state, sums, jnp.float32(0)
    _, state, sums, backlog = lax.while_loop(lambda carry: carry[0] >= 0, next_block, start)
    return backlog, sums, _backlog(network, state)


def _whole_replicas(
    one: Callable[..., Any], network: Network, policy: Policy, settings: Array
) -> Any:
    """A row of `_whole_replica` for each replica. The last row of `settings` has their count."""
    run = jax.jit(partial(one, network, policy))  # so that it is traced once

    def next_replica(number: Array, found: Any) -> Any:
        results = run(at(settings, number))
        return jax.tree.map(lambda rows, row: put(rows, row, number), found, results)

    shapes = run.eval_shape(settings[0])
    rows = jax.tree.map(lambda x: jnp.zeros((SHORT_GROUP, *x.shape), x.dtype), shapes)
    return lax.fori_loop(0, settings[-1, 0].astype(jnp.int32), next_replica, rows)


class ShortWorker:
    """For a CPU, and requests that fit in one block: a call from Python runs whole replicas."""

    def __init__(
        self,
        network: Network,
        policy: Policy,
        block: Callable[..., Any],
        length: int,
        identity: object = None,
    ) -> None:
        self._constants = jax.device_put((network, policy), jax.local_devices()[0])
        self._at_once = 1
        whole = in_32_bits(partial(_whole_replicas, partial(_whole_replica, block, length)))
        arguments = *self._constants, np.zeros((SHORT_GROUP + 1, 5), np.uint32)
        self._whole = compiled(whole, arguments, identity and ("whole", identity))

    def bytes_needed(self) -> int:
        """What it takes to run one group of replicas."""
        return needed_bytes(self._whole)

    def run(self, job: Job, replicas: np.ndarray, served: Callable[[int], None]) -> Totals:
        """The totals of up to `SHORT_GROUP` replicas, or of one if there are none."""
        left, parts = np.resize(replicas, max(len(replicas), 1)), []
        while len(left):
            some, left = np.split(left, [self._at_once])
            started, settings = time.perf_counter(), np.empty((SHORT_GROUP + 1, 5), np.uint32)
            settings[:] = (
                job.seed,
                np.float32(job.load).view(np.uint32),
                0,
                job.warmup,
                job.requests,
            )
            settings[: len(some), 2], settings[-1] = some, len(some)
            before, sums, after = self._whole(*self._constants, settings)
            found = {name: np.asarray(rows, np.float64) for name, rows in sums.items()}
            found["slot_ticks"] = np.asarray(before) + found["slot_ticks"] - np.asarray(after)
            parts.append({name: rows[: len(some)] for name, rows in found.items()})
            if len(left) and time.perf_counter() - started < _SHORT_CALL:
                self._at_once = min(2 * len(some), SHORT_GROUP)
            served((job.warmup + job.requests) * min(len(some), len(replicas)))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
