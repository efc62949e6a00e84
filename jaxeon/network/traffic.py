"""Random requests. Request number n is a function of the key and n alone.

Time is in whole ticks, so the order of events is exact however long a run is. A tick is 2^-24 of
the nominal mean holding time. Clocks wrap round: compare two instants by the sign of their
difference.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from scipy import special

from jaxeon.scenario import Scenario
from jaxeon.support.threefry import random_words

TICKS = 2**24
"""In a mean holding time."""

LONGEST = 2**31 - 128
"""The most ticks that a clock can count ahead, as a float32 too: 128 mean holding times."""

INCREMENTAL_LOAD = 1.0
"""What a stream has for its load if its requests are `staying`, and so have none."""

_STEP_BITS = 7  # a quantile table has 2^7 steps for each halving of a tail's probability
_ROW = 2**_STEP_BITS + 1


class Request(NamedTuple):
    """A request for a lightpath."""

    source: Array  # int32: node number
    target: Array  # int32: node number
    size: Array  # int32: Mb/s, or slots if the scenario has no formats
    holding: Array  # float32: the holding time over the nominal mean
    gap: Array  # int32: ticks since the arrival before it, but at most `LONGEST`
    duration: Array  # int32: the holding time in ticks
    noise: Array  # uint32: random bits for a policy's own use
    interval: Array  # float32: the same as `gap`, however long it is


class Traffic(NamedTuple):
    """A scenario's distributions as tables."""

    gaps: Array  # int32: quantiles of the time between arrivals
    holdings: Array  # int32: quantiles of the holding time
    sizes: Array  # int32[demands]
    pairs: Array | None  # uint32[nodes²]: cumulative share of each pair, or None if uniform
    demands: Array | None = None  # uint32[demands]: the same for the sizes


def demand_sizes(scenario: Scenario) -> list[int]:
    """The scenario's demands in the unit of `Request.size`."""
    return [round(demand * size_unit(scenario)) for demand in scenario.demand]


def demand_shares(scenario: Scenario) -> np.ndarray:
    """Each demand's share of the requests: float64[demands]."""
    weights = np.array(scenario.demand_weights or [1] * len(scenario.demand), float)
    return weights / weights.sum()


def size_unit(scenario: Scenario) -> int:
    """`Request.size` per Gb/s, or per slot."""
    return 1000 if scenario.in_gbps else 1


def pair_shares(scenario: Scenario) -> np.ndarray:
    """Each ordered pair's share of the requests: float64[source, target]."""
    topology = scenario.topology
    weights = (1 - np.eye(len(topology.nodes))) * (not scenario.traffic)
    for source, target, weight in scenario.traffic:
        weights[topology.node_number(source), topology.node_number(target)] = weight
    return weights / weights.sum()


def _quantiles(inverse_cdf: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """[lower or upper tail, halving, step], flattened, so both tails resolve down to 2^-33."""
    tail = np.linspace(1, 2, _ROW) / 2.0 ** np.arange(2, 34)[:, None]
    return np.round(inverse_cdf(np.stack([tail, 1 - tail])) * TICKS).astype(np.int32).ravel()


def _draw(quantiles: Array, bits: Array) -> Array:
    # Interpolating in a table, unlike a logarithm, rounds the same way in every compiled program.
    halvings = lax.clz(bits | 1)
    mantissa = (bits | 1) << halvings << 1
    index = ((bits & 1) * 32 + halvings) * _ROW + (mantissa >> (32 - _STEP_BITS))
    fraction = ((mantissa << _STEP_BITS) >> 8).astype(jnp.int32) * np.float32(2**-24)
    low, high = quantiles[index], quantiles[index + 1]
    return low + ((high - low) * fraction).astype(jnp.int32)


def exponential_ticks(traffic: Traffic, bits: Array) -> Array:
    """For each random word, an exponential time whose mean is `TICKS`: int32."""
    return _draw(traffic.gaps, bits)


def build_traffic(scenario: Scenario) -> Traffic:
    """Tabulate the scenario's distributions."""
    shape = scenario.holding_shape
    inverse_cdfs: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "exponential": lambda p: -np.log1p(-p),
        "truncated": lambda p: -np.log1p(p * np.expm1(-2)),
        "gamma": lambda p: special.gammaincinv(shape, p) / shape,
    }
    pairs, demands = (
        np.round(shares(scenario).cumsum() * 2**31).astype(np.uint32)
        for shares in (pair_shares, demand_shares)
    )
    return Traffic(
        *jax.device_put(
            (
                _quantiles(inverse_cdfs["exponential"]),
                _quantiles(inverse_cdfs[scenario.holding]),
                np.array(demand_sizes(scenario), np.int32),
                pairs if scenario.traffic else None,
                demands if scenario.demand_weights else None,
            )
        )
    )


class Stream(NamedTuple):
    """A place in a replica's endless sequence of requests."""

    key: Array  # uint32[2]
    drawn: Array  # uint32[2]: the requests so far, low word first
    load: Array  # float32: nominal, in Erlang

    def skip(self, count: ArrayLike) -> "Stream":
        """The stream `count` requests later."""
        low = self.drawn[0] + jnp.uint32(count)
        return self._replace(drawn=jnp.stack([low, self.drawn[1] + (low < self.drawn[0])]))


def peek(traffic: Traffic, nodes: int, stream: Stream, count: int) -> Request:
    """The stream's next `count` requests: every field is [count]."""
    low = stream.drawn[0] + lax.iota(jnp.uint32, count)
    high = 3 * (stream.drawn[1] + (low < stream.drawn[0]))
    (gap, holding), (pair, size) = random_words(stream.key, low, [high, high + 1])
    [(noise, _)] = random_words(stream.key, low, [high + 2])  # apart, so it is free if unread
    if traffic.pairs is None:
        source, other = divmod(pair % (nodes * (nodes - 1)), nodes - 1)
        target = other + (other >= source)
    else:
        index = jnp.searchsorted(traffic.pairs, pair >> 1, "right", method="scan_unrolled")
        source, target = divmod(index, nodes)
    if traffic.demands is not None:
        size = jnp.searchsorted(traffic.demands, size >> 1, "right", method="scan_unrolled")
    holding = _draw(traffic.holdings, holding).astype(jnp.float32)
    gap = exponential_ticks(traffic, gap) * (1 / stream.load)
    interval = lax.round(gap, lax.RoundingMethod.TO_NEAREST_EVEN)
    return Request(
        source=source.astype(jnp.int32),
        target=target.astype(jnp.int32),
        size=traffic.sizes[size % len(traffic.sizes)],
        holding=holding / TICKS,
        gap=jnp.minimum(interval, LONGEST).astype(jnp.int32),  # no lightpath lasts so long
        duration=holding.astype(jnp.int32),
        noise=noise,
        interval=interval,
    )


def staying(request: Request) -> Request:
    """For incremental loading: the clock stands still, with one mean holding time left for all."""
    ones = jnp.ones_like(request.gap)
    return request._replace(
        gap=0 * ones,
        interval=jnp.float32(0 * ones),
        duration=TICKS * ones,
        holding=jnp.float32(ones),
    )
