"""MFDRL-RSA's claims: from the shipped agents or, with figures 3 to 9, from `train/mfdrl.py`."""

import dataclasses
import itertools
import json
from pathlib import Path

import common

import jaxeon
from jaxeon.eval import Report
from jaxeon.plots.curves import plot_curves
from jaxeon.plots.learning import plot_learning
from jaxeon.support.rounding import plus_minus
from jaxeon.support.statistics import mean_interval
from jaxeon.training.checkpoint import latest

AGENTS = ["mfdrl", "mfdrl-all-links", "deepsf-pce", "deeprmsa"]
FIGURES = {"mfdrl-nsfnet": (4, 6, 7), "mfdrl-cost239": (5, 8, 9)}
COMPARED = [
    *(
        ("mfdrl", rival)
        for rival in ("ksp-ff", "deeprmsa", "deepsf-pce", "mfdrl-all-links", "mf-rsa")
    ),
    ("mfdrl-all-links", "mf-rsa"),
    ("mfdrl", "ff-ksp"),
]


def history(run: Path) -> list[dict[str, float]]:
    return json.loads((latest(run) / "run.json").read_text())["run"]["history"]  # type: ignore[operator]


def over_seeds(values: list[float]) -> str:
    return plus_minus(*mean_interval(values), 1)


def figures(report: Report, runs: dict[str, Path], out: Path) -> None:
    """Learning curves, blocking and utilization, for one run of each agent."""
    name, load = report.scenario.name, report.scenario.training_load
    learning, blocking, utilization = (out / f"figure{number}.png" for number in FIGURES[name])
    levels = {r.policy: r.blocking for r in report.results if r.load == load}
    curves = {agent: history(run) for agent, run in runs.items()}
    if name == "mfdrl-nsfnet":
        variants = {agent: rows for agent, rows in curves.items() if agent.startswith("mfdrl")}
        plot_learning(
            variants, "blocking", out / "figure3.png", {p: levels[p] for p in ("ksp-ff", "mf-rsa")}
        )
    plot_learning(curves, "blocking", learning, {"ksp-ff": levels["ksp-ff"]})
    labels = {str(run): agent for agent, run in runs.items()} | {"ksp-ff": "ksp-ff"}
    shown = [
        dataclasses.replace(r, policy=labels[r.policy])
        for r in report.results
        if r.policy in labels
    ]
    for path, quantity in ((blocking, "blocking"), (utilization, "utilization")):
        plot_curves(dataclasses.replace(report, results=shown), path, [quantity])


def gains(report: Report, ours: list[str], theirs: list[str]) -> list[str]:
    """Less blocking and more utilization over all loads, seed by seed, in per cent."""
    curves = report.by_policy()
    pairs = [(curves[a], curves[b]) for a, b in zip(ours, itertools.cycle(theirs))]
    return [
        over_seeds([sign * common.reduction(*pair, quantity) for pair in pairs])
        for sign, quantity in ((1, "blocking"), (-1, "utilization"))
    ]


def study(name: str, runs: dict[str, list[Path]], size: dict[str, int], out: Path) -> None:
    """Each policy's blocking at the training load and its gains, and the paper's comparisons."""
    seeds = {agent: list(map(str, found)) for agent, found in runs.items()}
    seeds = seeds or {agent: [agent] for agent in AGENTS}
    seeds |= {policy: [policy] for policy in ("mf-rsa", "ff-ksp", "ksp-ff")}
    report = jaxeon.evaluate(name, [p for group in seeds.values() for p in group], seed=1, **size)
    report.write_json(out / f"{name}.json")
    if runs:
        figures(report, {agent: found[-1] for agent, found in runs.items()}, out)
    load, header = report.scenario.training_load, ["Less blocking, %", "More utilization, %"]
    blocking = {r.policy: f"{100 * r.blocking:.2f}" for r in report.results if r.load == load}
    rows = [
        [f"`{agent}`", ", ".join(map(blocking.__getitem__, own)), *gains(report, own, ["ksp-ff"])]
        for agent, own in seeds.items()
    ]
    common.table(out / f"{name}.md", [f"`{name}`", f"Blocking at {load:g}, %", *header], rows)
    rows = [
        [f"`{ours}` against `{theirs}`", *gains(report, seeds[ours], seeds[theirs])]
        for ours, theirs in COMPARED
        if ours in seeds and theirs in seeds
    ]
    common.table(out / f"claims-{name}.md", [f"`{name}`", *header], rows)


def shipped(size: dict[str, int], out: Path, quick: bool) -> None:
    """The blocking of the package's weights at the training load, beside two heuristics."""
    columns = {}
    for name in ["deeprmsa-nsfnet", *FIGURES][: 1 if quick else None]:
        agents, scenario = AGENTS if name in FIGURES else ["deeprmsa"], jaxeon.load_scenario(name)
        policies = [*agents, *(f"{agent}-foresight" for agent in agents), "ksp-ff", "ff-ksp"]
        report = jaxeon.evaluate(name, policies, [scenario.training_load], seed=2, **size)
        label = f"`{name}`, {scenario.training_load:g}"
        columns[label] = {result.policy: common.percent(result) for result in report.results}
    policies = list(list(columns.values())[-1])
    rows = [[f"`{p}`", *(column.get(p, "") for column in columns.values())] for p in policies]
    common.table(out / "shipped.md", ["Blocking, %", *columns], rows)


def main() -> None:
    parser = common.parser(__doc__, "mfdrl")
    parser.add_argument("--runs", type=Path, help="the --out of train/mfdrl.py")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    size = (
        {"replicas": 2, "requests": 300, "warmup": 300}
        if args.quick
        else {"replicas": 4, "requests": 20_000}
    )
    if args.runs:
        for name in FIGURES:
            runs = {agent: sorted((args.runs / name / agent).glob("seed-*")) for agent in AGENTS}
            if runs := {agent: found for agent, found in runs.items() if found}:
                study(name, runs, size, args.out)
    else:
        for name in [] if args.quick else FIGURES:
            study(name, {}, size, args.out)
        shipped(size if args.quick else {"replicas": 6, "requests": 40_000}, args.out, args.quick)


if __name__ == "__main__":
    main()
