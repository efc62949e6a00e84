"""Figures 9 and 10 and table II of Johari et al. (TNSM 2023): when to re-optimize.

python eval/slice_triggers.py [rates] [lifetimes] [agents] [rescues] [--episodes N] [--out FOLDER]

`agents` is table II. It compares the agents that train/sqn.py left in --agents.
`rescues` is not in the paper: it compares the triggers that act when a slice is refused.
"""

from collections.abc import Sequence
from pathlib import Path

import common

from jaxeon.cli.slices import print_results
from jaxeon.files.output import write_json
from jaxeon.plots.slices import plot_triggers
from jaxeon.slices import compare_triggers, slice_model

PARTS = ("rates", "lifetimes", "agents", "rescues")
RESCUES = ("never", "always", "rescue", "rescue-small", "rescue-spaced")
LIFETIMES = ("exponential:300", "exponential:700", "gamma:0.2:1600")


def main(argv: Sequence[str] | None = None) -> None:
    """Make the chosen parts, or all."""
    parser = common.parser(__doc__, "slice_triggers")
    parser.add_argument("parts", nargs="*", default=PARTS)
    parser.add_argument("--rate", type=float, nargs="+", default=[4, 12, 20])
    parser.add_argument("--episodes", type=int, default=200)
    parser.add_argument("--agents", type=Path, default=Path("results/sqn"))
    args = parser.parse_args(argv)
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part {min(unknown)}; choose from {', '.join(PARTS)}")
    agents = sorted(args.agents.glob("rate-*"))
    if "agents" in args.parts and not agents:
        parser.error(f"{args.agents} holds no agents; run train/sqn.py first")
    args.out.mkdir(parents=True, exist_ok=True)
    size = {"episodes": args.episodes}
    if args.quick:
        size = {"episodes": 2, "duration": 1500, "search": {"iterations": 100}}
    if "rates" in args.parts:
        rows = compare_triggers(rates=args.rate, match=True, **size)
        print_results(rows)
        write_json(args.out / "figure-9.json", rows)
        plot_triggers(rows, args.out / "figure-9.png")
    if "lifetimes" in args.parts:
        rows = []
        for lifetime in LIFETIMES:
            own = compare_triggers(
                rates=[4], model=slice_model(lifetime=lifetime), match=True, **size
            )
            print(f"lifetime {lifetime}")
            print_results(own)
            rows += [row | {"lifetime": lifetime.replace(":", "\n", 1)} for row in own]
        write_json(args.out / "figure-10.json", rows)
        plot_triggers(rows, args.out / "figure-10.png", "lifetime", "Lifetime")
    if "agents" in args.parts:
        rows = [
            row | {"trigger": f"sqn, {agent.name}"}
            for agent in agents
            for row in compare_triggers(["never", "sqn"], args.rate, agent=agent, **size)
            if row["trigger"] == "sqn"
        ]
        print_results(rows)
        write_json(args.out / "table-2.json", rows)
    if "rescues" in args.parts:
        rows = compare_triggers(RESCUES, args.rate, **size)
        print_results(rows)
        write_json(args.out / "rescues.json", rows)
        plot_triggers(rows, args.out / "rescues.png")


if __name__ == "__main__":
    main()
