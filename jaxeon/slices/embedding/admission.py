"""Slices arriving and leaving: the compiled embedding heuristic."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.slices.embedding.routes import Routes
from jaxeon.slices.embedding.state import Embedding, Split, at, open_starts, put, toggle
from jaxeon.support.loops import native_jit


class Requests(NamedTuple):
    """Slices in the order of their arrival."""

    pair: Any  # int32[requests, most virtual links]
    rate: Any  # the same shape, in Mb/s, falling; 0 past a slice's last virtual link
    leaves: Any  # int32[requests]: the first request that finds the slice gone


class Live(NamedTuple):
    """The state of an episode."""

    embedding: Embedding
    leaves: Array  # int32[rows]: that of each virtual link's slice
    arrived: Array
    accepted: Array


def _next_split(routes: Routes, used: Array, pair: Array, left: Array, lanes: Array) -> Array:
    """On the first route where an even share of the rate `left` fits, the most that does."""
    whole = jnp.minimum((routes.rates < left).sum(dtype=jnp.int32), len(routes.rates) - 1)
    share = (routes.rates < lax.div(left + lanes - 1, lanes)).sum(dtype=jnp.int32)

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        route, index, _ = carry
        width, rate = at(routes.widths, pair, route, index), at(routes.rates, index)
        first = spectrum.lowest(open_starts(routes, used, pair, route, width))
        split = jnp.stack([route, first, width, jnp.minimum(rate, left)]) * (first < spectrum.NONE)
        return route + (index == share), jnp.where(index == share, whole, index - 1), split

    return lax.while_loop(
        lambda c: (c[0] < routes.hops.shape[1]) & (c[1] >= share) & (c[2][2] == 0),
        attempt,
        (jnp.int32(0), whole, jnp.zeros(4, jnp.int32)),
    )[2]


def _embed_vlink(routes: Routes, used: Array, pair: Array, rate: Array, lanes: int) -> tuple:
    """The spectrum with the virtual link lit, its splits, and whether they carry all its rate."""

    def add(carry: tuple) -> tuple:
        used, splits, left, lane = carry
        row = _next_split(routes, used, pair, left, lanes - lane)
        split = Split(*row)
        following = jnp.where(split.width > 0, lane + 1, lanes)
        return (
            toggle(routes, used, pair, split),
            put(splits, lane, row),
            left - split.rate,
            following,
        )

    start = (used, jnp.zeros((lanes, 4), jnp.int32), rate, jnp.int32(0))
    used, splits, left, _ = lax.while_loop(lambda c: (c[2] > 0) & (c[3] < lanes), add, start)
    return used, splits, left == 0


def _embed_slice(routes: Routes, live: Live, request: Requests) -> Live:
    """Embed a slice whole or not at all. A failed attempt leaves only rows past `vlinks`."""
    before, size = live.embedding, (request.rate > 0).sum(dtype=jnp.int32)

    def add(carry: tuple[Embedding, Array, Array]) -> tuple[Embedding, Array, Array]:
        (used, splits, pairs, row), leaves, _ = carry
        pair, rate = at(request.pair, row - before.vlinks), at(request.rate, row - before.vlinks)
        used, lanes, fits = _embed_vlink(routes, used, pair, rate, splits.shape[1])
        grown = Embedding(used, put(splits, row, lanes), put(pairs, row, pair), row + 1)
        return grown, put(leaves, row, request.leaves), fits

    after, leaves, fits = lax.while_loop(
        lambda c: c[2] & (c[0].vlinks < before.vlinks + size),
        add,
        (before, live.leaves, jnp.bool_(True)),
    )
    after = after._replace(
        used=jnp.where(fits, after.used, before.used),
        vlinks=jnp.where(fits, after.vlinks, before.vlinks),
    )
    return Live(after, leaves, live.arrived + 1, live.accepted + fits)


def _release(routes: Routes, live: Live) -> Live:
    """Free the slices that have left. The last row fills each gap, so the rest stay together."""

    def next_due(leaves: Array, row: Array) -> Array:
        return lax.while_loop(
            lambda row: (row >= 0) & (at(leaves, jnp.maximum(row, 0)) > live.arrived),
            lambda row: row - 1,
            row,
        )

    def due(embedding: Embedding, leaves: Array, row: Array) -> tuple:
        row, last = next_due(leaves, row), jnp.maximum(embedding.vlinks - 1, 0)
        arrays = (embedding.splits, embedding.pair, leaves)
        leaving = [at(array, jnp.maximum(row, 0)) for array in arrays[:2]]
        return embedding, leaves, row, leaving, [at(array, last) for array in arrays]

    def remove(carry: tuple) -> tuple:
        (used, splits, pairs, count), leaves, row, (lanes, pair), last = carry
        used = lax.fori_loop(
            0, len(lanes), lambda i, used: toggle(routes, used, pair, Split(*at(lanes, i))), used
        )
        shrunk = Embedding(used, put(splits, row, last[0]), put(pairs, row, last[1]), count - 1)
        return due(shrunk, put(leaves, row, last[2]), row - 1)

    start = due(live.embedding, live.leaves, live.embedding.vlinks - 1)
    embedding, leaves, *_ = lax.while_loop(lambda carry: carry[2] >= 0, remove, start)
    return live._replace(embedding=embedding, leaves=leaves)


@native_jit
def admit(routes: Routes, live: Live, requests: Requests, count: Array) -> tuple[Live, Array]:
    """Serve the first `count` of `requests`. Also gives the slots in use after each."""

    def serve(index: Array, carry: tuple[Live, Array]) -> tuple[Live, Array]:
        request = Requests(*(at(array, index) for array in requests))
        live = _embed_slice(routes, _release(routes, carry[0]), request)
        return live, put(carry[1], index, spectrum.count(live.embedding.used).sum())

    return lax.fori_loop(0, count, serve, (live, jnp.zeros_like(requests.leaves)))
