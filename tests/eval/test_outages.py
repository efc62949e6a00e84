"""Files of outages and of risk groups, what a replay then writes, and what is refused."""

import csv
import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import jaxeon
from jaxeon.eval.replaying.outages import load_outages
from jaxeon.eval.replaying.traces import load_trace
from jaxeon.plots import state as pictures
from jaxeon.plots.spectrum import RESERVED
from tests.support.networks import graph, trace_of, triangle

TRIANGLE = "source,target,km\na,b,100\nb,c,100\na,c,100"
TRACE = "arrival,holding,source,target,slots\n0,10,a,b,2\n1,10,a,b,9\n2,0.3,b,a,1"
REPLAY = (
    "replay --scenario mask-jpn25 --topology net.csv --slots 10 --k 2 --trace t.csv --out o.csv"
)


@pytest.fixture
def replay(command):
    def run(outages, flags="", trace=TRACE):
        for name, text in {"net.csv": TRIANGLE, "t.csv": trace, "x.csv": outages}.items():
            Path(name).write_text(text.replace(" / ", "\n"), "utf-8")
        return command(f"{REPLAY} --outages x.csv {flags}")

    return run


def test_a_replay_writes_backups_and_times_down(replay):
    outages = "time,duration,source,target / 2.1,50,b,a / 2.2,1.5,a,c / 9,5,c,b"
    status, out, err = replay(outages, "--recovery dedicated --picture p.png --map m.png")
    assert (status, err, "2 down for a time" in out) == (0, "", True)
    with open("o.csv", newline="") as file:
        header, *rows = csv.reader(file)
    backup = ["backup_path", "backup_core", "backup_first_slot", "backup_slots"]
    assert header[6:] == [*backup, "down_time"]
    assert [row[6:] for row in rows] == [
        ["a>c>b", "0", "0", "2", "2.5"],
        ["", "", "", "", ""],
        ["b>c>a", "0", "2", "1", "0.1"],
    ]
    assert Path("p.png").exists() and Path("m.png").exists()


def test_the_pictures_show_backups_and_what_is_cut(monkeypatch):
    trace = trace_of((0, 10, "a", "b", 2), (2, 1, "b", "c", 1))
    done = jaxeon.replay(
        triangle(recovery="dedicated"), "ksp-ff", trace, outages=[(1, 5, "a", "b")]
    )
    monkeypatch.setattr(pictures, "plot_spectrum", lambda owners, labels, *_: (owners, labels))
    owners, labels = pictures.plot_state(done.network, done.state)
    assert labels == ["a–b (cut)", "a–c", "b–c"]
    assert (owners[0, :2] >= 0).all() and (owners[1:, :2] == RESERVED).all()
    assert (owners[:, 2:] == -1).all()
    monkeypatch.setattr(pictures, "plot_map", lambda *given, **named: (given[2], named))
    shares, named = pictures.plot_state_map(done.network, done.state)
    assert (shares.tolist(), named["failed_links"]) == ([0, 0.2, 0.2], [("a", "b")])


def test_with_a_limit_the_later_outages_still_count_and_none_is_random():
    trace, scenario = (
        trace_of((0, 10, "a", "b", 2), (2, 1, "b", "c", 1)),
        triangle(cuts_per_year=1e4),
    )
    done = jaxeon.replay(scenario, "ksp-ff", trace, limit=1, outages=[(4, 2, "a", "b")])
    assert done.down_times == [2]
    with pytest.warns(jaxeon.InputWarning, match="cuts_per_year has no effect"):
        assert all(d.accepted for d in jaxeon.replay(scenario, "ksp-ff", trace).decisions)


@pytest.mark.parametrize(
    "rows, message",
    [
        ("1,1,a,b / 1,1,a,d", "x.csv, line 3: unknown node 'd'"),
        ("1,1,a,a", "x.csv, line 2: no link joins 'a' to 'a'"),
        ("1,1,a,b / -1,1,b,c", "x.csv, line 3: the time is negative"),
        ("1,-1,a,b", "x.csv, line 2: the duration must be over 0"),
        (
            "5,1,a,b / 1,1,b,c / 1,4.5,b,a",
            "line 2: the link is still out from the outage on line 4",
        ),
        ("1,x,a,b", "x.csv, line 2"),
        ("2026-01-01 10:00,1,a,b", "line 2: the time is a date, but the trace's arrivals are not"),
    ],
)
def test_a_bad_outage_is_refused_by_its_line(replay, rows, message):
    status, _, err = replay(f"time,duration,source,target / {rows}")
    assert (status, err.count("\n"), message in err) == (2, 1, True), err
    assert not Path("o.csv").exists()


@pytest.mark.parametrize(
    "trace, outage, expected",
    [
        ("time,holding / 0,1", "start,duration / 0.1,0.2", [0.1, 0.3]),
        ("time (s),holding (min) / 0,1", "time,duration / 90,2", [1.5, 3.5]),
        ("time (s),holding (min) / 0,1", "time (h),duration (s) / 1,30", [60, 60.5]),
        ("time,holding (h) / 2026-03-01 08:00,1", "time,duration / 2026-03-01 09:30,2", [1.5, 3.5]),
        (
            "time,end / 2026-03-01 08:00,2026-03-02",
            "time,duration / 2026-03-01 07:59,70",
            [-60, 10],
        ),
    ],
)
def test_outages_are_on_the_traces_clock(tmp_path, trace, outage, expected):
    for name, text, ends in (("t", trace, "a,b,1"), ("o", outage, "a,b,")):
        header, row = text.split(" / ")
        (tmp_path / name).write_text(f"{header},source,target,slots\n{row},{ends}")
    clock = load_trace(tmp_path / "t", triangle()).stays.clock
    assert (
        load_outages(tmp_path / "o", triangle().topology, clock).times.floats().tolist() == expected
    )


def test_risk_groups_come_from_a_table_and_are_stored_with_the_scenario(tmp_path):
    (tmp_path / "g.csv").write_text("SRLG;from;to\nx;b;a\ny;a;c\nx;c;b\ny;b;c")
    (tmp_path / "s.toml").write_text(
        'base = "mask-jpn25"\nrisk_groups = "g.csv"\nrecovery = "Shared"'
    )
    scenario = jaxeon.load_scenario(tmp_path / "s.toml", topology=triangle().topology)
    assert scenario.grouped_links == [[0, 2], [1, 2]]
    assert jaxeon.load_scenario(scenario.to_dict()) == scenario
    assert not {"recovery", "grooming", "repair_hours"} & set(triangle().to_dict())
    (tmp_path / "g.csv").write_text("group,source,target\nx,1,2\nx,1,5")
    with pytest.raises(jaxeon.InputError, match=r"g\.csv, line 3: no link joins '1' to '5'"):
        jaxeon.load_scenario(risk_groups=tmp_path / "g.csv")


def test_a_random_cut_takes_a_whole_risk_group_down_at_the_rate_of_its_length():
    groups = [[("a", "b"), ("b", "c")], [("b", "c"), ("a", "c")]]
    rates = {"cuts_per_year": 10, "holding_hours": 8760}
    cuts = jaxeon.build_network(triangle(risk_groups=groups[:1], **rates)).cuts
    assert cuts.fibres.tolist() == [[False, True, False], [True, False, True]]
    np.testing.assert_allclose(1 / cuts.whole_for, [1, 2])
    cuts = jaxeon.build_network(triangle(risk_groups=groups, **rates)).cuts
    np.testing.assert_allclose(1 / cuts.whole_for, [1.5, 1.5])


@pytest.mark.parametrize(
    "line, message",
    [
        ("eval --recovery shared --moves 1", "moves cannot be combined with recovery=shared"),
        ("eval --grooming --moves 1", "moves cannot be combined with grooming"),
        ("eval --grooming --cuts-per-year 1", "grooming cannot be combined with recovery or cuts"),
        ("eval --scenario gn-nsfnet --loading live --recovery dedicated", "under `live` loading"),
        ("eval --scenario gn-nsfnet --loading live --grooming", "under `live` loading"),
        ("eval --recovery dedicated --policy cut-set-estimate", "cannot be combined with recovery"),
        ("eval --cuts-per-year 1 --incremental", "cuts_per_year"),
        ("eval --cuts-per-year -1", "cuts_per_year must be"),
        ("eval --cuts-per-year 1 --repair-hours 1e-4", "repair_hours must be at least"),
        ("eval --cuts-per-year 1e9", "a link would be cut over 100,000 times"),
        ("eval --grooming --lightpath-slots 101", "lightpath_slots must be"),
        ("eval --grooming --demand 0.001,100", "too many for a network of this size"),
        ("eval --recovery dedicated --k 200", "the limit with dedicated protection"),
        ("eval --vary risk_groups=[[[1,2],[1,5]]]", "risk_groups: group 1: no link joins"),
    ],
)
def test_what_cannot_work_is_refused_in_one_line(command, line, message):
    status, _, err = command(line, *["--policy", "ksp-ff"] * ("--policy" not in line))
    assert (status, err.count("\n"), message in err) == (2, 1, True), err


@pytest.mark.parametrize("flags", ["--grooming", "--moves 1"])
def test_outages_are_refused_with(replay, flags):
    status, _, err = replay("time,duration,source,target / 1,1,a,b", flags)
    assert (status, "outages cannot be combined with" in err) == (2, True)


def test_decide_refuses_what_occupied_slots_do_not_show():
    network = jaxeon.build_network(triangle(recovery="shared"))
    with pytest.raises(jaxeon.InputError, match="recovery=shared needs; use replay"):
        jaxeon.decide(network, "ksp-ff", np.zeros((3, 10)), "a", "b", 1)


def warning_for(*links, **changes):
    topology = graph(*((*ends, km) for *ends, km in links))
    scenario = triangle(topology=topology, recovery="dedicated", **changes)
    with warnings.catch_warnings(record=True, action="always") as said:
        jaxeon.build_network(scenario)
    return " ".join(str(warning.message) for warning in said)


def test_the_pairs_that_cannot_be_protected_are_counted_by_their_cause():
    # The shortest path from s to t leaves no other, although there are two disjoint ones.
    trap = [("s", "a", 1), ("a", "b", 1), ("b", "t", 1), ("s", "b", 5), ("a", "t", 5)]
    assert warning_for(*trap, k=2) == ""
    said = warning_for(*trap, ("t", "x", 1), k=1)
    assert "10 of 20 pairs cannot be protected" in said
    assert "8 depend on a bridge, a link that all their paths cross (such as t–x)" in said
    assert "2 have no backup within reach for any of their k = 1 paths (such as s to t)" in said
    bow = [(*ends, 1) for ends in ("ab", "bc", "ac", "cd", "de", "ce")]
    assert warning_for(*bow) == ""
    assert "8 depend on one node, which all their paths cross (such as c)" in warning_for(
        *bow, disjoint="node"
    )
    assert "8 depend on one risk group" in warning_for(*bow, risk_groups=[[("a", "b"), ("a", "c")]])


@pytest.mark.slow
def test_kinds_of_recovery_stand_side_by_side_in_every_output_and_see_the_same_cuts(command):
    Path("net.csv").write_text(TRIANGLE)
    line = "eval --scenario mask-jpn25 --topology net.csv --slots 10 --k 2 --demand 1 --load 3"
    line += " --policy ksp-ff --replicas 3 --requests 2000 --cuts-per-year 30 --json r.json"
    status, out, err = command(f"{line} --vary recovery=none,dedicated")
    assert (status, err) == (0, "")
    none, dedicated = json.loads(Path("r.json").read_text())["results"]
    assert none["cuts"] == dedicated["cuts"] > 1000
    assert none["availability"] < dedicated["availability"] and none["availability_ci"] > 0
    assert (none["backup_share"], dedicated["backup_share"]) == (0, pytest.approx(2 / 3, abs=0.01))
    assert (none["availability_reliable"], dedicated["availability_reliable"]) == (True, False)
    assert out.count("too few to trust the availability") == 1

    assert command("report r.json --csv r.csv --html r.html --latex r.tex --plot r.svg")[0] == 0
    with open("r.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["availability"]) for row in rows] == [
        r["availability"] for r in (none, dedicated)
    ]
    assert [row["availability_reliable"] for row in rows] == ["True", "False"]
    assert all("too few" in Path(f"r.{kind}").read_text("utf-8") for kind in ("html", "tex", "svg"))
    stored = jaxeon.eval.Report.read_json("r.json")
    assert [variant.scenario.recovery for variant in stored.variants] == ["none", "dedicated"]
    status, _, err = command(f"{line} --vary recovery=none,dedicated --resume --repair-hours 24")
    assert (status, "repair_hours" in err) == (2, True)
