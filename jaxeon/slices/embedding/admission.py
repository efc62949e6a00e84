"""Slices arriving and leaving: the compiled embedding heuristic."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.slices.embedding.routes import Routes
from jaxeon.slices.embedding.state import Embedding, Split, free_along, put, starts_in, toggle
from jaxeon.slices.embedding.traffic import Requests
from jaxeon.support.loops import at, native_jit


class Live(NamedTuple):
    """The network as slices come and go. Its rows are in the order of their arrival."""

    embedding: Embedding
    leaves: Array  # int32[rows]: that of each virtual link's slice
    arrived: Array
    accepted: Array


class _Attempt(NamedTuple):
    """A virtual link or a slice, as far as it has been embedded."""

    used: Array
    splits: Array
    done: Array  # its splits, or its virtual links
    left: Array  # Mb/s that found no room


def _next_split(routes: Routes, used: Array, pair: Array, left: Array, lanes: Array) -> Array:
    """On the first route where an even share of the rate `left` fits, the most that does."""
    rates, paths, nothing = len(routes.rates), routes.hops.shape[1], jnp.zeros(4, jnp.int32)
    whole = jnp.minimum((routes.rates < left).sum(), rates - 1)
    share = (routes.rates < lax.div(left + lanes - 1, lanes)).sum()

    def on_route(route: Array) -> tuple[Array, Array]:
        free = free_along(routes, used, pair, route)

        def at_rate(lower: Array) -> tuple[Array, Array]:
            index = jnp.maximum(whole - lower, 0)
            width, rate = at(routes.widths, pair, route, index), at(routes.rates, index)
            first = spectrum.lowest(starts_in(routes, free, width))
            return first < spectrum.NONE, jnp.stack([route, first, width, jnp.minimum(rate, left)])

        return routes.backend.first_of(whole + 1 - share, rates, at_rate, nothing)

    return routes.backend.first_of(paths, paths, on_route, nothing)[1]


def _embed_vlink(routes: Routes, used: Array, pair: Array, rate: Array, lanes: int) -> _Attempt:
    def add(so_far: _Attempt) -> _Attempt:
        row = _next_split(routes, so_far.used, pair, so_far.left, lanes - so_far.done)
        split = Split(*row)
        return _Attempt(
            toggle(routes, so_far.used, pair, split),
            put(so_far.splits, so_far.done, row),
            jnp.where(split.width > 0, so_far.done + 1, lanes),
            so_far.left - split.rate,
        )

    start = _Attempt(used, jnp.zeros((lanes, 4), jnp.int32), jnp.int32(0), rate)
    return routes.backend.repeat(lanes, lambda a: (a.left > 0) & (a.done < lanes), add, start)


def _embed_slice(routes: Routes, used: Array, request: Requests, lanes: int) -> _Attempt:
    """Embed a slice whole, or not at all: then `done` is 0 and `used` is as it was."""
    size, most, zero = (request.rate > 0).sum(), len(request.rate), jnp.int32(0)

    def add(so_far: _Attempt) -> _Attempt:
        pair, rate = at(request.pair, so_far.done), at(request.rate, so_far.done)
        vlink = _embed_vlink(routes, so_far.used, pair, rate, lanes)
        splits = put(so_far.splits, so_far.done, vlink.splits)
        return _Attempt(vlink.used, splits, so_far.done + 1, vlink.left)

    start = _Attempt(used, jnp.zeros((most, lanes, 4), jnp.int32), zero, zero)
    end = routes.backend.repeat(most, lambda a: (a.left == 0) & (a.done < size), add, start)
    return end._replace(used=jnp.where(end.left == 0, end.used, used), done=size * (end.left == 0))


def _release(routes: Routes, live: Live) -> Live:
    """Free the slices that have left, and close the gaps in the rows."""
    used, splits, pairs, vlinks = live.embedding
    kept: Any = lax.while_loop(
        lambda row: (row < vlinks) & (at(live.leaves, row) > live.arrived), lambda row: row + 1, 0
    )

    def read(used: Array, table: tuple, row: Array, kept: Array) -> tuple:
        # A step ahead: XLA would copy a table that is read and then written in one step.
        return row, kept, used, table, [at(column, row) for column in table]

    def move_up(carry: tuple) -> tuple:
        row, kept, used, table, (lanes, pair, leaves) = carry
        stays = leaves > live.arrived
        used = lax.fori_loop(
            0,
            jnp.where(stays, 0, len(lanes)),
            lambda lane, used: toggle(routes, used, pair, Split(*at(lanes, lane))),
            used,
        )
        table = tuple(put(column, kept, cell) for column, cell in zip(table, carry[4], strict=True))
        return read(used, table, row + 1, kept + stays)

    start = read(used, (splits, pairs, live.leaves), kept, kept)
    _, kept, used, table, _ = lax.while_loop(lambda carry: carry[0] < vlinks, move_up, start)
    return live._replace(embedding=Embedding(used, table[0], table[1], kept), leaves=table[2])


def _admit_in_turn(
    routes: Routes, live: Live, requests: Requests, count: Array
) -> tuple[Live, Array]:
    def serve(index: Array, carry: tuple[Live, Array]) -> tuple[Live, Array]:
        request, live = Requests(*(at(a, index) for a in requests)), _release(routes, carry[0])
        used, splits, pairs, vlinks = live.embedding
        new = _embed_slice(routes, used, request, splits.shape[1])
        splits, pairs, leaves = (
            lax.dynamic_update_slice_in_dim(column, rows, vlinks, 0)
            for column, rows in (
                (splits, new.splits),
                (pairs, request.pair),
                (live.leaves, jnp.full_like(request.pair, request.leaves)),
            )
        )
        embedding = Embedding(new.used, splits, pairs, vlinks + new.done)
        live = Live(embedding, leaves, live.arrived + 1, live.accepted + (new.done > 0))
        return live, put(carry[1], index, spectrum.count(new.used).sum())

    return lax.fori_loop(0, count, serve, (live, jnp.zeros_like(requests.leaves)))


def _slot_leaves(routes: Routes, live: Live) -> Array:
    """For each slot, the `leaves` of the slice that holds it, or 0: int32[links, slots]."""
    used, splits, pairs, vlinks = live.embedding
    route, first, width = (splits[..., field] for field in range(3))
    lit = (jnp.arange(len(pairs)) < vlinks)[:, None] & (width > 0)
    hops = jnp.where(lit, routes.hops[pairs[:, None], route], 0)

    def on_hop(hop: Array, steps: Array) -> Array:
        links, marks = routes.links[pairs[:, None], route, hop], live.leaves[:, None] * (hop < hops)
        return steps.at[links, first].add(marks).at[links, first + width].add(-marks)

    steps = jnp.zeros((len(used), routes.slots + 1), jnp.int32)
    return lax.fori_loop(0, routes.links.shape[2], on_hop, steps).cumsum(1)[:, :-1]


def _admit_densely(
    routes: Routes, live: Live, requests: Requests, count: Array
) -> tuple[Live, Array]:
    """Slots expire by themselves, and the rows are brought up to date once, at the end."""
    _, splits, pairs, vlinks = live.embedding
    size, most = requests.pair.shape

    def serve(leaves: Array, inputs: tuple[Array, Requests]) -> tuple[Array, tuple]:
        index, request = inputs
        used = spectrum.pack(leaves > live.arrived + jnp.minimum(index, count - 1))
        request = request._replace(rate=request.rate * (index < count))
        new = _embed_slice(routes, used, request, splits.shape[1])
        leaves = jnp.where(spectrum.unpack(new.used ^ used, routes.slots), request.leaves, leaves)
        return leaves, (new.splits, new.done, spectrum.count(new.used).sum() * (index < count))

    ends, (added, sizes, in_use) = lax.scan(
        serve, _slot_leaves(routes, live), (jnp.arange(size), requests)
    )
    held = jnp.append(jnp.arange(len(pairs)) < vlinks, jnp.arange(most) < sizes[:, None])
    leaves = jnp.append(live.leaves, requests.leaves.repeat(most))
    arrived = live.arrived + count
    stays = held & (leaves >= arrived)
    rows = jnp.nonzero(stays, size=len(pairs))[0]
    embedding = Embedding(
        spectrum.pack(ends >= jnp.maximum(arrived, 1)),
        jnp.concatenate([splits, added.reshape(-1, *splits.shape[1:])])[rows],
        jnp.append(pairs, requests.pair)[rows],
        stays.sum(),
    )
    return Live(embedding, leaves[rows], arrived, live.accepted + (sizes > 0).sum()), in_use


@native_jit
def admit(routes: Routes, live: Live, requests: Requests, count: Array) -> tuple[Live, Array]:
    """Serve the first `count` of `requests`, at least 1. Also gives the slots in use after each.

    `live` has a row for every virtual link that the spectrum could hold, so none can be lost.
    """
    return (_admit_densely if routes.backend.batched else _admit_in_turn)(
        routes, live, requests, count
    )
