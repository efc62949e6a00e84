"""Reports made of random numbers, for testing what needs no simulation."""

from dataclasses import replace
from functools import partial
from itertools import permutations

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


def with_breakdowns(report):
    """With random blocking by pair and by hops, and a random occupancy of each link."""
    rng, topology = np.random.default_rng(0), report.scenario.topology

    def group(**keys):
        blocking = rng.integers(1, 99) / 1000
        figures = {"requests": 900, "blocking": blocking, "blocking_ci": 0.002}
        return keys | figures | {"reliable": bool(blocking > 0.02)}

    def inside(result):
        pairs = [group(source=a, target=b) for a, b in permutations(topology.nodes, 2)]
        breakdowns = {"pair": pairs, "hops": [group(hops=1), group(hops=2)]}
        metrics = {"link_occupancy": rng.random(len(topology.links)).round(2).tolist()}
        return replace(result, breakdowns=breakdowns, metrics=metrics)

    return replace(report, results=list(map(inside, report.results)))
