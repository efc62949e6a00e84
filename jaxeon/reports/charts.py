"""The page's curves, as the data that plotly.js draws."""

import html
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxeon.eval.policy_names import short_name
from jaxeon.eval.records import Comparison, Point, Result
from jaxeon.eval.results_table import with_interval
from jaxeon.eval.variants import describe_varied
from jaxeon.plots.arrangement import LABELS, Panel, Series
from jaxeon.plots.figure import COLOURS, TOO_FEW_BLOCKS
from jaxeon.plots.nines import Nines, nines_axis
from jaxeon.reports.tables import difference, in_percent, upper_limit, verdict
from jaxeon.support.rounding import rounded

Chart = dict[str, Any]

_DASHES = ("solid", "dash", "dot", "dashdot")
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x", "star")
_LONGEST_LABEL = 36


def plain_text(words: str) -> str:
    """plotly.js reads tags and entities in every label, and `%{…}` in a legend."""
    return html.escape(words, quote=False).replace("%", "&#37;")


def short_label(label: str) -> str:
    return plain_text(label if len(label) <= _LONGEST_LABEL else f"…{label[1 - _LONGEST_LABEL :]}")


def _hover(result: Result, *lines: str) -> str:
    where = describe_varied(result.varied, *[f"{result.load:g} Erlang"] * bool(result.load))
    return "<br>".join(
        [
            f"<b>{short_label(short_name(result.policy))}</b>",
            *map(plain_text, filter(None, (where, *lines))),
        ]
    )


def _trace(
    series: Series, y: list[Any], spread: list[Any], hover: list[str], scale: float = 100
) -> dict[str, Any]:
    """A curve, by default in percent. `meta` tells the page's script which policy it belongs to."""
    colour = COLOURS[series.colour % len(COLOURS)]
    dash = _DASHES[(series.style + series.colour // len(COLOURS)) % len(_DASHES)]
    above, y = ([None if v is None else scale * v for v in values] for values in (spread, y))
    return {
        "name": short_label(series.label),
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


def _doubt(reliable: bool | None) -> str:
    return TOO_FEW_BLOCKS * (reliable is False)


def _open_markers(trace: dict[str, Any], flags: list[bool]) -> None:
    symbol = trace["marker"]["symbol"]
    trace["marker"]["symbol"] = [symbol + "-open" * flag for flag in flags]


def _chart(panel: Panel, traces: list[dict[str, Any]], label: str, **y_axis: Any) -> Chart:
    x_axis: dict[str, Any] = {
        "title": {"text": plain_text(panel.x_label), "standoff": 8},
        "zeroline": False,
    }
    if panel.ticks:
        x_axis |= {
            "tickvals": list(range(len(panel.ticks))),
            "ticktext": list(map(short_label, panel.ticks)),
        }
    y_axis = {
        "title": {"text": plain_text(label), "standoff": 8},
        "exponentformat": "none",
        "automargin": True,
    } | y_axis
    return {"data": traces, "layout": {"xaxis": x_axis, "yaxis": y_axis}}


def blocking_chart(panel: Panel) -> Chart:
    """On a log axis, where zero blocking is a triangle at its upper limit."""
    traces = []
    for series in panel.series:
        curve = series.results
        hover = [
            _hover(
                r,
                f"blocking {with_interval(*in_percent(r.blocking, r.blocking_ci))} %",
                _doubt(r.reliable),
            )
            for r in curve
        ]
        trace = _trace(
            series, [r.blocking or None for r in curve], [r.blocking_ci for r in curve], hover
        )
        below = [100 * min(r.blocking_ci or 0, 0.9 * r.blocking) for r in curve]
        trace["error_y"] |= {"symmetric": False, "arrayminus": below}
        _open_markers(trace, [r.reliable is False for r in curve])
        traces.append(trace)
        if not all(r.blocking for r in curve):
            hover = [
                _hover(r, f"nothing blocked: < {upper_limit(r)} %", _doubt(r.reliable))
                for r in curve
            ]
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


def metric_chart(panel: Panel, name: str, label: str) -> Chart:
    """A metric, in its own unit."""
    traces = []
    for series in panel.series:
        values = [result.figure(name) for result in series.results]
        hover = [
            _hover(
                r,
                f"{name} {'-' if value is None else with_interval(*rounded(value, spread))}",
                "too few cuts to trust" * (r.trusts(name) is False),
            )
            for r, (value, spread) in zip(series.results, values, strict=True)
        ]
        traces.append(_trace(series, [v for v, _ in values], [ci for _, ci in values], hover, 1))
        _open_markers(traces[-1], [result.trusts(name) is False for result in series.results])
    nines = nines_axis((r for series in panel.series for r in series.results), name)
    return _chart(panel, traces, label, **_in_nines(traces, nines) if nines else {})


def _in_nines(traces: list[dict[str, Any]], nines: Nines) -> dict[str, Any]:
    """Move the curves to that axis, which plotly.js does not have, and return its settings."""
    for trace in traces:
        y, spread = (np.array(values, float) for values in (trace["y"], trace["error_y"]["array"]))
        low, middle, high = nines.place([y - spread, y, np.minimum(y + spread, 1)])
        trace["y"], above, below = (
            [None if np.isnan(x) else x for x in values.tolist()]
            for values in (middle, high - middle, middle - low)
        )
        trace["error_y"] |= {"symmetric": False, "array": above, "arrayminus": below}
    ticks = nines.ticks()
    places = nines.place(list(ticks)).tolist()
    return {"tickvals": places, "ticktext": list(ticks.values()), "range": nines.span()}


def difference_chart(
    panel: Panel, compared: Mapping[Point, Comparison], incremental: bool
) -> Chart:
    """Paired differences from the baseline. One within the noise has an open marker."""
    traces, unit = [], "requests" if incremental else "points"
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
                r,
                f"{with_interval(*rounded(*difference(c)))} {unit}",
                verdict(c),
                _doubt(c.reliable),
            )
            for _, r, c in found
        ]
        y, spread = map(list, zip(*map(difference, paired), strict=True))
        trace = _trace(series._replace(x=list(places)), y, spread, hover, 1)
        _open_markers(trace, [c.within_noise for c in paired])
        traces.append(trace)
    label = "Difference in requests accepted" if incremental else "Difference in blocking (points)"
    return _chart(panel, traces, label, rangemode="tozero", zerolinecolor="#555")
