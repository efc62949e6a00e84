"""Incremental loading: an empty network is offered requests that never leave.

The clock stands still while they come, and after the last it runs for one mean holding time. So a
figure that is an average over time, such as utilization or one of a feature's, is its final value.
"""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon import spectrum
from jaxeon.eval.points.groups import Tally
from jaxeon.eval.points.metrics import carried
from jaxeon.eval.points.worker import (
    Job,
    Shape,
    Totals,
    block_labels,
    each_lane,
    serve_block,
    start_lanes,
)
from jaxeon.network import Network
from jaxeon.network.traffic import INCREMENTAL_LOAD, TICKS, size_unit, staying
from jaxeon.simulator import Outcome, Policy, State
from jaxeon.simulator.compiling import Runner
from jaxeon.simulator.figures import (
    FIGURES,
    Figure,
    Served,
    accepted,
    block_sums,
    blocked,
    per_slot,
    ticks,
)
from jaxeon.simulator.rules import upcoming
from jaxeon.support.modes import in_32_bits

_ANY_NUMBER = 2**31 - 1


def _lit(network: Network, before: State, after: State, outcome: Outcome) -> Array:
    return spectrum.count(after.lit.ravel())


def _final_slot_ticks(network: Network, served: Served) -> Array:
    return served.noted(_lit) * served.ticks


def _lights(network: Network, before: State, after: State, outcome: Outcome) -> Array:
    """A request that rides a lightpath changes no slot."""
    return outcome.accepted & (before.used != after.used).any()


def _lightpaths(network: Network, served: Served) -> Array:
    return served.noted(_lights)


def _episodes(network: Network, served: Served) -> Array:
    return served.ticks > 0


def _per_demand_unit(network: Network) -> float:
    return 1 / size_unit(network.scenario)


INCREMENTAL_FIGURES = (
    *FIGURES,
    # It replaces theirs, and counts the slots that are in use at the end.
    Figure("utilization", "Spectrum utilization", _final_slot_ticks, ticks, per_slot, _lit),
    Figure("accepted", "Requests accepted", accepted, _episodes),
    Figure("lightpaths", "Lightpaths", _lightpaths, _episodes, note=_lights),
    Figure("carried", "Carried demand", carried, _episodes, _per_demand_unit),
)
"""In place of `FIGURES`."""


@cache  # the same figure, so that its program is found again
def at_the_end(figure: Figure) -> Figure:
    """A figure that samples the state, from the last state alone. A block must end with that."""

    @wraps(figure.amount)
    def amount(network: Network, served: Served) -> Array:
        return figure.amount(network, served._replace(counted=_episodes(network, served)))

    return figure._replace(amount=amount, per=_episodes, sampled=False)


class _Episode(NamedTuple):
    state: State
    blocked: Array  # int32: so far
    over: Array  # bool: its last request has come, and what the state does now is in no figure


def _start(shape: Shape, network: Network, policy: Policy, job: Array, replica: Array) -> _Episode:
    state = start_lanes(shape, network, policy, job, replica)
    none = jnp.zeros_like(state.now)
    return _Episode(state._replace(request=staying(state.request)), none, none > 0)


@in_32_bits
def _run_block(
    shape: Shape, network: Network, policy: Policy, count: Array, allowed: Array, episode: _Episode
) -> tuple[_Episode, Any]:
    """An episode ends at the first request by which it has blocked more than is `allowed` there."""

    def one(episode: _Episode) -> tuple[_Episode, Any]:
        following = staying(upcoming(network, episode.state.stream, shape.length))
        served = serve_block(shape, network, policy, count, episode.state, following)
        so_far = episode.blocked + blocked(network, served).cumsum(dtype=jnp.int32)
        ends, place = so_far > allowed, jnp.arange(shape.length)
        last = jnp.where(ends.any(), ends.argmax(), shape.length)
        kept = served._replace(ticks=(place == last) * jnp.float32(TICKS), state=None)
        kept = jax.tree.map(partial(_masked, (place <= last) & ~episode.over), kept)
        kept = kept._replace(state=served.state)
        found = block_sums(shape.figures, network, kept), block_labels(shape, network, kept)
        return _Episode(served.state, so_far[-1], episode.over | ends.any()), found

    return each_lane(shape, episode.state.backend.routine(one) if policy.compiled else one)(episode)


def _masked(kept: Array, values: Array) -> Array:
    return jnp.where(kept.reshape(-1, *[1] * (values.ndim - 1)), values, jnp.zeros_like(values))


class FillingWorker:
    """Takes the place of a `Worker`. With `until`, blocking over that share ends an episode."""

    def __init__(self, runner: Runner, shape: Shape, until: float | None) -> None:
        self._runner, self._shape, self._until = runner, shape, until
        self._start: Any = partial(_start, shape)
        self._run: Any = partial(_run_block, shape)
        if runner.compiled:
            self._start = runner.program(_start, (shape,), np.zeros(2, np.uint32), np.int32(0))
            self._start.compile()
            arguments = np.int32(0), np.zeros(shape.length, np.int32), self._start.results
            self._run = runner.program(_run_block, (shape,), *arguments, donate_last=True).compile()

    def bytes_needed(self) -> int:
        """What it takes to run one group of replicas."""
        return self._run.bytes_needed() if self._runner.compiled else 1

    def run(self, job: Job, replicas: np.ndarray, served: Callable[[int], None]) -> Totals:
        """As `Worker.run`. With `until`, an episode counts as `job.requests` however long it is."""
        lanes = self._shape.lanes
        parts = [
            self._episodes(job, first, len(replicas) if lanes else min(len(replicas), 1), served)
            for first in (replicas[:1] if lanes else replicas).tolist() or [0]
        ]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _episodes(self, job: Job, first: int, real: int, served: Callable[[int], None]) -> Totals:
        """The totals of the replicas that step together, of which `real` are wanted."""
        constants = self._runner.constants
        length, width = self._shape.length, self._shape.lanes or 1
        settings = np.array([job.seed, np.float32(INCREMENTAL_LOAD).view(np.uint32)], np.uint32)
        episode, done = self._start(*constants, settings, np.int32(first)), 0
        totals: Totals = {}
        tally = Tally(self._shape.groupings, width, job.requests)
        while not np.asarray(episode.over).all():
            numbers = done + np.arange(1, length + 1)
            if self._until is None:
                count = min(length, job.requests - done)
                allowed = np.where(numbers < job.requests, _ANY_NUMBER, -1)
            else:
                count, allowed = length, np.floor(self._until * numbers)
            arguments = np.int32(count), allowed.astype(np.int32), episode
            episode, found = self._run(*constants, *arguments)
            sums, labels = jax.tree.map(
                lambda x: x if self._shape.lanes else x[None], jax.device_get(found)
            )
            totals = {name: totals.get(name, 0) + x.astype(np.float64) for name, x in sums.items()}
            tally.add(labels, np.arange(width), np.full(width, done))
            done += count
            served(count * real * (self._until is None))
        served(job.requests * real * (self._until is not None))
        return totals | tally.totals()
