"""Incremental loading, against the plain simulator."""

from pathlib import Path

import numpy as np
import pytest

import jaxeon
from jaxeon import InputError
from jaxeon.eval import Report, Trace, fill, traffic
from jaxeon.eval.points import simulation
from jaxeon.reports import combine
from jaxeon.reports.repeating import commands
from tests.support.networks import graph, mesh, triangle
from tests.support.plain import POLICIES, Plain
from tests.support.results import timeless
from tests.support.tiers import slow

SMALL = jaxeon.load_scenario("mfdrl-nsfnet", topology=mesh(4), slots=70, k=2, cores=2)


def filled(replica, requests=None, blocking=None):
    """Whether each request was accepted, and the Gb/s carried and the utilization at the end."""
    plain, trace, accepted, carried = (
        Plain(SMALL),
        traffic(SMALL, 1, requests or 2000, 0, replica),
        [],
        0,
    )
    for source, target, gbps in zip(trace.source, trace.target, trace.demand, strict=True):
        if found := POLICIES["ksp-ff"](plain, source, target, gbps):
            plain.mark(*found, plain.width(found[0], gbps), lit=True)
            carried += gbps
        accepted.append(bool(found))
        if blocking is not None and accepted.count(False) > blocking * len(accepted):
            break
    return accepted, carried, np.mean(list(plain.lit.values()))


@pytest.mark.parametrize("blocking", [slow(0), 0.3])
def test_up_to_a_blocking(blocking):
    expected = [(sum(a), *rest) for a, *rest in (filled(n, blocking=blocking) for n in range(2))]
    (found,) = fill(SMALL, "ksp-ff", blocking, replicas=2)
    figures = [found.lightpaths, found.carried, found.utilization]
    assert figures == pytest.approx(np.mean(expected, 0))


@pytest.mark.slow
def test_each_replica_of_a_batch_stops_at_its_own_request(monkeypatch):
    monkeypatch.setattr(simulation, "_CPU_LANES", 2)
    expected = [filled(n, blocking=0.1)[0] for n in range(3)]
    report = jaxeon.evaluate(SMALL, "ksp-ff", incremental=0.1, replicas=3, batched=True, by="hops")
    (result,) = report.results
    assert result.replica_accepted == list(map(sum, expected))
    by_hops = sum(row["requests"] for row in result.breakdowns["hops"])
    assert result.requests == by_hops == sum(map(len, expected))


@pytest.mark.parametrize(
    ("requests", "batched"), [(600, False), slow(2100, False), slow(600, True)]
)
def test_a_fixed_number_of_requests(requests, batched):
    accepted, carried, utilization = zip(*(filled(n, requests) for n in range(2)), strict=True)
    size = {"requests": requests, "replicas": 2, "batched": batched}
    (result,) = jaxeon.evaluate(SMALL, "ksp-ff", incremental=True, by="time", **size).results
    assert result.replica_accepted == list(map(sum, accepted))
    assert result.metrics["accepted"] == result.metrics["lightpaths"] == np.sum(accepted) / 2
    assert result.metrics["carried"] == pytest.approx(np.mean(carried))
    occupancy = np.mean(result.metrics["link_occupancy"])
    assert [result.utilization, occupancy] == pytest.approx([np.mean(utilization)] * 2)
    windows = 1 - np.reshape(accepted, (2, 20, -1)).mean((0, 2))
    assert [row["blocking"] for row in result.breakdowns["time"]] == pytest.approx(windows)
    assert windows[0] == 0 < windows[-1]


@pytest.mark.slow
@pytest.mark.parametrize("feature", ["moves", "live", "python"])
def test_it_equals_a_replay_in_which_nothing_ends(feature):
    scenario, policy, moves = triangle(demand=[1, 3]), "sp-ff", int(feature == "moves")
    if feature == "moves":
        scenario = SMALL
    if feature == "live":
        line = graph(("a", "b", 900), ("b", "c", 500))
        scenario = jaxeon.load_scenario("gn-nsfnet", topology=line, slots=64, k=1, loading="live")
    if feature == "python":
        policy = jaxeon.python_policy(lambda _, s: jaxeon.Placement(0, 0, int(s.request.size) * 2))
    drawn = traffic(scenario, 1, 300)
    trace = Trace(np.zeros(300), np.ones(300), drawn.source, drawn.target, drawn.demand)
    done = jaxeon.replay(scenario, policy, trace, moves=moves)
    size = {"requests": 300, "replicas": 1, "moves": moves}
    (result,) = jaxeon.evaluate(scenario, policy, incremental=True, **size).results
    accepted = np.array([decision.accepted for decision in done.decisions])
    assert 0 < result.metrics["accepted"] == result.metrics["lightpaths"] == accepted.sum() < 300
    lit = jaxeon.spectrum.count(done.state.lit.ravel()) / (
        scenario.fibres * scenario.cores * scenario.slots
    )
    assert result.utilization == pytest.approx(lit)
    if feature == "live":
        assert result.physical.carried_tbps == pytest.approx(drawn.demand[accepted].sum() / 1000)
    if feature == "moves":
        assert result.moves_per_request == len(done.moves) / 300 > 0


def test_from_the_command_line(command):
    status, out, _ = command("eval --incremental --policy sp-ff --replicas 2 --csv f.csv")
    assert (status, "up to the first block" in out) == (0, True)
    assert Path("f.csv").read_text().startswith("policy,lightpaths,lightpaths_ci,carried,")
    assert "--load does not go with --incremental" in command("eval --incremental 0.1 --load 5")[2]


@pytest.mark.slow
def test_a_study_is_compared_resumed_and_reported(command):
    line = "eval --incremental --slots 20 --vary k=1,2 --json r.json --resume --policy ksp-ff"
    assert command(line, "--requests", 300, "--replicas", 5)[0] == 0
    status, out, _ = command(line, "ff-ksp", "--baseline", "ksp-ff")
    assert (status, "accepted" in out, "5 replicas × 300 requests that never" in out) == (0, 1, 1)
    report = Report.read_json("r.json")
    study = {"vary": {"k": [1, 2]}, "requests": 300, "replicas": 5, "slots": 20}
    whole = jaxeon.evaluate(policies=["ksp-ff", "ff-ksp"], incremental=True, **study)
    assert timeless(report).results == timeless(whole).results
    assert "--incremental 0 --replicas 5 --requests 300" in commands(whole)[0]
    same, other = report.comparisons
    assert (same.accepted_difference, same.within_noise) == (0, True)
    assert other.accepted_difference == pytest.approx(-300 * other.difference) != 0
    assert command("report r.json --plot r.svg --latex r.tex --html r.html --csv r.csv")[0] == 0
    for name in ("r.svg", "r.tex", "r.html"):
        assert "Requests accepted" in Path(name).read_text("utf-8")
    with pytest.raises(InputError, match="incremental"):
        combine([report, jaxeon.evaluate(policies="ksp-ff", loads=9, **study)])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"incremental": 0.1, "requests": 9}, "give one"),
        ({"incremental": 2}, "from 0 to 0.9"),
        ({"warmup": 5}, "warmup does not go with"),
        ({"by": "time"}, "needs a fixed number"),
        ({"metrics": "entropy"}, "needs a fixed number"),
        ({"policies": "cut-set-estimate"}, "incremental"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        jaxeon.evaluate(SMALL, **{"incremental": True} | settings)
