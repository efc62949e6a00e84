"""Train the four agents of MFDRL-RSA on both networks, with equal budgets and several seeds.

An interrupted run goes on from its checkpoint, and one by another recipe is refused.
`eval/mfdrl.py` makes the figures from the runs.
"""

import argparse
import itertools
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jaxeon
from jaxeon.agents import settings as defaults
from jaxeon.errors import InputError

AGENTS = ["mfdrl", "deeprmsa", "mfdrl-all-links", "deepsf-pce"]
SCENARIOS = ["mfdrl-nsfnet", "mfdrl-cost239"]

# Each agent keeps its observation, action and reward in both. The `-foresight` weights are `tuned`
# with `--foresight 0.98`.
RECIPES: dict[str, dict[str, Any]] = {
    "paper": {},
    "tuned": {
        "algorithm": "ppo",
        "mask": "feasible",
        "width": 64,
        "depth": 1,
        "environments": 16,
        "group": 8,
        "steps": 256,
        "minibatches": 8,
        "gamma": 0.99,
        "gae_lambda": 0.99,
        "entropy": 0.02,
        "learning_rate": 0.003,
        "decay_over": 1_000_000,
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/mfdrl"))
    parser.add_argument("--recipe", choices=RECIPES, default="tuned")
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--agents", nargs="+", choices=AGENTS, default=AGENTS)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--quick", action="store_true", help="tiny runs, to check that it works")
    args = parser.parse_args()
    recipe = RECIPES[args.recipe] | ({"requests": 1, "steps": 8} if args.quick else {})
    runs = list(itertools.product(args.scenarios, args.agents, args.seeds))
    for scenario, agent, seed in runs[: 2 if args.quick else None]:
        folder = args.out / scenario / agent / f"seed-{seed}"
        settings = asdict(defaults.AGENTS[agent]) | recipe  # any left out would be the stored run's
        try:
            rows = jaxeon.train(agent, scenario, folder, seed=seed, resume=True, **settings)
        except InputError as error:
            parser.exit(2, f"{error}; choose another --out\n")
        print(f"{folder}: {rows[-1]['requests']:,} requests", flush=True)


if __name__ == "__main__":
    main()
