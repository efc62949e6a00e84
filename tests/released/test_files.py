"""What the release wrote opens whole, decides the same and resumes."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxeon
from jaxeon import slices
from jaxeon.eval import Report
from jaxeon.eval.replaying import ticks
from jaxeon.reports.repeating import commands
from jaxeon.training.checkpoint import Checkpoint, latest
from jaxeon.training.migrations import migrated
from tests.released import write_files_6082368 as second
from tests.released.write_files import FILES, RESUMED, RUNS, SQN_RESUMED, decisions, resume
from tests.support.tiers import slow_except


def read(path):
    return json.loads((FILES / path).read_text("utf-8"))


def as_far_as(old, new):
    """`new` without the keys that have been added since `old`, and with its format's version."""
    if isinstance(old, dict):
        return {k: v if k == "format_version" else as_far_as(v, new[k]) for k, v in old.items()}
    if isinstance(old, list):
        return [as_far_as(*pair) for pair in zip(old, new, strict=True)]
    return new


def evenly_spaced(arrival, holding, due, mean):
    """The releases' ticks for a trace, which kept the order of its events but not their times."""
    index = np.arange(len(due))
    return 1024 * index, 1024 * due - index % 1024


@pytest.mark.parametrize("name", slow_except(RUNS, "a3c", "ppo", "mask-rsa"))
def test_a_checkpoint_decides_as_it_did(name, monkeypatch):
    if name == "scarcity-net":  # it reads the time that is left, so it is shown what it was then
        monkeypatch.setattr(ticks, "_instants", evenly_spaced)
    assert decisions(name, FILES / name) == read("expected.json")[name]["decisions"]


@pytest.mark.parametrize("name", slow_except(RUNS, "batched"))
def test_a_run_resumes_to_where_the_release_took_it(name, tmp_path):
    expected, row = read("expected.json")[name], resume(name, tmp_path / name)
    assert row["requests"] == RESUMED
    if name == "scarcity-net":  # it lists its offers by price, so a draw explores another one
        for metric in ("blocking", "reward", "entropy"):
            assert row[metric] == pytest.approx(expected["row"][metric], rel=0.05)
    else:
        assert as_far_as(expected["row"], row) == pytest.approx(expected["row"], 1e-3, 1e-5)
        assert decisions(name, tmp_path / name) == expected["resumed"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this run has only")
@pytest.mark.parametrize("name", second.RUNS)
def test_a_run_of_the_second_release_resumes_to_where_that_took_it(name, tmp_path):
    expected, row = read(second.FILES / "expected.json")[name], second.resume(name, tmp_path / name)
    assert as_far_as(expected, row) == pytest.approx(expected, 1e-3, 1e-5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this run has only")
def test_the_lightpaths_of_a_run_under_1_erlang_end_when_they_would_have(tmp_path):
    def times_left(folder):
        scenario = jaxeon.load_scenario(second.FILES / "scenario.toml", loading="full")
        arrays = migrated(Checkpoint.read(latest(folder)), [jaxeon.build_network(scenario)]).arrays
        state = {name.removeprefix("environments-0-"): array for name, array in arrays.items()}
        soonest = (state["departures-entries"][:, 1, 0] - state["now"]).clip(0)
        return np.concatenate([state["request-duration"], soonest])

    second.train("under-1-erlang", tmp_path / "new", second.STORED)
    stored = times_left(second.FILES / "under-1-erlang")
    assert stored == pytest.approx(times_left(tmp_path / "new"), rel=1e-3)


@pytest.mark.slow
def test_a_soft_q_run_resumes(tmp_path):
    shutil.copytree(FILES / "sqn", tmp_path / "sqn")
    before = read(next(FILES.glob("sqn/*/run.json")))["run"]
    row = slices.train_sqn(tmp_path / "sqn", requests=SQN_RESUMED, resume=True)[-1]
    assert before["requests"] < SQN_RESUMED <= row["requests"]
    assert row["seconds"] > before["history"][-1]["seconds"]


def test_a_scenario_file_means_what_it_did(command):
    before, scenario = read("results.json")["scenario"], FILES / "scenario.toml"
    assert as_far_as(before, jaxeon.load_scenario(scenario).to_dict()) == before
    line = "replay --policy ksp-ff --out now.csv --scenario"
    assert command(line, scenario, "--trace", FILES / "trace.csv")[0] == 0
    assert Path("now.csv").read_text() == (FILES / "decisions.csv").read_text()


@pytest.mark.parametrize("folder", [FILES, second.FILES], ids=["format 1", "format 2"])
def test_results_open_whole(folder, tmp_path):
    Report.read_json(folder / "results.json").write_json(tmp_path / "again.json")
    before = read(folder / "results.json")
    assert as_far_as(before, read(tmp_path / "again.json")) == before


def test_results_of_an_agent_are_of_the_weights_that_then_had_its_name():
    data = read("results.json")
    data["results"][0]["policy"] = "mfdrl"
    assert "--policy mfdrl-foresight " in commands(Report.from_dict(data))[0]


@pytest.mark.slow
def test_results_can_be_repeated():
    before = Report.read_json(FILES / "results.json")
    policies = list(before.by_policy())
    now = jaxeon.evaluate(before.scenario, policies, requests=500, warmup=100, seed=before.seed)
    for old, new in zip(before.results, now.results, strict=True):
        assert new.replica_blocking == old.replica_blocking
        assert (new.utilization, new.mean_hops) == pytest.approx((old.utilization, old.mean_hops))


@pytest.mark.slow
def test_a_study_of_the_second_release_resumes_to_the_same_figures(command):
    for name in ("links.csv", "scenario.toml"):
        shutil.copy(second.FILES / name, name)
    Path("first.py").write_text(second.FIRST)
    before = read(second.FILES / "results.json")
    Path("results.json").write_text(json.dumps(before | {"results": before["results"][1:]}))
    status, _, err = command(second.STUDY, "--resume")
    assert (status, "first.py:first has changed" in err) == (0, True), err
    for old, new in zip(
        before["results"], read(Path("results.json").resolve())["results"], strict=True
    ):
        assert new["replica_blocking"] == old["replica_blocking"]
        assert new["physical"].pop("formats") == old["physical"].pop("formats")
        assert new["physical"] == pytest.approx(old["physical"], 1e-4)
        # That release counted a moved lightpath on its first route. `test_moves.py` has the truth.
        assert new["utilization"] == pytest.approx(old["utilization"], 0.05)
        for figure in ("bandwidth_blocking", "mean_hops", "moves_per_request"):
            assert new[figure] == pytest.approx(old[figure])


def test_a_snapshot_and_a_plan_open_whole():
    before, plan = read("snapshot.json"), read("plan.json")
    for name in ("snapshot.json", "plan.json"):
        assert as_far_as(before, slices.load_snapshot(FILES / name).to_dict()) == before
    after = slices.load_snapshot(FILES / "plan.json", after=True)
    assert as_far_as(plan["after"], after.to_dict()["before"]) == plan["after"] != before["before"]
    further = slices.defragment(after, max_actions=8, iterations=200, runs=1)
    assert further.summary()["rmsf_before"] == pytest.approx(plan["rmsf_after"], 1e-5)
