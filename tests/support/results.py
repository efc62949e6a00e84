"""Reports made of random numbers, for testing what needs no simulation."""

from dataclasses import replace
from functools import partial

import numpy as np

import jaxeon
from jaxeon.eval import Report, Result
from jaxeon.eval.variants import combinations
from jaxeon.support.statistics import mean_interval
from tests.support.networks import ROOT

RELEASED = ROOT / "tests/released/files/results.json"


def made_up(policies=("ksp-ff", "sp-ff"), loads=(100, 200), vary=None, scenario=None, **changes):
    """A point's figures depend on that point alone. Nothing is blocked under 10 Erlang."""
    variants = combinations(partial(jaxeon.load_scenario, scenario or "mfdrl-nsfnet"), vary or {})
    results = []
    for varied, _ in variants:
        for policy in policies:
            for load in loads:
                rng = np.random.default_rng(
                    list(f"{sorted(varied.items())}{policy}{load}".encode())
                )
                blocking = (load >= 10) * load * rng.integers(5, 30, 6) / 1e5
                mean, ci = mean_interval(blocking)
                limit = None if mean else 5e-4
                figures = mean, ci, ci, limit, mean, ci, load / 500, 0.004, 2.2, 0.1, 1.0, 1.0
                size = float(load), float(load), 6000, 3000
                results.append(Result(policy, *size, *figures, blocking.tolist(), {}, varied))
    report = Report(variants[0].scenario, 0, 6, 0.95, results, variants=variants if vary else [])
    return replace(report, **changes)


def with_results(report, **changes):
    return replace(report, results=[replace(result, **changes) for result in report.results])


def timeless(report):
    """Without what differs between two runs of the same sweep."""
    return with_results(report, compile_seconds=0, run_seconds=0)
