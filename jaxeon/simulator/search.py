"""Shortest paths found at run time, in compiled code, under weights that change."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon.backend import Backend, backend_for
from jaxeon.network import FibreRoute
from jaxeon.network.graph import CLOSED, Graph

_FEW_NODES = 24  # up to it, a round of nodes³ sums is worth the rounds that it saves


class _Cost(NamedTuple):
    """Of the best ways found so far. They are compared by weight, then by hops."""

    weight: Array  # int32: `CLOSED` where there is no way
    hops: Array  # int32


def _best_arcs(graph: Graph, weights: Array, beyond: _Cost) -> tuple[_Cost, Array]:
    """Each node's cost by way of its best arc, and the hops by each arc of that weight."""
    nodes, onward = len(graph.far), beyond.weight[graph.far]
    total = jnp.where((weights < CLOSED) & (onward < CLOSED), weights + onward, CLOSED)
    least = total.min(1)
    steps = jnp.where(total == least[:, None], beyond.hops[graph.far] + 1, nodes)
    return _Cost(least, jnp.minimum(steps.min(1), nodes)), steps


def _bellman_ford(graph: Graph, weights: Array, target: Array, backend: Backend) -> _Cost:
    """Each node's cost to `target`."""
    nodes = len(graph.far)
    at_target = jnp.arange(nodes) == target

    def relax(cost: _Cost) -> _Cost:
        weight, hops = (jnp.where(at_target, 0, x) for x in _best_arcs(graph, weights, cost)[0])
        return _Cost(weight, jnp.where(weight < CLOSED, hops, nodes))

    def relax_and_compare(carry: tuple[_Cost, Array]) -> tuple[_Cost, Array]:
        was, cost = carry[0], relax(carry[0])
        return cost, ((cost.weight != was.weight) | (cost.hops != was.hops)).any()

    start = _Cost(jnp.where(at_target, 0, CLOSED), jnp.where(at_target, 0, nodes))
    first = start, at_target.any()
    return backend.repeat(nodes - 1, lambda both: both[1], relax_and_compare, first, idles=True)[0]


def _joined(first: _Cost, second: _Cost) -> _Cost:
    """The best of `first` ([from, by]) followed by `second` ([by, to]), in one kernel."""

    def lesser(a: _Cost, b: _Cost) -> _Cost:
        keep = (a.weight < b.weight) | ((a.weight == b.weight) & (a.hops < b.hops))
        return _Cost(jnp.where(keep, a.weight, b.weight), jnp.where(keep, a.hops, b.hops))

    near, far = first.weight[..., None], second.weight
    both = _Cost(near + jnp.minimum(far, CLOSED - near), first.hops[..., None] + second.hops)
    return lax.reduce(both, _Cost(jnp.int32(CLOSED), jnp.int32(0)), lesser, (1,))


def _by_squaring(graph: Graph, weights: Array, target: Array) -> _Cost:
    """Each node's cost to `target` in log2(nodes) rounds, each doubling the hops allowed."""
    nodes = len(graph.far)
    apart, arcs = ~np.eye(nodes, dtype=bool), graph.far[:, None] == jnp.arange(nodes)[:, None]
    weight = jnp.where(arcs, weights[:, None], CLOSED).min(-1)
    cost = _Cost(jnp.where(apart, weight, 0), jnp.asarray(apart, jnp.int32))  # [from, to]
    for _ in range((nodes - 2).bit_length() - 1):
        cost = _joined(cost, cost)
    weight, hops = _joined(cost, _Cost(*(x[:, target, None] for x in cost)))
    return _Cost(weight[:, 0], hops[:, 0])


def _walk(graph: Graph, steps: Array, source: Array, length: Array) -> Array:
    """The fibres of `length` hops from `source`, each by the arc of fewest steps."""
    longest = len(graph.far) - 1

    def walk(hop: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        node, fibres = carry
        arc = node, jnp.argmin(steps[node])
        fibres = jnp.where(jnp.arange(longest) >= hop, graph.fibre[arc].astype(jnp.int16), fibres)
        return graph.far[arc], fibres

    return lax.fori_loop(0, length, walk, (source, jnp.zeros(longest, jnp.int16)))[1]


def _walk_at_once(graph: Graph, steps: Array, source: Array, length: Array) -> Array:
    """`_walk` in a few kernels: every hop finds its own node, in leaps of up to three."""
    nodes, longest, best = len(graph.far), len(graph.far) - 1, jnp.argmin(steps, 1)
    hops = jnp.clip(jnp.arange(longest), 0, jnp.maximum(length - 1, 0))

    def at(table: Array, index: Array) -> Array:
        return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)

    onward = at(graph.far.ravel(), jnp.arange(nodes) * steps.shape[1] + best)
    twice = at(onward, onward)
    leaps = jnp.concatenate([jnp.arange(nodes), onward, twice, at(onward, twice)])

    def leap(number: Array, node: Array) -> Array:
        return at(leaps, node + nodes * jnp.clip(hops - 3 * number, 0, 3))

    # The time to compile a chain of look-ups for a CPU doubles with each, so keep them short.
    node = lax.fori_loop(0, nodes // 3, leap, jnp.full(longest, source), unroll=4)
    return jnp.where(length > 0, graph.fibre[node, best[node]], 0).astype(jnp.int16)


class Way(NamedTuple):
    """A path that a search found, whether or not a signal can cover it."""

    fibres: Array  # int16[nodes - 1], as in `FibreRoute`
    hops: Array  # int32: 0 if there is none
    weight: Array  # int32: `CLOSED` if there is none


def shortest_way(graph: Graph, weights: Array, source: Array, target: Array, batched: bool) -> Way:
    """The path of least weight (int32[nodes, degree]), then fewest hops, then first by name.

    With `batched`, no loop's length depends on the weights.
    """
    if batched and len(graph.far) <= _FEW_NODES:
        cost = _by_squaring(graph, weights, target)
    else:
        cost = _bellman_ford(graph, weights, target, backend_for(batched))
    length = jnp.where(cost.weight[source] < CLOSED, cost.hops[source], 0)
    steps = _best_arcs(graph, weights, cost)[1]
    fibres = (_walk_at_once if batched else _walk)(graph, steps, source, length)
    return Way(fibres, length, cost.weight[source])


def shortest_route(
    graph: Graph, weights: Array, source: Array, target: Array, batched: bool
) -> FibreRoute:
    """`shortest_way` as a route."""
    return route_along(graph, shortest_way(graph, weights, source, target, batched))


def route_along(graph: Graph, way: Way) -> FibreRoute:
    """The route with its best modulation format, or with no hops if none is good enough."""
    fibres, length, _ = way
    costs = jnp.where((jnp.arange(len(fibres)) < length)[:, None], graph.costs[fibres], 0).sum(0)
    rates = jnp.where(costs[:, None] <= graph.formats[:, 0], graph.formats[:, 1], 0).max(-1)
    usable = rates.max() > 0
    rates = jnp.where(usable, rates, 1)
    return FibreRoute(fibres, jnp.where(usable, length, 0), rates[0] if len(rates) == 1 else rates)
