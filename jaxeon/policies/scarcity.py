"""Scarcity-priced placement: take the spectrum that future requests will miss least.

A placement's price has three parts (`docs/scarcity.md` gives the reasons):

- the positions that it takes from each pair's first routes, dearer the fewer that pair has left;
- its slots on each link, dearer the fuller the link;
- each edge of its block that touches a free slot.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Network
from jaxeon.network.traffic import demand_shares
from jaxeon.policies.demand_routes import (
    DemandRoutes,
    demand_routes,
    once_a_scenario,
    overlapped,
    totals,
    weighted_sums,
)
from jaxeon.policies.fit import boundary_starts
from jaxeon.policies.settings import as_array, with_settings
from jaxeon.policies.tally import Tally, recount
from jaxeon.simulator import Placement, Policy, State
from jaxeon.support.loops import at_each
from jaxeon.support.settings import setting

_DEPTH = 3  # of each pair's routes, whose positions are counted
_SHORT = 1 - 2**-16  # keeps a lower bound under the price, however each is rounded


@dataclass(frozen=True)
class ScarcitySettings:
    """The constants of the price. In compiled code each is a float32."""

    narrow: float = setting(3.4, "the weight of the narrow demand's positions", 0, 20)
    wide: float = setting(1.0, "the weight of the wide demand's", 0, 6)
    second: float = setting(0.1, "the weight of those on a pair's second route", 0, 1)
    third: float = setting(0.1, "the weight of those on its third", 0, 1)
    offset: float = setting(10.0, "added to the positions that a pair has left", 1, 100)
    exponent: float = setting(1.5, "how steeply a position's price rises as they run out", 0.4, 5)
    slot: float = setting(0.22, "the price of a slot on an empty link", 0, 1.5)
    full: float = setting(0.55, "what a full link adds to that", 0, 3.5)
    power: float = setting(3.0, "of the occupancy, by which that is added", 0.5, 12)
    edge: float = setting(0.16, "the price of touching a free slot", 0, 1)


_USUAL = ScarcitySettings()


class CostModel(NamedTuple):
    """What is constant in the prices."""

    wanted: DemandRoutes
    widths: Array  # int32[2, routes]: the slots for a narrow and a wide demand; [2, 1] if all alike
    weights: Array  # float32[2, depth, pairs], in units
    unit: Array  # float32: positions are priced in whole units, so their sums are exact


class FreePositions(NamedTuple):
    """The positions left on the wanted routes in one state of the spectrum."""

    starts: Array  # uint32[2, cores, words, routes]
    left: Array  # int32[2, pairs]: over a pair's routes and the cores
    prices: Array  # int32[2, routes]: of one position, in units


class Touching(NamedTuple):
    """What it costs to lie beside a slot. A CPU works it out only where a block may lie."""

    table: Array  # [fibres, cores, slots]
    cost: Callable[[Array], Array]  # int32 for each of some entries of the table


class LinkCosts(NamedTuple):
    """What a block costs apart from the positions that it takes."""

    slot: Array  # float32[fibres]: for each slot
    edge: float  # for each unit of `touching`
    touching: Touching | None  # None: 1 for a free slot


class CandidatePlacements(NamedTuple):
    """Placements and their prices, by price, then path, core and slot.

    An entry that is unused has an infinite price, and -1 for the rest.
    """

    price: Array  # float32[n]
    path: Array  # int32[n]
    core: Array  # int32[n]
    first_slot: Array  # int32[n]


@once_a_scenario
def _wanted(network: Network) -> tuple[DemandRoutes, Array]:
    """The narrow demand is a third of the way up the requests by size; the wide one is the top."""
    wanted = demand_routes(network, network.routes, min(_DEPTH, network.k))
    order = (sizes := np.asarray(network.traffic.sizes)).argsort()
    narrow = np.searchsorted(demand_shares(network.scenario)[order].cumsum(), 1 / 3 + 1e-9)
    widths = network.width(wanted.routes, sizes[order].take([[int(narrow)], [-1]]))
    widths = jnp.minimum(widths, network.widest)
    return wanted, widths[:, :1] if (widths == widths[:, :1]).all() else widths


def build_cost_model(network: Network, settings: ScarcitySettings = _USUAL) -> CostModel:
    """Its unit is so large that the price of all positions together fits 31 bits."""
    wanted, widths = _wanted(network)
    shares = np.asarray(wanted.shares)
    by_route = (1.0, settings.second, settings.third)[: len(wanted.routes.hops) // len(shares)]
    weights = np.outer((settings.narrow / 20, settings.wide / 20), by_route)
    left = np.arange(_DEPTH * network.cores * network.slots + 1)
    most = (
        weights[:, 0].sum() * (left * ((left + settings.offset) / 20) ** -settings.exponent).max()
    )
    unit = float(wanted.shares.sum()) * 2.0 ** (math.ceil(math.log2(max(most / 3, 1))) - 29)
    in_units = np.float32(weights[..., None] * shares / unit)
    return CostModel(wanted, widths, *jax.device_put((in_units, np.float32(unit))))


def raised(base: Array, exponent: Any, usual: float) -> Array:
    """`base ** exponent`. The `usual` one, 1.5 or a whole number, rounds as a product does."""
    product = base * jnp.sqrt(base) if usual == 1.5 else base ** int(usual)
    if isinstance(exponent, float) and exponent == usual:
        return product
    return product * jnp.exp((exponent - usual) * jnp.log(jnp.maximum(base, 1e-9)))


def _priced(
    cost_model: CostModel, starts: Array, counts: Array, settings: ScarcitySettings = _USUAL
) -> FreePositions:
    left = reduce(jnp.add, jnp.split(counts, cost_model.weights.shape[1], 1))  # faster than a sum
    plenty = raised((left + settings.offset) / 20, settings.exponent, _USUAL.exponent)
    prices = [weights / plenty for weights in cost_model.weights.swapaxes(0, 1)]
    return FreePositions(starts, left, jnp.concatenate(prices, 1, dtype=jnp.int32))


def possible_starts(
    wanted: DemandRoutes, widths: Array, network: Network, state: State, used: Array
) -> Array:
    """Where demands of `widths` can start on each route: uint32[widths, cores, words, routes]."""
    free = (wanted.free_by_hop if state.batched else wanted.free_by_stretch)(network, used)
    # A loop, because XLA would work the starts out again inside each of their users.
    return lax.map(lambda w: spectrum.fitting_starts(free, w, network.width_bound, -2), widths)


def count_free_positions(
    cost_model: CostModel,
    network: Network,
    state: State,
    used: Array,
    settings: ScarcitySettings = _USUAL,
) -> FreePositions:
    """Count and price the positions that `used` leaves."""
    starts = possible_starts(cost_model.wanted, cost_model.widths, network, state, used)
    return _priced(cost_model, starts, spectrum.column_count(starts).sum(1), settings)


def tally_of(cost_model: CostModel, network: Network, state: State) -> Tally | None:
    """A policy's cache on a CPU, brought up to date."""
    if state.batched:
        return None
    earlier = state.cache if isinstance(state.cache, Tally) else None
    return recount(cost_model.wanted, cost_model.widths, network, state.used, earlier)


def current_free_positions(
    cost_model: CostModel, network: Network, state: State, settings: ScarcitySettings = _USUAL
) -> FreePositions:
    """`count_free_positions` of the state's own spectrum, from its tally if it keeps one."""
    if tally := tally_of(cost_model, network, state):
        return _priced(cost_model, tally.starts, tally.counts, settings)
    return count_free_positions(cost_model, network, state, state.used, settings)


def positions_taken(
    cost_model: CostModel,
    network: Network,
    starts: Array,
    core: Array,
    first: Array,
    width: Array,
    some: Callable[[Array], Array] = lambda routes: routes,
) -> Array:
    """The positions of each wanted route that overlap a block, or of `some`: int32[2, routes]."""
    reach = (
        (some(cost_model.widths) if cost_model.widths.shape[1] > 1 else cost_model.widths)
        + width
        - 1
    )
    return spectrum.column_count_near(
        some(starts), core, first + width, reach, 2 * network.width_bound - 1
    )


def occupancy(network: Network, used: Array) -> Array:
    """The share of each fibre's slots that are in use: float32[fibres]."""
    return spectrum.count(used).sum(-1) / (network.cores * network.slots)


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
    slots = jnp.stack([first - 1, first + width])[:, None]
    inside = route.real & (slots >= 0) & (slots < table.shape[-1])
    return at_each(table, route.fibres, core, slots.clip(0, table.shape[-1] - 1)), inside


def _link_costs(network: Network, state: State, settings: ScarcitySettings) -> LinkCosts:
    fullness = raised(occupancy(network, state.used), settings.power, _USUAL.power)
    return LinkCosts(settings.slot + settings.full * fullness, settings.edge, None)


def cheapest(
    cost_model: CostModel,
    network: Network,
    state: State,
    free_positions: FreePositions,
    count: int,
    link_costs: LinkCosts | None = None,
) -> CandidatePlacements:
    """The `count` cheapest placements at the bottom or top of a free block on the k paths."""
    link_costs = link_costs or _link_costs(network, state, _USUAL)
    routes = network.candidates(state.request)
    by_path = jnp.where(routes.real, link_costs.slot[routes.fibres], 0).sum(-1)
    bases = network.width(routes, state.request.size) * by_path  # the slots' part of the price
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

    ends = spectrum.column_shift_up(
        free_positions.starts, cost_model.widths[:, None] - 1, network.width_bound - 1
    )
    both = jnp.stack([jnp.concatenate(list(sets), -1) for sets in (free_positions.starts, ends)])
    meeting = state.backend.map(partial(cost_model.wanted.meeting, state.backend), routes)
    prices = jnp.where(meeting[:, None], free_positions.prices, 0)
    sums = weighted_sums(prices.reshape(len(width), -1), both, spectrum.column_unpack)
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

    def price_edges(
        path: Array, core: Array, route: FibreRoute, edges: Array, candidates: CandidatePlacements
    ) -> CandidatePlacements:
        width = network.width(route, request.size)
        meeting = cost_model.wanted.meeting(state.backend, route)
        exposed = open_edges(network, state.used, route, core)

        def touching(first: Array) -> Array:
            if link_costs.touching is None:
                return exposed(first, width)
            values, inside = beside(link_costs.touching.table, route, core, first, width)
            return jnp.where(inside, link_costs.touching.cost(values), 0).sum()

        def price_next(candidates: CandidatePlacements, first: Array) -> CandidatePlacements:
            price = bases[path] + link_costs.edge * touching(first)

            def hopeful(loss: tuple[Array, Array]) -> Array:
                done, units = loss
                cheap = price + _SHORT * cost_model.unit * units < candidates.price[-1]
                return cheap & (done < len(meeting))

            def add_routes(loss: tuple[Array, Array]) -> tuple[Array, Array]:
                """One more route of each pair. The first ones have most of the loss."""
                done, units = loss
                some = partial(
                    lax.dynamic_slice_in_dim, start_index=done, slice_size=pairs, axis=-1
                )
                taken = positions_taken(
                    cost_model, network, free_positions.starts, core, first, width, some
                )
                prices = some(free_positions.prices) & -some(meeting).astype(jnp.int32)
                return done + pairs, reduce(jnp.add, totals(list(prices * taken)), units)

            units = lax.while_loop(hopeful, add_routes, (jnp.uint32(0), jnp.int32(0)))[1]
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


@with_settings(ScarcitySettings)
def scarcity(network: Network, settings: ScarcitySettings) -> Policy:
    """The cheapest placement. It does not look at holding times."""
    cost_model = build_cost_model(network, settings)
    decide = Partial(_cheapest_placement, cost_model, as_array(settings))
    return Policy(decide, refresh=Partial(tally_of, cost_model))


def _cheapest_placement(
    cost_model: CostModel, constants: Any, network: Network, state: State
) -> Placement:
    settings = ScarcitySettings(*constants)
    free_positions = current_free_positions(cost_model, network, state, settings)
    link_costs = _link_costs(network, state, settings)
    candidates = cheapest(cost_model, network, state, free_positions, 1, link_costs)
    return Placement(candidates.path[0], candidates.core[0], candidates.first_slot[0])
