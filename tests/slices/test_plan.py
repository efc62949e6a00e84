import copy
import itertools
import json
import math

import pytest

from jaxeon.errors import InputError, InputWarning
from jaxeon.slices import defragment, generate_snapshot, load_snapshot, slice_model
from tests.slices.checker import Network, check_plan
from tests.support.tiers import slow_except


def planned(snapshot, *args, **limits):
    return json.loads(json.dumps(defragment(snapshot, *args, **limits).to_dict()))


@pytest.mark.parametrize("utilization", slow_except([0.3, 0.4, 0.5, 0.6], 0.5))
def test_greedy_plans_are_sound_and_remove_most_fragmentation(model, utilization):
    plan = planned(generate_snapshot(utilization, model, seed=21))
    check_plan(plan, max_actions=500)
    assert plan["utilization"] == pytest.approx(utilization, abs=0.005)
    assert plan["rmsf_reduction"] > 0.8
    network = Network(plan)
    for split in plan["before"]:
        network.check_reach(split)


@pytest.mark.parametrize("algorithm", ["greedy", "sa"])
def test_every_kind_of_action_occurs(snapshot, algorithm):
    kinds = check_plan(planned(snapshot, algorithm, iterations=10_000, runs=1))
    assert set(kinds) == {"R1", "R2", "R3", "R4", "R5"}


@pytest.mark.slow
def test_annealing_goes_uphill_and_ends_lower_than_greedy(snapshot):
    plan = defragment(snapshot, "sa", runs=1)
    assert sum(b > a * 1.001 for a, b in itertools.pairwise(plan.rmsf)) > 1000
    assert plan.rmsf[-1] == min(plan.rmsf) < min(0.1 * plan.rmsf[0], defragment(snapshot).rmsf[-1])


def test_cold_annealing_never_goes_uphill(snapshot):
    rmsf = defragment(snapshot, "sa", runs=1, iterations=3000, temperature=1e-9).rmsf
    assert len(rmsf) > 100
    assert all(b <= a * 1.0001 for a, b in itertools.pairwise(rmsf))


def test_the_baseline_only_moves_and_reroutes_and_has_no_slot_limit(snapshot):
    plan = planned(snapshot, "sa-soa", iterations=5000, runs=1)
    assert set(check_plan(plan, slot_limit=math.inf, ratio=math.inf)) == {"R1", "R2"}
    with pytest.raises(AssertionError, match="slot"):
        check_plan(plan)


@pytest.mark.parametrize("algorithm", ["greedy", "sa"])
@pytest.mark.parametrize(
    "bounds",
    [{"max_actions": 1}, {"max_actions": 37}, {"max_vlink_actions": 2}, {"slot_limit": 0}],
    ids=str,
)
def test_bounds_are_kept(snapshot, algorithm, bounds):
    assert check_plan(planned(snapshot, algorithm, iterations=2000, runs=2, **bounds), **bounds)


@pytest.mark.parametrize("algorithm", ["greedy", "sa"])
def test_each_virtual_links_own_terms_are_kept(snapshot, algorithm):
    data, size = snapshot.to_dict(), {"iterations": 4000, "runs": 1}
    assert "R4" in check_plan(planned(snapshot, algorithm, **size))
    assert "R4" not in check_plan(planned(snapshot, algorithm, disruption_limit=0, **size))
    vlinks = {split["vlink"] for split in snapshot.splits}
    data["vlinks"] = [{"id": v, "disruption": False, "max_actions": v % 5} for v in vlinks]
    assert "R4" not in check_plan(planned(load_snapshot(data), algorithm, **size))


@pytest.mark.slow
def test_no_iteration_is_spent_on_a_virtual_link_that_has_no_action_left(snapshot):
    vlinks = {split["vlink"] for split in snapshot.splits}
    frozen = [{"id": v, "max_actions": 0} for v in vlinks if v % 4]
    held = load_snapshot(snapshot.to_dict() | {"vlinks": frozen})
    once = {"iterations": 1, "runs": 1}
    acted = [
        sum(len(defragment(start, seed=seed, **once).actions) for seed in range(40))
        for start in (snapshot, held)
    ]
    assert acted[1] > 0.6 * acted[0] > 5  # a draw among all splits would act a quarter as often


def test_the_slot_ratio_bounds_what_a_loose_slot_limit_allows(model):
    snapshot, loose = generate_snapshot(0.3, model, seed=21), {"slot_limit": 3, "iterations": 3000}
    check_plan(planned(snapshot, "sa", runs=1, **loose), slot_limit=3)
    plan = planned(snapshot, "sa", runs=1, max_slot_ratio=1.05, **loose)
    check_plan(plan, slot_limit=3, ratio=1.05)
    with pytest.raises(AssertionError, match="slot ratio"):
        check_plan(plan, slot_limit=3)


def test_a_seed_decides_the_plan_and_more_runs_do_no_worse(snapshot):
    first, again, other = (planned(snapshot, seed=seed, runs=3) for seed in (1, 1, 2))
    assert first == again
    assert first["actions"] != other["actions"]
    assert first["rmsf_after"] <= planned(snapshot, seed=1, runs=1)["rmsf_after"]


@pytest.mark.slow
def test_another_network_with_wide_splits_odd_rates_and_short_reaches():
    rows = [(37.5, 3, 4000), (75, 5, 2500), (150, 9, 1500), (150, 35, 5000), (112.5, 8, 1000)]
    table = [dict(zip(("gbps", "slots", "reach_km"), row, strict=True)) for row in rows]
    model = slice_model("nsfnet", table, slots=250, k=3, max_splits=3, demands=[30, 75, 187.5])
    plan = planned(generate_snapshot(0.4, model), runs=1)
    assert len(check_plan(plan)) >= 3
    assert max(split["slots"] for split in plan["before"]) == 35


def test_a_users_snapshot_is_packed_and_merged(triangle):
    plan = planned(load_snapshot(triangle))
    check_plan(plan)
    assert sorted((s["vlink"], s["first_slot"], s["slots"]) for s in plan["after"]) == [
        ("east", 0, 3),
        ("north", 0, 3),
        ("south", 0, 1),
    ]
    assert planned(load_snapshot(plan, after=True))["actions"] == []


def test_a_path_outside_the_k_shortest_is_kept_or_left(triangle):
    assert "R2" in check_plan(planned(load_snapshot(triangle, k=1)))


def test_without_lengths_splits_only_move_along_their_paths(triangle):
    del triangle["lengths_km"]
    with pytest.warns(InputWarning, match="no link lengths"):
        plan = planned(load_snapshot(triangle))
    assert set(check_plan(plan)) == {"R1"}
    assert plan["slot_ratio"] == 1
    assert not any("modulation" in split for split in plan["after"])


@pytest.mark.slow
def test_an_empty_network_needs_no_action(triangle):
    plan = planned(load_snapshot(triangle | {"before": []}))
    assert not check_plan(plan)
    assert plan["rmsf_reduction"] == 0


def test_a_utilization_that_slices_cannot_reach_is_refused(model):
    with pytest.raises(InputError, match="out of reach"):
        generate_snapshot(0.99, model)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda old: {"first_slot": old["first_slot"]}, "overlap"),
        (lambda old: {"gbps": old["gbps"] - 50}, "rate"),
        (lambda old: {"slots": old["slots"] - 1}, "reach"),
        (lambda old: {"first_slot": 160}, "outside the band"),
    ],
)
def test_the_checker_catches_a_broken_plan(snapshot, change, complaint):
    plan = copy.deepcopy(planned(snapshot, runs=1))
    before = {split["id"]: split for split in plan["before"]}
    move = next(a for a in plan["actions"] if a["kind"] == "R1" and a["remove"][0] in before)
    move["add"][0].update(change(before[move["remove"][0]]))
    with pytest.raises(AssertionError, match=complaint):
        check_plan(plan)
