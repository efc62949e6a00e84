"""Cutting and repairing links between the requests of a replay, and adding up the time down."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon.eval.replaying.outages import Changes
from jaxeon.eval.replaying.ticks import Clocked, Instants
from jaxeon.eval.replaying.traces import Timeline
from jaxeon.files.exact import Exact, in_one_step
from jaxeon.network import Network
from jaxeon.network.traffic import LONGEST, Request
from jaxeon.simulator import Policy, State
from jaxeon.simulator.features.cuts import DOWN, cuts_of
from jaxeon.simulator.rules import advance, overlaid, withdrawn
from jaxeon.support.modes import in_32_bits


@in_32_bits
def interrupted(
    network: Network, policy: Policy, state: State, request: Request, gap: Array, cut: Array
) -> tuple[State, Array]:
    """`gap` ticks later, with just those fibres cut. Also each row's request if down, else -1."""
    state = withdrawn(network, advance(network, state, request._replace(gap=gap)))
    state = overlaid(network, cuts_of(state).change(network, state, cut, state.now))
    assert state.connections
    down = jnp.where(cuts_of(state).records.status == DOWN, state.connections.rows[:, 0], -1)
    return state._replace(request=request), down


class Interruptions:
    """The outages of one replay. The time down is added up here, in the trace's exact times."""

    def __init__(self, network: Network, timeline: Timeline, changes: Changes) -> None:
        stays, self._links = timeline.stays, changes.links
        columns = Exact(stays.arrival, stays.step), Exact(stays.holding, stays.step), changes.times
        (arrivals, holdings, self._times), self._step = in_one_step(*columns)
        self._ends, self._time_down = arrivals + holdings, np.zeros_like(arrivals)
        self.instants = Instants(
            Exact(self._times, self._step).floats(),
            np.searchsorted(arrivals, self._times),
            np.searchsorted(self._times, self._ends),
        )
        self._cut = np.zeros((len(network.scenario.topology.links), network.fibres_per_link), bool)
        self._done = 0

    def uninterrupted_until(self, count: int) -> int:
        """The first of `count` requests that a change still to come precedes, or else `count`."""
        return int(self.instants.before[self._done :][:1].min(initial=count))

    def run_until(
        self, call: Callable[..., tuple[State, Array]], state: State, trace: Clocked, request: int
    ) -> State:
        """From the arrival before that request to its own, or past the last to the last change.

        `call` is `interrupted`, with its network and policy.
        """
        count, changes = len(trace.arrivals), len(self._times)
        waiting = Request(*(field[min(request, count - 1)] for field in trace.requests))
        now = trace.arrivals[request - 1] if request else 0

        def move_to(instant: int) -> tuple[State, Array]:
            return call(state, waiting, np.int32(min(instant - now, LONGEST)), self._cut.flatten())

        while self._done < changes and self.uninterrupted_until(count) <= request:
            change, self._done = self._done, self._done + 1
            self._cut[self._links[change]] ^= True
            (state, rows), now = move_to(trace.instants[change]), trace.instants[change]
            down, until = np.asarray(rows), self._times[min(self._done, changes - 1)]
            down = down[down >= 0]
            self._time_down[down] += np.minimum(self._ends[down], until) - self._times[change]
        return move_to(trace.arrivals[request])[0] if request < count else state

    def down_times(self) -> list[float]:
        """Of each request, in the unit of the trace's holding times."""
        return Exact(self._time_down, self._step).floats().tolist()
