import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxeon
from jaxeon.network import paths
from jaxeon.network.paths import k_shortest_paths
from jaxeon.network.routes import candidate_paths
from tests.support.networks import graph, mesh, trace_of
from tests.support.plain import Plain


@given(
    st.integers(0, 999),
    st.integers(6, 14),
    st.integers(1, 30),
    st.sampled_from(["km", "hops", "resources"]),
)
def test_paths_equal_a_sorted_list_of_all(seed, links, k, order):
    scenario = jaxeon.load_scenario(
        "mfdrl-nsfnet", topology=mesh(seed, 7, links), k=k, path_order=order
    )
    names, plain = scenario.topology.nodes, Plain(scenario)
    for (a, b), found in candidate_paths(scenario).items():
        assert [tuple(names[n] for n in path) for path in found] == plain.candidates(
            names[a], names[b]
        )


@given(
    st.integers(0, 999), st.integers(11, 30), st.integers(1, 12), st.sampled_from(["km", "hops"])
)
def test_the_compiled_search_finds_the_same(seed, links, k, order):
    topology = jaxeon.load_topology(mesh(seed, 12, links))
    finder = paths.PathFinder(topology, order)
    expected = k_shortest_paths(topology, k, order)
    for target in range(12):
        found, gave_up = finder.best_to(target, k)
        width = found.shape[-1]
        assert (found.tolist(), len(gave_up)) == (expected[:, target, :, :width].tolist(), 0)
        assert (expected[:, target, :, width:] < 0).all()


@pytest.mark.parametrize("many", [1, 10**9])
def test_a_leaf_on_a_large_mesh_does_not_send_the_search_through_every_path(many, monkeypatch):
    monkeypatch.setattr(paths, "_MANY_PATHS", many)
    links = [(a, b, 1) for a, b in itertools.combinations(range(16), 2)]
    topology = jaxeon.load_topology(graph(*links, (0, "leaf", 1)))
    found = paths.by_pair(k_shortest_paths(topology, 3))
    assert found[0, 16] == [(0, 16)]
    assert found[1, 16] == [(1, 0, 16), (1, 2, 0, 16), (1, 3, 0, 16)]


@pytest.mark.parametrize(
    ("km", "slots"),
    [
        (625, 3),
        (625.001, 4),
        (1250, 4),
        (1250.001, 5),
        (2500, 5),
        (2500.001, 9),
        (5000, 9),
        (5000.001, None),
    ],
)
def test_lengths_at_and_just_past_each_reach(km, slots):
    # Three links whose float sum is not exactly `km`. The pair has one path, though k is 5.
    line = graph(("a", "b", 0.1), ("b", "c", km - 0.3), ("c", "d", 0.2))
    scenario = jaxeon.load_scenario("mfdrl-nsfnet", topology=line)
    (decision,) = jaxeon.replay(scenario, "ksp-ff", trace_of((0, 1, "a", "d", 100))).decisions
    assert (decision.accepted, decision.slots) == (slots is not None, slots)


@pytest.mark.parametrize("names", ["0 1 2 3", "1 2 3 4", "7 10 200 35", "Köln NA 01 1"])
def test_row_order_changes_nothing_whatever_the_names(tmp_path, names):
    a, b, c, d = names.split()
    rows = [f"{a},{b},1", f"{b},{c},1", f"{c},{d},1", f"{d},{a},1"]
    found = []
    for listed in (rows, [",".join(row.split(",")[i] for i in (1, 0, 2)) for row in rows[::-1]]):
        (tmp_path / "ring.csv").write_text("\n".join(["source,target,length_km", *listed]), "utf-8")
        scenario = jaxeon.load_scenario(topology=tmp_path / "ring.csv")
        found.append(jaxeon.replay(scenario, "ksp-ff", trace_of((0, 1, a, c, 50))).decisions)
    assert found[0] == found[1]
    assert found[0][0].path == (a, min(b, d), c)
