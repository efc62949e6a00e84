"""Random slices, as a compiled function of a key.

All of it is integer arithmetic on random bits, so every device draws the same slices.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import gammaincinv

MOST_VNODES, MOST_VLINKS = 6, 15
_QUANTILES = 2**14
_SPAN = 2**29  # ticks that a stream lasts at most on average, which leaves int32 room for sums


class Requests(NamedTuple):
    """Slices in the order of their arrival."""

    pair: Any  # int32[requests, most virtual links]
    rate: Any  # the same shape, in Mb/s, falling; 0 past a slice's last virtual link
    leaves: Any  # int32[requests]: the first request that finds the slice gone


def stream_key(*seed: int) -> Array:
    """The key of a seed and of the numbers that say what it is used for."""
    words = np.random.SeedSequence(seed).generate_state(2)
    return jax.random.wrap_key_data(jnp.asarray(words), impl="threefry2x32")


@functools.cache
def _quantiles(shape: float) -> np.ndarray:
    """Equally likely values of a gamma distribution of mean 1."""
    return gammaincinv(shape, (np.arange(_QUANTILES) + 0.5) / _QUANTILES) / shape


def draw_requests(
    key: Array, count: int, nodes: int, demands: list[int], load: float, shape: float
) -> Requests:
    """`count` slices that arrive as a Poisson process, with `demands` in Mb/s.

    Lifetimes are gamma distributed with that `shape`. Their mean is `load` gaps between arrivals.
    """
    gap = _SPAN / max(count, _QUANTILES)
    times = np.stack([_quantiles(1.0), _quantiles(shape) * min(load, 1e30)]) * gap
    ticks = np.minimum(times, 2 * _SPAN).round().astype(np.int32)
    return _draw(key, ticks, np.array(demands, np.int32), count, nodes)


def _ranks(values: Array) -> Array:
    """Each value's place in a stable sort of its short row. XLA's own sort is slower."""
    own, other = values[..., :, None], values[..., None, :]
    return ((other < own) | (other == own) & np.tri(values.shape[-1], k=-1, dtype=bool)).sum(-1)


def _pick(values: Any, places: Array, wanted: Array) -> Array:
    """The value at each `wanted` place."""
    return jnp.where(places[..., None, :] == wanted[..., None], values[..., None, :], 0).sum(-1)


def _distinct(bits: Array, choices: int) -> Array:
    """Numbers under `choices`, none twice in a row of the array: int32[count, n]."""
    numbers = bits % (choices - np.arange(bits.shape[1]))
    for place in reversed(range(bits.shape[1] - 1)):  # each later one counts only what is left
        later = np.arange(bits.shape[1]) > place
        numbers += later & (numbers >= numbers[:, place, None])
    return numbers


@functools.partial(jax.jit, static_argnames=("count", "nodes"))
def _draw(key: Array, ticks: Array, demands: Array, count: int, nodes: int) -> Requests:
    most, vlink = min(MOST_VNODES, nodes), jnp.arange(MOST_VLINKS)
    later, earlier = np.tril_indices(most, -1)  # so the first n nodes' pairs come first
    widths = np.cumsum([1, 1, 1, 1, most, most, len(later), MOST_VLINKS])
    bits = (jax.random.bits(key, (count, widths[-1]), jnp.uint32) >> 2).astype(jnp.int32)
    gaps, lifetimes, size, vlinks, parents, hosts, priority, rates = jnp.split(bits, widths[:-1], 1)
    size = 2 + size % (most - 1)
    fewest = jnp.maximum(size - 1, 3)
    vlinks = fewest + vlinks % (MOST_VLINKS + 1 - fewest)
    # Each virtual node links to an earlier one, which connects the slice. The other pairs follow
    # in random order, and come round again if there are more virtual links than pairs.
    priority -= 2**30 * (parents[:, later] % later == earlier)
    order = _ranks(jnp.where(later < size, priority, 2**30))
    hosts = _distinct(hosts, nodes)
    low, high = (end(hosts[:, later], hosts[:, earlier]) for end in (jnp.minimum, jnp.maximum))
    pairs = low * (2 * nodes - low - 1) // 2 + high - low - 1
    rates = demands[rates % len(demands)] * (vlink < vlinks)
    arrivals = ticks[0, gaps[:, 0] % _QUANTILES].cumsum()
    departures = arrivals + ticks[1, lifetimes[:, 0] % _QUANTILES]
    return Requests(
        _pick(pairs, order, vlink % (size * (size - 1) // 2)),
        _pick(rates, _ranks(-rates), vlink),
        jnp.maximum(jnp.searchsorted(arrivals, departures), jnp.arange(count) + 1),
    )
