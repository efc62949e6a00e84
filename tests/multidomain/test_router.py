import itertools
import math
import random

import networkx as nx
import numpy as np
import pytest

from jaxeon.errors import InputError
from jaxeon.multidomain import (
    Route,
    Router,
    algorithms,
    generate_demands,
    generate_network,
    lessons,
    load_network,
    overlay,
    serve,
)
from jaxeon.multidomain.layers import keep_starts, members

pytestmark = pytest.mark.filterwarnings("ignore:.*0 km")


class Reference:
    """The spectrum as sets, and Dijkstra on every layer."""

    def __init__(self, network, slots):
        self.slots, self.graph = slots, nx.Graph()
        for (a, b), km in zip(network.ends, network.km, strict=True):
            self.graph.add_edge(network.nodes[a], network.nodes[b], km=km, used=set())

    def links(self, path):
        return [self.graph.edges[pair] for pair in itertools.pairwise(path)]

    def windows(self, width):
        return [set(range(first, first + width)) for first in range(self.slots - width + 1)]

    def starts(self, path, width):
        used = set().union(*(link["used"] for link in self.links(path)))
        return [min(window) for window in self.windows(width) if not window & used]

    def shortest(self, source, target, width):
        layers = {
            tuple(
                (a, b, e["km"]) for a, b, e in self.graph.edges(data=True) if not window & e["used"]
            )
            for window in self.windows(width)
        }
        best = math.inf
        for links in layers:
            layer = nx.Graph()
            layer.add_node(source)
            layer.add_weighted_edges_from(links)
            best = min(best, nx.single_source_dijkstra_path_length(layer, source).get(target, best))
        return best

    def check(self, route, source, target, width, first_fit=True):
        assert (route.path[0], route.path[-1], route.slots) == (source, target, width)
        assert len(set(route.path)) == len(route.path)
        assert route.km == pytest.approx(sum(link["km"] for link in self.links(route.path)))
        assert route.first_slot in self.starts(route.path, width)[: 1 if first_fit else None]

    def flip(self, route):
        for link in self.links(route.path):
            link["used"] ^= set(range(route.first_slot, route.first_slot + route.slots))


def network_of(links, domains=None):
    graph = nx.Graph()
    graph.add_weighted_edges_from(links, weight="length_km")
    return load_network(graph, domains or {node: node[0] for node in graph})


def tangled_network(rng):
    """Domains that may be in pieces, and lengths with ties and zeros."""
    graph = nx.connected_watts_strogatz_graph(rng.randint(5, 13), 4, 0.3, seed=rng)
    lengths = rng.choice([[0, 0, 1], [0, 1, 2, 3], [1], [0.1, 0.2, 0.3, 7.5, 40]])
    size = rng.choice([1, 3, 5, 7, 20])
    domains = {node: node // size if rng.random() < 0.9 else 0 for node in graph}
    return network_of([(a, b, rng.choice(lengths)) for a, b in graph.edges], domains)


@pytest.mark.parametrize("seed", range(48))
def test_all_algorithms_against_dijkstra_on_every_layer_as_the_network_fills(seed, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(overlay, "MAX_RELAYS", rng.choice([2, 32, 32]))
    monkeypatch.setattr(algorithms, "FIRST_ROWS", rng.choice([1, 4096]))
    small = generate_network(3, 7, 3, rng.randint(3, 8), seed)
    network, slots = tangled_network(rng) if seed % 3 else small, [1, 7, 63, 64, 65, 130][seed // 8]
    routers = {name: Router(network, slots, name) for name in algorithms.ALGORITHMS}
    reference, blocked = Reference(network, slots), 0
    while blocked < 12:
        demand = *rng.sample(network.nodes, 2), rng.randint(1, max(1, slots * 2 // 3))
        found = {name: router.find(*demand) for name, router in routers.items()}
        shortest = reference.shortest(*demand)
        for name, route in found.items():
            if route:
                reference.check(route, *demand, first_fit=name != "dijkstra-rf")
        if shortest == math.inf:
            assert not any(found.values())
            blocked += 1
            continue
        assert found["bbr-lgsa"].km == pytest.approx(shortest)
        assert found["enumeration"].km == pytest.approx(shortest)
        assert found["dfs-ff"]
        if route := found["dijkstra-rf"]:
            static = nx.dijkstra_path_length(reference.graph, *demand[:2], "km")
            assert route.km == pytest.approx(static)
        taken = rng.choice([route for route in found.values() if route])
        reference.flip(taken)
        for router in routers.values():
            router.reserve(*taken[:3])
        if rng.random() < 0.2:
            reference.flip(ended := rng.choice(router.routes))
            for router in routers.values():
                router.release(ended)


@pytest.mark.parametrize(("domains", "relays"), [(1, 0), (3, 3), (3, 10)])
def test_exact_where_legs_are_too_long_to_search_in_one_go(domains, relays):
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import dijkstra

    network, slots = generate_network(domains, 700, 3.5, relays, seed=relays), 12
    number = {tuple(pair): link for link, pair in enumerate(network.ends.tolist())}
    router, used = Router(network, slots), np.zeros((len(number), slots), bool)

    def mark(route):
        for pair in itertools.pairwise(map(network.node_number, route.path)):
            window = used[number[tuple(sorted(pair))], route.first_slot :][: route.slots]
            assert not window.any()
            window[:] = True

    rng = np.random.default_rng(0)
    for link, slot in np.argwhere(rng.random(used.shape) < 0.08):
        mark(router.reserve([network.nodes[end] for end in network.ends[link]], slot, 1))
    for source, target, width in generate_demands(network, 120, max_slots=3):
        shortest = math.inf
        for first in range(slots - width + 1):
            fits = ~used[:, first : first + width].any(axis=1)
            layer = coo_array((network.km[fits], network.ends[fits].T), (len(network.nodes),) * 2)
            distance = dijkstra(layer, False, network.node_number(source))
            shortest = min(shortest, distance[network.node_number(target)])
        route = router.route(source, target, width)
        assert (route.km if route else math.inf) == pytest.approx(shortest, abs=1e-7)
        if route:
            mark(route)


def test_the_detour_of_the_papers_figure_4():
    # The text gives 3 domains, nodes A to L, 16 links, 100 slots, and the two routes from J to G.
    # The other links' ends and all lengths are made up to fit.
    ends = ["AB", "AE", "BC", "CD", "DA", "BD", "FH", "EG", "EF", "GH", "FG", "IJ", "JA", "JK"]
    links = {f"L{n}": pair for n, pair in enumerate([*ends, "KL", "LI"], 1)}
    domains = {node: place // 4 for place, node in enumerate("ABCDEFGHIJKL")}
    router = Router(network_of([(*pair, 10) for pair in links.values()], domains), 100)

    def link_names(route):
        names = {frozenset(pair): name for name, pair in links.items()}
        return [names[frozenset(pair)] for pair in itertools.pairwise(route.path)]

    assert link_names(router.find("J", "G", 4)) == ["L13", "L2", "L8"]
    for slot in range(3, 100, 4):  # three quarters of L8 stay free, but no four slots in a row
        router.reserve(links["L8"], slot, 1)
    assert link_names(router.find("J", "G", 3)) == ["L13", "L2", "L8"]
    assert link_names(router.route("J", "G", 4)) == ["L13", "L2", "L9", "L11"]


def test_a_route_leaves_its_domain_and_comes_back():
    chain = ["a0", "a1", "b0", "b1", "b2", "a2", "a3"]
    links = [(a, b, 2) for a, b in itertools.pairwise(chain)]
    router = Router(network_of([*links, ("a1", "a2", 1), ("a0", "a3", 50)]), 4)
    routes = [router.route("a0", "a3", 1)]
    router.reserve(["a1", "a2"], 1, 3)
    routes += [router.route("a0", "a3", width) for width in (3, 4, 1)]
    assert routes == [
        Route(("a0", "a1", "a2", "a3"), 0, 1, 5),
        Route(tuple(chain), 1, 3, 12),
        Route(("a0", "a3"), 0, 4, 50),
        None,
    ]


@pytest.mark.parametrize("algorithm", algorithms.ALGORITHMS)
@pytest.mark.parametrize("slots", [1, 64, 200])
def test_the_whole_band_fits_and_no_more(algorithm, slots):
    router = Router(network_of([("a0", "a1", 1), ("a1", "b0", 1)]), slots, algorithm)
    assert router.route("a0", "b0", slots + 1) is router.route("a0", "b0", 10**30) is None
    route = router.route("a0", "b0", slots)
    assert router.slots_used == 2 * slots
    assert router.route("b0", "a1", 1) is None
    router.release(route)
    assert router.routes == []
    assert router.route("a0", "b0", slots) == route


def test_random_fit_draws_every_window_and_follows_its_seed():
    network = network_of([("a", "b", 1)])

    def draws(seed):
        router = Router(network, 8, "dijkstra-rf", seed)
        router.reserve("ab", 3, 1)
        return [router.find("a", "b", 2).first_slot for _ in range(60)]

    assert set(draws(0)) == {0, 1, 4, 5, 6}
    assert draws(0) == draws(0) != draws(1)


def test_refused_calls_change_nothing():
    router = Router(network_of([("a0", "a1", 1), ("a1", "b0", 1)]), 8)
    gone, kept = router.route("a0", "a1", 2), router.route("a1", "b0", 2)
    router.release(gone)
    for call, arguments, message in [
        (router.release, [gone], "holds no slots"),
        (router.reserve, [["a0", "a1", "b0"], 1, 2], "slots 1 to 2 are not all free"),
        (router.reserve, [["a0", "b0"], 4, 1], "no link joins"),
        (router.reserve, [["a0", "a1", "a0"], 4, 1], "none of them twice"),
        (router.reserve, [["a0", "a1"], 7, 2], "first_slot"),
        (router.route, ["a0", "a0", 1], "both"),
        (router.route, ["a0", "b1", 1], "unknown node 'b1'"),
        (router.route, ["a0", "b0", 0], "slots"),
    ]:
        with pytest.raises(InputError, match=message):
            call(*arguments)
    assert router.routes == [kept]
    assert router.route("a0", "a1", 8)


def test_a_second_release_does_not_free_a_later_lightpath_on_the_same_slots():
    router = Router(network_of([("a0", "a1", 1)]), 8)
    router.release(gone := router.route("a0", "a1", 2))
    later = router.route("a0", "a1", 2)
    assert later == gone
    with pytest.raises(InputError, match="it was released"):
        router.release(gone)
    assert router.slots_used == 2
    router.release(Route(*later))
    router.route("a0", "a1", 2)
    with pytest.raises(InputError, match="it was released"):
        router.release(later)


@pytest.mark.parametrize(("pieces", "widths"), [(12, 32), (2, 2)])
def test_what_is_learnt_of_legs_stays_true_as_routes_come_and_go(pieces, widths, monkeypatch):
    monkeypatch.setattr(lessons, "_PIECES", pieces)
    monkeypatch.setattr(lessons, "_WIDTHS", widths)
    network, rng = generate_network(5, 40, relays=20, seed=pieces), random.Random(0)
    router, unlearned, blocked = Router(network, 70), Router(network, 70), 0
    for demand in generate_demands(network, 2500, max_slots=4):
        expected, route = unlearned.find(*demand), router.route(*demand)
        assert route == expected
        blocked += route is None
        if route:
            unlearned.reserve(*route[:3])
        if len(router.routes) > 230:
            router.release(ended := rng.choice(router.routes))
            unlearned.release(ended)
    assert 100 < blocked < 1500


def test_enumeration_refuses_a_large_network(monkeypatch):
    with pytest.raises(InputError, match="too large for enumeration, which takes at most"):
        Router(generate_network(3, 100), 8, "enumeration")
    router = Router(generate_network(3, 8), 8, "enumeration")
    monkeypatch.setattr(algorithms, "MAX_PATHS", 10)
    with pytest.raises(InputError, match="too large for enumeration: over 10 paths"):
        router.route("d0n0", "d2n0", 1)


def test_a_drained_network_serves_as_a_new_one():
    network = generate_network(4, 50)
    router, demands = Router(network, 70), generate_demands(network, 200)
    first = serve(router, demands)
    assert 0 < first.accepted < 200
    for route in router.routes:
        router.release(route)
    assert serve(router, demands).routes == first.routes


@pytest.mark.parametrize("width", [1, 2, 3, 63, 64, 65, 127, 128, 129, 200, 256])
def test_window_starts_against_a_loop(width):
    rng = np.random.default_rng(width)
    for _ in range(20):
        free = rng.random(256) > 0.5 / width
        words = np.packbits(free, bitorder="little").view("<u8").copy()
        keep_starts(words[None], 0, width)
        expected = [s for s in range(257 - width) if free[s : s + width].all()]
        assert members(words).tolist() == expected
