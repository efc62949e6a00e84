"""Sweeps over settings, saved after each point and resumed."""

import json
import shlex
import shutil
import signal
from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon.cli.vary_flag import varied_values
from jaxeon.eval import Report
from jaxeon.eval.points import simulation
from jaxeon.eval.studies import sweep
from jaxeon.eval.studies.fingerprints import fingerprint
from jaxeon.reports.repeating import commands
from tests.cli.test_hosts import endings, free_port, running
from tests.support.networks import python
from tests.support.results import RELEASED, timeless

SCENARIO = """
base = "mask-jpn25"
topology = {links = [["a", "b", 1], ["b", "c", 1], ["a", "c", 1]]}
slots = 8
demand = [1, 2]
k = 2
loads = [6, 12]
"""
EVAL = "eval --scenario s.toml --replicas 3 --requests 400 --warmup 50"
SIZE = {"replicas": 3, "requests": 400, "warmup": 50}
# It tries a random slot, and stands still at a load for which there is a file `stall-<load>`.
STALLING = """
import pathlib, time, jaxeon
@jaxeon.python_policy
def first(network, state):
    if pathlib.Path(f"stall-{state.stream.load:g}").exists():
        pathlib.Path("stalled").touch()
        time.sleep(600)
    return jaxeon.Placement(0, 0, int(state.request.noise) % 7)
"""
# The same choice, compiled. Only such a policy's points are kept on resuming.
COMPILED = """
import jaxeon
def first(network, state):
    return jaxeon.Placement(0, 0, state.request.noise % 7)
"""
# The command, killed as it comes to the last load of the second curve.
KILLED = """
import os, signal, sys
from jaxeon.cli.main import main
from jaxeon.eval.points.simulation import Simulation
run, loads = Simulation.run, []
def dying(self, load, *rest):
    loads.append(load)
    if loads.count(12) == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return run(self, load, *rest)
Simulation.run = dying
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(SCENARIO)
    Path("mine.py").write_text(STALLING)


@pytest.fixture
def loads_run(monkeypatch):
    """The load of each simulation from now on."""
    loads, run = [], simulation.Simulation.run
    monkeypatch.setattr(
        simulation.Simulation, "run", lambda s, *a: loads.append(a[0]) or run(s, *a)
    )
    return loads


def figures(path):
    return replace(timeless(Report.read_json(path)), hardware={})


@pytest.mark.slow
def test_each_varied_point_equals_that_run_alone(command):
    vary = "--vary k=1,2 holding=exponential,truncated --policy ksp-ff --json r.json --map m.png"
    status, out, _ = command(f"{EVAL} {vary} --plot r.svg --picture p.png")
    assert (status, out.count(" truncated ")) == (0, 4)
    report = timeless(Report.read_json("r.json"))
    combinations = [{"k": k, "holding": h} for k in (1, 2) for h in ("exponential", "truncated")]
    assert [result.varied for result in report.results[::2]] == combinations
    for result in report.results:
        scenario = jaxeon.load_scenario("s.toml", **result.varied)
        alone = jaxeon.evaluate(
            scenario, "ksp-ff", [result.load], metrics=["link_occupancy"], **SIZE
        )
        assert timeless(alone).results == [replace(result, varied={})]
        assert report.scenario_of(result) == scenario
    assert len({result.blocking for result in report.results}) == 8


def stopped(line, how):
    """Signal the command while the user's policy is at its second load. Returns how it ended."""
    Path("stall-12").touch()
    process = python("-m", "jaxeon", *line.split(), wait=False)
    with running([process], Path("stalled").exists):
        process.send_signal(how)
        (status,), (output,) = endings([process])
    Path("stall-12").unlink()
    return status, output


@pytest.mark.slow
def test_a_sweep_killed_and_resumed_equals_an_unbroken_one(command, loads_run):
    line = f"{EVAL} --requests 60 --policy ksp-ff mine.py:first --vary k=2,1 --baseline ksp-ff"
    line += " --at-blocking 0.4 --json"
    Path("mine.py").write_text(COMPILED)
    statuses, outputs = endings([python("-c", KILLED, *line.split(), "r.json", wait=False)])
    assert statuses == [-signal.SIGKILL], outputs
    kept = Report.read_json("r.json")
    assert (len(kept.results), len(kept.carried), kept.missing) == (3, 1, 8)
    assert command(f"{line} r.json --resume")[0] == 0
    assert (loads_run.count(6), loads_run.count(12)) == (2, 3)
    assert Report.read_json("r.json").results[:3] == kept.results
    assert command(f"{line} whole.json")[0] == 0
    assert figures("r.json") == figures("whole.json")
    resumed, whole = (json.loads(Path(name).read_text()) for name in ("r.json", "whole.json"))
    assert resumed["comparisons"] == whole["comparisons"] != []


@pytest.mark.slow
def test_ctrl_c_says_what_was_kept_and_how_to_go_on():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # if ignored, it is inherited
    try:
        status, output = stopped(f"{EVAL} --requests 9 --policy mine.py:first --json r.json", 2)
    finally:
        signal.signal(signal.SIGINT, before)
    assert status == 130
    assert "1 of 2 points are in r.json; to go on, run it again with --resume" in output
    assert ("blocking %" in output, "Traceback" in output) == (True, False)


def test_progress_counts_points_and_only_the_requests_that_are_left():
    def interrupt(done, total, note):
        if "1/2" in note:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match="1 of 2 points were finished but not saved"):
        jaxeon.evaluate("s.toml", "ksp-ff", progress=interrupt, **SIZE)
    with pytest.raises(KeyboardInterrupt):
        jaxeon.evaluate("s.toml", "ksp-ff", progress=interrupt, out="r.json", **SIZE)
    seen = []
    jaxeon.evaluate(
        "s.toml", "ksp-ff", progress=lambda *a: seen.append(a), out="r.json", resume=True, **SIZE
    )
    assert seen[-1] == (1350, 1350, "ksp-ff at 12 Erlang (1/2 points done)")


def test_a_resumed_sweep_takes_its_size_from_the_file_and_may_grow(monkeypatch, loads_run):
    run = {"warmup": 50, "at_blocking": 0.1, "out": "r.json", "resume": True}
    jaxeon.evaluate("s.toml", "ksp-ff", [12], replicas=3, requests=400, baseline="ksp-ff", **run)
    monkeypatch.setattr(sweep, "on_accelerator", lambda: True)
    grown = jaxeon.evaluate("s.toml", "ksp-ff", [6, 12], **run)
    assert loads_run.count(12) == 1
    whole = jaxeon.evaluate("s.toml", "ksp-ff", at_blocking=0.1, baseline="ksp-ff", **SIZE)
    assert timeless(grown) == timeless(whole)
    loads_run.clear()
    assert (jaxeon.evaluate("s.toml", "ksp-ff", **run), loads_run) == (grown, [])


def test_the_recorded_command_repeats_the_run_and_latency_is_timed_once(command, monkeypatch):
    timed = []
    monkeypatch.setattr("jaxeon.eval.decision_latency", lambda s, *_, **__: timed.append(s.k) or 1)
    line = (
        f"{EVAL} --policy ksp-ff --load 6 --vary k=1,2 --fail a b --seed 0 --latency --json r.json"
    )
    assert [command(line)[0], command(line, "--resume")[0], timed] == [0, 0, [1, 2]]
    (recorded,) = commands(Report.read_json("r.json"))
    assert command("", *shlex.split(recorded)[1:], "--json", "again.json")[0] == 0
    assert figures("again.json") == figures("r.json")


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("--seed 4", "seed (3, not 4)"),
        ("--replicas 4 --requests 600", "replicas (10, not 4), requests (500, not 600)"),
        ("--warmup 9", "warmup (100, not 9)"),
        ("--confidence 0.9", "confidence"),
        ("--slots 30 --fail a b", "slots (24, not 30), failed_links ([], not [[a,b]])"),
        ("--topology nsfnet", "settings: topology;"),
        ("--metric rmsf", "metrics ([entropy], not [entropy,rmsf])"),
        ("--at-blocking 0.1", "at_blocking (0.2, not 0.1)"),
        ("--vary k=3", "vary ([], not [k])"),
        ("--load 20", "holds ksp-ff at load 30, which is not asked for"),
    ],
)
def test_other_settings_are_named_and_the_file_is_left_alone(command, change, named):
    shutil.copy(RELEASED, "r.json")
    line = "eval --policy ksp-ff scarcity --seed 3 --warmup 100 --metric entropy --at-blocking 0.2"
    scenario = RELEASED.with_name("scenario.toml")
    status, _, err = command(f"{line} --json r.json --resume {change} --scenario", scenario)
    assert (status, err.count("\n")) == (2, 1)
    assert named in err
    assert Path("r.json").read_bytes() == RELEASED.read_bytes()


def test_a_changed_policy_is_a_difference(command):
    Path("helper.py").write_text("SLOT = 1")
    Path("mine.py").write_text(f"{COMPILED}\nif False: from helper import SLOT")
    line = f"{EVAL} --requests 9 --load 6 --policy mine.py:first --json r.json --resume"
    assert [command(line)[0], command(line)[0]] == [0, 0]
    Path("helper.py").write_text("SLOT = 2")
    assert "the policy mine.py:first (another policy, or changed since)" in command(line)[2]


def test_fingerprints_tell_weights_and_functions_apart():
    def closing(value):
        return lambda network, state: value

    weights = sorted((Path(jaxeon.__file__).parent / "weights/deeprmsa").iterdir())
    shutil.copytree(weights[0], "run/checkpoint-000000000001")
    first = fingerprint("run")
    assert first == fingerprint(weights[0])
    shutil.copytree(weights[1], "run/checkpoint-000000000002")
    assert fingerprint("run") != first
    values = [1, 2, np.ones(3), jnp.zeros(3), lambda: 1, lambda: 2]
    once, again = ([fingerprint(jaxeon.python_policy(closing(v))) for v in values] for _ in "12")
    assert (once, len(set(once))) == (again, len(values))


@pytest.mark.slow
def test_joined_processes_resume_from_the_file_of_the_first(command):
    line = f"{EVAL} --policy ksp-ff --vary k=1,2 --json r.json"
    for number in "01":  # only process 0 sees the file
        Path(number).mkdir()
        shutil.copy("s.toml", number)
    assert command(line.replace("1,2", "1").replace("r.json", "0/r.json"))[0] == 0
    kept = Report.read_json("0/r.json").results
    joined = f"-m jaxeon {line} --resume --coordinator 127.0.0.1:{free_port()} --processes 2"
    processes = [python(*joined.split(), "--process-id", n, cwd=n, wait=False) for n in "01"]
    statuses, outputs = endings(processes)
    assert statuses == [0, 0], outputs
    assert command(line)[0] == 0
    assert figures("0/r.json") == figures("r.json")
    assert Report.read_json("0/r.json").results[:2] == kept
    assert not Path("1/r.json").exists()


def test_values_are_numbers_words_or_lists():
    words = ["demand=25..100,[25, 37.5]", "Path-Order=km", "fail=[],[[01,2]]", "formats=[[inf,25]]"]
    assert varied_values(Namespace(vary=words)) == {
        "demand": ["25..100", [25, 37.5]],
        "path_order": ["km"],
        "failed_links": [[], [["01", 2]]],
        "formats": [[[np.inf, 25]]],
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary slot=8,9", "did you mean slots"),
        ("--vary k", "like k=3,5"),
        ("--vary k=1,,2", "like k=3,5"),
        ("--vary k=1,1", "k=1 comes twice"),
        ("--vary k=1 k=2", "given twice"),
        ("--vary k=1,two", "with k=two: s.toml: k must be a whole number"),
        ("--vary k=1,2 --k 3", "its own flag"),
        ("--vary load=1,2", "--load"),
        ("--vary route_factor=1,2", "the same scenario"),
        ("--vary k=1,2 --policy ksp-ff none.py:f", "with k=1: policy: there is no file"),
        ("--baseline scarcity", "unknown baseline"),
        ("--resume", "--json"),
        ("--resume --json mine.py", "mine.py is not a report"),
    ],
)
def test_bad_flags_are_refused_before_anything_runs(command, loads_run, flags, message):
    status, out, err = command(f"{EVAL} {flags}")
    assert (status, out, err.count("\n"), loads_run) == (2, "", 1, [])
    assert message in err


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"vary": {"path_order": ["km"], "path-order": ["hops"]}}, "path_order is given twice"),
        ({"vary": {"guard": 1}}, "guard needs a list of values"),
        ({"policies": []}, "at least one policy"),
    ],
)
def test_a_study_that_has_no_clear_points_is_refused(settings, cause):
    with pytest.raises(jaxeon.InputError, match=cause):
        jaxeon.evaluate(**settings)


def test_varying_a_policys_setting_says_how_that_is_done(command):
    status, _, err = command("eval --policy lb --vary period=100,500")
    assert status == 2
    assert "--policy NAME:period=1 NAME:period=2" in err
