"""The best policies on the three DeepRMSA scenarios, beside the published figures."""

import argparse

import common

import jaxeon
from jaxeon.plots.curves import draw_curves
from jaxeon.plots.figure import figure

POLICIES = ["ksp-ff", "mscl", "scarcity", "scarcity-net"]
ELSEWHERE = {"mfdrl-nsfnet": 350, "mfdrl-cost239": 700, "mask-jpn25": 200, "mask-jpn48": 200}

# Blocking by load. DeepRMSA is from Chen et al. (JLT 2019). The Graph Transformer's figures were
# read off plots in the XLRON repository (MIT licence), to within 2 to 6 % of their value.
PUBLISHED = {
    "deeprmsa-nsfnet": {
        "DeepRMSA": {250: 0.040},
        "Graph Transformer": {190: 0.000738, 210: 0.00317, 230: 0.0093, 250: 0.0203, 270: 0.035},
    },
    "deeprmsa-cost239": {
        "DeepRMSA": {600: 0.0575},
        "Graph Transformer": {500: 0.000785, 550: 0.00585, 600: 0.0184, 650: 0.0368},
    },
    "deeprmsa-usnet": {"Graph Transformer": {400: 0.000859, 450: 0.00668, 500: 0.0213}},
}
REQUESTS = {"deeprmsa-nsfnet": 100_000, "deeprmsa-cost239": 100_000, "deeprmsa-usnet": 25_000}
NEAR_A_THOUSANDTH = {
    "deeprmsa-nsfnet": (185, 210),
    "deeprmsa-cost239": (490, 535),
    "deeprmsa-usnet": (370, 415),
}


def benchmark(name: str) -> jaxeon.Scenario:
    return jaxeon.load_scenario(name, k=12, path_order="resources")


def board(name: str, args: argparse.Namespace) -> None:
    scenario, rows, scale = benchmark(name), [], 100 if args.quick else 1
    load = scenario.training_load
    for policy in args.policy:
        steady = jaxeon.evaluate(scenario, policy, [load], requests=REQUESTS[name] // scale, seed=1)
        # The published protocol: 13,000 requests from an empty network, all of them counted.
        empty = jaxeon.evaluate(
            scenario, policy, [load], requests=13_000 // scale, warmup=0, seed=2
        )
        (carried,) = jaxeon.evaluate(
            scenario,
            policy,
            [NEAR_A_THOUSANDTH[name][policy != "ksp-ff"]],
            replicas=4,
            requests=25_000 // scale,
            seed=3,
            at_blocking=0.001 * scale,
        ).carried
        (result,) = steady.results
        rows.append(
            [
                f"`{policy}`",
                common.percent(result),
                common.percent(result, "bandwidth_blocking"),
                common.percent(empty.results[0]),
                f"{carried.load:.0f} ± {carried.load_ci:.0f}",
            ]
        )
    for method, figures in PUBLISHED[name].items():
        rows.append([f"{method}, published", "", "", f"{100 * figures[int(load)]:.2f}", ""])
    header = ["Blocking %", "Bandwidth %", "From empty %", "Erlang at 0.1 %"]
    common.table(args.out / f"{name}.md", [f"`{name}`, {load:g} Erlang", *header], rows)


def headline(args: argparse.Namespace) -> None:
    name = "deeprmsa-nsfnet"
    size = {"replicas": 4, "requests": 400 if args.quick else 40_000}
    report = jaxeon.evaluate(benchmark(name), args.policy, [210, 230, 250, 270], seed=1, **size)
    with figure(args.out / "leaderboard.png", width=5.6, height=3.7) as drawing:
        axes = drawing.subplots()
        for (method, figures), style in zip(PUBLISHED[name].items(), ("k*", "k:x"), strict=True):
            shown = {load: value for load, value in figures.items() if load >= 210}
            axes.plot(*zip(*shown.items(), strict=True), style, label=f"{method} (published)")
        draw_curves(axes, report)
        axes.set_title("NSFNET, DeepRMSA's setting; jaxeon's policies on 12 paths")
        axes.legend()


def speed(args: argparse.Namespace) -> None:
    size = {"replicas": 2, "requests": 100 if args.quick else 10_000}
    rows = []
    for name in list(PUBLISHED)[: 1 if args.quick else None]:
        scenario = benchmark(name)
        report = jaxeon.evaluate(scenario, args.policy, [scenario.training_load], **size)
        rates = (f"{common.rate([r], report.replicas) / 1e3:,.0f} k" for r in report.results)
        rows.append([f"`{name}`", *rates])
    common.table(args.out / "speed.md", ["Decisions/s", *(f"`{p}`" for p in args.policy)], rows)


def elsewhere(args: argparse.Namespace) -> None:
    size = (
        {"replicas": 2, "requests": 200, "warmup": 200}
        if args.quick
        else {"replicas": 4, "requests": 10_000}
    )
    rows = []
    for name, load in list(ELSEWHERE.items())[: 1 if args.quick else None]:
        report = jaxeon.evaluate(name, args.policy, [load], seed=1, **size)
        rows.append([f"`{name}`, {load} Erlang", *map(common.percent, report.results)])
    common.table(args.out / "elsewhere.md", ["Blocking %", *(f"`{p}`" for p in args.policy)], rows)


OTHER_PARTS = {"headline": headline, "elsewhere": elsewhere, "speed": speed}


def main() -> None:
    parser = common.parser(__doc__, "leaderboard")
    parts = [*PUBLISHED, *OTHER_PARTS]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--policy", nargs="+", default=POLICIES)
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for part in args.only:
        if part in PUBLISHED:
            board(part, args)
        else:
            OTHER_PARTS[part](args)


if __name__ == "__main__":
    main()
