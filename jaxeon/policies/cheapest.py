"""The cheapest placements at the edges of the free blocks, by any prices of positions and links."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Network
from jaxeon.policies.demand_routes import (
    DemandRoutes,
    overlapped,
    totals,
    weighted_sums,
)
from jaxeon.policies.fit import boundary_starts
from jaxeon.simulator import State
from jaxeon.support.loops import at, at_each

_SHORT = 1 - 2**-16  # keeps a lower bound under the price, however each is rounded


class CostModel(NamedTuple):
    """What is constant in the prices."""

    wanted: DemandRoutes
    widths: Array  # int32[2, routes]: the slots for a narrow and a wide demand; [2, 1] if all alike
    weights: Array  # float32[2, depth, pairs], in units
    unit: Array  # float32: positions are priced in whole units, so their sums are exact


class FreePositions(NamedTuple):
    """The positions left on the wanted routes, at one moment or several."""

    starts: Array  # uint32[moments, 2, cores, words, routes]
    left: Array  # int32[2, pairs]: now, over a pair's routes and the cores
    prices: Array  # int32[moments, 2, routes]: of one position, in units


class Touching(NamedTuple):
    """What it costs to lie beside a slot. A CPU works it out only where a block may lie."""

    table: Array  # [fibres, cores, slots]
    cost: Callable[[Array], Array]  # int32 for each of some entries of the table


class Block(NamedTuple):
    """The slots that a placement would take."""

    route: FibreRoute
    core: Array
    first: Array
    width: Array


class LinkCosts(NamedTuple):
    """What a block costs apart from the positions that it takes."""

    slot: Array  # float32[fibres]: for each slot
    edge: float  # for each unit of `touching`
    touching: Touching | None  # None: 1 for a free slot
    detour: float = 0.0  # for any path but the first
    surcharge: Callable[[Block], Array] | None = None  # int32, at least 0: more such units


class CandidatePlacements(NamedTuple):
    """Placements and their prices, by price, then path, core and slot.

    An entry that is unused has an infinite price, and -1 for the rest.
    """

    price: Array  # float32[n]
    path: Array  # int32[n]
    core: Array  # int32[n]
    first_slot: Array  # int32[n]


def positions_taken(
    network: Network, starts: Array, widths: Array, core: Array, first: Array, width: Array
) -> Array:
    """Of the `starts` of demands of `widths`, those that overlap a block: int32[..., routes]."""
    longest = 2 * network.width_bound - 1
    return spectrum.column_count_near(starts, core, first + width, widths + width - 1, longest)


def open_edges(
    network: Network, used: Array, route: FibreRoute, core: Array
) -> Callable[[Array, Array], Array]:
    """From a block's (first slot, width) to its edges, over the links, that touch a free slot."""
    slots = network.slots
    free = jnp.where(route.real, spectrum.complement(at_each(used, route.fibres, core), slots).T, 0)

    def count(first: Array, width: Array) -> Array:
        under = spectrum.column_has(free, first - 1) & (first > 0)
        over = spectrum.column_has(free, first + width) & (first + width < slots)
        return under.sum() + over.sum()

    return count


def beside(
    table: Array, route: FibreRoute, core: Array, first: Array, width: Array
) -> tuple[Array, Array]:
    """A table of slots just under and over a block on each hop, and which there are: [2, hops]."""
    slots, sides = table.shape[-1], (first - 1, first + width)
    # Unsigned indices are quicker to clamp.
    values = [at_each(table, *map(jnp.uint32, (route.fibres, core, slot))) for slot in sides]
    inside = [route.real & (slot >= 0) & (slot < slots) for slot in sides]
    return jnp.stack(values), jnp.stack(inside)


def cheapest(
    cost_model: CostModel,
    network: Network,
    state: State,
    free_positions: FreePositions,
    link_costs: LinkCosts,
    count: int,
) -> CandidatePlacements:
    """The `count` cheapest placements at the bottom or top of a free block on the k paths."""
    routes = network.candidates(state.request)
    by_path = jnp.where(routes.real, link_costs.slot[routes.fibres], 0).sum(-1)
    bases = network.width(routes, state.request.size) * by_path  # the slots' part of the price
    bases += link_costs.detour * (np.arange(network.k) > 0)
    search = _price_all if state.batched else _price_in_turn
    return search(cost_model, network, state, free_positions, link_costs, bases, count)


def _price_all(
    cost_model: CostModel,
    network: Network,
    state: State,
    free_positions: FreePositions,
    link_costs: LinkCosts,
    bases: Array,
    count: int,
) -> CandidatePlacements:
    """Price every slot of every path and core at once."""
    request, slots = state.request, network.slots
    routes = network.candidates(request)
    width = network.width(routes, request.size)

    starts, widths = free_positions.starts, cost_model.widths[:, None]
    ends = spectrum.column_shift_up(starts, widths - 1, network.width_bound - 1)
    both = jnp.stack([jnp.concatenate([*jnp.concatenate(sets)], -1) for sets in (starts, ends)])
    meeting = state.backend.map(partial(cost_model.wanted.meeting, state.backend), routes)
    prices = jnp.where(meeting[:, None, None], free_positions.prices, 0)
    sums = weighted_sums(prices.reshape(len(width), -1), both)
    starting, ending = sums[..., :slots].cumsum(-1).swapaxes(0, 1)
    taken = overlapped(starting, ending, width)

    if link_costs.touching is None:
        by_hop = ~spectrum.unpack(state.used[routes.fibres], slots)
    else:
        by_hop = link_costs.touching.cost(link_costs.touching.table)[routes.fibres]
    by_slot = (by_hop * routes.real[..., None, None]).sum(1)
    by_slot = jnp.pad(by_slot, ((0, 0), (0, 0), (1, 1)))  # from the slot under the band
    above = jnp.arange(slots) + width[:, None, None] + 1
    touching = by_slot[..., :slots] + jnp.take_along_axis(by_slot, above, -1, mode="clip")

    if surcharge := link_costs.surcharge:
        paths, cores, firsts = jnp.indices(touching.shape).reshape(3, -1)
        blocks = Block(routes.at(paths), cores, firsts, width[paths])
        touching += jax.vmap(surcharge)(blocks).reshape(touching.shape)

    edges = boundary_starts(network, state, routes)
    price = bases[:, None, None] + link_costs.edge * touching
    price += jnp.where(spectrum.unpack(edges, slots), cost_model.unit * taken, jnp.inf)
    if count == 1:
        least, index = price.min()[None], jnp.argmin(price)[None]
    else:
        enough = jnp.pad(price.ravel(), (0, max(count - price.size, 0)), constant_values=jnp.inf)
        negated, index = lax.top_k(-enough, count)
        least = -negated
    places = jnp.unravel_index(index, price.shape)
    return CandidatePlacements(least, *(jnp.where(least < jnp.inf, place, -1) for place in places))


def _price_in_turn(
    cost_model: CostModel,
    network: Network,
    state: State,
    free_positions: FreePositions,
    link_costs: LinkCosts,
    bases: Array,
    count: int,
) -> CandidatePlacements:
    """Price one placement after another, and drop each as soon as it cannot be cheap enough."""
    request, cores, pairs = state.request, network.cores, free_positions.left.shape[1]
    moments = np.uint32(len(free_positions.starts))
    layers = moments * np.uint32(free_positions.starts.shape[-1] // pairs)
    # Each moment and demand, two at a time. Those that rule out the most placements come first.
    later = [(moment, demand) for demand in (0, 1) for moment in range(1, moments)]
    parts = jnp.array([*later, (0, 0), (0, 1)], jnp.int32).reshape(-1, 2, 2)

    def of_rank(by_route: Array, rank: Array) -> Array:
        alike = by_route.shape[-1] == 1
        return by_route if alike else lax.dynamic_slice_in_dim(by_route, rank * pairs, pairs, -1)

    def loss(block: Block, meeting: Array, layer: Array) -> Array:
        """On one route of each pair, for two of the `parts`. The first routes have most of it."""
        rank, two = lax.div(layer, moments), at(parts, jnp.int32(lax.rem(layer, moments)))

        def terms(moment: Array, demand: Array) -> Array:
            starts, prices = (
                of_rank(at(table, moment, demand), rank)
                for table in (free_positions.starts, free_positions.prices)
            )
            widths = of_rank(at(cost_model.widths, demand), rank)
            prices &= -of_rank(meeting, rank).astype(jnp.int32)
            return prices * positions_taken(network, starts, widths, *block[1:])

        return reduce(jnp.add, totals([terms(*part) for part in two]))

    def price_edges(
        path: Array, core: Array, route: FibreRoute, edges: Array, candidates: CandidatePlacements
    ) -> CandidatePlacements:
        width = network.width(route, request.size)
        meeting = cost_model.wanted.meeting(state.backend, route)
        exposed = open_edges(network, state.used, route, core)

        def touching(block: Block) -> Array:
            if link_costs.touching is None:
                return exposed(block.first, width)
            values, inside = beside(link_costs.touching.table, *block)
            return jnp.where(inside, link_costs.touching.cost(values), 0).sum()

        def price_next(candidates: CandidatePlacements, first: Array) -> CandidatePlacements:
            touched = touching(block := Block(route, core, first, width))
            price = bases[path] + link_costs.edge * touched

            def cheap(units: Array) -> Array:
                return price + _SHORT * cost_model.unit * units < candidates.price[-1]

            _, units = lax.while_loop(
                lambda done: cheap(done[1]) & (done[0] < layers),
                lambda done: (done[0] + 1, done[1] + loss(block, meeting, done[0])),
                (jnp.uint32(0), jnp.int32(0)),
            )
            if surcharge := link_costs.surcharge:
                touched += lax.cond(cheap(units), surcharge, lambda _: jnp.int32(0), block)
                price = bases[path] + link_costs.edge * touched
            return _keep(candidates, price + cost_model.unit * units, path, core, first)

        return spectrum.fold_slots(edges, price_next, candidates)

    def visit(row: Array, candidates: CandidatePlacements) -> CandidatePlacements:
        path, core = lax.div(row, cores), lax.rem(row, cores)

        def price_row() -> CandidatePlacements:
            route = network.route(request, path)
            edges = boundary_starts(network, state, route)[core]
            priced = partial(price_edges, path, core, route, edges, candidates)
            return lax.cond((edges != 0).any(), priced, lambda: candidates)

        return lax.cond(bases[path] < candidates.price[-1], price_row, lambda: candidates)

    unused = jnp.full(count, -1, jnp.int32)
    candidates = CandidatePlacements(jnp.full(count, jnp.inf, jnp.float32), unused, unused, unused)
    return lax.fori_loop(0, network.k * cores, visit, candidates)


def _keep(candidates: CandidatePlacements, *candidate: Array) -> CandidatePlacements:
    """Put a candidate behind all that are no dearer. The dearest drops out."""
    dearer = candidates.price > candidate[0]
    moved = jnp.append(False, dearer[:-1])
    return CandidatePlacements(
        *(
            jnp.where(moved, jnp.roll(old, 1), jnp.where(dearer, new, old))
            for new, old in zip(candidate, candidates, strict=True)
        )
    )
