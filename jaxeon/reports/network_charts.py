"""The page's map, and its charts of one result's breakdowns."""

from typing import Any

import matplotlib
import numpy as np

from jaxeon.eval.points.metrics import OCCUPANCY
from jaxeon.eval.records import Result
from jaxeon.eval.results_table import with_interval
from jaxeon.eval.rows import GROUP_KEYS
from jaxeon.plots.arrangement import BREAKDOWN_AXES, LABELS, pair_matrix
from jaxeon.plots.figure import COLOURS, TOO_FEW_BLOCKS
from jaxeon.plots.map import LINK_COLOURS, node_places
from jaxeon.reports.charts import Chart, plain_text, short_label
from jaxeon.reports.tables import in_percent
from jaxeon.scenario import Scenario

_MOST_NAMES = 60
_SHADES = 20  # a trace has one colour, so the links are drawn in so many


def _blocking(group: dict[str, Any]) -> str:
    share = with_interval(*in_percent(group["blocking"], group["blocking_ci"] or None))
    doubt = f"<br>{TOO_FEW_BLOCKS}" * (not group["reliable"])
    return f"{share} % of {group['requests']:,} requests{doubt}"


def _colour_bar(title: str) -> dict[str, Any]:
    return {"title": {"text": title, "side": "right"}, "thickness": 12, "len": 0.85}


def breakdown_chart(result: Result, by: str, unit: str) -> Chart:
    """A heat map of the pairs, or else a point for each group. `unit` is that of the demands."""
    groups, label = result.breakdowns[by], f"{LABELS['blocking']} (%)"
    if by == "pair":
        return _heat_map(groups, label)
    (key,) = GROUP_KEYS[by]
    y, above = (
        [100 * (group[name] or 0) for group in groups] for name in ("blocking", "blocking_ci")
    )
    trace = {
        "x": [group[key] for group in groups],
        "y": y,
        "error_y": {"array": above, "arrayminus": list(map(min, y, above)), "symmetric": False}
        | {"color": COLOURS[0], "thickness": 1, "width": 0},
        "mode": "markers",
        "marker": {
            "color": COLOURS[0],
            "symbol": ["circle" if g["reliable"] else "circle-open" for g in groups],
        },
        "hovertext": [f"{key} {group[key]}<br>{_blocking(group)}" for group in groups],
        "hoverinfo": "text",
    }
    x_axis = {"title": {"text": BREAKDOWN_AXES[by] + f" ({unit})" * (by == "demand")}}
    layout = {
        "xaxis": x_axis | {"zeroline": False} | ({"dtick": 1} if by == "hops" else {}),
        "yaxis": {"title": {"text": label}, "rangemode": "tozero", "exponentformat": "none"},
        "margin": {"l": 60, "r": 10, "t": 30, "b": 50},
        "showlegend": False,
    }
    return {"data": [trace], "layout": layout}


def _heat_map(groups: list[dict[str, Any]], label: str) -> Chart:
    nodes, cells = pair_matrix(groups)
    top = 100 * max(group["blocking"] for group in groups)
    trace = {
        "type": "heatmap",
        "z": [
            [round(100 * cell["blocking"], 6) if cell else None for cell in row] for row in cells
        ],
        "hovertext": [
            [
                f"{short_label(c['source'])} → {short_label(c['target'])}<br>{_blocking(c)}"
                if c
                else ""
                for c in row
            ]
            for row in cells
        ],
        "hoverinfo": "text",
        "hoverongaps": False,
        "colorscale": _scale(matplotlib.colormaps["YlOrRd"]),
        "zmin": 0,
        "zmax": top or 1,
        "colorbar": _colour_bar(label),
    }
    doubted = np.argwhere([[bool(cell) and not cell["reliable"] for cell in row] for row in cells])
    dots: dict[str, Any] = dict(zip("yx", doubted.T.tolist(), strict=True)) | {
        "mode": "markers",
        "hoverinfo": "skip",
    }
    dots["marker"] = {"color": "#555", "size": min(3, 100 / len(nodes))}
    named = range(0, len(nodes), -(-len(nodes) // (_MOST_NAMES // 2)))
    axis: dict[str, Any] = {
        "tickvals": list(named),
        "ticktext": [short_label(nodes[n]) for n in named],
    }
    axis |= {"showgrid": False, "zeroline": False, "automargin": True, "tickfont": {"size": 10}}
    ends = [-0.5, len(nodes) - 0.5]
    layout = {
        "xaxis": axis | {"title": {"text": "Target"}, "range": ends},
        "yaxis": axis | {"title": {"text": "Source"}, "range": ends[::-1]},
        "plot_bgcolor": "#e8ecef",
        "showlegend": False,
    }
    return {"data": [trace, dots], "layout": layout}


def _scale(colours: Any) -> list[tuple[float, str]]:
    return [(x, matplotlib.colors.to_hex(colours(x))) for x in np.linspace(0, 1, 9).tolist()]


def map_chart(scenario: Scenario, result: Result | None = None) -> Chart:
    """The network, coloured by a result's occupancy of each link. Failed links are dotted."""
    topology, places = scenario.topology, node_places(scenario.topology)
    failed = {topology.link_number(*ends) for ends in scenario.failed_links}
    ends = places[np.array(topology.links)]  # [link, end, x or y]

    def lines(links: list[int], **line: Any) -> dict[str, Any]:
        x, y = ([v for n in links for v in (*ends[n, :, axis].tolist(), None)] for axis in (0, 1))
        return {"x": x, "y": y, "mode": "lines", "line": line, "hoverinfo": "skip"}

    def dots(at: np.ndarray, hover: list[str], **more: Any) -> dict[str, Any]:
        x, y = at.T.tolist()
        return {
            "x": x,
            "y": y,
            "hovertext": list(map(plain_text, hover)),
            "hoverinfo": "text",
        } | more

    lengths = [
        f"{topology.nodes[a]} – {topology.nodes[b]}: {km:,.6g} km" + ", failed" * (n in failed)
        for n, ((a, b), km) in enumerate(zip(topology.links, topology.km, strict=True))
    ]
    whole = [n for n in range(len(ends)) if n not in failed]
    links = [lines(whole, color="#8fa3b3", width=1.5)]
    middles: dict[str, Any] = {"color": "#555"}
    if result:
        shares, spreads = result.figure(OCCUPANCY)
        spread: Any = spreads or [None] * len(shares)
        for n in whole:
            lengths[n] += f", {with_interval(*in_percent(shares[n], spread[n]))} % occupied"
        shades = np.round(np.array(shares) / (top := max(shares) or 1) * _SHADES).astype(int)
        links = [
            lines(
                [n for n in whole if shades[n] == shade],
                color=matplotlib.colors.to_hex(LINK_COLOURS(shade / _SHADES)),
                width=3,
            )
            for shade in np.unique(shades[whole])
        ]
        middles = {"color": [100 * x for x in shares], "cmin": 0, "cmax": 100 * top}
        middles |= {
            "colorscale": _scale(LINK_COLOURS),
            "colorbar": _colour_bar("Link occupancy (%)"),
        }
    traces = [
        *links,
        lines(sorted(failed), color=COLOURS[1], dash="dot"),
        dots(ends.mean(1), lengths, mode="markers", marker={"opacity": 0} | middles),
        dots(
            places,
            list(topology.nodes),
            mode="markers+text" if len(places) <= _MOST_NAMES else "markers",
            text=list(map(short_label, topology.nodes)),
            textposition="top center",
            textfont={"shadow": "0 0 3px #fff, 0 0 3px #fff, 0 0 3px #fff"},
            cliponaxis=False,
            marker={"color": COLOURS[0], "size": 8},
        ),
    ]
    axes = {"xaxis": {"visible": False}, "yaxis": {"visible": False, "scaleanchor": "x"}}
    return {"data": traces, "layout": axes | {"showlegend": False}}
