"""Train the soft Q-network at each arrival rate, and draw figure 3 of Johari et al. (TNSM 2023).

python train/sqn.py [--trigger sqn] [--rate 4 12 20] [--requests N] [--out FOLDER] [--export FOLDER]

A run that was interrupted goes on from its checkpoint.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from jaxeon.plots.learning import plot_learning
from jaxeon.slices import train_sqn
from jaxeon.slices.settings import AGENTS
from jaxeon.training.checkpoint import Checkpoint


def main(argv: Sequence[str] | None = None) -> None:
    """Train into OUT/rate-4 and so on."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trigger", choices=AGENTS, default="sqn")
    parser.add_argument("--rate", type=float, nargs="+", default=[4, 12, 20])
    parser.add_argument("--requests", type=int, help="for each agent")
    parser.add_argument("--quick", action="store_true", help="one short update")
    parser.add_argument("--out", type=Path, help="default: results/TRIGGER")
    parser.add_argument("--export", type=Path, help="a new folder for the last agent's weights")
    args = parser.parse_args(argv)
    small = {"duration": 1500, "episodes_per_update": 2, "buffer": 32} if args.quick else {}
    out, runs = args.out or Path("results", args.trigger), {}
    for rate in args.rate:
        folder, requests = out / f"rate-{rate:g}", 1 if args.quick else args.requests
        runs[folder.name] = train_sqn(
            folder, requests=requests, resume=True, trigger=args.trigger, rate=rate, **small
        )
        print(f"{folder}: {runs[folder.name][-1]['requests']:,} requests")
    plot_learning(runs, "reward", out / "figure-3.png")
    if args.export:
        run = Checkpoint.read(folder)
        flags = f"--trigger {args.trigger} --rate {rate:g} --requests {run.run['requests']}"
        command = f"jaxeon train sqn {flags} --out FOLDER"
        run.weights_only(command=command).write(args.export)


if __name__ == "__main__":
    main()
