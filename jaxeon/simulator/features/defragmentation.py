"""Reactive defragmentation: making room for a blocked request by moving lit lightpaths.

The windows that the request could take are tried in turn, those that hold the fewest lightpaths
first. Each of those lightpaths goes to the first fit on its own k paths, outside the window, and is
lit there before it goes dark.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxeon import spectrum
from jaxeon.backend import select
from jaxeon.backend.interface import NO_RANK
from jaxeon.network import FibreRoute, Network
from jaxeon.network.traffic import Request
from jaxeon.simulator.connections import Connections
from jaxeon.simulator.figures import Figure, Served
from jaxeon.simulator.fitting import first_fit_among
from jaxeon.simulator.rules import checked
from jaxeon.simulator.state import Feature, Outcome, Placement, State

WINDOWS = 64
"""The most that are tried for one request."""


class Move(NamedTuple):
    """A lightpath and its new place. Each field is int32."""

    moved: Array  # the number of its request, or -1 if there was no such move
    source: Array
    target: Array
    path: Array
    core: Array
    first_slot: Array
    slots: Array


class _Step(NamedTuple):
    """A lightpath, by one of its cells, and where it goes."""

    fibre: Array
    slot: Array
    path: Array
    core: Array
    first_slot: Array


class _Plan(NamedTuple):
    window: Array  # (path × cores + core) × slots + first slot
    moves: Array
    steps: _Step  # [most moves]


def moves_made(network: Network, before: State, after: State, outcome: Outcome) -> Array:
    """How many lightpaths were moved for a request."""
    feature = after.feature(Defragmentation)
    assert feature
    return (feature.moves.moved >= 0).sum()


def _moves(network: Network, served: Served) -> Array:
    return served.noted(moves_made)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Defragmentation(Feature):
    """A request that would be blocked may move a few lightpaths out of its way."""

    needs_connections = needs_end_times = True
    figures = (Figure("moves_per_request", "Moves a request", _moves, note=moves_made),)

    moves: Move  # [the most for a request]: those made for the latest one, in order
    slot_ticks: Array  # float32: what those added to the spectrum that is committed

    @classmethod
    def wanted(cls, network: Network, moves: int) -> bool:
        return moves > 0

    @classmethod
    def empty(cls, network: Network, moves: int) -> Self:
        return cls(Move(*[jnp.full(moves, -1, jnp.int32)] * len(Move._fields)), jnp.float32(0))

    def make_room(
        self, network: Network, state: State, placement: Placement
    ) -> tuple[State, Placement]:
        most, backend = len(self.moves.moved), state.backend
        idle = checked(network, state, placement)[1] | jnp.logical_not(state.departures.accepting)
        rescued, plan = backend.either(
            idle, lambda: (jnp.bool_(False), _no_plan(most)), partial(_plan, network, state, most)
        )
        start = state, self.empty(network, most)
        state, made = backend.for_each(plan.moves, most, partial(_move, network, plan), start)

        path, core, first = _place(network, plan.window)
        cleared = Placement(path, core, first)
        if isinstance(placement.path, FibreRoute):
            route, own = _padded(network.route(state.request, path), placement.path)
            cleared, placement = cleared._replace(path=route), placement._replace(path=own)
        return state.with_feature(made), select(rescued, cleared, placement)

    def extra_slot_ticks(self, before: State, after: State, outcome: Outcome) -> Array:
        return self.slot_ticks


def _table(state: State) -> Connections:
    assert state.connections
    return state.connections


def _place(network: Network, window: Array) -> tuple[Array, Array, Array]:
    row, first = divmod(window, network.slots)
    return *divmod(row, network.cores), first


def _slots(network: Network, used: Array, request: Request, *place: Array) -> Array:
    """What a request would occupy at (path, core, first slot), in the shape of `used`."""
    path, core, first = place
    lightpath = network.lightpath(network.route(request, path), core, first, request.size)
    return jnp.where(lightpath.route.rows(used, core), lightpath.block(network.words), 0)


def _ranks(network: Network, state: State, most: int) -> Array:
    """For each window, its place in the order of trying, or `NO_RANK`: int32[k × cores × slots]."""
    slots, size, backend = network.slots, state.request.size, state.backend
    used, slot = spectrum.unpack(state.used, slots), jnp.arange(slots)

    def on_route(route: FibreRoute) -> Array:
        holders = jnp.where(used[route.fibres], _table(state).holders[route.fibres], -1)
        hops = jnp.arange(len(holders))

        def on_hop(hop: Array) -> tuple[Array, Array]:
            """Each lightpath counts on the first hop that it shares."""
            own = holders[hop]
            new = (own >= 0) & ~((holders == own) & (hops < hop)[:, None, None]).any(0)
            begins = new & (own != jnp.pad(own[:, :-1], ((0, 0), (1, 0)), constant_values=-1))
            return jnp.int32(new), jnp.int32(begins)

        none = jnp.zeros(used.shape[1:], jnp.int32)
        across, begun = backend.reduce(jnp.add, route.hops, len(hops), on_hop, (none, none))
        begun = backend.cumsum(begun)
        widths = jax.vmap(lambda first: network.width(network.in_band(route, first), size))(slot)
        count = across + jnp.take(begun, slot + widths - 1, -1, mode="clip") - begun
        inside = spectrum.unpack(network.starts(state.closed, route, size), slots)
        return jnp.where(inside, count, NO_RANK)

    counts = backend.map(on_route, network.candidates(state.request)).ravel()
    return jnp.where(counts <= most, counts * len(counts) + jnp.arange(len(counts)), NO_RANK)


def _try(network: Network, state: State, most: int, rank: Array) -> tuple[Array, _Plan]:
    """Whether one window can be cleared, and the moves that would do it."""
    count, window = divmod(rank, network.k * network.cores * network.slots)
    (path, core, first), table = _place(network, window), _table(state)
    wanted = _slots(network, state.used, state.request, path, core, first)

    def move(carry: tuple[Array, Array, Array, _Step]) -> tuple[Array, Array, Array, _Step]:
        number, works, used, steps = carry
        in_the_way = spectrum.lowest((used & wanted)[:, core])
        fibre = jnp.argmin(in_the_way)
        cell = fibre, core, in_the_way[fibre]
        request = table.at(table.holders[cell]).request(state.request)
        routes = partial(network.route, request)
        found = first_fit_among(
            network, state.backend, used | wanted, routes, request.size, network.k
        )
        fits, step = found[2] < spectrum.NONE, _Step(fibre, in_the_way[fibre], *found)
        used |= _slots(network, used, request, *step[2:])
        used &= ~table.slots_of(state.lit, *cell)
        steps = select(jnp.arange(most) == number, step, steps)
        return number + 1, works & (fits | (number >= count)), used, steps

    start = jnp.int32(0), jnp.bool_(True), state.used, _no_plan(most).steps
    _, works, _, steps = state.backend.repeat(
        most, lambda carry: carry[1] & (carry[0] < count), move, start, idles=True
    )
    return works, _Plan(window, count, steps)


def _no_plan(most: int) -> _Plan:
    steps = _Step(*[jnp.zeros(most, jnp.int32)] * len(_Step._fields))
    return _Plan(jnp.int32(0), jnp.int32(0), steps)


def _plan(network: Network, state: State, most: int) -> tuple[Array, _Plan]:
    ranks, attempt = _ranks(network, state, most), partial(_try, network, state, most)
    return state.backend.first_by_rank(ranks, WINDOWS, attempt, _no_plan(most))


def _move(
    network: Network, plan: _Plan, number: Array, carry: tuple[State, Defragmentation]
) -> tuple[State, Defragmentation]:
    (state, so_far), due = carry, number < plan.moves
    step: _Step = jax.tree.map(lambda field: field[number], plan.steps)
    table, cell = _table(state), (step.fibre, _place(network, plan.window)[1], step.slot)
    connection, old = table.at(table.holders[cell]), table.slots_of(state.lit, *cell)
    end = state.departures.slot_ends(network, state.used)[cell]
    route = network.route(connection.request(state.request), step.path)
    new = network.lightpath(route, step.core, step.first_slot, connection.size).only_if(due)
    departures, used = state.departures.add(network, state.used, new, end)
    departures, used = departures.remove(used, jnp.where(due, old, 0), end)
    table = table.entered(network, state.backend, new, connection)
    made = Move(*connection[:3], *step[2:], new.slots)
    moves = select(due & (jnp.arange(len(so_far.moves.moved)) == number), made, so_far.moves)
    more = new.route.hops * new.slots - due * spectrum.count(old.ravel())
    so_far = Defragmentation(moves, so_far.slot_ticks + jnp.float32(more) * (end - state.now))
    return state._replace(used=used, departures=departures, connections=table), so_far


def _padded(*routes: FibreRoute) -> list[FibreRoute]:
    """Routes from different tables, with rows of one length."""
    longest = max(len(route.fibres) for route in routes)
    return [
        r._replace(fibres=jnp.pad(r.fibres, (0, longest - len(r.fibres)), "edge")) for r in routes
    ]
