"""Figures 4 to 8 of Johari et al. (TNSM 2023): the searches, and the greedy one's bounds.

python eval/slice_defrag.py [4] [5] [7] [8] [--quick] [--out FOLDER]    (5 also draws 6)
"""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import common

from jaxeon.cli.console import print_table
from jaxeon.files.output import write_json
from jaxeon.plots.figure import figure
from jaxeon.plots.slices import plot_bars
from jaxeon.slices import Snapshot, defragment, generate_snapshot, slice_model
from jaxeon.support.rounding import plus_minus
from jaxeon.support.statistics import mean_interval

Snapshots = Mapping[float, Sequence[Snapshot]]
Variants = Mapping[str, Mapping[str, Any]]
Row = dict[str, Any]

SEARCHES = {name: {"algorithm": name} for name in ("greedy", "sa", "sa-soa")}
LONG = {"sa, long": {"algorithm": "sa", "iterations": 1_000_000, "runs": 1}}  # SA-baseline
TOTAL_BOUNDS = {f"M {most}": {"max_actions": most} for most in (100, 300, 500, 700, 1000)}
TOTAL_BOUNDS["sa, M 1000"] = {"algorithm": "sa", "max_actions": 1000}
VLINK_BOUNDS = {f"A {most}": {"max_vlink_actions": most} for most in (1, 2, 4, 6, 8)}
LABELS = {
    "rmsf_reduction": "RMSF reduction",
    "slot_ratio": "Slot ratio",
    "action_count": "Actions",
    "actions_per_vlink": "Actions per virtual link",
}


def measure(snapshots: Snapshots, variants: Variants, limits: Mapping[str, Any]) -> list[Row]:
    """Each variant's means over the snapshots of each utilization."""
    rows = []
    for name, variant in variants.items():
        for utilization, group in snapshots.items():
            plans = []
            for seed, snapshot in enumerate(group):
                started = time.perf_counter()
                summary = defragment(snapshot, seed=seed, **{**variant, **limits}).summary()
                plans.append(summary | {"seconds": time.perf_counter() - started})
            row: Row = {"variant": name, "utilization": utilization, "plans": plans}
            for key in LABELS:
                row[key], row[f"{key}_ci95"] = mean_interval([plan[key] for plan in plans])
            rows.append(row)
    print_table(
        [
            "variant",
            "utilization",
            "reduction %",
            "least",
            "slot ratio",
            "most",
            "actions",
            "per vlink",
        ],
        (
            [
                *(row["variant"], row["utilization"]),
                plus_minus(100 * row["rmsf_reduction"], 100 * row["rmsf_reduction_ci95"], 1),
                f"{100 * min(plan['rmsf_reduction'] for plan in row['plans']):.1f}",
                f"{row['slot_ratio']:.3f}",
                f"{max(plan['slot_ratio'] for plan in row['plans']):.3f}",
                f"{row['action_count']:,.0f}",
                f"{row['actions_per_vlink']:.1f}",
            ]
            for row in rows
        ),
    )
    return rows


def draw(rows: Sequence[Row], path: Path, *quantities: str) -> None:
    """A panel of bars against utilization for each quantity, with the figures beside it as JSON."""
    panels = {quantity: LABELS[quantity] for quantity in quantities}
    plot_bars(rows, path, "variant", "utilization", "Utilization", **panels)
    write_json(path.with_suffix(".json"), rows)


def draw_convergence(snapshot: Snapshot, limits: Mapping[str, Any], path: Path) -> None:
    """Figure 4."""
    with figure(path) as drawing:
        axes = drawing.subplots()
        for name, variant in (SEARCHES | LONG).items():
            rmsf = defragment(snapshot, **{**variant, **limits}).rmsf
            axes.loglog(range(1, len(rmsf) + 1), rmsf, label=name, linewidth=1)
        axes.set(xlabel="Actions + 1", ylabel="Network RMSF")
        axes.legend()


def draw_kinds(rows: Sequence[Row], path: Path) -> None:
    """Figure 6(b)."""
    shares = []
    for name in SEARCHES:
        counts = [
            p["actions_by_kind"] for row in rows if row["variant"] == name for p in row["plans"]
        ]
        total = sum(sum(kinds.values()) for kinds in counts)
        for kind in counts[0]:
            share = sum(kinds[kind] for kinds in counts) / total
            shares.append({"variant": name, "kind": kind, "share": share})
    print_table(
        ["variant", "kind", "share"],
        ([*map(s.get, ("variant", "kind")), f"{s['share']:.1%}"] for s in shares),
    )
    plot_bars(shares, path, "variant", "kind", "Action", share="Share of the actions")


def main(argv: Sequence[str] | None = None) -> None:
    """Make the chosen figures, or all."""
    parser = common.parser(__doc__, "slice_defrag")
    parser.add_argument("figures", type=int, nargs="*", default=[4, 5, 7, 8])
    parser.add_argument("--long", action="store_true", help="add the long annealing to 5 and 6")
    args = parser.parse_args(argv)
    args.out.mkdir(parents=True, exist_ok=True)
    limits, model = {"iterations": 300, "runs": 1} if args.quick else {}, slice_model()
    snapshots = {
        utilization: [
            generate_snapshot(utilization, model, seed) for seed in range(2 if args.quick else 5)
        ]
        for utilization in ((0.6,) if args.quick else (0.3, 0.4, 0.5, 0.6))
    }
    if 4 in args.figures:
        draw_convergence(snapshots[0.6][0], limits, args.out / "figure-4.png")
    if 5 in args.figures:
        rows = measure(snapshots, SEARCHES | (LONG if args.long else {}), limits)
        draw(rows, args.out / "figure-5.png", "rmsf_reduction", "slot_ratio")
        draw(rows, args.out / "figure-6a.png", "action_count")
        draw_kinds(rows, args.out / "figure-6b.png")
    if 7 in args.figures:
        rows = measure(snapshots, TOTAL_BOUNDS, limits)
        draw(rows, args.out / "figure-7.png", "rmsf_reduction", "actions_per_vlink")
    if 8 in args.figures:
        rows = measure(snapshots, VLINK_BOUNDS, limits)
        draw(rows, args.out / "figure-8.png", "rmsf_reduction", "action_count")


if __name__ == "__main__":
    main()
