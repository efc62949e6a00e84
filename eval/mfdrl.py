"""Figures 3 to 9 of MFDRL-RSA, from the runs of `train/mfdrl.py`; or the shipped agents' table."""

import dataclasses
import json
from pathlib import Path

import common

import jaxeon
from jaxeon.eval import Report
from jaxeon.plots.curves import plot_curves
from jaxeon.plots.learning import plot_learning
from jaxeon.support.statistics import mean_interval
from jaxeon.training.checkpoint import latest

AGENTS = ["mfdrl", "mfdrl-all-links", "deepsf-pce", "deeprmsa"]
FIGURES = {"mfdrl-nsfnet": (4, 6, 7), "mfdrl-cost239": (5, 8, 9)}


def history(run: Path) -> list[dict[str, float]]:
    return json.loads((latest(run) / "run.json").read_text())["run"]["history"]  # type: ignore[operator]


def over_seeds(values: list[float]) -> str:
    mean, spread = mean_interval(values)
    return f"{mean:.1f}" + ("" if spread is None else f" ± {spread:.1f}")


def figures(report: Report, first: dict[str, Path], out: Path) -> None:
    """Learning curves, blocking and utilization, for each agent's first seed."""
    name, load = report.scenario.name, report.scenario.training_load
    learning, blocking, utilization = (out / f"figure{number}.png" for number in FIGURES[name])
    levels = {r.policy: r.blocking for r in report.results if r.load == load}
    curves = {agent: history(run) for agent, run in first.items()}
    if name == "mfdrl-nsfnet":
        variants = {agent: rows for agent, rows in curves.items() if agent.startswith("mfdrl")}
        plot_learning(
            variants, "blocking", out / "figure3.png", {p: levels[p] for p in ("ksp-ff", "mf-rsa")}
        )
    plot_learning(curves, "blocking", learning, {"ksp-ff": levels["ksp-ff"]})
    labels = {str(run): agent for agent, run in first.items()} | {"ksp-ff": "ksp-ff"}
    shown = [
        dataclasses.replace(r, policy=labels[r.policy])
        for r in report.results
        if r.policy in labels
    ]
    for path, quantity in ((blocking, "blocking"), (utilization, "utilization")):
        plot_curves(dataclasses.replace(report, results=shown), path, [quantity])


def study(name: str, folder: Path, size: dict[str, int], out: Path) -> list[list[str]]:
    """A row for each policy: its blocking at the training load, and its gains over all loads."""
    runs = {agent: found for agent in AGENTS if (found := sorted((folder / agent).glob("seed-*")))}
    seeds = {agent: list(map(str, found)) for agent, found in runs.items()}
    seeds |= {policy: [policy] for policy in ("mf-rsa", "ff-ksp", "ksp-ff")}
    report = jaxeon.evaluate(name, [p for group in seeds.values() for p in group], seed=1, **size)
    report.write_json(out / f"{name}.json")
    figures(report, {agent: found[0] for agent, found in runs.items()}, out)
    curves, rows = report.by_policy(), []
    trained = report.scenario.loads.index(report.scenario.training_load)
    for agent, group in seeds.items():
        less_blocking, less_use = (
            [common.reduction(curves[policy], curves["ksp-ff"], quantity) for policy in group]
            for quantity in ("blocking", "utilization")
        )
        blocking = ", ".join(f"{100 * curves[policy][trained].blocking:.2f}" for policy in group)
        gains = over_seeds(less_blocking), over_seeds([-gain for gain in less_use])
        rows.append([f"`{name}`", f"`{agent}`", blocking, *gains])
    return rows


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
        names = [name for name in FIGURES if (args.runs / name).exists()]
        rows = [row for name in names for row in study(name, args.runs / name, size, args.out)]
        header = ["Scenario", "Policy", "Blocking, %", "Less blocking, %", "More utilization, %"]
        common.table(args.out / "study.md", header, rows)
    else:
        shipped(size if args.quick else {"replicas": 10, "requests": 50_000}, args.out, args.quick)


if __name__ == "__main__":
    main()
