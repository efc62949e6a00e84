import networkx as nx
import numpy as np
import pytest

from jaxeon.errors import InputError, InputWarning
from jaxeon.multidomain import Router, generate_demands, generate_network, load_network


@pytest.mark.parametrize(
    ("domains", "nodes", "degree", "relays"),
    [(1, 50, 2, 0), (2, 3, 2, 2), (7, 200, 3.5, 9), (3, 10, 9, 30), (30, 40, 12, 100)],
)
def test_a_generated_network_is_as_ordered(domains, nodes, degree, relays):
    network = generate_network(domains, nodes, degree, relays)
    graph = nx.Graph(network.ends.tolist())
    assert graph.number_of_edges() == len(network.km)
    assert nx.is_connected(graph)
    assert len(network.relays) == relays
    for domain in range(domains):
        part = graph.subgraph(np.flatnonzero(network.domain == domain))
        assert nx.is_connected(part)
        assert (len(part), part.number_of_edges()) == (nodes, round(degree * nodes / 2))


def test_a_generated_network_follows_its_seed_and_survives_its_files(tmp_path):
    network, files = generate_network(12, 15, seed=1), (tmp_path / "l.csv", tmp_path / "n.csv")
    network.write_csv(*files)
    for same in (load_network(*files), generate_network(12, 15, seed=1)):
        for field in ("nodes", "domains", "domain", "ends", "km"):
            assert np.array_equal(getattr(same, field), getattr(network, field))
    assert not np.array_equal(generate_network(12, 15, seed=2).km, network.km)


def test_demands_cover_all_pairs_and_widths():
    demands = generate_demands(generate_network(1, 3, 2), 500, max_slots=2)
    assert len(set(demands)) == 3 * 2 * 2
    assert all(source != target and slots in (1, 2) for source, target, slots in demands)


def test_domains_come_from_a_graphs_attributes():
    graph = nx.path_graph(4)
    nx.set_edge_attributes(graph, 5, "length_km")
    assert load_network(graph).domains == ("all",)
    nx.set_node_attributes(graph, {0: "west", 1: "west", 2: "east"}, "domain")
    with pytest.raises(InputError, match="no domain is given for the node '3'"):
        load_network(graph)
    graph.nodes[3]["domain"] = "east"
    network = load_network(graph)
    assert {network.nodes[relay] for relay in network.relays} == {"1", "2"}
    assert Router(network, 4).route(0, 3, 1).km == 15


def test_other_topology_sources(tmp_path):
    assert len(load_network("nsfnet").nodes) == 14
    (tmp_path / "bare.txt").write_text("3\n2\n1 2 10\n2 3 5\n")
    assert load_network(tmp_path / "bare.txt").km.tolist() == [10, 5]


@pytest.mark.parametrize("algorithm", ["bbr-lgsa", "dijkstra-rf", "dfs-ff", "enumeration"])
def test_demands_between_unconnected_parts_are_blocked(tmp_path, algorithm):
    (tmp_path / "links.csv").write_text("source,target,length_km\na,b,1\nc,d,1\nd,e,1\n")
    with pytest.warns(InputWarning, match="no link.*: f, g"):
        network = load_network(tmp_path / "links.csv", dict(zip("abcdefg", "1111223", strict=True)))
    router = Router(network, 4, algorithm)
    assert not any(router.route(*pair, 1) for pair in ["ac", "ae", "ef", "ga", "fg"])
    assert router.route("c", "e", 1)
