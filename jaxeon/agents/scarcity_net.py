"""`scarcity-net`: a small network that re-prices the cheapest placements that `scarcity` finds.

No feature depends on the topology's size or names, so one set of weights runs on any scenario.
"""

from functools import lru_cache

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.agents.agent import ActorCritic, Design, Mlp, View
from jaxeon.agents.observations import squash
from jaxeon.agents.settings import Settings
from jaxeon.network import Network, Route, build_network
from jaxeon.policies.scarcity import (
    Market,
    build_market,
    cheapest,
    occupancy,
    open_edges,
    positions_taken,
    supply,
)
from jaxeon.scenario import Scenario
from jaxeon.simulator import Placement, State, time_left

_TEMPERATURE = 0.15  # the difference in price that at first makes a placement e times less likely
_SOON = 0.25  # the share of the request's holding time after which the spectrum is looked at again


class Repricer(nnx.Module):
    """Logits from features [..., offers, n], the first of which is the price, where it starts."""

    def __init__(self, features: int, width: int, depth: int, rngs: nnx.Rngs) -> None:
        self.linear = nnx.Linear(
            features, 1, use_bias=False, kernel_init=nnx.initializers.zeros, rngs=rngs
        )
        self.mlp = Mlp(features, width, depth, 1, rngs)

    def __call__(self, features: Array) -> Array:
        correction = (self.linear(features) + self.mlp(features))[..., 0]
        return -(features[..., 0] + correction) / _TEMPERATURE


@lru_cache(maxsize=8)
def _market(scenario: Scenario) -> Market:
    with jax.ensure_compile_time_eval():
        return build_market(build_network(scenario))


def _gaps(
    network: Network, state: State, route: Route, core: Array, first: Array, width: Array
) -> list[Array]:
    """The free slots that a block leaves beside it: small gaps on its links, and on the path."""
    used, slots = state.used[route.fibres, core], network.scenario.slots
    under = first - 1 - spectrum.highest(used & spectrum.below(first, network.words))
    over = spectrum.lowest(used & ~spectrum.below(first + width, network.words))
    gaps = jnp.stack([under, jnp.minimum(over, slots) - first - width])
    on_path = gaps.min(-1).sum()
    sizes = (gaps == 1, gaps == 2, (gaps == 3) | (gaps == 4), (gaps == 0).all(0), (gaps > 0).all(0))
    return [*((size & route.real).sum() / 2 for size in sizes), on_path == 0, squash(on_path, 3)]


def _neighbours(
    state: State, left: Array, route: Route, core: Array, first: Array, width: Array
) -> list[Array]:
    """How the lives of the lightpaths that a block would touch compare with its own."""
    beside, own = jnp.stack([first - 1, first + width])[:, None], state.request.duration + 1.0
    inside = route.real & (beside >= 0) & (beside < left.shape[-1])
    life = jnp.where(inside, left[route.fibres, core, beside.clip(0, left.shape[-1] - 1)], 0)
    touching, apart = life > 0, jnp.abs(life - own) / own * (state.request.holding + 1e-3)
    terms = (
        jnp.minimum(life / own, 1),
        jnp.minimum(own / (life + 1), 1),
        apart,
        1 / (1 + 8 * apart),
    )
    return [jnp.where(touching, term.clip(max=3), 0).sum() / 2 for term in terms]


def scarcity_net(settings: Settings) -> Design:
    """The agent. Without `holding_times` it sees neither its request's nor any lightpath's."""

    def view(network: Network, state: State) -> View:
        scenario, request, market = network.scenario, state.request, _market(network.scenario)
        stock, fullness = supply(market, network, state.used), occupancy(network, state.used)
        offers = cheapest(market, network, state, stock, settings.candidates)
        first_route = jnp.arange(stock.prices.shape[1]) < stock.left.shape[1]
        dire = jnp.tile(1024 // (4 + stock.left), market.weights.shape[1])
        if settings.holding_times:
            left = time_left(network, state)
            staying = left > (_SOON * request.duration).astype(jnp.int32)
            soon = spectrum.pack(staying) | jnp.where(network.failed[:, None, None], state.used, 0)
            stock_soon, fullness_soon = supply(market, network, soon), occupancy(network, soon)

        def describe(offer: tuple[Array, ...]) -> Array:
            price, path, core, first = offer
            route = network.route(request, path)
            block = core, first, (width := network.width(route, request.size))
            meeting = market.wanted.meeting(route)

            def loss(prices: Array, taken: Array) -> Array:
                return market.unit * jnp.where(meeting, prices * taken, 0).sum(-1)

            def load(shares: Array) -> Array:
                return width * jnp.where(route.real, shares[route.fibres], 0).sum() / 4

            taken = positions_taken(market, network, stock.starts, *block)
            features = [
                price,
                *loss(stock.prices, taken * first_route),
                *loss(stock.prices, taken * ~first_route) * 4,
                *loss(stock.prices >> 7, taken * dire) * 2,
                *(load(fullness**power) for power in (0, 1, 3, 8)),
                route.hops / 2,
                open_edges(network, state.used, route, *block) / 4,
                ((first == 0) | (first + width == scenario.slots)) * route.hops / 2,
                2 * (core * scenario.slots + first) / (scenario.cores * scenario.slots),
                *_gaps(network, state, route, *block),
            ]
            if settings.holding_times:
                taken = positions_taken(market, network, stock_soon.starts, *block)
                features += [*loss(stock_soon.prices, taken), *loss(stock.prices >> 4, taken) * 4]
                features += [load(fullness_soon), load(fullness_soon**3)]
                features += _neighbours(state, left, route, *block)
            return jnp.stack(features, dtype=jnp.float32)

        mask, best = jnp.isfinite(offers.price), jnp.argmin(offers.price)
        features = lax.map(describe, tuple(offers))
        features = jnp.where(mask[:, None], features - features[best], 0)
        context = [
            squash(request.holding, 0.6) * settings.holding_times,
            2 * request.size / network.traffic.sizes.max() - 1,
            4 * fullness.mean() - 2,
            squash(jnp.where(mask.any(), offers.price[best], 0), 4),
        ]
        context = jnp.broadcast_to(jnp.stack(context).clip(-2, 2), (len(mask), len(context)))
        shares = market.wanted.shares / market.wanted.shares.sum()
        summary = [
            *(10 * (shares / (1 + stock.left / scale) ** 2).sum(-1) for scale in (0.5, 3, 15)),
            jnp.stack([4 * fullness.mean() - 2, 4 * (fullness**4).mean()]),
        ]
        return View(
            jnp.concatenate([features, context], -1),
            jnp.concatenate(summary),
            mask | ~mask.any(),
            Placement(offers.path, offers.core, offers.first_slot),
        )

    def model(shapes: View, rngs: nnx.Rngs) -> ActorCritic:
        actor = Repricer(shapes.features.shape[-1], settings.width, settings.depth, rngs)
        return ActorCritic(actor, Mlp(shapes.summary.size, 32, 2, 1, rngs))

    return Design(view, model, reads_ends=settings.holding_times)
