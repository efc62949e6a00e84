"""The risks of a working route, and its k backup routes.

A candidate path has its backup routes in a table. For any other route, such as `lb` finds, they
are searched for by Lawler's method: the paths that are left fall into classes by where they leave
the last one that was taken, and the best of a class is a shortest path with some arcs closed.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.backend import Backend
from jaxeon.errors import InputError
from jaxeon.network import FibreRoute, Network
from jaxeon.network.graph import CLOSED
from jaxeon.network.protection import Backups
from jaxeon.network.routes import CandidateRoute
from jaxeon.network.traffic import Request
from jaxeon.simulator.search import Way, route_along, shortest_way
from jaxeon.support.loops import at, at_each, put


class _Class(NamedTuple):
    """Some paths, and the best of them."""

    weights: Array  # int32[nodes, degree]: the arcs that they may take
    best: Way
    nodes: Array  # int32[nodes - 1]: the node after each hop of the best


def tables_of(network: Network) -> Backups:
    """Those of a protected network."""
    assert network.backups
    return network.backups


def risks_of(network: Network, request: Request, route: FibreRoute) -> Array:
    """Of one route, packed as slots are."""
    tables = tables_of(network)
    ends = at(tables.node_risks, request.source) | at(tables.node_risks, request.target)
    return spectrum.union(at_each(tables.fibre_risks, route.fibres), 0) & ~ends


def backup_routes(
    network: Network, backend: Backend, request: Request, route: FibreRoute, needed: Array
) -> Callable[[Array], FibreRoute]:
    """From a number under k to that backup route of one working route, if they are `needed`."""
    if not isinstance(route, CandidateRoute):
        search = partial(_searched, network, backend, request, route)
        none = jax.tree.map(jnp.zeros_like, jax.eval_shape(search))
        return backend.either(needed, search, lambda: none).at
    own = network.candidates(request)
    same = (own.fibres == route.fibres).all(-1) & (own.hops == route.hops)
    path = jnp.where(same, jnp.arange(network.k), network.k - 1).min()
    index = request.source, request.target, path
    return lambda number: FibreRoute(*(at(x, *index, number) for x in tables_of(network).routes))


def _searched(
    network: Network, backend: Backend, request: Request, route: FibreRoute
) -> FibreRoute:
    tables, hops = tables_of(network), network.nodes - 1
    if tables.arc_weights is None:
        raise InputError(
            "this network is too large to search for backups by hops; use path_order=km, "
            "or a policy that keeps to the k paths"
        )
    at_risk = (tables.fibre_risks & risks_of(network, request, route)).any(-1)
    weights = jnp.where(at_risk[tables.graph.fibre], CLOSED, tables.arc_weights)
    first = _class_of(tables, backend, request, weights)
    empty = first._replace(best=first.best._replace(hops=jnp.int32(0), weight=jnp.int32(CLOSED)))

    def take_next(carry: tuple[_Class, _Class], number: Array) -> tuple[tuple[_Class, _Class], Way]:
        last, pool = carry

        def leaving_at(hop: Array) -> _Class:
            weights = _leaving(tables, request, last, hop)
            search = partial(_class_of, tables, backend, request, weights)
            return backend.either(hop < last.best.hops, search, lambda: empty)

        parts = backend.map(leaving_at, jnp.arange(hops))
        pool = jax.tree.map(lambda rows, row: put(rows, row, number), pool, parts)
        place = divmod(_first_in_order(pool), hops)
        taken = jax.tree.map(lambda rows: at(rows, *place), pool)
        pool = jax.tree.map(lambda rows, row: put(rows, row, *place), pool, empty)
        return (taken, pool), taken.best

    ways = jax.tree.map(lambda x: x[None], first.best)
    if network.k > 1:
        pool = jax.tree.map(lambda x: jnp.broadcast_to(x, (network.k - 1, hops, *x.shape)), empty)
        rest = lax.scan(take_next, (first, pool), jnp.arange(network.k - 1))[1]
        ways = jax.tree.map(lambda *both: jnp.concatenate(both), ways, rest)
    routes = jax.vmap(partial(route_along, tables.graph))(ways)
    return routes if tables.mean_widths is None else _by_resources(tables, routes)


def _class_of(tables: Backups, backend: Backend, request: Request, weights: Array) -> _Class:
    best = shortest_way(tables.graph, weights, request.source, request.target, backend.batched)
    sums = tables.node_sums[best.fibres]
    nodes = lax.scan(lambda node, both: (both - node,) * 2, request.source, sums)[1]
    return _Class(weights, best, jnp.where(jnp.arange(len(nodes)) < best.hops, nodes, -1))


def _leaving(tables: Backups, request: Request, parent: _Class, hop: Array) -> Array:
    """The weights for those of a class that follow its best path up to that hop, but not on it."""
    hops, far = jnp.arange(len(parent.nodes)), tables.graph.far
    near = jnp.append(request.source, parent.nodes[:-1])
    at_node = near == jnp.arange(len(far))[:, None]
    place = jnp.where(at_node, hops, len(hops)).min(1, keepdims=True)
    onward = far == jnp.where(at_node, parent.nodes, -1).max(1, keepdims=True)
    return jnp.where(jnp.where(onward, place == hop, place < hop), CLOSED, parent.weights)


def _first_in_order(pool: _Class) -> Array:
    """The place in a table of the best path: by weight, then hops, then the names of its nodes."""
    nodes = pool.nodes.reshape(-1, pool.nodes.shape[-1]).T
    keys = jnp.vstack([pool.best.weight.ravel(), pool.best.hops.ravel(), nodes])

    def narrow(rivals: Array, key: Array) -> tuple[Array, None]:
        return rivals & (key == jnp.where(rivals, key, CLOSED).min()), None

    return lax.scan(narrow, jnp.ones(keys.shape[1], bool), keys)[0].argmax()


def _by_resources(tables: Backups, routes: FibreRoute) -> FibreRoute:
    assert tables.mean_widths is not None
    rates, numbers = routes.rate.reshape(len(routes.hops), -1).max(-1), jnp.arange(len(routes.hops))
    widths = jnp.where(rates[:, None] == tables.graph.formats[:, 1], tables.mean_widths, 0).max(-1)
    cost = jnp.where(routes.hops > 0, routes.hops * widths, CLOSED)
    before = (cost < cost[:, None]) | ((cost == cost[:, None]) & (numbers < numbers[:, None]))
    return routes.at((before.sum(1) == numbers[:, None]).argmax(1))
