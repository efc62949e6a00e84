"""How often a study of one link covers Erlang B, or is marked as not to be trusted.

python eval/intervals.py [--slots 1000] [--requests 5000] [--precision 0.2]
"""

import argparse
import statistics
import warnings
from typing import Any

from scipy.optimize import brentq

import jaxeon
from jaxeon.eval import Result


def erlang_b(servers: int, load: float) -> float:
    """By its recurrence."""
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return blocking


def covers(result: Result, truth: float) -> bool:
    """Whether the interval, or the upper limit, holds the truth."""
    if result.blocking_upper_limit is not None:
        return truth <= result.blocking_upper_limit
    return abs(result.blocking - truth) <= (result.blocking_ci or 0)


def studies(slots: int, truth: float, seeds: range, **settings: Any) -> tuple[float, list[Result]]:
    """The load at which the link blocks that share, and a result for each seed."""
    load = brentq(lambda load: erlang_b(slots, load) - truth, 1e-3, 2 * slots)
    link = {"topology": {"links": [["a", "b", 100]]}, "slots": slots, "demand": [1], "k": 1}
    scenario = jaxeon.load_scenario("mask-jpn25", **link)
    with warnings.catch_warnings(action="ignore", category=jaxeon.InputWarning):
        runs = [jaxeon.evaluate(scenario, "ksp-ff", load, seed=n, **settings) for n in seeds]
    return load, [report.results[0] for report in runs]


def main() -> None:
    """Print a row for each blocking."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--slots", type=int, default=1000)
    add("--blocking", type=float, nargs="+", default=[1e-5, 1e-4, 1e-3, 1e-2])
    add("--studies", type=int, default=200)
    add("--seed", type=int, default=0, help="of the first study")
    add("--replicas", type=int)
    add("--requests", type=int)
    add("--precision", type=float)
    add("--max-requests", type=int)
    settings = vars(parser.parse_args())
    slots, blockings, count, first = map(settings.pop, ("slots", "blocking", "studies", "seed"))
    print("blocking      load  covered  marked  either  drifting  median requests")
    for truth in blockings:
        load, results = studies(slots, truth, range(first, first + count), **settings)
        flags = [(covers(r, truth), not r.reliable, r.drifting) for r in results]
        covered, marked, drifting = map(sum, zip(*flags, strict=True))
        either = sum(a or b for a, b, _ in flags)
        requests = statistics.median_low(result.requests for result in results)
        counts = f"{covered:9}{marked:8}{either:8}{drifting:10}{requests:17,}"
        print(f"{truth:8.0e}{load:10.2f}{counts}", flush=True)


if __name__ == "__main__":
    main()
