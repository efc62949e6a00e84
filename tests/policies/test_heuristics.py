"""Each heuristic against its plain version, decision for decision."""

from fractions import Fraction

import numpy as np
import pytest

import jaxeon
from jaxeon.fragmentation import bfn_order
from jaxeon.policies import compact
from jaxeon.policies.mscl import _CHOICE, _closest, _in_groups
from tests.support.networks import graph, mesh, one_link, random_trace, trace_of
from tests.support.plain import POLICIES, Plain, mf_rsa
from tests.support.tiers import slow, slow_except


def scenario_number(number):
    topology = mesh(number, nodes=6, links=9)
    changes = [
        {"slots": 40, "k": 3},
        {"slots": 14, "cores": 3, "spectrum": "shared", "k": 4, "path_order": "hops", "guard": 0,
         "formats": [(500, 50), (1500, 25)], "failed_links": [next(iter(topology.edges))]},
        {"slots": 100, "formats": [], "demand": "1..45", "k": 2, "guard": 2,
         "path_order": "resources"},
    ]  # fmt: skip
    return jaxeon.load_scenario(topology=topology, **changes[number % 3])


def agree(scenario, name, plain_policy, count, load):
    trace = random_trace(scenario, 7, count, load)
    expected = Plain(scenario).run(plain_policy, trace)
    assert jaxeon.replay(scenario, name, trace).decisions == expected
    assert {decision[0] for decision in expected} == {True, False}


@pytest.mark.parametrize("number", slow_except(range(3), 1))
@pytest.mark.parametrize(
    "name", slow_except([name for name in POLICIES if name != "mscl"], "ksp-ff", "cala")
)
def test_heuristic_equals_its_plain_version(name, number):
    agree(scenario_number(number), name, POLICIES[name], 700, load=90)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(3, 9))
def test_ksp_ff_on_more_meshes(number):
    agree(scenario_number(number), "ksp-ff", POLICIES["ksp-ff"], 1500, load=80)


@pytest.mark.parametrize(
    "changes", [slow({"slots": 14}), {"slots": 7, "cores": 2, "spectrum": "shared"}]
)
def test_mscl_and_mf_rsa_equal_their_plain_versions(changes):
    scenario = jaxeon.load_scenario(topology=mesh(2, 5, 7), k=3, **changes)
    agree(scenario, "mscl", POLICIES["mscl"], 100, load=30)
    agree(scenario, "mf-rsa", mf_rsa(bfn_order(scenario.topology)), 300, load=30)


def test_mscl_groups_each_route_once_and_with_those_of_its_weight():
    network, random = jaxeon.build_network(jaxeon.load_scenario()), np.random.default_rng(0)
    weights = random.permutation(np.repeat([1, 2, 3, 4], [1, 32, _CHOICE, _CHOICE + 39]))
    crossing = random.random((network.scenario.fibres, len(weights))) < 0.1
    groups = _in_groups(network, crossing, weights).reshape(-1, 32)
    assert sorted(groups[groups >= 0]) == list(range(len(weights)))
    assert len(groups) == 2 * _CHOICE // 32 + 4
    assert all(set(weights[group[group >= 0]]) == {weights[group[0]]} for group in groups)


def test_mscl_groups_the_routes_that_the_same_paths_meet():
    met = np.random.default_rng(0).integers(2**32, size=(8, 100), dtype=np.uint32)
    met[:, 1:96:3] = met[:, [1]] | np.uint32(0xFFFFFFF0)
    assert sorted(_closest(met)) == list(range(1, 96, 3))


def test_mf_rsa_compares_fractions_that_floats_cannot_tell_apart():
    perimeter = np.array([39_999_999, 39_999_997, 20_000_000, 2, 4, 5], np.int32)
    area = np.array([19_999_999, 19_999_998, 19_999_999, 1, 2, 19_000_000], np.int32)
    ratios = [Fraction(int(p), int(a)) for p, a in zip(perimeter, area, strict=True)]
    assert compact._is_less(perimeter, area).tolist() == [[a < b for b in ratios] for a in ratios]


@pytest.mark.parametrize(
    "name", ["ksp-rf", *map(slow, ["random-boundary", "scarcity", "scarcity-net"])]
)
@pytest.mark.parametrize("number", slow_except(range(3), 1))
def test_no_request_is_blocked_while_a_candidate_fits(name, number):
    scenario = scenario_number(number)
    trace = random_trace(scenario, 3, 500, load=90)
    decisions = jaxeon.replay(scenario, name, trace).decisions

    def follow(plain, source, target, demand):
        decision, paths = decisions[plain.served], plain.candidates(source, target)
        assert decision.accepted == any(plain.starts(path, demand) for path in paths)
        assert not decision.accepted or decision.path in paths
        return decision[1:4] if decision.accepted else None

    assert Plain(scenario).run(follow, trace) == decisions


@pytest.mark.slow
@pytest.mark.parametrize(("name", "starts"), [("ksp-rf", range(38)), ("random-boundary", (0, 37))])
def test_random_choices_are_even(name, starts):
    trace = trace_of(*((t, 0.5, "a", "b", 3) for t in range(4000)))
    chosen = [d.first_slot for d in jaxeon.replay(one_link(slots=40), name, trace).decisions]
    slots, counts = np.unique(chosen, return_counts=True)
    assert slots.tolist() == list(starts)
    assert counts.max() < 1.45 * counts.mean()


@pytest.mark.slow
def test_last_fit_mirrors_first_fit():
    scenario = scenario_number(0)
    trace = random_trace(scenario, 1, 700, load=90)
    first, last = (jaxeon.replay(scenario, name, trace).decisions for name in ("ksp-ff", "ksp-lf"))
    mirrored = [
        d._replace(first_slot=40 - d.first_slot - d.slots) if d.accepted else d for d in last
    ]
    assert mirrored == first


@pytest.mark.parametrize("name", ["ksp-rf", slow("lb")])
def test_the_batched_path_decides_as_the_native_one(name):
    """Noise and memory must pass between blocks. `released/test_decisions.py` has every policy."""
    scenario, runs = scenario_number(1), []
    for batched in (False, True):
        report = jaxeon.evaluate(
            scenario, name, [40], replicas=3, requests=700, warmup=50, batched=batched
        )
        runs.append(report.results[0])
    assert runs[0].replica_blocking == runs[1].replica_blocking
    assert runs[0].blocking > 0
    assert runs[0].mean_hops == runs[1].mean_hops
    assert runs[0].utilization == pytest.approx(runs[1].utilization, rel=1e-5)


@pytest.mark.slow
def test_a_pair_with_no_usable_path_is_blocked_by_every_kind_of_policy():
    scenario = jaxeon.load_scenario("mfdrl-nsfnet", topology=graph(("a", "b", 9), ("b", "c", 6000)))
    trace = trace_of((0, 1, "a", "c", 25), (0, 1, "a", "b", 25))
    for name in ("ksp-ff", "kdp-ff", "lb", "cala", "mscl", "scarcity"):
        assert [d.accepted for d in jaxeon.replay(scenario, name, trace).decisions] == [False, True]
