import itertools

import pytest

import jaxeon
from jaxeon.policies import congestion
from tests.support.networks import graph, trace_of


@pytest.mark.slow
def test_the_papers_figure_2():
    """Nine nodes and twelve links, two of them congested, with ends of degree two, and K = 3.

    The two shortest paths share 2-4, and the second and third share 5-8.
    """
    links = graph(
        *[(1, 2, 100), (2, 4, 100), (4, 7, 100), (7, 9, 100), (4, 5, 50), (5, 8, 100)],
        *[(8, 9, 100), (1, 3, 100), (3, 5, 200), (3, 6, 200), (6, 8, 200), (2, 3, 400)],
    )
    scenario = jaxeon.load_scenario("mask-jpn25", topology=links, slots=10, k=3)
    trace = trace_of((0, 9, "2", "4", 9), (0, 9, "5", "8", 9), (1, 1, "1", "9", 2))
    found = {
        name: jaxeon.replay(scenario, name, trace).decisions[-1]
        for name in ("ksp-ff", "kdp-ff", "cala")
    }
    assert not found["ksp-ff"].accepted
    assert not found["kdp-ff"].accepted
    assert found["cala"].path == ("1", "3", "6", "8", "9")


@pytest.mark.slow
def test_the_disjoint_path_survives_any_single_failure_on_the_german_network():
    names = jaxeon.load_topology("german").nodes
    pairs = list(itertools.permutations(names, 2))
    trace = trace_of(*((t, 0.5, a, b, 100) for t, (a, b) in enumerate(pairs)))
    for link in [("Frankfurt", "Mannheim"), ("Hannover", "Leipzig"), ("Bremen", "Norden")]:
        scenario = jaxeon.load_scenario("cala-german", failed_links=[link])
        decisions = jaxeon.replay(scenario, "cala", trace).decisions
        assert all(decision.accepted for decision in decisions)
        assert set(link) not in [set(hop) for d in decisions for hop in itertools.pairwise(d.path)]
    assert not all(d.accepted for d in jaxeon.replay(scenario, "sp-ff", trace).decisions)


def test_a_cache_that_is_too_large_names_the_way_out(monkeypatch):
    monkeypatch.setattr(congestion, "MAX_CACHED_PATHS", 1000)
    with pytest.raises(jaxeon.InputError, match="lower k, or use cala:cache=false"):
        jaxeon.load_policy("cala", jaxeon.build_network(jaxeon.load_scenario()))
