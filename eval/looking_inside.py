"""The processor time that metrics and breakdowns add to an evaluation.

python eval/looking_inside.py [--scenario NAME] [--plain]
"""

import argparse
import statistics
import time
from typing import Any

import jax.numpy as jnp
from jax import Array

import jaxeon

REPLICAS, SHORT, LONG, ROUNDS = 2, 50_000, 2_050_000, 7
BREAKDOWNS = ["pair", "demand", "hops", "time"]


def km(network: jaxeon.Network, before: Any, after: Any, outcome: jaxeon.Outcome) -> Array:
    """The length of the lightpath."""
    lengths, route = jnp.array(network.scenario.topology.km), outcome.route
    total = (lengths[route.fibres // network.fibres_per_link] * route.real).sum()
    return jnp.where(outcome.accepted, total, jnp.nan)


CASES: dict[str, dict[str, Any]] = {
    "nothing": {},
    "a metric of one's own": {"metrics": [km]},
    "the four breakdowns": {"by": BREAKDOWNS},
    "all of those, and three built-in metrics": {
        "metrics": [km, "path_km", "spectral_efficiency", "fairness"],
        "by": BREAKDOWNS,
    },
}


def nanoseconds(scenario: jaxeon.Scenario, settings: dict[str, Any]) -> float:
    """For a request. A short run is subtracted, and with it the time of tracing."""
    seconds = []
    for requests in (SHORT, LONG):
        started = time.process_time()
        size: dict[str, Any] = {"replicas": REPLICAS, "requests": requests}
        jaxeon.evaluate(scenario, "ksp-ff", scenario.training_load, **size, **settings)
        seconds.append(time.process_time() - started)
    return 1e9 * (seconds[1] - seconds[0]) / (REPLICAS * (LONG - SHORT))


def main() -> None:
    """Time the cases in turn."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="deeprmsa-nsfnet")
    parser.add_argument("--plain", action="store_true", help="time only a run with nothing asked")
    args = parser.parse_args()
    scenario, names = jaxeon.load_scenario(args.scenario), list(CASES)[: 1 if args.plain else None]
    rounds = [[nanoseconds(scenario, CASES[name]) for name in names] for _ in range(1 + ROUNDS)]
    for name, times in zip(names, zip(*rounds[1:], strict=True), strict=True):  # the first compiles
        spread = f"{min(times):.0f} to {max(times):.0f}"
        print(f"{name}: {statistics.median(times):.0f} ns a request ({spread})")


if __name__ == "__main__":
    main()
