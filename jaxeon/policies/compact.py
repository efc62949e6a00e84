"""MF-RSA, the heuristic baseline of MFDRL-RSA (Jiang et al., Photonics 2025)."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxeon import spectrum
from jaxeon.fragmentation import bfn_order, link_matrix, perimeter_and_area
from jaxeon.network import FibreRoute, Network
from jaxeon.simulator import Placement, Policy, State, feasible_starts

_NO_ROOM = 2**31 - 1


class _Matrix(NamedTuple):
    """Where the fibres stand in the links × slots matrices."""

    links: Array  # int32[links]: in breadth-first order
    beside: Array  # int32[fibres, 2]: the fibres in the rows above and below; its own at an edge


def mf_rsa(network: Network) -> Policy:
    """Of all feasible placements, the one that leaves the highest fragmentation degree.

    The degree is that of all links. Ties go to the first path, core and slot.
    """
    links, ways = np.array(bfn_order(network.scenario.topology), np.int32), network.fibres_per_link
    rows = np.pad(links[:, None] * ways + np.arange(ways), ((1, 1), (0, 0)), "edge")
    beside = np.zeros((network.fibres, 2), np.int32)
    beside[rows[1:-1]] = np.stack([rows[:-2], rows[2:]], -1)
    return Policy(Partial(_most_compact, _Matrix(jnp.asarray(links), jnp.asarray(beside))))


def _least_growth(
    matrix: _Matrix, network: Network, state: State, route: FibreRoute
) -> tuple[Array, Array]:
    """The least that a block on one route adds to the perimeter, and its core × band + slot.

    Each side of one of its cells adds 1 if it faces a free cell, and takes 1 if a used one.
    """
    band, size = spectrum.WORD * network.words, state.request.size

    def facing(fibre: Array) -> Array:
        bits = state.used[fibre][..., None] >> np.arange(spectrum.WORD, dtype=np.uint32)
        return 1 - 2 * (bits & 1).astype(jnp.int32)

    def sides(hop: Array) -> list[Array]:
        """What a cell's side adds if it faces that slot of this row, and of the rows beside it."""
        fibre = route.fibres[hop]
        beside = [facing(other) * (route.fibres != other).all() for other in matrix.beside[fibre]]
        return [facing(fibre), beside[0] + beside[1]]

    zeros = [jnp.zeros((*state.used.shape[1:], spectrum.WORD), jnp.int32)] * 2
    sums = state.backend.reduce(jnp.add, route.hops, len(route.fibres), sides, zeros)
    along, across = (x.reshape(-1, band) for x in sums)
    across = state.backend.cumsum(across)
    along = jnp.where(jnp.arange(band) < network.slots, along, 0)
    rim = (0, 0), (1, band + 1)  # index s is then slot s - 1, and no block reaches past the end
    along, across = jnp.pad(along, rim), jnp.pad(across, rim)
    by_top = across[:, :-1] + along[:, 1:]
    growth = lax.dynamic_slice_in_dim(by_top, network.width(route, size), band, 1)
    growth += (along - across)[:, :band]
    fits = spectrum.unpack(feasible_starts(network, state, route), band)
    growth = jnp.where(fits, growth, _NO_ROOM).ravel()
    return growth.min(), jnp.where(growth == growth.min(), jnp.arange(growth.size), _NO_ROOM).min()


def _is_less(perimeter: Array, area: Array) -> Array:
    """Whether perimeter / area of entry i is under that of entry j, exactly: bool[i, j]."""

    def difference(dtype: type) -> Array:
        products = perimeter.astype(dtype)[:, None] * area.astype(dtype)
        return products - products.T

    # The integers wrap round, but are right whenever the floats are too close to call.
    rough = difference(jnp.float32)
    return jnp.where(jnp.abs(rough) < 2**30, difference(jnp.int32) < 0, rough < 0)


def _most_compact(matrix: _Matrix, network: Network, state: State) -> Placement:
    request, slots = state.request, network.slots
    routes = network.candidates(request)
    on_route = partial(_least_growth, matrix, network, state)  # there, all blocks have one area
    least, cells = state.backend.map(on_route, routes)

    perimeter, area = perimeter_and_area(link_matrix(network, state.used, matrix.links), slots)
    room = least < _NO_ROOM
    less = _is_less(perimeter + least, area + routes.hops * network.width(routes, request.size))
    path = jnp.argmax(room & ~(less & room[:, None]).any(0))
    return Placement(path, *divmod(cells[path], spectrum.WORD * network.words))
