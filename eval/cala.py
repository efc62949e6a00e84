"""Figures 5 to 9 of CALA-RMCSA on both networks, and its claim about single failures."""

from pathlib import Path

import common
from cala_failures import failures

import jaxeon
from jaxeon.eval import Report, decision_latency
from jaxeon.plots.curves import plot_curves
from jaxeon.plots.figure import figure

POLICIES = ["sp-ff", "ksp-ff", "kdp-ff", "lb", "cala"]
FIGURES = {5: "blocking", 6: "bandwidth_blocking", 7: "utilization", 8: "mean_hops"}
PAPER = {"cala-europe": [80.6, 14.9, 16.0, 9.3], "cala-german": [62.6, 36.2, 15.8, 22.9]}


def by_load(report: Report, path: Path) -> None:
    """Request and bandwidth blocking at each load, and the policies that `cala` does not beat."""
    curves, rows = report.by_policy(), []
    for results in zip(*curves.values(), strict=True):
        compared = [c for c in report.comparisons if c.load == results[0].load]
        unbeaten = [f"`{c.policy}`" for c in compared if c.within_noise or c.difference < 0]
        cells = [f"{100 * r.blocking:.2f} / {100 * r.bandwidth_blocking:.2f}" for r in results]
        widest = max(r.bandwidth_blocking_ci or 0 for r in results)
        rows.append([f"{results[0].load:,g}", *cells, f"{100 * widest:.2g}", ", ".join(unbeaten)])
    header = [f"`{report.scenario.name}`, Erlang", *(f"`{policy}`" for policy in curves)]
    common.table(path, [*header, "± at most", "Not beaten"], rows)


def main() -> None:
    parser = common.parser(__doc__, "cala")
    parser.add_argument("--failures", action="store_true", help="fail each link in turn instead")
    args = parser.parse_args()
    if args.failures:
        failures(list(PAPER)[args.quick :], args.out, args.quick)
        return
    args.out.mkdir(parents=True, exist_ok=True)
    size = (
        {"replicas": 2, "requests": 2000, "warmup": 2000} if args.quick else {"requests": 100_000}
    )
    policies = ["ksp-ff", "cala"] if args.quick else POLICIES
    for name in list(PAPER)[args.quick :]:
        scenario = jaxeon.load_scenario(name, slots=32 if args.quick else None)
        report = jaxeon.evaluate(
            scenario, policies, confidence=0.99, seed=1, baseline="cala", **size
        )
        by_load(report, args.out / f"loads-{name}.md")
        report.write_json(args.out / f"{name}.json")
        for number, quantity in FIGURES.items():
            plot_curves(report, args.out / f"figure{number}-{name}.png", [quantity])

        load, curves = scenario.training_load / (10 if args.quick else 1), report.by_policy()
        timed = [*policies, "cala:cache=false"]
        latency = {policy: 1e6 * decision_latency(scenario, policy, load) for policy in timed}
        with figure(args.out / f"figure9-{name}.png") as drawing:
            axes = drawing.subplots()
            axes.barh(list(latency), list(latency.values()))
            axes.set(xlabel=f"Time to decide one request at {load:g} Erlang (µs)", title=name)

        rows, claims = [], dict(zip(POLICIES, [*PAPER[name], None], strict=True))
        for policy in policies:
            claimed = claims[policy]
            at_load = next(r for r in curves[policy] if r.load == scenario.training_load)
            gain = f"{common.reduction(curves['cala'], curves[policy]):.1f}" if claimed else ""
            figures = (
                f"{100 * at_load.utilization:.1f}",
                f"{at_load.mean_hops:.2f}",
                f"{latency[policy]:.2f}",
            )
            rows.append([f"`{policy}`", *figures, gain, claimed or ""])
        rows.append(["`cala:cache=false`", "", "", f"{latency[timed[-1]]:.2f}", "", ""])
        header = [f"`{name}`", "Utilization %", "Hops", "Latency µs"]
        common.table(args.out / f"{name}.md", [*header, "`cala`'s gain %", "In the paper"], rows)


if __name__ == "__main__":
    main()
