import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxeon
from jaxeon.eval import Report
from jaxeon.plots.arrangement import arrange
from jaxeon.reports import combine
from tests.support.networks import python
from tests.support.results import RELEASED, made_up, with_results


@pytest.mark.parametrize("confidence", [0.9, 0.95, 0.999])
def test_paired_intervals_agree_with_scipy(confidence):
    made = made_up(["lb", "ksp-ff", "sp-ff"], vary={"k": [2, 3, 4]}, confidence=confidence)
    for report, count in ((made, 12), (replace(combine(RELEASED), confidence=confidence), 2)):
        comparisons = combine(report, "ksp-ff").comparisons
        assert len(comparisons) == count
        for c in comparisons:
            at = {r.policy: r for r in report.results if (r.load, r.varied) == (c.load, c.varied)}
            test = stats.ttest_rel(at[c.policy].replica_blocking, at["ksp-ff"].replica_blocking)
            ends = c.difference - c.difference_ci, c.difference + c.difference_ci
            assert ends == pytest.approx(tuple(test.confidence_interval(confidence)), rel=1e-9)
            assert c.within_noise == (test.pvalue > 1 - confidence)


def test_each_verdict_is_said_plainly(command):
    report = made_up(["base", "less", "more", "near"], [100])
    noise = np.array([1, -1, 2, -2, 1, 0]) / 1e4
    base = np.array(report.results[0].replica_blocking)
    for result, shift in zip(report.results[1:], (-0.003, 0.003, 0), strict=True):
        result.replica_blocking[:] = (base + shift + noise).tolist()
    report.write_json("r.json")
    out = [
        " ".join(line.split()) for line in command("report r.json --baseline base")[1].split("\n")
    ]
    assert "less 100 -0.298 ± 0.015 blocks less" in out
    assert "more 100 0.302 ± 0.015 blocks more" in out
    assert "near 100 0.002 ± 0.015 within the noise" in out
    with_results(replace(report, replicas=1), replica_blocking=[0.1]).write_json("one.json")
    assert command("report one.json --baseline base")[1].count("one replica cannot tell") == 3


def test_parts_merge_into_the_whole():
    whole = made_up(vary={"k": [2, 3], "slots": [40, 80]})
    parts = [
        made_up(["ksp-ff"], [200], {"k": [2], "slots": [40, 80]}),
        made_up(["ksp-ff", "sp-ff"], [100, 200], {"slots": [40, 80], "k": [2]}),
        made_up(vary={"k": [3], "slots": [40, 80]}, versions={"jax": "1"}),
        made_up(vary={"k": [3], "slots": [80]}, versions={"jax": "2"}, baseline="sp-ff"),
    ]
    merged = combine(parts)
    assert (merged.results, merged.variants) == (whole.results, whole.variants)
    assert (merged.versions, merged.baseline) == ({"jax": "1 and 2"}, "sp-ff")
    assert len(merged.commands) == 4


def scenario(**changes):
    return jaxeon.load_scenario("mfdrl-nsfnet", **changes)


@pytest.mark.parametrize(
    ("other", "named"),
    [
        (lambda: made_up(seed=1), r"seed \(1, not 0\)"),
        (lambda: made_up(replicas=3), "replicas"),
        (lambda: made_up(confidence=0.9), "confidence"),
        (lambda: made_up(scenario=scenario(slots=99)), r"slots \(99, not 320\)"),
        (lambda: made_up(scenario=scenario(topology="cost239")), "topology$"),
        (lambda: made_up(vary={"k": [5]}), "vary"),
        (lambda: with_results(made_up(), requests=600), r"requests \(100, not 1000\)"),
        (lambda: with_results(made_up(loads=[50]), warmup=7), r"warmup \(7, not 3000\)"),
        (lambda: made_up(fingerprints={"sp-ff": "sha256:0"}), "the policy sp-ff"),
        (
            lambda: with_results(made_up(), replica_blocking=[0] * 6),
            "blocking of ksp-ff at load 100",
        ),
    ],
)
def test_runs_that_are_not_comparable_are_refused(other, named):
    with pytest.raises(jaxeon.InputError, match=f"report 2 is not comparable .*{named}"):
        combine([made_up(), other()])


def test_what_is_not_varied_must_agree_across_varied_values():
    other = made_up(vary={"k": [3]}, scenario=scenario(guard=0))
    with pytest.raises(jaxeon.InputError, match=r"differs in guard \(0, not 1\)$"):
        combine([made_up(vary={"k": [2]}), other])


def test_policies_may_be_labelled_with_numbers(command):
    made_up([0.5, 2]).write_json("r.json")
    assert list(Report.read_json("r.json").by_policy()) == [0.5, 2]
    assert command("report r.json --baseline 2 --latex r.tex --html r.html")[0] == 0


def test_gaps_are_warned_of():
    with pytest.warns(jaxeon.InputWarning, match="3 of its points are still to run"):
        combine(made_up(missing=3))
    with pytest.warns(jaxeon.InputWarning, match="not run at 1 of"):
        report = combine([made_up(), made_up(["lb"], [100, 150])], "ksp-ff")
    assert [(c.policy, c.load) for c in report.comparisons][-1] == ("lb", 100)


def test_a_varied_report_survives_its_json_and_fills_its_csv(tmp_path):
    vary = {"topology": ["nsfnet", "cost239"], "demand": [[25, 50]]}
    report = made_up(vary=vary, baseline="sp-ff")
    report.write_json(tmp_path / "r.json")
    assert Report.read_json(tmp_path / "r.json") == report
    stored = json.loads((tmp_path / "r.json").read_text())
    assert stored["comparisons"][0]["varied"] == {"topology": "nsfnet", "demand": [25, 50]}
    report.write_csv(tmp_path / "r.csv")
    rows = list(csv.reader((tmp_path / "r.csv").read_text().splitlines()))
    added = "run_seconds topology demand baseline difference difference_ci within_noise"
    assert " ".join(rows[0][-7:]) == added
    assert rows[5][-6:-2] == ["cost239", "[25,50]", "sp-ff", repr(report.comparisons[2].difference)]
    assert rows[-1][-4:] == [""] * 4


def test_curves_are_arranged_by_what_was_varied():
    vary = {"k": [5, 2], "path_order": ["km", "hops"], "slots": [40, 80]}
    panels = arrange(made_up(vary=vary))
    assert [p.title for p in panels][:2] == ["path_order=km, slots=40", "path_order=km, slots=80"]
    assert [(s.label, s.x) for s in panels[3].series][1] == ("ksp-ff, k=2", [100, 200])
    (panel,) = arrange(made_up(loads=[100], vary={"k": [5, 2]}))
    assert [(s.x, [r.varied["k"] for r in s.results]) for s in panel.series] == [([2, 5],) * 2] * 2
    (panel,) = arrange(made_up(loads=[100], vary={"path_order": ["km", "hops"]}))
    assert (panel.ticks, panel.series[0].x) == (["km", "hops"], [0, 1])


def test_the_releases_results_make_every_output_and_nothing_is_compiled(tmp_path):
    outputs = "--baseline ksp-ff --csv r.csv --plot r.svg --latex r.tex --html r.html"
    words = "-m", "jaxeon", "report", RELEASED, *outputs.split()
    out = python(*words, cwd=tmp_path, JAX_LOG_COMPILES=1)
    assert "4.340 ± 1.003" in out
    assert "ksp-ff carries 38.4 ± 2.4 Erlang" in out
    assert "ompil" not in out
    assert all("scarcity" in path.read_text("utf-8") for path in tmp_path.glob("r.*"))
    assert len(list(tmp_path.glob("r.*"))) == 4


@pytest.mark.parametrize(
    ("line", "edit", "message"),
    [
        ("none.json", None, "none.json"),
        ("r.json --baseline ksp-f", None, "did you mean ksp-ff"),
        ("r.json --plot r.txt", None, "--plot"),
        ("r.json --html r.json", None, "also the input"),
        ("r.json", ('"results"', '"rows"'), "it has no 'results'"),
        ("r.json", ('"load": 100.0', '"load": "high"'), "load cannot be 'high'"),
        ("r.json", ('"utilization": 0.2', '"utilization": NaN'), "utilization cannot be nan"),
        ("r.json", ('"replicas": 6', '"replicas": 5'), "does not fit"),
        ("r.json", ("{", "["), "r.json is not a report"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(command, line, edit, message):
    made_up().write_json("r.json")
    Path("r.json").write_text(Path("r.json").read_text().replace(*edit or ("", "")))
    status, out, err = command(f"report {line} --csv r.csv")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not Path("r.csv").exists()
