"""The rules: `reset` and `step`, as pure functions on a fixed-shape state."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.backend.departures.block_end_times import BlockEndTimes
from jaxeon.backend.departures.block_event_queue import BlockEventQueue
from jaxeon.backend.departures.end_times import EndTimes
from jaxeon.backend.departures.event_queue import EventQueue
from jaxeon.network import FibreRoute, Network
from jaxeon.network.traffic import Request, Stream, peek
from jaxeon.simulator.connections import Connections
from jaxeon.simulator.features.qot_check import QotResult, check_qot, rows_for
from jaxeon.simulator.features.qot_state import QotState, with_lightpath, within
from jaxeon.support.loops import at_each
from jaxeon.support.modes import in_32_bits
from jaxeon.support.user_code import check_array


@jax.tree_util.register_static
@dataclass(frozen=True)
class Layout:
    """What a state is to be compiled for. It holds no array, so a checkpoint has no trace of it."""

    batched: bool


class State(NamedTuple):
    """A network at the instant when `request` arrives, all earlier departures done."""

    used: Array  # uint32[fibres, cores, words]: occupied slots; a failed fibre is full
    request: Request
    now: Array  # int32: the arrival in ticks; it wraps round
    departures: EndTimes | EventQueue | BlockEndTimes | BlockEventQueue
    stream: Stream
    memory: Any = None  # what the policy keeps between requests, if anything
    layout: Layout = Layout(batched=True)
    light: QotState | None = None  # under `live` loading
    roster: Connections | None = None  # if lightpaths may be moved

    @property
    def batched(self) -> bool:
        """Whether it is for `vmap`, so that policies take their dense forms, with no open loop."""
        return self.layout.batched


class Placement(NamedTuple):
    """Where a policy puts a request. One that is not feasible blocks the request."""

    path: ArrayLike | FibreRoute  # the number of one of the request's k paths, or a route
    core: ArrayLike
    first_slot: ArrayLike


class Outcome(NamedTuple):
    """What became of a request. A blocked one has a route of no hops and 0 slots."""

    accepted: Array  # bool
    route: FibreRoute  # with the rate that was lit; 0 if it was blocked for too little quality
    core: Array  # int32
    first_slot: Array  # int32
    slots: Array  # int32: guard included


@in_32_bits
@partial(jax.jit, static_argnames="count", inline=True)
def upcoming(network: Network, stream: Stream, count: int) -> Request:
    """The next `count` requests of a stream."""
    return peek(network.traffic, len(network.scenario.topology.nodes), stream, count)


def reset(
    network: Network, key: Array, load: ArrayLike | None = None, *, batched: bool = True
) -> State:
    """An empty network and its first request. The traffic depends on `key` and `load` alone.

    `load` is in Erlang, by default the training load, and may be traced. `batched=False` lays the
    state out for one replica on a CPU, where it steps much faster; the decisions are the same.
    """
    return empty_state(network, key, load, batched=batched, reads_ends=False)


@in_32_bits
@partial(jax.jit, static_argnames=("batched", "reads_ends"), inline=True)
def empty_state(
    network: Network, key: Array, load: ArrayLike | None, *, batched: bool, reads_ends: bool
) -> State:
    """`reset`. With `reads_ends`, departures are kept so that `time_left` is cheap."""
    scenario = network.scenario
    load = jnp.asarray(scenario.training_load if load is None else load, jnp.float32)
    stream = Stream(jax.random.key_data(key), jnp.zeros(2, jnp.uint32), load)
    full = spectrum.below(scenario.slots * network.failed[:, None], network.words)
    return State(
        used=jnp.broadcast_to(full, (scenario.fibres, scenario.cores, network.words)),
        request=jax.tree.map(lambda field: field[0], upcoming(network, stream, 1)),
        now=jnp.int32(0),
        departures=(EndTimes if batched or reads_ends else EventQueue).empty(network),
        stream=stream.skip(1),
        layout=Layout(batched),
        light=QotState.empty(network) if network.optics else None,
    )


@in_32_bits
def state_shapes(network: Network) -> State:
    """The shapes and types of a state."""
    return jax.eval_shape(lambda n: reset(n, jax.random.key(0), batched=False), network)


@in_32_bits
def feasible_starts(network: Network, state: State, route: FibreRoute) -> Array:
    """Where the waiting request may start on a route, or on each: uint32[..., cores, words].

    It is `network.starts`, but under `live` loading it heeds the quality of the signals too.
    """
    if state.light is None:
        return network.starts(state.used, route, state.request.size)
    return spectrum.pack(_verdicts(network, state, route).allowed)


@partial(jax.jit, inline=True)
def _verdicts(network: Network, state: State, route: FibreRoute) -> QotResult:
    def on(route: FibreRoute) -> QotResult:
        assert state.light
        if route.hops.ndim:
            return jax.vmap(on)(route) if state.batched else jax.lax.map(on, route)
        return check_qot(network, state.used, state.light, route, state.request.size, state.batched)

    return on(route)


def _lacks_quality(network: Network, state: State) -> Array:
    """Whether the request may be lit on none of its k paths, though one of them has room.

    Where no format is good enough, the room is that for the slowest.
    """
    routes, size = network.candidates(state.request), state.request.size
    if state.light:
        verdicts = _verdicts(network, state, routes)
        return verdicts.room.any() & ~verdicts.allowed.any()
    assert network.scenario.physical
    slowest = round(1000 * min(rate for _, rate in network.scenario.physical.formats))
    rates = jnp.where(routes.rate > 0, routes.rate, slowest)
    anyhow = FibreRoute(routes.fibres, jnp.maximum(routes.hops, 1), rates)
    allowed, room = (network.starts(state.used, table, size).any() for table in (routes, anyhow))
    return room & ~allowed


def _for_quality(network: Network, state: State, accepted: Array) -> Array:
    if state.batched:
        return ~accepted & _lacks_quality(network, state)
    return jax.lax.cond(accepted, lambda: jnp.bool_(False), lambda: _lacks_quality(network, state))


def hold(network: Network, state: State, route: FibreRoute, *place: Array) -> tuple[Any, Array]:
    """The departures and the spectrum with a lightpath at (core, first slot, width, end)."""
    if isinstance(state.departures, EndTimes) and not state.batched:
        return state.departures.hold_in_turn(state.used, route, *place)
    return state.departures.hold(network, state.used, route, *place)


@in_32_bits
def allocate(network: Network, state: State, placement: Placement) -> tuple[State, Outcome]:
    """Serve the waiting request, if the placement is feasible."""
    request, route = state.request, placement.path
    if not isinstance(route, FibreRoute):
        route = network.route(request, jnp.int32(route))
    core, first = jnp.int32(placement.core), jnp.int32(placement.first_slot)
    route = network.in_band(route, first)
    if (optics := network.optics) and state.light:
        verdict = check_qot(network, state.used, state.light, route, request.size, state.batched)
        chosen, allowed = verdict.format[core, first], verdict.allowed[core, first]
        route = FibreRoute(route.fibres, route.hops * allowed, optics.rates[chosen])
    width = network.width(route, request.size)
    taken = spectrum.union(at_each(state.used, route.fibres, core), 0)
    if len(network.scenario.bands) > 1:
        taken = ~network.vacant(taken)
    accepted = (
        (route.hops > 0)
        & (core >= 0)
        & (core < network.scenario.cores)
        & (first >= 0)
        & (first <= network.scenario.slots - width)
        & (spectrum.union(taken & spectrum.block(first, width, network.words), 0) == 0)
    )
    if network.scenario.physical:
        poor = _for_quality(network, state, accepted)
        route = route._replace(rate=jnp.where(poor, 0, route.rate))
    route = route._replace(hops=route.hops * accepted)
    departures, used = hold(network, state, route, core, first, width, state.now + request.duration)
    if optics and state.light:
        cell, limit = (core, first, rows_for(optics, request.size)[chosen]), optics.limits[chosen]
        # No hops are lost here. It has the light read before it is written, so a CPU copies none.
        lit = route if state.batched else route._replace(hops=route.hops * ~poor)
        light = with_lightpath(optics, state.light, lit, cell, limit, state.batched)
        state = state._replace(light=light)
    outcome = Outcome(accepted, route, core, first, width * accepted)
    return state._replace(used=used, departures=departures), outcome


@in_32_bits
def advance(network: Network, state: State, request: Request) -> State:
    """Move on to the arrival of `request`, releasing what ends at or before it."""
    now = state.now + request.gap
    departures, used = state.departures.release(network, state.used, now)
    return _left_with(
        network, state._replace(request=request, now=now, departures=departures), used
    )


def _left_with(network: Network, state: State, used: Array) -> State:
    if network.optics and state.light:
        state = state._replace(light=within(network.optics, state.light, used, state.batched))
    return state._replace(used=used)


@in_32_bits
def step(network: Network, state: State, placement: Placement) -> tuple[State, Outcome]:
    """Serve or block the waiting request, and move on to the next."""
    for name, value in zip(Placement._fields, placement, strict=True):
        if not isinstance(value, FibreRoute):
            check_array(f"step: the placement's {name} (for many states, use vmap)", value, ())
    state, outcome = allocate(network, state, placement)
    return move_on(network, state), outcome


def move_on(network: Network, state: State) -> State:
    """`advance` to the next request of the state's own traffic."""
    request = jax.tree.map(lambda field: field[0], upcoming(network, state.stream, 1))
    return advance(network, state._replace(stream=state.stream.skip(1)), request)


def emptied(network: Network, state: State, wanted: Array) -> State:
    """The state with no lightpath if `wanted`, and otherwise as it is."""
    departures = state.departures
    if isinstance(
        departures, EventQueue
    ):  # the end time of a free slot means nothing, and may stay
        departures = departures._replace(size=jnp.where(wanted, 0, departures.size))
    used = jnp.where(wanted & ~network.failed[:, None, None], 0, state.used)
    return _left_with(network, state._replace(departures=departures), used)


@in_32_bits
@partial(jax.jit, inline=True)
def time_left(network: Network, state: State) -> Array:
    """Ticks until each slot falls free, 0 if no lightpath is on it: int32[fibres, cores, slots]."""
    lit = spectrum.unpack(state.used, network.scenario.slots) & ~network.failed[:, None, None]
    return jnp.where(lit, state.departures.slot_ends(network, state.used) - state.now, 0)
