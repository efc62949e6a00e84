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


def study(name: str, folder: Path, size: dict[str, int], out: Path) -> None:
    runs = {agent: found for agent in AGENTS if (found := sorted((folder / agent).glob("seed-*")))}
    seeds = {agent: list(map(str, found)) for agent, found in runs.items()}
    seeds |= {policy: [policy] for policy in ("mf-rsa", "ksp-ff")}
    report = jaxeon.evaluate(name, [p for group in seeds.values() for p in group], seed=1, **size)
    figures(report, {agent: found[0] for agent, found in runs.items()}, out)
    curves, rows = report.by_policy(), []
    for agent, group in list(seeds.items())[:-1]:
        gains = [
            [common.reduction(curves[policy], curves["ksp-ff"], quantity) for policy in group]
            for quantity in ("blocking", "utilization")
        ]
        rows.append([f"`{agent}`", over_seeds(gains[0]), over_seeds([-gain for gain in gains[1]])])
    header = [f"`{name}`", "Less blocking than `ksp-ff`, %", "More utilization, %"]
    common.table(out / f"{name}.md", header, rows)


def shipped(name: str, size: dict[str, int], out: Path) -> None:
    agents = AGENTS if name in FIGURES else ["deeprmsa"]
    report = jaxeon.evaluate(name, [*agents, "ksp-ff", "ff-ksp"], seed=2, **size)
    curves = report.by_policy()
    rows = [
        [
            f"`{policy}`",
            *map(common.percent, curve),
            f"{common.reduction(curve, curves['ksp-ff']):.0f}",
        ]
        for policy, curve in curves.items()
    ]
    header = [f"`{name}`, Erlang", *report.scenario.loads, "Gain, %"]
    common.table(out / f"shipped-{name}.md", header, rows)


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
        for name in filter(lambda name: (args.runs / name).exists(), FIGURES):
            study(name, args.runs / name, size, args.out)
    else:
        for name in ["deeprmsa-nsfnet", *FIGURES][: 1 if args.quick else None]:
            shipped(name, size if args.quick else size | {"replicas": 8}, args.out)


if __name__ == "__main__":
    main()
