"""The page's charts, as the data that plotly.js draws."""

import html
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxeon.eval.results import Comparison, Point, Result
from jaxeon.eval.variants import describe_varied
from jaxeon.plots.arrangement import LABELS, Panel, Series
from jaxeon.plots.figure import COLOURS
from jaxeon.plots.map import node_places
from jaxeon.reports.tables import in_percent, upper_limit, verdict, with_interval
from jaxeon.scenario import Scenario

Chart = dict[str, Any]

_DASHES = ("solid", "dash", "dot", "dashdot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x", "star")
_MOST_NAMES = 60
_LONGEST_LABEL = 36


def _text(words: str) -> str:
    """plotly.js reads tags and entities in every label, and `%{…}` in a legend."""
    return html.escape(words, quote=False).replace("%", "&#37;")


def _short(label: str) -> str:
    return _text(label if len(label) <= _LONGEST_LABEL else f"…{label[1 - _LONGEST_LABEL :]}")


def _hover(result: Result, *lines: str) -> str:
    where = describe_varied(result.varied, f"{result.load:g} Erlang")
    return "<br>".join([f"<b>{_short(result.policy)}</b>", *map(_text, (where, *lines))])


def _trace(series: Series, y: list[Any], spread: list[Any], hover: list[str]) -> dict[str, Any]:
    """A curve in percent. `meta` tells the page's script which policy it belongs to."""
    colour = COLOURS[series.colour % len(COLOURS)]
    dash = _DASHES[(series.style + series.colour // len(COLOURS)) % len(_DASHES)]
    above, y = ([None if v is None else 100 * v for v in values] for values in (spread, y))
    return {
        "name": _short(series.label),
        "legendgroup": series.label,
        "meta": series.policy,
        "x": series.x,
        "y": y,
        "error_y": {"array": above, "color": colour, "thickness": 1, "width": 3},
        "mode": "lines+markers",
        "line": {"color": colour, "dash": dash},
        "marker": {"color": colour, "size": 7, "symbol": _SYMBOLS[series.style % len(_SYMBOLS)]},
        "hovertext": hover,
        "hoverinfo": "text",
    }


def _chart(panel: Panel, traces: list[dict[str, Any]], label: str, **y_axis: Any) -> Chart:
    x_axis: dict[str, Any] = {
        "title": {"text": _text(panel.x_label), "standoff": 8},
        "zeroline": False,
    }
    if panel.ticks:
        x_axis |= {
            "tickvals": list(range(len(panel.ticks))),
            "ticktext": list(map(_short, panel.ticks)),
        }
    y_axis = {"title": {"text": label}, "exponentformat": "none"} | y_axis
    return {"data": traces, "layout": {"xaxis": x_axis, "yaxis": y_axis}}


def blocking_chart(panel: Panel) -> Chart:
    """On a log axis, where zero blocking is a triangle at its upper limit."""
    traces = []
    for series in panel.series:
        curve = series.results
        hover = [
            _hover(r, f"blocking {with_interval(*in_percent(r.blocking, r.blocking_ci))} %")
            for r in curve
        ]
        trace = _trace(
            series, [r.blocking or None for r in curve], [r.blocking_ci for r in curve], hover
        )
        below = [100 * min(r.blocking_ci or 0, 0.9 * r.blocking) for r in curve]
        trace["error_y"] |= {"symmetric": False, "arrayminus": below}
        traces.append(trace)
        if not all(r.blocking for r in curve):
            hover = [_hover(r, f"nothing blocked: < {upper_limit(r)} %") for r in curve]
            limits = [r.blocking_upper_limit for r in curve]
            trace = _trace(series, limits, [], hover) | {"mode": "markers", "showlegend": False}
            trace["marker"] |= {"symbol": "triangle-down-open", "size": 10}
            traces.append(trace)
    return _chart(panel, traces, f"{LABELS['blocking']} (%)", type="log", minorloglabels="complete")


def utilization_chart(panel: Panel) -> Chart:
    """The share of slots in use."""
    traces = []
    for series in panel.series:
        values = [(r.utilization, r.utilization_ci) for r in series.results]
        hover = [
            _hover(r, f"utilization {with_interval(*in_percent(*value))} %")
            for r, value in zip(series.results, values, strict=True)
        ]
        traces.append(_trace(series, [v for v, _ in values], [ci for _, ci in values], hover))
    return _chart(panel, traces, f"{LABELS['utilization']} (%)")


def difference_chart(panel: Panel, compared: Mapping[Point, Comparison]) -> Chart:
    """Paired differences from the baseline. One within the noise has an open marker."""
    traces = []
    for series in panel.series:
        found = [
            (x, r, compared[r.point])
            for x, r in zip(series.x, series.results, strict=True)
            if r.point in compared
        ]
        if not found:
            continue
        places, _, paired = zip(*found, strict=True)
        hover = [
            _hover(
                r, f"{with_interval(*in_percent(c.difference, c.difference_ci))} points", verdict(c)
            )
            for _, r, c in found
        ]
        y, spread = [c.difference for c in paired], [c.difference_ci for c in paired]
        trace = _trace(series._replace(x=list(places)), y, spread, hover)
        symbol = trace["marker"]["symbol"]
        trace["marker"]["symbol"] = [symbol + "-open" * c.within_noise for c in paired]
        traces.append(trace)
    label = "Difference in blocking (points)"
    return _chart(panel, traces, label, rangemode="tozero", zerolinecolor="#555")


def map_chart(scenario: Scenario) -> Chart:
    """The network, with lengths on hover. Failed links are dotted."""
    topology, places = scenario.topology, node_places(scenario.topology)
    failed = {topology.link_number(*ends) for ends in scenario.failed_links}
    ends = places[np.array(topology.links)]  # [link, end, x or y]

    def lines(links: list[int], **line: Any) -> dict[str, Any]:
        x, y = ([v for n in links for v in (*ends[n, :, axis].tolist(), None)] for axis in (0, 1))
        return {"x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip"}

    def dots(at: np.ndarray, hover: list[str], **more: Any) -> dict[str, Any]:
        x, y = at.T.tolist()
        return {"x": x, "y": y, "hovertext": list(map(_text, hover)), "hoverinfo": "text"} | more

    lengths = [
        f"{topology.nodes[a]} – {topology.nodes[b]}: {km:,.6g} km" + ", failed" * (n in failed)
        for n, ((a, b), km) in enumerate(zip(topology.links, topology.km, strict=True))
    ]
    traces = [
        lines([n for n in range(len(ends)) if n not in failed], color="#8fa3b3", width=1.5),
        lines(sorted(failed), color=COLOURS[1], dash="dot"),
        dots(ends.mean(1), lengths, mode="markers", marker={"opacity": 0, "color": "#555"}),
        dots(
            places,
            list(topology.nodes),
            mode="markers+text" if len(places) <= _MOST_NAMES else "markers",
            text=list(map(_short, topology.nodes)),
            textposition="top center",
            cliponaxis=False,
            marker={"color": COLOURS[0], "size": 8},
        ),
    ]
    axes = {"xaxis": {"visible": False}, "yaxis": {"visible": False, "scaleanchor": "x"}}
    return {"data": traces, "layout": axes | {"showlegend": False}}
