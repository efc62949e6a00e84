"""Scarcity prices over a lightpath's life, from the end times of those that are lit.

A block takes positions that are free now, and also those that will fall free while it is lit. So
positions are counted at three moments, each among the lightpaths that will then still be there.
`docs/scarcity.md` gives the formulas, and where the constants come from.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon import spectrum
from jaxeon.network import Network
from jaxeon.network.traffic import demand_shares, pair_shares
from jaxeon.policies.demand_routes import DemandRoutes, demand_routes
from jaxeon.policies.scarcity import (
    CostModel,
    FreePositions,
    LinkCosts,
    Touching,
    build_cost_model,
    current_free_positions,
    occupancy,
    possible_starts,
)
from jaxeon.simulator import State

LATER = (0.27, 0.68)  # the two further moments, as shares of the request's holding time
MOMENTS = 1 + len(LATER)
EDGE_UNIT = 2**-10

_SIZE_WEIGHTS = (4.1 / 20, 1 / 20)  # of the narrow and the wide demand
_BALANCED_PATHS, _BALANCING_ROUNDS = 12, 300


class LifetimeCostModel(NamedTuple):
    """What is constant in the prices."""

    present: CostModel  # `scarcity`'s, for the positions that each pair has now
    first_routes: DemandRoutes
    priced: CostModel  # each pair's first route, once for each moment
    pressure: Array  # float32[fibres]: see `balanced_load`


class RequestCosts(NamedTuple):
    """The prices for one request."""

    free_positions: FreePositions  # on the routes of `LifetimeCostModel.priced`
    slots: list[Array]  # float32[fibres] each: the parts of a slot's price
    link_costs: LinkCosts


def balanced_load(network: Network) -> np.ndarray:
    """Each fibre's load over the highest, were the traffic spread evenly over its paths.

    It shows the links that no routing can spare. Frank-Wolfe steps lower the loads' ninth powers.
    """
    scenario, shares = network.scenario, pair_shares(network.scenario)
    fibres, hops, rates = (np.asarray(x)[shares > 0][:, :_BALANCED_PATHS] for x in network.routes)
    rates = np.maximum(rates.reshape(*hops.shape, -1).max(-1), 1)
    distinct, which = np.unique(rates, return_inverse=True)
    widths = -(-np.asarray(network.traffic.sizes) // distinct[:, None]) + scenario.guard
    needs = (widths @ demand_shares(scenario))[which.reshape(hops.shape)] * shares[shares > 0, None]
    needs = needs[..., None] * (np.arange(fibres.shape[-1]) < hops[..., None])
    usable = (hops > 0) & ~np.asarray(network.failed)[fibres].any(-1)
    load, pairs = np.ones(scenario.fibres), np.arange(len(hops))
    for number in range(_BALANCING_ROUNDS):
        costs = np.einsum("pkh,pkh->pk", needs, ((load / load.max()) ** 8)[fibres])
        best = pairs, np.where(usable, costs, np.inf).argmin(1)
        routed = np.bincount(fibres[best].ravel(), needs[best].ravel(), scenario.fibres)
        load += (routed + 1e-12 - load) / (number + 1)
    return load / load.max()


def build_lifetime_cost_model(network: Network) -> LifetimeCostModel:
    """Short routes weigh a little more than long ones, and the mean pair weighs 1."""
    present = build_cost_model(network)
    first = demand_routes(network, network.routes, 1, merged_by=present.weights.shape[1])
    shares, pairs = np.asarray(first.shares) / np.mean(first.shares), len(first.shares)
    by_length = 1.26 - 0.13 * np.clip(first.routes.hops, 1, 5)
    # What a block takes from one pair costs under 40 + 2 × widest times its share.
    unit = pairs * (40 + 2 * network.widest) / 2**30
    weights = np.outer(_SIZE_WEIGHTS, shares * by_length)[:, None] / unit
    alike = present.widths.shape[1] == 1
    priced = CostModel(
        first._replace(crossing=jnp.tile(first.crossing, MOMENTS)),
        present.widths if alike else jnp.tile(present.widths[:, :pairs], MOMENTS),
        jnp.float32(weights),
        jnp.float32(unit),
    )
    return LifetimeCostModel(present, first, priced, jnp.float32(balanced_load(network)))


def longevity(state: State) -> Array:
    """The request's holding time, from -1 for the shortest to 1 for the longest."""
    return (state.request.holding - 0.6) / (state.request.holding + 0.6)


def edge_parts(state: State, left: Array) -> list[Array]:
    """What it costs to touch a slot that falls free in `left` ticks, in `EDGE_UNIT`s.

    The parts are for a free slot, for one that falls free first, and for ending at another time.
    """
    request, lit = state.request, left > 0
    life = left * (1 / (request.duration + 1.0))
    apart = 4 * request.holding * jnp.abs(life - 1)
    parts = 0.48 * ~lit, 0.07 * jnp.maximum(1 - life, 0) * lit, 0.21 * apart / (1 + apart) * lit
    return [(part / EDGE_UNIT).astype(jnp.int32) for part in parts]


def _position_cost(positions: Array) -> Array:
    plenty = positions / 20
    return 1 / (plenty * jnp.sqrt(plenty))


def _free_over_time(
    cost_model: LifetimeCostModel, network: Network, state: State, later: list[Array]
) -> FreePositions:
    now, pairs = (
        current_free_positions(cost_model.present, network, state),
        len(cost_model.first_routes.shares),
    )
    widths, layers = cost_model.present.widths[:, :pairs], jnp.concatenate(later, 1)
    found = possible_starts(cost_model.first_routes, widths, network, state, layers)
    starts = [now.starts[..., :pairs], *jnp.split(found, len(later), 1)]
    counts = [spectrum.column_count(each).sum(1) for each in starts]
    elsewhere, tilt = 1.5 * (now.left - counts[0]), jnp.exp(0.2 * longevity(state))
    present = _position_cost(counts[0] + elsewhere + 12)
    soon, late = (_position_cost(count + elsewhere + 6) for count in counts[1:])
    by_moment = (
        1.7 * present / tilt,
        3.1 * soon + 0.75 * present + 0.07,
        (2.8 * late + 0.5 * present + 0.07) * tilt,
    )
    prices = [(cost_model.priced.weights[:, 0] * each).astype(jnp.int32) for each in by_moment]
    return FreePositions(jnp.concatenate(starts, -1), now.left, jnp.concatenate(prices, -1))


def request_costs(
    cost_model: LifetimeCostModel, network: Network, state: State, left: Array
) -> RequestCosts:
    """The prices for the waiting request. `left` is `time_left`."""
    later = [
        spectrum.pack(left > (share * state.request.duration).astype(jnp.int32)) | state.closed
        for share in LATER
    ]
    now, soon, late = (occupancy(network, used) for used in (state.used, *later))
    parts = 0.85 * now**0, 2.2 * now**3, soon**3 + 0.67 * late**2, 0.35 * cost_model.pressure**8
    slots = [jnp.exp(0.47 * longevity(state)) * part for part in parts]
    touching = Touching(left, lambda some: sum(edge_parts(state, some), jnp.int32(0)))
    link_costs = LinkCosts(sum(slots, jnp.float32(0)), EDGE_UNIT, touching)
    return RequestCosts(_free_over_time(cost_model, network, state, later), slots, link_costs)
