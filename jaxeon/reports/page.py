"""One HTML file with everything in it, plotly.js included, so that it needs no network."""

import json
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from jaxeon.eval.results import Report
from jaxeon.eval.variants import NOT_SIMULATED, describe_value, describe_varied
from jaxeon.files.output import atomic
from jaxeon.reports import tables
from jaxeon.reports.repeating import SCENARIO_FILE, commands, scenario_file
from jaxeon.scenario.wording import settings_in_words
from jaxeon.support.notebooks import tag


def write_html(report: Report, path: str | Path) -> None:
    """Write a page with the curves, the comparisons, the map, and how to repeat the run."""
    from plotly.offline import get_plotlyjs

    folder = files("jaxeon.reports")
    unfinished = f" Unfinished: {report.missing} points are still to run." * bool(report.missing)
    policies = dict.fromkeys(result.policy for result in report.results)
    page = Template((folder / "page.html").read_text("utf-8")).substitute(
        title=escape(report.scenario.name),
        summary=escape(f"{tables.method(report)}.{unfinished}"),
        policies="\n".join(
            f'<label><input type="checkbox" value="{name}" checked> {name}</label>'
            for name in map(escape, policies)
        ),
        sections="\n".join([*_drawn_sections(report), *_repeating(report)]),
        style=(folder / "page.css").read_text("utf-8"),
        script=(folder / "page.js").read_text("utf-8"),
        plotly=get_plotlyjs(),
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _drawn_sections(report: Report) -> Iterator[str]:
    from jaxeon.plots.arrangement import arrange
    from jaxeon.reports import charts  # Matplotlib comes with it, which the tables do not need

    panels = arrange(report)
    yield "<h2>Blocking and utilization</h2>"
    if not all(result.blocking for result in report.results):
        yield "<p>Where nothing was blocked, an open triangle marks an upper limit.</p>"
    for panel in panels:
        yield tag("h3", panel.title) * bool(panel.title)
        yield _charts(charts.blocking_chart(panel), charts.utilization_chart(panel))
    yield _table(tables.results_table(report))
    if (physical := tables.physical_table(report)).rows:
        yield tag("p", tables.PHYSICAL_METHOD) + _table(physical)
    if carried := tables.carried_lines(report):
        yield f"<ul>{''.join(tag('li', line) for line in carried)}</ul>"
    if compared := report.comparison_at():
        yield tag("h2", f"Compared with {report.baseline}")
        yield tag("p", tables.comparison_method(report))
        for panel in panels:
            if (chart := charts.difference_chart(panel, compared))["data"]:
                yield tag("h3", panel.title) * bool(panel.title) + _charts(chart)
        yield _table(tables.comparisons_table(report))
    yield "<h2>Network</h2>"
    networks = {(s.topology, s.failed_links): s for _, s in report.all_variants()}
    for (topology, failed), scenario in networks.items():
        size = f"{len(topology.nodes)} nodes, {len(topology.links)} links"
        yield tag("h3", f"{topology.name}: {size}" + f", {len(failed)} failed" * bool(failed))
        yield _charts(charts.map_chart(scenario))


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


def _table(table: tables.Table) -> str:
    def cells(name: str, texts: Iterable[str]) -> str:
        return "".join(tag(name, text) for text in texts)

    rows = (f'<tr data-policy="{escape(row[0])}">{cells("td", row)}</tr>\n' for row in table.rows)
    head = f"<thead><tr>{cells('th', table.header)}</tr></thead>"
    return f'<div class="wide"><table>{head}<tbody>\n{"".join(rows)}</tbody></table></div>'


def _facts(facts: Mapping[str, object]) -> str:
    return (
        f"<dl>{''.join(tag('dt', name) + tag('dd', value) for name, value in facts.items())}</dl>"
    )
