"""The best policies on the field's eleven benchmark settings, beside the published figures.

Each measurement is kept under `--out`, and a second run takes only those that are missing.
"""

import argparse
import statistics
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import common
import numpy as np
import published

import jaxeon
from jaxeon.eval import Report, Result
from jaxeon.eval.records import CarriedLoad
from jaxeon.plots.curves import draw_curves
from jaxeon.plots.figure import figure
from jaxeon.support.rounding import plus_minus
from jaxeon.support.statistics import mean_interval
from jaxeon.training.stored import WEIGHTS

BEST, AGENT, LEARNED = "scarcity-lifetime", "scarcity-net", "scarcity-learned"
TUNED = Path(__file__).parents[1] / "train" / "tuned"
ELSEWHERE = {"mfdrl-nsfnet": 350, "mfdrl-cost239": 700, "mask-jpn25": 200, "mask-jpn48": 200}
REQUESTS = {"deeprmsa-nsfnet": 100_000, "deeprmsa-cost239": 100_000, "deeprmsa-usnet": 25_000}
FROM_EMPTY = {"requests": 13_000, "warmup": 0, "seed": 2}  # the published protocol
STEADY = {"replicas": 8, "requests": 20_000, "warmup": 3000, "seed": 3}


class Entry(NamedTuple):
    """A policy, and the moves that it may make."""

    policy: str
    moves: int = 0

    def __str__(self) -> str:
        return f"`{self.policy}`" + (f", {self.moves} moves" if self.moves else "")


# Where the search for each one's load begins, over the Graph Transformer's.
STARTS = {
    Entry("ksp-ff"): 0.93,
    Entry(AGENT): 1.1,
    Entry(BEST): 1.1,
    Entry("ksp-ff", 3): 1.1,
    Entry(BEST, 3): 1.22,
    Entry("repacking-estimate"): 1.16,
    Entry("cut-set-estimate"): 1.2,
}


def benchmark(name: str) -> jaxeon.Scenario:
    return jaxeon.load_scenario(name, k=12, path_order="resources")


def measured(
    args: argparse.Namespace,
    part: str,
    scenario: jaxeon.Scenario,
    entry: Entry,
    loads: list[float],
    policies: dict[str, str] | None = None,
    **settings: Any,
) -> Report:
    if args.quick:
        settings |= {"replicas": 2, "requests": 500, "warmup": 500}
    out = args.out / "runs" / f"{part}-{scenario.name}-{entry.policy}-{entry.moves}.json"
    out.parent.mkdir(parents=True, exist_ok=True)
    return jaxeon.evaluate(
        scenario,
        policies or entry.policy,
        loads,
        moves=entry.moves,
        out=out,
        resume=True,
        **settings,
    )


def carried(args: argparse.Namespace, name: str, entry: Entry, steady: bool) -> CarriedLoad:
    """The load at 0.1 % blocking. From empty, the best policies get twice the runs."""
    part, size = ("steady", STEADY) if steady else ("from-empty", FROM_EMPTY)
    size = {"replicas": 20 if entry in (Entry(BEST), Entry(AGENT)) else 10} | size
    start = STARTS[entry] * published.CARRIED[name].transformer
    loads, blocking = [round(start / 1.03), round(start * 1.03)], 0.05 if args.quick else 0.001
    report = measured(args, part, benchmark(name), entry, loads, at_blocking=blocking, **size)
    return report.carried[0]


def loads_table(args: argparse.Namespace, entries: list[Entry], steady: bool) -> list[list[str]]:
    found = ([carried(args, name, e, steady) for e in entries] for name in args.scenarios)
    return [
        [f"`{name}`", *(plus_minus(c.load, c.load_ci, 0) for c in row)]
        for name, row in zip(args.scenarios, found, strict=True)
    ]


def chosen(args: argparse.Namespace, entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if not args.policy or entry.policy in args.policy]


def from_empty(args: argparse.Namespace) -> None:
    if not (entries := chosen(args, list(STARTS)[:3])):
        return
    header = ["From empty, Erlang", "Published heuristic", "Graph Transformer", *entries]
    rows, gains = loads_table(args, entries, steady=False), []
    for name, row in zip(args.scenarios, rows, strict=True):
        theirs, last = published.CARRIED[name], carried(args, name, entries[-1], steady=False)
        gain, spread = (100 * (x or 0) / theirs.transformer for x in (last.load, last.load_ci))
        row[1:] = [*map(str, theirs[:2]), *row[1:], plus_minus(gain - 100, spread, 1, "+")]
        gains.append(gain - 100)
    rows.append(["Mean", *[""] * (len(header) - 1), f"{statistics.fmean(gains):+.1f}"])
    common.table(args.out / "from-empty.md", [*header, "Over the Transformer, %"], rows)


def steady(args: argparse.Namespace) -> None:
    entries = chosen(args, list(STARTS)[:3])
    rows = loads_table(args, entries, steady=True)
    common.table(args.out / "steady.md", ["Steady state, Erlang", *entries], rows)


def moving(args: argparse.Namespace) -> None:
    """What no published agent may do: moves, and the estimates."""
    entries = chosen(args, list(STARTS)[3:])
    rows = loads_table(args, entries, steady=False)
    for name, row in zip(args.scenarios, rows, strict=True):
        row.append(", ".join(str(load or "none") for load in published.CARRIED[name][2:]))
    header = ["From empty, Erlang", *entries, "Published estimates"]
    common.table(args.out / "moving.md", header, rows)


def blocking(args: argparse.Namespace) -> None:
    """In steady state, at the loads on which DeepRMSA's settings are usually compared."""
    names = [name for name in REQUESTS if name in args.scenarios]
    policies = ["ksp-ff", "mscl", "scarcity", BEST, f"{AGENT}-present", AGENT]
    header, rows = ["Blocking %"], dict[str, list[str]]()
    for name in names:
        load = (scenario := benchmark(name)).training_load
        header.append(f"`{name}`, {load:g}")
        for entry in chosen(args, [*map(Entry, policies), Entry("ksp-ff", 3), Entry(BEST, 3)]):
            size = {"requests": REQUESTS[name], "seed": 1}
            (result,) = measured(args, "blocking", scenario, entry, [load], **size).results
            cell = f"{common.percent(result)} ({100 * result.bandwidth_blocking:.2f})"
            cell += f", {result.moves_per_request:.3f} moves" if entry.moves else ""
            rows.setdefault(str(entry), [str(entry)]).append(cell)
    for method in ("DeepRMSA", "Graph Transformer"):
        figures = (
            published.BLOCKING[n].get(method, {}).get(int(benchmark(n).training_load))
            for n in names
        )
        rows[method] = [f"{method}, published", *(f"{100 * x:.2f}" if x else "" for x in figures)]
    common.table(args.out / "blocking.md", header, rows.values())


def _difference(result: Result, other: Result) -> str:
    """In percentage points, paired by replica."""
    points = 100 * np.subtract(result.replica_blocking, other.replica_blocking)
    return plus_minus(*mean_interval(points), 3, "+")


def fitted(args: argparse.Namespace) -> None:
    """The constants and the weights that were fitted to one network, beside the defaults."""
    rows, size = [], {"replicas": 40, "requests": 100_000, "seed": 5}
    for name in args.scenarios if chosen(args, [Entry(BEST)]) else []:
        if not (file := TUNED / f"{name}.txt").exists():
            continue
        scenario, policies = benchmark(name), {f"`{BEST}`": BEST}
        policies["The same, tuned"] = file.read_text("utf-8").strip()
        policies |= {f"`{LEARNED}`": LEARNED} if (WEIGHTS / LEARNED / name).exists() else {}
        load = scenario.training_load
        results = measured(args, "fitted", scenario, Entry(BEST), [load], policies, **size).results
        for above, result in zip([None, *results], results, strict=False):
            cell = f"{common.percent(result)} ({100 * result.bandwidth_blocking:.2f})"
            difference = _difference(result, above) if above else ""
            rows.append([f"`{name}`, {load:g}", result.policy, cell, difference])
    header = ["Scenario and load", "Policy", "Blocking, %", "Difference from the row above"]
    common.table(args.out / "fitted.md", header, rows)


def headline(args: argparse.Namespace) -> None:
    name, size = "deeprmsa-nsfnet", {"replicas": 4, "requests": 40_000, "seed": 1}
    with figure(args.out / "leaderboard.png", width=5.6, height=3.7) as drawing:
        axes, styles = drawing.subplots(), ("k*", "k:x")
        for (method, figures), style in zip(published.BLOCKING[name].items(), styles, strict=True):
            shown = {load: value for load, value in figures.items() if load >= 210}
            axes.plot(*zip(*shown.items(), strict=True), style, label=f"{method} (published)")
        first, *others = (
            measured(args, "curve", benchmark(name), entry, [210, 230, 250, 270], **size)
            for entry in chosen(args, list(map(Entry, ("ksp-ff", "mscl", "scarcity", BEST))))
        )
        results = [result for report in (first, *others) for result in report.results]
        draw_curves(axes, replace(first, results=results))
        axes.set_title("NSFNET, DeepRMSA's setting; jaxeon's policies on 12 paths")
        axes.legend()


def elsewhere(args: argparse.Namespace) -> None:
    """On the papers' scenarios, with their own five paths."""
    entries = chosen(args, list(map(Entry, ("ksp-ff", "mscl", "scarcity", BEST))))
    rows, size = [], {"replicas": 4, "requests": 10_000, "seed": 1}
    for name, load in list(ELSEWHERE.items())[: 1 if args.quick else None]:
        scenario = jaxeon.load_scenario(name)
        found = (measured(args, "elsewhere", scenario, e, [load], **size) for e in entries)
        rows.append([f"`{name}`, {load} Erlang", *(common.percent(r.results[0]) for r in found)])
    common.table(args.out / "elsewhere.md", ["Blocking %", *entries], rows)


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (from_empty, steady, moving, blocking, fitted, headline, elsewhere)
}


def main() -> None:
    parser = common.parser(__doc__, "leaderboard")
    names = list(published.CARRIED)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--scenarios", nargs="+", choices=names, default=names)
    parser.add_argument("--policy", nargs="+", help="leave the others out")
    args = parser.parse_args()
    if args.quick:
        args.scenarios = args.scenarios[:1]
    for part in args.only:
        PARTS[part](args)


if __name__ == "__main__":
    main()
