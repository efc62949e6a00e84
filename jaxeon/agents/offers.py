"""The cheapest placements as a view, for either pricing of `scarcity-net`."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxeon.agents.view import View
from jaxeon.network import FibreRoute, Network, build_network
from jaxeon.policies.scarcity import Market, Offers, Supply
from jaxeon.scenario import Scenario
from jaxeon.simulator import Placement, State

Tables = TypeVar("Tables")


class Block(NamedTuple):
    """The slots that a placement would take."""

    route: FibreRoute
    core: Array
    first: Array
    width: Array


def once_a_scenario(build: Callable[[Network], Tables]) -> Callable[[Network], Tables]:
    """`build` for a view, whose network may be traced. The tables are constants of its code."""

    @lru_cache(maxsize=8)
    def built(scenario: Scenario) -> Tables:
        with jax.ensure_compile_time_eval():
            return build(build_network(scenario))

    return lambda network: built(network.scenario)


def offered(network: Network, state: State, offers: Offers) -> Block:
    """The block of each offer."""
    routes = network.route(state.request, offers.path)
    return Block(routes, offers.core, offers.first_slot, network.width(routes, state.request.size))


def summary(market: Market, stock: Supply, fullness: Array) -> Array:
    """For the critic: the share of the traffic that is short of positions, and the occupancy."""
    shares = market.wanted.shares / market.wanted.shares.sum()
    starved = (10 * (shares / (1 + stock.left / scale) ** 2).sum(-1) for scale in (0.5, 3, 15))
    return jnp.concatenate(
        [*starved, jnp.stack([4 * fullness.mean() - 2, 4 * (fullness**4).mean()])]
    )


def view_of(offers: Offers, features: Array, context: list[Array], overall: Array) -> View:
    """Each offer's features, float32[offers, n], followed by the `context` that all share."""
    mask = jnp.isfinite(offers.price)
    # As differences from the cheapest offer, features keep their scale on any network.
    features = jnp.where(mask[:, None], features - features[0], 0)
    shared = jnp.broadcast_to(jnp.stack(context).clip(-2, 2), (len(mask), len(context)))
    return View(
        jnp.concatenate([features, shared], -1),
        overall,
        mask | ~mask[0],
        Placement(offers.path, offers.core, offers.first_slot),
    )
