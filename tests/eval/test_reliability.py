"""Marks on rare blocking, warnings of drift, and runs to a precision."""

import runpy
import warnings
from dataclasses import replace

import numpy as np
import pytest

import jaxeon
from jaxeon import InputError, InputWarning
from jaxeon.eval import Report
from jaxeon.eval.points import simulation
from jaxeon.eval.points.reliability import is_drifting, judged
from jaxeon.eval.points.worker import BLOCKED_EARLY, LIT_AT_END, LIT_AT_START
from jaxeon.plots.curves import plot_curves
from jaxeon.reports import combine, write_html, write_latex
from jaxeon.reports.repeating import commands
from tests.support.networks import ROOT, one_link, triangle
from tests.support.results import RELEASED, made_up, timeless, with_results

PRECISE = {"requests": 300, "precision": 0.1, "max_requests": 30_000}


@pytest.mark.parametrize(
    ("blocks", "reliable"),
    [
        ([0] * 10, False),
        ([3] * 10, False),  # they agree, but are few
        ([0] * 8 + [400, 300], False),  # they are many, but two bursts
        ([9, 12, 8, 11, 10, 7, 13, 10, 9, 12], True),
        ([30], False),
        ([300], True),
    ],
)
def test_a_result_is_reliable_once_it_has_seen_many_bursts(blocks, reliable):
    found = judged([n / 5000 for n in blocks], 5000 * len(blocks))
    assert (found["reliable"], found["requests_needed"] is None) == (reliable, reliable)
    assert reliable or found["requests_needed"] >= 2 * 5000 * len(blocks)


def test_the_requests_that_are_advised_are_usually_enough():
    rng = np.random.default_rng(0)

    def study(requests):
        """Bursts of 20 blocks on average, one in 10,000 requests."""
        bursts = rng.poisson(requests / 10 / 10_000, 10)
        return judged([rng.geometric(1 / 20, n).sum() * 10 / requests for n in bursts], requests)

    advised = [
        first["requests_needed"] for _ in range(200) if not (first := study(50_000))["reliable"]
    ]
    assert len(advised) > 190
    assert np.mean([study(requests)["reliable"] for requests in advised]) > 0.8


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.parametrize("settings", [{}, {"precision": 0.5, "max_requests": 20_000}])
def test_studies_of_one_link_cover_erlang_b_or_are_marked(settings):
    script = runpy.run_path(str(ROOT / "eval" / "intervals.py"))
    for truth in (1e-4, 1e-2):
        _, results = script["studies"](100, truth, range(200), requests=5000, **settings)
        covered = np.array([script["covers"](result, truth) for result in results])
        marked = np.array([not result.reliable for result in results])
        assert (covered | marked).mean() >= 0.9
        assert sum(result.drifting for result in results) <= 3
        if truth == 1e-4 and not settings:
            assert covered.mean() < 0.9  # so it is the marks that make it honest
    assert marked.mean() <= 0.3


def test_a_mark_is_in_every_output(tmp_path):
    def outputs(report):
        report.write_csv(tmp_path / "r.csv")
        write_latex(report, tmp_path / "r.tex")
        write_html(report, tmp_path / "r.html")
        plot_curves(report, tmp_path / "r.svg")
        files = [
            (tmp_path / f"r.{kind}").read_text("utf-8") for kind in ("csv", "tex", "html", "svg")
        ]
        return [repr(report), report._repr_html_(), *files]

    report = made_up(loads=[1, 100], baseline="ksp-ff")
    marks = ["about 12,000 requests in each"] * 2 + ["False,72000", "^{*}$", "too few", "too few"]
    doubted = outputs(with_results(report, reliable=False, requests_needed=72_000))
    trusted = outputs(with_results(report, reliable=True))
    doubted[4], trusted[4] = (page[4].partition("<script>")[0] for page in (doubted, trusted))
    assert [mark in text for mark, text in zip(marks, doubted, strict=True)] == [True] * 6
    assert [mark in text for mark, text in zip(marks, trusted, strict=True)] == [False] * 6


def test_an_earlier_releases_results_are_not_judged():
    report = Report.read_json(RELEASED)
    assert {result.reliable for result in report.results} == {None}
    assert "reliable" not in report.to_pandas()


@pytest.mark.parametrize(("replicas", "warmup"), [(10, 0), (1, 0), (2, 3), (10, None)])
def test_a_short_warm_up_gets_a_warning(replicas, warmup):
    with warnings.catch_warnings(record=True, action="always") as said:
        report = jaxeon.evaluate(
            triangle(), "ksp-ff", replicas=replicas, requests=300, warmup=warmup
        )
    short = warmup is not None
    assert report.results[0].drifting == ("warm-up" in repr(report)) == short
    cause = "was too short" if warmup else "unless that is intended"
    assert [cause in str(warning.message) for warning in said] == [True] * short


@pytest.mark.parametrize(
    ("more_lit", "more_blocked", "drifting"), [(0, 0, False), (30, 0, True), (0, 40, True)]
)
def test_a_drift_after_a_long_warm_up_is_told_from_noise(more_lit, more_blocked, drifting):
    rng = np.random.default_rng(0)

    def run():
        start, end, early, late = rng.poisson(
            [100, 100 + more_lit, 50, 50 + more_blocked], (20, 4)
        ).T
        totals = {LIT_AT_START: start, LIT_AT_END: end, BLOCKED_EARLY: early}
        return is_drifting(totals | {"blocked": early + late}, 1001, 20)

    assert np.mean([run() for _ in range(300)]) == pytest.approx(int(drifting), abs=0.02)


@pytest.mark.slow
def test_the_halves_and_the_ends_of_a_run_are_those_of_shorter_runs():
    network = jaxeon.build_network(triangle())
    made = simulation.Simulation(network, jaxeon.load_policy("ksp-ff", network), 3, False)
    whole, half, warm_up = (
        made.run(14, requests, warmup, 0, lambda _: None)
        for requests, warmup in ((17_001, 70), (8500, 70), (70, 0))
    )
    np.testing.assert_array_equal(whole[BLOCKED_EARLY], half["blocked"])
    np.testing.assert_array_equal(whole[LIT_AT_START], warm_up[LIT_AT_END])
    lit = jaxeon.spectrum.count(jaxeon.eval.state_after(triangle(), "ksp-ff", 14, 70).used.ravel())
    assert whole[LIT_AT_START][0] == lit > 0


def test_a_point_is_lengthened_until_it_is_precise_and_then_equals_a_plain_run():
    with pytest.warns(InputWarning, match="at 1 Erlang: it reached --max-requests"):
        report = jaxeon.evaluate(triangle(), "ksp-ff", [1, 8, 60], **PRECISE)
    rare, middling, common = timeless(report).results
    assert (rare.requests, rare.reliable, common.requests) == (300_000, False, 3000)
    assert 3000 < middling.requests < 300_000
    assert middling.blocking_ci <= 0.1 * middling.blocking
    plain = jaxeon.evaluate(triangle(), "ksp-ff", 8, requests=middling.requests // 10)
    assert timeless(plain).results == [middling]
    assert commands(report)[0].endswith("--requests 300 --precision 0.1 --max-requests 30000")
    with pytest.raises(InputError, match="precision"):
        combine([report, plain])


@pytest.mark.slow
def test_compared_policies_get_the_same_requests_however_the_sweep_is_stopped(
    tmp_path, monkeypatch
):
    def sweep(**more):
        study = PRECISE | {"baseline": "sp-ff"} | more
        return jaxeon.evaluate(triangle(), ["sp-ff", "ksp-ff"], [8, 10], **study)

    runs, run = [], simulation.Simulation.run

    def stopping(*arguments):
        runs.append(arguments[2])
        if len(runs) == stop:
            raise KeyboardInterrupt
        return run(*arguments)

    alone, stop = sweep(baseline=None), 0
    monkeypatch.setattr(simulation.Simulation, "run", stopping)
    whole = timeless(sweep())
    lengths = [[result.requests for result in report.results] for report in (alone, whole)]
    assert lengths[0][:2] != lengths[0][2:]
    assert lengths[1][:2] == lengths[1][2:]
    assert all(result.is_precise(0.1) for result in whole.results)
    for stop in range(1, len(runs) + 1):
        runs.clear()
        out = tmp_path / f"{stop}.json"
        with pytest.raises(KeyboardInterrupt, match=r"no point|[1-3] of 4 points"):
            sweep(out=out)
        assert replace(timeless(sweep(out=out, resume=True)), hardware=whole.hardware) == whole
    runs.clear()
    sweep(out=out, resume=True, precision=None, max_requests=None, requests=None)
    assert runs == []
    with pytest.raises(InputError, match=r"precision \(0.1, not 0.2\)"):
        sweep(out=out, resume=True, precision=0.2)
    merged = combine([alone, whole])
    assert [r.requests for r in merged.results] == list(map(max, *lengths))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"precision": 5}, "a share of the blocking"),
        ({"precision": 0.1, "replicas": 1}, "one replica"),
        ({"max_requests": 100}, "give --precision too"),
        ({"precision": 0.1, "requests": 500, "max_requests": 100}, "at least 500"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        jaxeon.evaluate(one_link(), "ksp-ff", **settings)
