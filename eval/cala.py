"""Figures 5 to 9 of CALA-RMCSA on both networks, and its claim about single failures."""

import itertools
from pathlib import Path

import common
import numpy as np

import jaxeon
from jaxeon.eval import Trace, decision_latency
from jaxeon.plots.curves import plot_curves
from jaxeon.plots.figure import figure

POLICIES = ["sp-ff", "ksp-ff", "kdp-ff", "lb", "cala"]
FIGURES = {5: "blocking", 6: "bandwidth_blocking", 7: "utilization", 8: "mean_hops"}
PAPER = {"cala-europe": [80.6, 14.9, 16.0, 9.3], "cala-german": [62.6, 36.2, 15.8, 22.9]}


def cut_off(scenario: jaxeon.Scenario, policy: str, links: int | None) -> float:
    """The share of (failed link, pair) cases in which an empty network blocks the pair."""
    names = scenario.topology.nodes
    sources, targets = map(list, zip(*itertools.permutations(names, 2), strict=True))
    ones = np.ones(len(sources))
    trace = Trace(np.arange(len(ones)), ones / 2, sources, targets, ones * min(scenario.demand))
    network = jaxeon.build_network(scenario)
    loaded, blocked = jaxeon.load_policy(policy, network), []  # its tables are the intact network's
    for a, b in scenario.topology.links[:links]:
        failed = jaxeon.load_scenario(scenario, failed_links=[(names[a], names[b])])
        blocked += [not d.accepted for d in jaxeon.replay(failed, loaded, trace).decisions]
    return float(np.mean(blocked))


def failures(out: Path, quick: bool) -> None:
    policies, rows = ("ksp-ff", "kdp-ff", "cala")[2 * quick :], []
    for name in list(PAPER)[quick:]:
        shares = [cut_off(jaxeon.load_scenario(name), p, 1 if quick else None) for p in policies]
        rows.append([f"`{name}`", *(f"{100 * share:.2f}" for share in shares)])
    common.table(out / "failures.md", ["Blocked, %", *(f"`{p}`" for p in policies)], rows)


def main() -> None:
    parser = common.parser(__doc__, "cala")
    parser.add_argument("--failures", action="store_true", help="fail each link in turn instead")
    args = parser.parse_args()
    if args.failures:
        failures(args.out, args.quick)
        return
    args.out.mkdir(parents=True, exist_ok=True)
    size = (
        {"replicas": 2, "requests": 2000, "warmup": 2000} if args.quick else {"requests": 100_000}
    )
    for name in list(PAPER)[args.quick :]:
        scenario = jaxeon.load_scenario(name, slots=32 if args.quick else None)
        report = jaxeon.evaluate(scenario, POLICIES, confidence=0.99, seed=1, **size)
        report.write_json(args.out / f"{name}.json")
        for number, quantity in FIGURES.items():
            plot_curves(report, args.out / f"figure{number}-{name}.png", [quantity])

        load, curves = scenario.training_load / (10 if args.quick else 1), report.by_policy()
        timed = [*POLICIES, "cala:cache=false"]
        latency = {policy: 1e6 * decision_latency(scenario, policy, load) for policy in timed}
        with figure(args.out / f"figure9-{name}.png") as drawing:
            axes = drawing.subplots()
            axes.barh(list(latency), list(latency.values()))
            axes.set(xlabel=f"Time to decide one request at {load:g} Erlang (µs)", title=name)

        rows = []
        for policy, claimed in zip(POLICIES, [*PAPER[name], None], strict=True):
            at_load = next(r for r in curves[policy] if r.load == scenario.training_load)
            gain = f"{common.reduction(curves['cala'], curves[policy]):.1f}" if claimed else ""
            figures = (
                f"{100 * at_load.utilization:.1f}",
                f"{at_load.mean_hops:.2f}",
                f"{latency[policy]:.2f}",
            )
            rows.append([f"`{policy}`", common.percent(at_load), *figures, gain, claimed or ""])
        rows.append(["`cala:cache=false`", "", "", "", f"{latency[timed[-1]]:.2f}", "", ""])
        header = [f"`{name}`", "Blocking %", "Utilization %", "Hops", "Latency µs"]
        common.table(args.out / f"{name}.md", [*header, "`cala`'s gain %", "In the paper"], rows)


if __name__ == "__main__":
    main()
