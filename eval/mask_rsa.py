"""Figure 6 of the Mask RSA article, with stronger baselines than its own."""

import dataclasses

import common

import jaxeon
from jaxeon.plots.curves import plot_curves

POLICIES = ["mask-rsa", "ksp-ff", "ff-ksp", "random-boundary"]


def main() -> None:
    args = common.parser(__doc__, "mask-rsa").parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    size = (
        {"replicas": 2, "requests": 300, "warmup": 300}
        if args.quick
        else {"replicas": 6, "requests": 15_000}
    )
    for name in ("mask-jpn25", "mask-jpn48")[: 1 if args.quick else 2]:
        report = jaxeon.evaluate(name, POLICIES[: 1 if args.quick else None], seed=1, **size)
        by_hops = jaxeon.load_scenario(name, path_order="hops")
        extra = jaxeon.evaluate(by_hops, {"ksp-ff by hops": "ksp-ff"}, seed=1, **size).results
        report = dataclasses.replace(report, results=report.results + extra)
        plot_curves(report, args.out / f"figure6-{name}.png", ["blocking"])
        loads = report.scenario.loads
        rows = [
            [policy, *map(common.percent, curve)] for policy, curve in report.by_policy().items()
        ]
        common.table(args.out / f"{name}.md", [f"`{name}`, Erlang", *loads], rows)


if __name__ == "__main__":
    main()
