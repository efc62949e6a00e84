"""What the host works out once for the prices over a lightpath's life: routes and weights."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon.network import Network
from jaxeon.policies.balancing import balanced_load
from jaxeon.policies.cheapest import (
    CostModel,
)
from jaxeon.policies.demand_routes import DemandRoutes, once_a_scenario
from jaxeon.policies.lifetime_settings import LifetimeSettings
from jaxeon.policies.scarcity import (
    build_cost_model,
)


class LifetimeCostModel(NamedTuple):
    """What is constant in the prices."""

    present: CostModel  # `scarcity`'s, for the positions that each pair has now
    by_rank: list[DemandRoutes]  # each pair's first route, and its second
    priced: CostModel  # both of those, with the weights of the first
    pressure: Array  # float32[fibres]: see `balanced_load`

    def without_second(self) -> "LifetimeCostModel":
        """For settings that look at no second route at a later moment, which takes less work."""
        first = self.by_rank[0]
        priced = self.priced._replace(
            wanted=first, widths=self.priced.widths[:, : len(first.shares)]
        )
        return self._replace(by_rank=[first], priced=priced)


@once_a_scenario
def _tables(network: Network) -> LifetimeCostModel:
    """All but the weights and their unit."""
    present, pressure = build_cost_model(network), jnp.float32(balanced_load(network))
    depth, pairs = min(network.k, 2), len(present.wanted.shares)
    by_rank = [present.wanted.ranks(rank, rank + 1) for rank in range(depth)]
    wanted, widths = present.wanted.ranks(0, depth), present.widths[:, : depth * pairs]
    priced = present._replace(wanted=wanted, widths=widths)
    return LifetimeCostModel(present, by_rank, priced, pressure)


def usual_cost_model(network: Network) -> LifetimeCostModel:
    """For the default settings alone."""
    return build_lifetime_cost_model(network, LifetimeSettings()).without_second()


def build_lifetime_cost_model(network: Network, settings: LifetimeSettings) -> LifetimeCostModel:
    """The mean pair's share of the traffic counts as 1."""
    tables = _tables(network)
    (fibres, hops, _), shares = jax.device_get(tables.by_rank[0][:2])
    widths = np.asarray(tables.priced.widths, np.float32)[1, : len(shares)]
    by_length = np.float32(1 + 2 * settings.hops) - settings.hops * np.float32(hops.clip(1, 5))
    load = np.asarray(tables.pressure)[fibres].max(-1) ** 8
    by_pair = shares / shares.mean() * by_length.clip(0) * (widths / 5) ** settings.width_power
    by_pair *= np.exp(settings.bottleneck * (load - 0.6))
    weights = np.outer((settings.narrow / 20, settings.wide / 20), by_pair)[:, None]
    # The unit is so large that all that a block can take fits 31 bits.
    room = len(shares) * (40 + 2 * network.widest)
    most = weights.sum() * _most_taken(settings, 2 * network.widest) / 2
    unit = room * 2.0 ** (math.ceil(math.log2(max(most / room, 1))) - 30)
    in_units = jax.device_put((np.float32(weights / unit), np.float32(unit)))
    return tables._replace(priced=tables.priced._replace(weights=in_units[0], unit=in_units[1]))


def _most_taken(settings: LifetimeSettings, positions: int) -> float:
    """A bound on the price of so many positions of one pair and demand, at each moment."""
    taken = np.arange(positions + 1)
    left = (1 - settings.blend) * taken

    def dearest(offset: float) -> float:
        return (taken * ((left + offset) / 20) ** -settings.exponent).max()

    # A second route may lose more than the pair is taken to have.
    now, later = (
        dearest(offset) + settings.second * positions * (offset / 20) ** -settings.exponent
        for offset in (settings.now_offset, settings.later_offset)
    )
    last = (settings.now_offset / 20) ** -settings.exponent
    by_now = (settings.soon_by_now + settings.late_by_now) * last
    others = (by_now + settings.soon_flat + settings.late_flat) * positions * (1 + settings.second)
    tilt = max(map(abs, (settings.now_tilt, settings.soon_tilt, settings.late_tilt)))
    own = settings.now_price * now + (settings.soon_price + settings.late_price) * later
    return (own + others) * math.exp(tilt)
