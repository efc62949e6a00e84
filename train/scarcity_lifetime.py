"""Tune scarcity-lifetime for each of DeepRMSA's two networks. It resumes if interrupted.

Each search starts from the defaults. Its load is a little above the benchmark's, where more
requests are blocked and so a good price is easier to tell from chance.
The folder `tuned/` has the policies that it wrote.
"""

import argparse
from pathlib import Path

import jaxeon
from jaxeon.plots.tuning import plot_tuning

SEARCHES = {"deeprmsa-nsfnet": (265, 40_000_000), "deeprmsa-cost239": (630, 24_000_000)}
"""Each one's load and budget."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/scarcity-lifetime"))
    parser.add_argument("--scenarios", nargs="+", choices=SEARCHES, default=list(SEARCHES))
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check that it works")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.scenarios[: 1 if args.quick else None]:
        load, budget = SEARCHES[name]
        tuned = jaxeon.tune(
            "scarcity-lifetime",
            jaxeon.load_scenario(name, k=12, path_order="resources"),
            load,
            requests=40_000 if args.quick else budget,
            progress=True,
            out=args.out / f"{name}.json",
            resume=True,
        )
        plot_tuning(tuned, args.out / f"{name}.png")
        (args.out / f"{name}.txt").write_text(tuned.policy + "\n", "utf-8")
        print(f"{name}: {tuned.verdict}; the policy is in {args.out / name}.txt")


if __name__ == "__main__":
    main()
