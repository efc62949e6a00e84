"""The embedded virtual links as a pytree of fixed shape, and the steps that all its users share."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.slices.embedding.routes import Routes


class Split(NamedTuple):
    """A lightpath that carries part of a virtual link, as int32. An unused lane is all zeros."""

    route: Array
    first: Array
    width: Array
    rate: Array  # Mb/s


class Embedding(NamedTuple):
    """The virtual links are the first `vlinks` rows. Each has q lanes for its splits."""

    used: Array  # uint32[links, words]
    splits: Array  # int32[rows, q, 4]: the fields of `Split`
    pair: Array  # int32[rows]: the node pair, as `Routes` numbers them
    vlinks: Array  # int32


def at(array: Array, *index: ArrayLike) -> Array:
    """`array[index]`, without the cost of allowing negative indices."""
    rest = array.shape[len(index) :]
    starts, sizes = (*index, *[0] * len(rest)), (*[1] * len(index), *rest)
    return lax.dynamic_slice(array, starts, sizes, allow_negative_indices=False).reshape(rest)


def put(array: Array, index: ArrayLike, row: ArrayLike) -> Array:
    """`array.at[index].set(row)` without a scatter, which a native loop cannot hold."""
    row, starts = jnp.asarray(row, array.dtype)[None], (index, *[0] * (array.ndim - 1))
    return lax.dynamic_update_slice(array, row, starts, allow_negative_indices=False)


def width_of(routes: Routes, pair: Array, route: Array, rate: Array) -> Array:
    """The fewest slots that carry `rate` on a route, or `spectrum.NONE`."""
    return at(routes.widths, pair, route, (routes.rates < rate).sum(dtype=jnp.int32))


def open_starts(routes: Routes, used: Array, pair: Array, route: Array, width: Array) -> Array:
    """The slots from which `width` are free on every link of a route: uint32[words]."""
    taken = lax.fori_loop(
        0,
        at(routes.hops, pair, route),
        lambda hop, taken: taken | at(used, at(routes.links, pair, route, hop)),
        jnp.zeros_like(used[0]),
    )
    free = spectrum.complement(taken, routes.slots)
    return jnp.where(width <= routes.widest, spectrum.fitting_starts(free, width, routes.widest), 0)


def hops_of(routes: Routes, pair: Array, split: Split) -> Array:
    """The links that a split crosses: none for an unused lane."""
    return jnp.where(split.width > 0, at(routes.hops, pair, split.route), 0)


def toggle(routes: Routes, used: Array, pair: Array, split: Split) -> Array:
    """Light a split's slots if they are free, or free them if they are lit."""
    block = spectrum.block(split.first, split.width, used.shape[-1])

    def on_link(hop: Array, used: Array) -> Array:
        link = at(routes.links, pair, split.route, hop)
        return put(used, link, at(used, link) ^ block)

    return lax.fori_loop(0, hops_of(routes, pair, split), on_link, used)
