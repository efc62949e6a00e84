"""One HTML file with everything in it, plotly.js included, so that it needs no network."""

import json
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from jaxeon.eval.points.metrics import OCCUPANCY
from jaxeon.eval.policy_names import short_name
from jaxeon.eval.results import Report
from jaxeon.eval.results_table import Table, describe_point, footnotes, method, results_table
from jaxeon.eval.rows import GROUP_KEYS
from jaxeon.eval.variants import NOT_SIMULATED, describe_value, describe_varied
from jaxeon.files.output import atomic
from jaxeon.plots.arrangement import arrange, heading, main_quantities
from jaxeon.reports import tables
from jaxeon.reports.repeating import SCENARIO_FILE, commands, scenario_file
from jaxeon.scenario.wording import settings_in_words
from jaxeon.support.notebooks import tag


def write_html(report: Report, path: str | Path) -> None:
    """Write a web page with the curves, comparisons, breakdowns and map, and how to repeat the run.

    Args:
        report: What `evaluate` or `combine` returns.
        path: The file. It opens without a network connection.

    Example:
        >>> reports.write_html(report, "report.html")
    """
    from plotly.offline import get_plotlyjs

    folder = files("jaxeon.reports")
    unfinished = f" Unfinished: {report.missing} points are still to run." * bool(report.missing)
    policies = dict.fromkeys(short_name(result.policy) for result in report.results)
    page = Template((folder / "page.html").read_text("utf-8")).substitute(
        title=escape(report.scenario.name),
        summary=escape(f"{method(report)}.{unfinished}"),
        policies="\n".join(
            f'<label><input type="checkbox" value="{name}" checked> {name}</label>'
            for name in map(escape, policies)
        ),
        sections="\n".join([*_curves(report), *_networks(report), *_repeating(report)]),
        style=(folder / "page.css").read_text("utf-8"),
        script=(folder / "page.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _curves(report: Report) -> Iterator[str]:
    from jaxeon.reports import charts  # Matplotlib comes with it, which the tables do not need

    panels, results = arrange(report), report.results
    yield tag("h2", f"{'Requests accepted' if report.incremental else 'Blocking'} and utilization")
    if any(result.blocking_upper_limit for result in results):
        yield "<p>Where nothing was blocked, an open triangle marks an upper limit.</p>"
    if any(result.reliable is False for result in results):
        yield "<p>At an open marker, too little was blocked for the figure to be trusted.</p>"
    usual = {"blocking": charts.blocking_chart, "utilization": charts.utilization_chart}
    for panel in panels:
        yield tag("h3", panel.title) * bool(panel.title)
        yield _charts(
            *(
                usual[name](panel)
                if name in usual
                else charts.metric_chart(panel, name, heading(report, name))
                for name in main_quantities(report)
            )
        )
    yield _table(results_table(report))
    yield from (tag("p", line) for line in footnotes(report))
    if (physical := tables.physical_table(report)).rows:
        yield tag("p", tables.PHYSICAL_METHOD) + _table(physical)
    if (searched := tables.search_table(report)).rows:
        yield tag("p", tables.SEARCH_METHOD) + _table(searched)
    if carried := tables.carried_lines(report):
        yield f"<ul>{''.join(tag('li', line) for line in carried)}</ul>"
    if compared := report.comparison_at():
        yield tag("h2", f"Compared with {short_name(report.baseline)}")
        yield tag("p", tables.comparison_method(report))
        for panel in panels:
            if (chart := charts.difference_chart(panel, compared, report.incremental))["data"]:
                yield tag("h3", panel.title) * bool(panel.title) + _charts(chart)
        yield _table(tables.comparisons_table(report))


def _networks(report: Report) -> Iterator[str]:
    """A map of each network, unless each result has its own among what is inside its run."""
    from jaxeon.reports.network_charts import breakdown_chart, map_chart

    inside = [r for r in report.results if r.breakdowns or OCCUPANCY in r.metrics]
    if inside:
        yield "<h2>Inside a run</h2>"
        options = "".join(tag("option", describe_point(result)) for result in inside)
        yield f'<label>Result <select id="result">{options}</select></label>'
    if report.breakdown_names:
        yield "<p>At a dot or an open marker, too little was blocked to trust the interval.</p>"
    for number, result in enumerate(inside):
        scenario = report.scenario_of(result)
        unit = "Gb/s" if scenario.in_gbps else "slots"
        drawn = [map_chart(scenario, result)] if OCCUPANCY in result.metrics else []
        drawn += [breakdown_chart(result, by, unit) for by in GROUP_KEYS if by in result.breakdowns]
        yield f'<div class="inside"{" hidden" * bool(number)}>{_charts(*drawn)}</div>'
    unmapped = [report.scenario_of(r) for r in report.results if OCCUPANCY not in r.metrics]
    networks = {(s.topology, s.failed_links): s for s in unmapped}
    yield "<h2>Network</h2>" * bool(networks)
    for (topology, failed), scenario in networks.items():
        size = f"{len(topology.nodes)} nodes, {len(topology.links)} links"
        yield tag("h3", f"{topology.name}: {size}" + f", {len(failed)} failed" * bool(failed))
        yield _charts(map_chart(scenario))


def _repeating(report: Report) -> Iterator[str]:
    yield "<h2>Scenario</h2>"
    yield _facts(_settings(report))
    first = describe_varied(report.all_variants()[0].varied, SCENARIO_FILE)
    file = tag("pre", scenario_file(report.scenario))
    yield f"<details>{tag('summary', first)}{file}</details>"
    yield "<h2>To reproduce it</h2>"
    yield from (tag("pre", command) for command in commands(report))
    warmups = ", ".join(f"{n:,}" for n in sorted({result.warmup for result in report.results}))
    seeds = f"{report.seed}, with replicas 0 to {report.replicas - 1}, the same for every policy"
    own = {label: mark for label, mark in report.fingerprints.items() if mark != label}
    yield _facts({"seed": seeds, "warm-up requests": warmups} | report.versions | report.hardware)
    yield _facts(own) * bool(own)


def _settings(report: Report) -> dict[str, str]:
    """Each setting with all of the values that it took."""
    taken: dict[str, dict[str, None]] = {}
    for varied, scenario in report.all_variants():
        for name, value in (varied | settings_in_words(scenario)).items():
            if name not in NOT_SIMULATED:
                taken.setdefault(name, {})[describe_value(value) or "none"] = None
    return {name: "; ".join(values) for name, values in taken.items()}


def _charts(*charts: Mapping[str, Any]) -> str:
    drawn = (f'<div class="chart" data-chart="{escape(json.dumps(c))}"></div>' for c in charts)
    return f'<div class="charts">{"".join(drawn)}</div>'


def _table(table: Table) -> str:
    def cells(name: str, texts: Iterable[str]) -> str:
        return "".join(tag(name, text) for text in texts)

    rows = (f'<tr data-policy="{escape(row[0])}">{cells("td", row)}</tr>\n' for row in table.rows)
    head = f"<thead><tr>{cells('th', table.header)}</tr></thead>"
    return f'<div class="wide"><table>{head}<tbody>\n{"".join(rows)}</tbody></table></div>'


def _facts(facts: Mapping[str, object]) -> str:
    return (
        f"<dl>{''.join(tag('dt', name) + tag('dd', value) for name, value in facts.items())}</dl>"
    )
