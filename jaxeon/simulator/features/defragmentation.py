"""Making room for a blocked request by moving lit lightpaths, each lit anew before it goes dark.

The windows that the request could take are tried in turn, those that hold the fewest lightpaths
first. Each of those lightpaths goes to the first fit on its own k paths, outside the window.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Network
from jaxeon.network.traffic import Request
from jaxeon.simulator.connections import Connections, Move
from jaxeon.simulator.rules import Outcome, Placement, State, allocate, hold

WINDOWS = 64
"""The most that are tried for one request."""

_NEVER = 2**31 - 1


class _Step(NamedTuple):
    """A lightpath, by one of its cells, and where it goes."""

    fibre: Array
    slot: Array
    path: Array
    core: Array
    first_slot: Array


class _Plan(NamedTuple):
    works: Array
    window: Array  # (path × cores + core) × slots + first slot
    moves: Array
    steps: _Step  # [most moves]


def _place(network: Network, window: Array) -> tuple[Array, Array, Array]:
    row, first = divmod(window, network.scenario.slots)
    return *divmod(row, network.scenario.cores), first


def _cells(network: Network, used: Array, request: Request, *place: Array) -> Array:
    """What a request would occupy at (path, core, first slot), in the shape of `used`."""
    path, core, first = place
    route = network.in_band(network.route(request, path), first)
    block = spectrum.block(first, network.width(route, request.size), network.words)
    return jnp.where(route.rows(used, core), block, 0)


def _ranks(network: Network, state: State, roster: Connections) -> Array:
    """For each window, its place in the order of trying, or `_NEVER`: int32[k × cores × slots]."""
    slots, size = network.scenario.slots, state.request.size
    lit, slot = spectrum.unpack(state.used, slots), jnp.arange(slots)
    out_of_service = jnp.where(network.failed[:, None, None], state.used, 0)

    def on_route(route: FibreRoute) -> Array:
        numbers = jnp.where(lit[route.fibres], roster.numbers[route.fibres], -1)
        hops = jnp.arange(len(numbers))

        def count_hop(hop: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            """Each lightpath counts on the first hop that it shares."""
            own = numbers[hop]
            new = (own >= 0) & ~((numbers == own) & (hops < hop)[:, None, None]).any(0)
            begins = new & (own != jnp.pad(own[:, :-1], ((0, 0), (1, 0)), constant_values=-1))
            return sums[0] + new, sums[1] + begins

        none = jnp.zeros(lit.shape[1:], jnp.int32)
        if state.batched:
            across, begun = (x.sum(0) for x in jax.vmap(count_hop, (0, None))(hops, (none, none)))
            begun = begun.cumsum(-1)
        else:
            across, begun = lax.fori_loop(0, route.hops, count_hop, (none, none))
            begun = lax.scan(lambda total, x: (total + x,) * 2, none[:, 0], begun.T)[1].T
        widths = jax.vmap(lambda first: network.width(network.in_band(route, first), size))(slot)
        count = across + jnp.take(begun, slot + widths - 1, -1, mode="clip") - begun
        inside = spectrum.unpack(network.starts(out_of_service, route, size), slots)
        return jnp.where(inside, count, _NEVER)

    routes = network.candidates(state.request)
    counts = (jax.vmap(on_route)(routes) if state.batched else lax.map(on_route, routes)).ravel()
    order = counts * len(counts) + jnp.arange(len(counts))
    return jnp.where(counts <= len(roster.moves.moved), order, _NEVER)


def _first_fit(network: Network, taken: Array, request: Request, batched: bool) -> Array:
    """The first window on the request's k paths that is clear of `taken`, or `_NEVER`."""
    scenario = network.scenario

    def on_path(path: Array) -> Array:
        first = spectrum.lowest(network.starts(taken, network.route(request, path), request.size))
        windows = (path * scenario.cores + jnp.arange(scenario.cores)) * scenario.slots + first
        return jnp.where(first < spectrum.NONE, windows, _NEVER).min()

    if batched:
        return jax.vmap(on_path)(jnp.arange(scenario.k)).min()
    return lax.while_loop(
        lambda tried: (tried[1] == _NEVER) & (tried[0] < scenario.k),
        lambda tried: (tried[0] + 1, on_path(tried[0])),
        (jnp.int32(0), jnp.int32(_NEVER)),
    )[1]


def _try(network: Network, state: State, roster: Connections, rank: Array) -> _Plan:
    """The moves that would clear one window."""
    scenario, most = network.scenario, len(roster.moves.moved)
    count, window = divmod(rank, scenario.k * scenario.cores * scenario.slots)
    path, core, first = _place(network, window)
    wanted = _cells(network, state.used, state.request, path, core, first)

    def move(carry: tuple[Array, Array, _Plan]) -> tuple[Array, Array, _Plan]:
        number, used, plan = carry
        in_the_way = spectrum.lowest((used & wanted)[:, core])
        fibre = jnp.argmin(in_the_way)
        old, request = roster.lightpath(state, fibre, core, in_the_way[fibre])
        found = _first_fit(network, used | wanted, request, state.batched)
        step = _Step(fibre, in_the_way[fibre], *_place(network, found))
        steps = jax.tree.map(partial(jnp.where, jnp.arange(most) == number), step, plan.steps)
        works = plan.works & ((found < _NEVER) | (number >= count))
        used = (used | _cells(network, used, request, *step[2:])) & ~old
        return number + 1, used, plan._replace(works=works, steps=steps)

    start = jnp.int32(0), state.used, _no_plan(most)._replace(works=rank < _NEVER)
    if state.batched:
        plan = lax.fori_loop(0, most, lambda _, carry: move(carry), start)[2]
    else:
        plan = lax.while_loop(lambda carry: carry[2].works & (carry[0] < count), move, start)[2]
    return plan._replace(window=window, moves=count)


def _no_plan(most: int) -> _Plan:
    steps = _Step(*[jnp.zeros(most, jnp.int32)] * len(_Step._fields))
    return _Plan(jnp.bool_(False), jnp.int32(0), jnp.int32(0), steps)


def _plan(network: Network, state: State, roster: Connections) -> _Plan:
    ranks, attempt = _ranks(network, state, roster), partial(_try, network, state, roster)
    if state.batched:
        plans = jax.vmap(attempt)(-lax.top_k(-ranks, min(WINDOWS, len(ranks)))[0])
        return jax.tree.map(lambda field: field[jnp.argmax(plans.works)], plans)

    def try_next(carry: tuple[Array, Array, _Plan]) -> tuple[Array, Array, _Plan]:
        tried, rank, _ = carry
        return tried + 1, jnp.where(ranks > rank, ranks, _NEVER).min(), attempt(rank)

    return lax.while_loop(
        lambda carry: (carry[0] < WINDOWS) & (carry[1] < _NEVER) & ~carry[2].works,
        try_next,
        (jnp.int32(0), ranks.min(), _no_plan(len(roster.moves.moved))),
    )[2]


def _carry_out(network: Network, plan: _Plan, number: Array, state: State) -> State:
    roster = state.roster
    assert roster is not None
    step: _Step = jax.tree.map(lambda field: field[number], plan.steps)
    cell, due = (step.fibre, _place(network, plan.window)[1], step.slot), number < plan.moves
    old, request = roster.lightpath(state, *cell)
    end, moved = state.departures.slot_ends(network, state.used)[cell], roster.numbers[cell]
    route = network.in_band(network.route(request, step.path), step.first_slot)
    route = route._replace(hops=route.hops * due)
    block = step.core, step.first_slot, network.width(route, request.size)
    departures, used = hold(network, state, route, *block, end)
    departures, used = departures.drop(used, jnp.where(due, old, 0), end)
    made = Move(jnp.where(due, moved, -1), request.source, request.target, step.path, *block)
    here = jnp.arange(len(roster.moves.moved)) == number
    roster = roster.noting(route, *block, moved, request, state.batched)
    roster = roster._replace(moves=jax.tree.map(partial(jnp.where, here), made, roster.moves))
    return state._replace(used=used, departures=departures, roster=roster)


def settle(network: Network, state: State, placement: Placement) -> tuple[State, Outcome]:
    """`allocate`. If the state keeps a roster, a request that would be blocked may make room."""
    if (roster := state.roster) is None:
        return allocate(network, state, placement)
    request, most = state.request, len(roster.moves.moved)
    fits, search = (
        allocate(network, state, placement)[1].accepted,
        partial(_plan, network, state, roster),
    )
    plan = search() if state.batched else lax.cond(fits, partial(_no_plan, most), search)
    rescued = plan.works & ~fits
    plan = plan._replace(moves=plan.moves * rescued)
    state = state._replace(roster=roster._replace(moves=Move.none(most)))
    state = lax.fori_loop(
        0, most if state.batched else plan.moves, partial(_carry_out, network, plan), state
    )

    path, core, first = _place(network, plan.window)
    if isinstance(placement.path, FibreRoute):
        routes = _padded(network.route(request, path), placement.path)
        chosen = jax.tree.map(partial(jnp.where, rescued), *routes)
    else:
        chosen = jnp.where(rescued, path, placement.path)
    block = (
        jnp.where(rescued, core, placement.core),
        jnp.where(rescued, first, placement.first_slot),
    )
    state, outcome = allocate(network, state, Placement(chosen, *block))
    roster = state.roster
    assert roster is not None
    lit = outcome.route, outcome.core, outcome.first_slot, outcome.slots
    roster = roster.noting(*lit, roster.requests, request, state.batched)
    return state._replace(roster=roster._replace(requests=(roster.requests + 1) & _NEVER)), outcome


def _padded(*routes: FibreRoute) -> list[FibreRoute]:
    """Routes from different tables, with rows of one length."""
    longest = max(len(route.fibres) for route in routes)
    return [
        r._replace(fibres=jnp.pad(r.fibres, (0, longest - len(r.fibres)), "edge")) for r in routes
    ]
