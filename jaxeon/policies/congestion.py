"""CALA-RMCSA (Heera et al., arXiv 2412.10685) and its baselines `kdp-ff` and `lb`.

These find their own paths, by length, whatever the scenario's path order.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeon import spectrum
from jaxeon.errors import InputError
from jaxeon.network import FibreRoute, Network
from jaxeon.network.graph import CLOSED, Graph, build_graph
from jaxeon.network.paths import Path, PathFinder, as_rows, links_of
from jaxeon.network.routes import RouteBuilder
from jaxeon.policies.fit import first_fit, first_path, fit
from jaxeon.policies.settings import with_settings
from jaxeon.simulator import Placement, Policy, State
from jaxeon.simulator.search import shortest_route
from jaxeon.support.settings import setting

MAX_CACHED_PATHS = 500_000
_WEIGHT_UNIT = 2**20  # `lb` rounds its weights to whole units, so that ties are exact


def _occupied(used: Array) -> Array:
    """Slots in use over all cores: uint32[..., cores, words] → int32[...]."""
    return spectrum.count(used).sum(-1)


def kdp_ff(network: Network) -> Policy:
    """First fit on up to k link-disjoint paths, each the shortest that avoids those before it."""
    scenario = network.scenario
    finder, nodes = PathFinder(scenario.topology), len(scenario.topology.nodes)
    table: dict[tuple[int, int], list[Path]] = {}
    for source, target in itertools.permutations(range(nodes), 2):
        paths = table[source, target] = []
        taken: set[tuple[int, int]] = set()
        while len(paths) < scenario.k and (path := finder.shortest(source, target, taken)):
            paths.append(path)
            taken.update(links_of(path))
    most = max(map(len, table.values()))
    return Policy(Partial(_first_of_table, RouteBuilder(scenario).pair_table(table, nodes, most)))


def _first_of_table(routes: FibreRoute, network: Network, state: State) -> Placement:
    found = first_path(network, state, routes, first_fit)
    return found._replace(path=routes.at((state.request.source, state.request.target, found.path)))  # type: ignore[arg-type]


@dataclass(frozen=True)
class LoadBalancingSettings:
    """Those of `lb`."""

    weight: float = setting(0.5, "of a link's length, over the longest link's", 0, 1)
    period: int = setting(1500, "requests between two readings of the occupancy", 1, 2**30)


@with_settings(LoadBalancingSettings)
def lb(network: Network, settings: LoadBalancingSettings) -> Policy:
    """First fit on the one shortest path under `weight` × length + (1 - `weight`) × occupancy."""
    weight, period = settings.weight, settings.period
    scenario, graph = network.scenario, build_graph(network.scenario)
    lengths, capacity = np.asarray(graph.metres), scenario.cores * scenario.slots
    open_arcs = (lengths < CLOSED) & ~np.asarray(network.failed)[graph.fibre]
    relative = lengths / max(lengths[lengths < CLOSED].max(), 1)
    by_length = np.where(open_arcs, np.round(_WEIGHT_UNIT * weight * relative), CLOSED)
    by_use = np.round(_WEIGHT_UNIT * (1 - weight) * np.arange(capacity + 1) / capacity)
    tables = graph, jnp.asarray(by_length, jnp.int32), jnp.asarray(by_use, jnp.int32)
    return Policy(Partial(_least_loaded, *tables), Partial(_refresh, jnp.int32(period)))


def _refresh(period: Array, network: Network, state: State) -> tuple[Array, Array]:
    """The memory of `lb`: requests until the next refresh, and the occupancy at the last."""
    if state.memory is None:
        return jnp.int32(0), _occupied(state.used)

    def read(memory: tuple[Array, Array]) -> tuple[Array, Array]:
        return period, _occupied(state.used)

    left, occupied = state.backend.when(state.memory[0] == 0, read, state.memory)
    return left - 1, occupied


def _least_loaded(
    graph: Graph, by_length: Array, by_use: Array, network: Network, state: State
) -> Placement:
    occupied = _occupied(state.used) if state.memory is None else state.memory[1]
    weights = jnp.where(by_length < CLOSED, by_length + by_use[occupied[graph.fibre]], CLOSED)
    if network.cuts:
        weights = jnp.where(state.in_service.any((1, 2))[graph.fibre], weights, CLOSED)
    route = shortest_route(
        graph, weights, state.request.source, state.request.target, state.batched
    )
    return Placement(route, *fit(network, state, route))


class _Cache(NamedTuple):
    """Every path that CALA can reach, as a tree per pair. Entry 0 is "no path"."""

    routes: FibreRoute  # [entries]
    roots: Array  # int32[source, target]: the entry of the shortest path
    after: Array  # int32[entries, longest path]: the entry to try if that hop is the fullest


def cala(network: Network, *, cache: bool = True) -> Policy:
    """Each of up to k paths avoids the fullest link of each before it; the last, all of the first.

    With `cache=False` every path is searched for at run time. The decisions are the same.
    """
    if cache:
        return Policy(Partial(_cala_cached, _build_cache(network)))
    return Policy(Partial(_cala_searching, build_graph(network.scenario)))


def _build_cache(network: Network) -> _Cache:
    scenario = network.scenario
    finder, builder = PathFinder(scenario.topology), RouteBuilder(scenario)
    paths: list[Path | None] = [None]
    after: list[list[int]] = [[]]

    def entry(pair: Path, number: int, avoided: frozenset[Any], known: dict[Any, int]) -> int:
        if number == scenario.k > 1:
            avoided |= set(links_of(paths[known[1, frozenset()]] or ()))
        if (number, avoided) not in known:
            path = finder.shortest(pair[0], pair[1], avoided)
            if path is None or not builder.usable(path):  # later paths are no shorter
                return known.setdefault((number, avoided), 0)
            if len(paths) > MAX_CACHED_PATHS:
                raise InputError(
                    f"cala: with k = {scenario.k} the cache needs over {MAX_CACHED_PATHS:,} paths; "
                    "lower k, or use cala:cache=false"
                )
            index = known[number, avoided] = len(paths)
            paths.append(path)
            after.append([])
            if number < scenario.k:
                after[index] = [
                    entry(pair, number + 1, avoided | {e}, known) for e in links_of(path)
                ]
        return known[number, avoided]

    nodes = range(len(scenario.topology.nodes))
    roots = [[entry((a, b), 1, frozenset(), {}) if a != b else 0 for b in nodes] for a in nodes]
    routes = builder.table(as_rows(paths))
    padded = [row + [0] * (routes.fibres.shape[-1] - len(row)) for row in after]
    return _Cache(routes, *(jnp.asarray(np.array(x, np.int32)) for x in (roots, padded)))


def _fullest_hop(state: State, route: FibreRoute) -> Array:
    return jnp.argmax(_occupied(state.used[route.fibres]))  # the earliest on a tie


def _until_it_fits(
    network: Network,
    state: State,
    route: FibreRoute,
    place: Any,
    following: Callable[[FibreRoute, Any, Array], tuple[FibreRoute, Any]],
) -> Placement:
    """Try `route`, then the one that `following(route, place, its number)` gives, up to k."""
    if state.batched:  # which route follows does not depend on what fits, so list all k first

        def extend(carry: tuple[FibreRoute, Any], number: Array) -> tuple[Any, FibreRoute]:
            carry = following(*carry, number)
            return carry, carry[0]

        numbers = jnp.arange(2, network.k + 1)
        later = jax.lax.scan(extend, (route, place), numbers, unroll=4)[1]
        routes = jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), route, later)
        if network.rates is not None:  # a longer route may be less noisy, but is not tried
            routes = routes._replace(hops=routes.hops * ((routes.hops == 0).cumsum() == 0))
        cores, slots = fit(network, state, routes)
        path = jnp.argmax(slots < spectrum.NONE)
        return Placement(routes.at(path), cores[path], slots[path])

    def goes_on(carry: tuple[Any, ...]) -> Array:
        number, route, _, _, slot = carry
        return (slot == spectrum.NONE) & (route.hops > 0) & (number < network.k)

    def try_next(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        route, place = following(carry[1], carry[2], carry[0] + 1)
        return carry[0] + 1, route, place, *fit(network, state, route)

    start = (jnp.int32(1), route, place, *fit(network, state, route))
    _, route, _, core, slot = jax.lax.while_loop(goes_on, try_next, start)
    return Placement(route, core, slot)


def _cala_cached(cache: _Cache, network: Network, state: State) -> Placement:
    def following(route: FibreRoute, entry: Array, number: Array) -> tuple[FibreRoute, Array]:
        entry = cache.after[entry, _fullest_hop(state, route)]
        return cache.routes.at(entry), entry

    root = cache.roots[state.request.source, state.request.target]
    return _until_it_fits(network, state, cache.routes.at(root), root, following)


def _cala_searching(graph: Graph, network: Network, state: State) -> Placement:
    ends = state.request.source, state.request.target
    links = graph.fibre // network.fibres_per_link
    first = shortest_route(graph, graph.metres, *ends, state.batched)
    on_first = (links[..., None] == first.fibres // network.fibres_per_link).any(-1)

    def following(route: FibreRoute, weights: Array, number: Array) -> tuple[FibreRoute, Array]:
        fullest = route.fibres[_fullest_hop(state, route)] // network.fibres_per_link
        avoided = (links == fullest) | (on_first & (number == network.k))
        weights = jnp.where(avoided, CLOSED, weights)
        return shortest_route(graph, weights, *ends, state.batched), weights

    return _until_it_fits(network, state, first, graph.metres, following)
