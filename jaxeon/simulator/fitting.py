"""What features and policies share in looking for room on routes."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.backend import Backend
from jaxeon.backend.interface import Value
from jaxeon.network import FibreRoute, Network
from jaxeon.spectrum import NONE


def on_each(backend: Backend, function: Callable[[FibreRoute], Value], routes: FibreRoute) -> Value:
    """The function's result for one route, or for each of a table."""
    if jnp.ndim(routes.hops):
        return backend.map(partial(on_each, backend, function), routes)
    return function(routes)


def lowest_core(slots: Array) -> tuple[Array, Array]:
    """Of a slot or `NONE` for each core (int32[..., cores]): the first core with one, and that."""
    cores = slots.shape[-1]
    if cores == 1:
        return jnp.zeros_like(slots[..., 0]), slots[..., 0]
    cell = jnp.where(slots < NONE, lax.iota(jnp.int32, cores) * NONE + slots, cores * NONE).min(-1)
    return cell // NONE % cores, jnp.where(cell < cores * NONE, cell % NONE, NONE)


def first_fit_among(
    network: Network,
    backend: Backend,
    taken: Array,
    route_at: Callable[[Array], FibreRoute],
    size: Array,
    count: ArrayLike,
) -> tuple[Array, Array, Array]:
    """The first path, core and slot that is clear of `taken`, on the first `count` of k routes.

    The slot is `NONE` if there is no such place. No feature has a say in it.
    """

    def on_path(path: Array) -> tuple[Array, Array, Array]:
        return path, *lowest_core(spectrum.lowest(network.starts(taken, route_at(path), size)))

    nowhere = jnp.int32(0), jnp.int32(0), jnp.int32(NONE)
    return backend.first_where(count, network.k, on_path, lambda found: found[2] < NONE, nowhere)
