import itertools

import networkx as nx
import numpy as np
import pytest

from jaxeon.errors import InputError
from jaxeon.topology import Topology, link_betweenness, load_topology, summarise


@pytest.mark.parametrize("seed", range(5))
def test_betweenness_matches_a_count_over_all_paths(seed):
    graph, rng = (
        nx.connected_watts_strogatz_graph(7, 4, 0.5, seed=seed),
        np.random.default_rng(seed),
    )
    tenths = {frozenset(map(str, link)): int(rng.integers(1, 4)) for link in graph.edges}
    topology = Topology.from_dict({"links": [[*link, n / 10] for link, n in tenths.items()]})
    shares = np.zeros(len(topology.links))
    for pair in itertools.combinations(topology.nodes, 2):
        paths = list(nx.all_simple_edge_paths(topology.to_networkx(), *pair))
        costs = [(sum(tenths[frozenset(hop)] for hop in path), len(path)) for path in paths]
        best = [path for path, cost in zip(paths, costs, strict=True) if cost == min(costs)]
        for hop in itertools.chain(*best):
            shares[topology.link_number(*hop)] += 1 / len(best) / 21
    assert link_betweenness(topology) == pytest.approx(shares)


def test_the_figures_of_a_line_of_four_nodes():
    summary = summarise(Topology.from_dict({"links": [[1, 2, 10], [2, 3, 20], [3, 4, 60]]}))
    assert (summary["total_km"], summary["mean_km"], summary["mean_degree"]) == (90, 30, 1.5)
    assert summary["betweenness"] == pytest.approx([3 / 6, 4 / 6, 3 / 6])
    assert summary["betweenness_std"] == pytest.approx(2**0.5 / 18)


def test_a_large_network_is_summarised_without_betweenness():
    topology = load_topology(nx.Graph((n, n + 1, {"km": 1}) for n in range(2000)))
    assert summarise(topology)["betweenness"] is None
    with pytest.raises(InputError, match="limited to 2,000"):
        link_betweenness(topology)
