"""`jaxeon eval`."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from jaxeon.cli.own_flags import add_own_flags, with_code
from jaxeon.cli.runtime import add_host_flags, join_hosts
from jaxeon.cli.scenario_flags import add_scenario_flags, describe, scenario_from
from jaxeon.files.output import check_writable

if TYPE_CHECKING:
    from jaxeon.eval import Report, Result
    from jaxeon.registry import WithCode

_PASSED_ON = ("replicas", "requests", "warmup", "seed", "confidence", "at_blocking", "batched")


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--policy", **several, help="names, checkpoint folders or file.py:function")
    add("--load", **several, type=float, help="in Erlang (default: the scenario's loads)")
    add("--replicas", type=int, help="independent runs (default: 10; 4096 for each GPU)")
    add("--requests", type=int, help="measured in each (default: 50000; 5000 with 4096 a GPU)")
    add("--warmup", type=int, help="requests before those (default: max(3000, 20 × load))")
    add("--seed", type=int, help="of the traffic (default: 0)")
    add("--confidence", type=float, help="the level of the intervals (default: 0.95)")
    add("--at-blocking", type=float, metavar="B", help="also find the load carried at, say, 0.001")
    metrics = ["fragmentation_degree", "entropy", "rmsf"]
    add("--metric", **several, choices=metrics, default=[], help="also average these")
    add("--latency", action="store_true", help="also time one decision")
    add("--batched", action="store_true", default=None, help="use vmap, as on an accelerator")
    add("--json", metavar="FILE", help="write the results with the whole scenario")
    add("--csv", metavar="FILE", help="write a row per policy and load")
    add("--plot", metavar="FILE", help="draw blocking and utilization (.png, .pdf, .svg)")
    add("--map", metavar="FILE", help="draw link occupancy for the last policy and load")
    add("--picture", metavar="FILE", help="draw the spectrum where their first replica ends")
    add_scenario_flags(parser)
    add_own_flags(parser)
    add_host_flags(parser)


def run(args: Namespace) -> None:
    """Evaluate, print the table and write the files."""
    join_hosts(args)
    from jaxeon.cli.console import progress_bar
    from jaxeon.eval import decision_latency, evaluate
    from jaxeon.eval.sweep import DEFAULT_POLICIES
    from jaxeon.support.hosts import is_main_process

    check_writable("--json", args.json)
    check_writable("--csv", args.csv)
    for flag in ("plot", "map", "picture"):
        if getattr(args, flag):
            from jaxeon.plots.figure import check_plot_file

            check_plot_file(f"--{flag}", getattr(args, flag))
    scenario = scenario_from(args)
    given = {name: getattr(args, name) for name in _PASSED_ON if getattr(args, name) is not None}
    metrics = list(dict.fromkeys(args.metric + ["link_occupancy"] * bool(args.map)))
    policies = with_code(args, args.policy or list(DEFAULT_POLICIES))
    sources = {str(policy): policy for policy in policies}
    with progress_bar("simulating") as progress:
        report = evaluate(
            scenario, policies, args.load, metrics=metrics, progress=progress, **given
        )
    if not is_main_process():
        return
    for result in report.results if args.latency else ():
        seconds = decision_latency(scenario, sources[result.policy], result.load, seed=report.seed)
        result.metrics["latency_us"] = seconds * 1e6
    _print(report)
    _write(report, policies[-1], args)


def _percent(value: float, spread: float | None, digits: int) -> str:
    return f"{100 * value:.{digits}f}" + ("" if spread is None else f" ± {100 * spread:.{digits}f}")


def _blocking_cells(result: "Result") -> list[str]:
    if result.blocking_upper_limit is not None:
        return [f"< {100 * result.blocking_upper_limit:.2g}", "0"]
    digits = 3 if result.blocking >= 1e-4 else 6
    return [
        _percent(result.blocking, result.blocking_ci, digits),
        _percent(result.bandwidth_blocking, result.bandwidth_blocking_ci, digits),
    ]


def _print(report: "Report") -> None:
    from jaxeon.cli.console import print_table
    from jaxeon.support.hosts import describe_devices

    results = report.results
    metrics = [name for name in results[0].metrics if name != "link_occupancy"]
    print(describe(report.scenario))
    print(describe_devices(report.hardware))
    print(
        f"{report.replicas:,} replicas × {results[0].requests // report.replicas:,} requests, "
        f"seed {report.seed}, {report.confidence * 100:g} % intervals\n"
    )
    print_table(
        [
            "policy",
            "load",
            "true load",
            "blocking %",
            "bandwidth %",
            "utilization %",
            "hops",
            *metrics,
        ],
        (
            [
                *(
                    r.policy,
                    f"{r.load:g}",
                    f"{r.true_load:.4g}" if r.load < 1e4 else f"{r.true_load:.0f}",
                ),
                *_blocking_cells(r),
                _percent(r.utilization, r.utilization_ci, 2),
                "-" if r.mean_hops is None else f"{r.mean_hops:.2f}",
                *(f"{r.metrics[name]:.4g}" for name in metrics),
            ]
            for r in results
        ),
    )
    print()
    for carried in report.carried:
        spread = "" if carried.load_ci is None else f" ± {carried.load_ci:.1f}"
        load, blocking = f"{carried.load:.1f}{spread}", f"{carried.blocking * 100:g}"
        print(f"{carried.policy} carries {load} Erlang at {blocking} % blocking")
    simulated = sum(r.requests + r.warmup * report.replicas for r in results)
    seconds, compiling = (
        sum(r.run_seconds for r in results),
        sum(r.compile_seconds for r in results),
    )
    print(f"{simulated:,} requests in {seconds:.1f} s, after {compiling:.1f} s of compiling")


def _write(report: "Report", policy: "WithCode", args: Namespace) -> None:
    last, scenario = report.results[-1], report.scenario
    title = f"{last.policy} at {last.load:g} Erlang"
    if args.json:
        report.write_json(args.json)
    if args.csv:
        report.write_csv(args.csv)
    if args.plot:
        from jaxeon.plots.curves import plot_curves

        plot_curves(report, args.plot)
    if args.map:
        from jaxeon.plots.map import plot_map

        plot_map(scenario.topology, args.map, last.metrics["link_occupancy"], f"Occupancy, {title}")
    if args.picture:
        from jaxeon.eval import state_after
        from jaxeon.network import build_network
        from jaxeon.plots.state import plot_state

        served = last.warmup + last.requests // report.replicas
        state = state_after(scenario, policy, last.load, served, seed=report.seed)
        plot_state(build_network(scenario), state, args.picture, f"{title}, {served:,} requests")
