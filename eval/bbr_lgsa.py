"""Figures 7 to 12 of Xi et al. (Sensors 2024), and BBR-LGSA's speed under load and at scale.

python eval/bbr_lgsa.py [figures] [load] [scale] [--quick] [--out FOLDER]
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxeon.cli.console import print_table
from jaxeon.files.output import write_json
from jaxeon.multidomain import (
    Demand,
    MultiDomainNetwork,
    Router,
    Served,
    generate_demands,
    generate_network,
    load_network,
    serve,
)
from jaxeon.plots.figure import MARKERS, figure
from jaxeon.support.rounding import plus_minus
from jaxeon.support.statistics import mean_interval

SLOTS = 320
ALGORITHMS = ("bbr-lgsa", "dijkstra-rf", "dfs-ff", "enumeration")
Row = dict[str, Any]


class Sweep(NamedTuple):
    """One of the paper's figures: `setting` with each of `values` for its key `varied`."""

    title: str
    varied: str
    values: Sequence[int]
    setting: dict[str, Any]
    algorithms: Sequence[str] = ALGORITHMS[:3]


def sweeps(quick: bool) -> list[Sweep]:
    """Figures 7 to 11."""
    large = {"domains": 10, "nodes": 30 if quick else 1000, "degree": 3, "demands": 50}
    small = large | {"domains": 3, "nodes": 8 if quick else 20, "degree": 2.5}
    sizes = [20, 40] if quick else [100, 300, 1000, 3000]
    return [
        Sweep("7: small network", "demands", [3, 6, 9, 12, 15], small, ALGORITHMS),
        Sweep("8: large network", "demands", [10, 25, 50, 75, 100], large),
        Sweep("9: 15 demands", "nodes", sizes, large | {"demands": 15}),
        Sweep("9: 50 demands", "nodes", sizes, large),
        Sweep("10: domains", "domains", [2, 5, 10, 20], large),
        Sweep("11: degree", "degree", [2, 3, 4, 5], large),
    ]


def prepared(network: MultiDomainNetwork, algorithm: str, seed: int) -> tuple[Router, float]:
    """A router, and the seconds that it took to make."""
    began = time.perf_counter()
    return Router(network, SLOTS, algorithm, seed), time.perf_counter() - began


def run_sweep(sweep: Sweep, seeds: Sequence[int]) -> list[Row]:
    """A row per value and algorithm, whose measures hold a sample per seed."""
    rows = []
    for algorithm in sweep.algorithms:
        Router(generate_network(2, 4), 1, algorithm)  # loading the compiled code is not preparation
    for value in sweep.values:
        at = sweep.setting | {sweep.varied: value}
        networks = [
            generate_network(at["domains"], at["nodes"], at["degree"], seed=s) for s in seeds
        ]
        for algorithm in sweep.algorithms:
            row = {"figure": sweep.title, "varied": sweep.varied, **at, "algorithm": algorithm}
            row |= {"ms": [], "with_preparation_ms": [], "slots_used": [], "accepted": []}
            for seed, network in zip(seeds, networks, strict=True):
                router, seconds = prepared(network, algorithm, seed)
                served = serve(router, generate_demands(network, at["demands"], seed=seed))
                row["ms"].append(1000 * served.seconds.mean())
                row["with_preparation_ms"].append(row["ms"][-1] + 1000 * seconds / at["demands"])
                row["slots_used"].append(router.slots_used)
                row["accepted"].append(served.accepted)
            rows.append(row)
    return rows


def plot(rows: list[Row], path: Path) -> None:
    """A column per figure: time and slots used, with 95 % intervals."""
    titles = list(dict.fromkeys(row["figure"] for row in rows))
    labels = {"ms": "ms per request", "slots_used": "Slots used"}
    with figure(path, 1.2 + 1.9 * len(titles), 4) as drawing:
        panels = drawing.subplots(2, len(titles), squeeze=False, sharex="col")
        for column, title in zip(panels.T, titles, strict=True):
            for number, algorithm in enumerate(ALGORITHMS):
                curve = [r for r in rows if (r["figure"], r["algorithm"]) == (title, algorithm)]
                if not curve:
                    continue
                varied = curve[0]["varied"]
                for axes, measure in zip(column, labels, strict=True):
                    mean, spread = np.array([mean_interval(r[measure]) for r in curve], float).T
                    x, bars = [r[varied] for r in curve], [np.minimum(spread, 0.9 * mean), spread]
                    axes.errorbar(x, mean, bars, marker=MARKERS[number], label=algorithm)
            for axes in column:
                axes.set_yscale("log")
            column[0].set(title=f"Fig. {title}")
            column[1].set(xlabel="nodes per domain" if varied == "nodes" else varied)
        for axes, label in zip(panels[:, 0], labels.values(), strict=True):
            axes.set_ylabel(label)
        handles = panels[0, 0].get_legend_handles_labels()
        drawing.legend(*handles, loc="outside lower center", ncols=4 if len(titles) > 1 else 1)


def interval(samples: Sequence[float], digits: int = 3) -> str:
    """A mean with the half-width of its 95 % interval."""
    return plus_minus(*mean_interval(samples), digits)


def print_last_points(rows: list[Row]) -> None:
    """The right-hand end of each curve."""
    last = {(row["figure"], row["algorithm"]): row for row in rows}
    print_table(
        ["figure", "at", "algorithm", "ms", "with preparation", "slots used", "accepted"],
        (
            [r["figure"], f"{r[r['varied']]} {r['varied']}", r["algorithm"]]
            + [interval(r[measure]) for measure in ("ms", "with_preparation_ms")]
            + [interval(r[measure], 0) for measure in ("slots_used", "accepted")]
            for r in last.values()
        ),
    )


def figures(quick: bool, seeds: Sequence[int], out: Path) -> list[Row]:
    """Figures 7 to 11."""
    rows = [row for sweep in sweeps(quick) for row in run_sweep(sweep, seeds)]
    plot(rows, out / "figures-7-11.png")
    print_last_points(rows)
    return rows


def probe(router: Router, demands: Sequence[Demand]) -> Served:
    """Serve each demand on the spectrum as it is now, by releasing its route untimed."""
    routes, seconds = [], []
    for demand in demands:
        served = serve(router, [demand])
        if route := served.routes[0]:
            router.release(route)
        routes.append(route)
        seconds.append(served.seconds[0])
    return Served(routes, np.array(seconds))


def load_states(nodes: int, relays: int, count: int, seed: int) -> dict[str, Row]:
    """Time both algorithms on the same demands and spectrum, as BBR-LGSA fills one network."""
    network = generate_network(10, nodes, relays=relays, seed=seed)
    demands = generate_demands(network, 20_000, seed=seed)
    timed, gauge, filling = demands[:count], demands[count : count + 200], iter(demands[2000:])
    began = time.perf_counter()
    router = Router(network, SLOTS)
    prepare_ms, offered = 1000 * (time.perf_counter() - began), 0
    reached = {
        "empty": lambda: True,
        "a tenth of new demands block": lambda: probe(router, gauge).accepted <= 0.9 * len(gauge),
        "a tenth of all so far blocked": lambda: len(router.routes) <= 0.9 * offered,
    }
    states = {}
    for state, is_reached in reached.items():
        while not is_reached():
            offered += len(serve(router, [next(filling) for _ in range(10)]).routes)
        baseline = Router(network, SLOTS, "dijkstra-rf", seed)
        for route in router.routes:
            baseline.reserve(*route[:3])
        ours, theirs = probe(router, timed), probe(baseline, timed)
        states[state] = {
            "blocked_percent": 100 * (1 - ours.accepted / count),
            "bbr_lgsa_ms": 1000 * ours.seconds.mean(),
            "dijkstra_rf_ms": 1000 * theirs.seconds.mean(),
            "ratio": ours.seconds.mean() / theirs.seconds.mean(),
            "prepare_ms": prepare_ms,
        }
    return states


def load(quick: bool, seeds: Sequence[int], out: Path) -> list[Row]:
    """Ten domains of 1,000 nodes, empty and loaded."""
    rows, (nodes, count) = [], (30, 50) if quick else (1000, 500)
    Router(generate_network(2, 4), 1)  # loading the compiled code is not preparation
    for relays in (13,) if quick else (10, 13, 30):
        runs = [load_states(nodes, relays, count, seed) for seed in seeds]
        for state, measures in runs[0].items():
            samples = {name: [run[state][name] for run in runs] for name in measures}
            rows.append({"relays": relays, "state": state, **samples})
    cells = ([interval(v) if isinstance(v, list) else v for v in row.values()] for row in rows)
    print_table(list(rows[0]), cells)
    return rows


def write_operator_network(folder: Path, quick: bool, seed: int) -> None:
    """A network with the sizes of the paper's table 1."""
    network = generate_network(140, 10 if quick else 6286, relays=180, seed=seed)
    network.write_csv(folder / "links.csv", folder / "nodes.csv")


def scale(quick: bool, seeds: Sequence[int], out: Path) -> list[Row]:
    """Figure 12, and the cost of getting ready, on one network of 880,000 nodes read from CSV."""
    seed = seeds[0]
    with tempfile.TemporaryDirectory() as name:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # keeps its memory out of ours
            pool.submit(write_operator_network, Path(name), quick, seed).result()
        began = time.perf_counter()
        network = load_network(Path(name, "links.csv"), Path(name, "nodes.csv"))
    ready = {"load_seconds": time.perf_counter() - began}
    Router(generate_network(2, 4), 1)
    router, ready["prepare_seconds"] = prepared(network, "bbr-lgsa", seed)
    demands = generate_demands(network, 100 if quick else 1000, seed=seed)
    served = serve(router, demands)
    unit = 1 if sys.platform == "darwin" else 1024
    ready["peak_gb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    ready |= {"demands": len(demands), "accepted": served.accepted}
    ms, blocked = 1000 * served.seconds, [route is None for route in served.routes]
    ready |= {"median_ms": np.median(ms), "mean_ms": ms.mean(), "longest_ms": ms.max()}
    if any(blocked):
        ready["median_blocked_ms"] = np.median(ms[blocked])
    print_table([str(network), ""], ([name, f"{value:.4g}"] for name, value in ready.items()))
    rows = []
    for algorithm in ALGORITHMS[:3]:
        Router(generate_network(2, 4), 1, algorithm)
        (router, preparing), seconds = prepared(network, algorithm, seed), []
        for count in range(10, 51, 10):
            seconds.extend(serve(router, demands[count - 10 : count]).seconds)
            row = {"figure": "12: operator", "varied": "demands", "demands": count}
            row |= {"algorithm": algorithm, "ms": [1000 * np.mean(seconds)]}
            row["with_preparation_ms"] = [1000 * (preparing + sum(seconds)) / count]
            rows.append(row | {"slots_used": [router.slots_used], "accepted": [len(router.routes)]})
    plot(rows, out / "figure-12.png")
    print_last_points(rows)
    return [ready, *rows]


PARTS = {"scale": scale, "load": load, "figures": figures}  # scale first, for its peak memory


def main() -> None:
    """Run the chosen parts, and write each one's samples as JSON beside its figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="small networks and two seeds")
    parser.add_argument("--out", type=Path, default=Path("results/bbr-lgsa"))
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    args.out.mkdir(parents=True, exist_ok=True)
    seeds = list(range(1, 3 if args.quick else 6))
    for name, part in PARTS.items():
        if name in (args.parts or PARTS):
            rows = part(args.quick, seeds, args.out)
            write_json(
                args.out / f"{name}.json", {"format_version": 1, "seeds": seeds, "rows": rows}
            )


if __name__ == "__main__":
    main()
