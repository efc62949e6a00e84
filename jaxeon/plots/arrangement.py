"""Which results make a curve, and which curves share a panel. Figures and the page both ask."""

import re
from typing import Any, NamedTuple

from jaxeon.eval.points.breakdowns import FAIRNESS
from jaxeon.eval.points.filling import INCREMENTAL_FIGURES
from jaxeon.eval.points.metrics import METRICS
from jaxeon.eval.policy_names import short_name
from jaxeon.eval.records import Result
from jaxeon.eval.results import Report
from jaxeon.eval.results_table import demand_unit
from jaxeon.eval.variants import describe_value, describe_varied
from jaxeon.simulator.features import FEATURES
from jaxeon.simulator.figures import FIGURES

LABELS = {
    figure.name: figure.heading
    for figure in (*FIGURES, *METRICS.values(), *(f for kind in FEATURES for f in kind.figures))
} | {FAIRNESS: "Jain's fairness of the pairs' blocking"}

BREAKDOWN_AXES = {
    "demand": "Demand",
    "hops": "Hops of the pair's first path",
    "time": "Window of the measured requests",
}


def heading(report: Report, quantity: str) -> str:
    """What an axis or a caption calls a figure. A user's metric has just its name."""
    own = {f.name: f.heading for f in INCREMENTAL_FIGURES} if report.incremental else {}
    if report.incremental and quantity == "carried":
        return f"{own[quantity]} ({demand_unit(report)})"
    return (LABELS | own).get(quantity, quantity)


def main_quantities(report: Report) -> list[str]:
    """What is drawn unless something else is asked for: blocking, utilization and the metrics."""
    first = ["accepted" if report.incremental else "blocking", "utilization"]
    return list(dict.fromkeys(first + report.estimated_metrics))


class Series(NamedTuple):
    """One curve. `colour` and `style` are numbers that mean the same in every panel."""

    label: str
    policy: str
    colour: int
    style: int
    x: list[float]
    results: list[Result]


class Panel(NamedTuple):
    """Curves on one pair of axes. If `ticks` has names, x is a place among them."""

    title: str
    x_label: str
    ticks: list[str]
    series: list[Series]


def arrange(report: Report) -> list[Panel]:
    """x is the load, or with one load the first varied setting.

    The next setting tells curves apart, as the policy does. Any further ones make panels.
    """
    results, settings = report.results, report.varied_settings
    across = settings.pop(0) if settings and len({r.load for r in results}) == 1 else None
    places = [r.varied[across] if across else r.load for r in results]
    ticks = []
    if report.incremental and not across:  # there is no load, so the policies stand side by side
        places = [short_name(r.policy) for r in results]
    if not all(isinstance(place, int | float) for place in places):
        ticks = list(dict.fromkeys(map(describe_value, places)))
        places = [ticks.index(describe_value(place)) for place in places]

    def naming(result: Result, names: list[str]) -> str:
        return describe_varied({name: result.varied[name] for name in names})

    policies = list(dict.fromkeys(result.policy for result in results))
    styles = list(dict.fromkeys(naming(result, settings[:1]) for result in results))
    groups: dict[str, dict[tuple[int, int], list[tuple[float, Result]]]] = {}
    for x, r in zip(places, results, strict=True):
        look = policies.index(r.policy), styles.index(naming(r, settings[:1]))
        groups.setdefault(naming(r, settings[1:]), {}).setdefault(look, []).append((x, r))

    def series(policy: int, style: int, points: list[tuple[float, Result]]) -> Series:
        x, curve = zip(*sorted(points, key=lambda point: point[0]), strict=True)
        name = short_name(policies[policy])
        label = ", ".join(filter(None, (name, styles[style])))
        colour = policy if len(policies) > 1 else style
        return Series(label, name, colour, style, list(x), list(curve))

    x_label = f"{across} (at {results[0].load:g} Erlang)" if across else _load_label(report)
    x_label = (across or "Policy") if report.incremental else x_label
    return [
        Panel(title, x_label, ticks, [series(*look, curves[look]) for look in sorted(curves)])
        for title, curves in groups.items()
    ]


def _load_label(report: Report) -> str:
    factor, *others = {variant.scenario.true_load_factor for variant in report.all_variants()}
    if others:
        return "Nominal load (Erlang)"
    if factor == 1:
        return "Load (Erlang)"
    return f"Nominal load (Erlang; true = {factor:.3f} × nominal)"


def pair_matrix(groups: list[dict[str, Any]]) -> tuple[list[str], list[list[dict[str, Any]]]]:
    """The nodes, with 2 before 10, and each source's groups. A pair with no traffic has {}."""

    def naturally(name: str) -> list[Any]:
        return [int(part) if n % 2 else part for n, part in enumerate(re.split(r"(\d+)", name))]

    found = {(group["source"], group["target"]): group for group in groups}
    nodes = sorted(sorted({node for pair in found for node in pair}), key=naturally)
    return nodes, [[found.get((source, target), {}) for target in nodes] for source in nodes]
