"""An availability is drawn by its number of nines."""

from dataclasses import replace

import numpy as np
import pytest

from jaxeon.plots.arrangement import arrange
from jaxeon.plots.curves import plot_curves
from jaxeon.reports.charts import metric_chart
from tests.support.results import made_up

VALUES = [0.999, 0.9999, 0.99999, 1.0]


def with_availability(values):
    report = made_up(["ksp-ff"], [100, 200, 300, 400])
    results = [
        replace(result, metrics={"availability": value, "availability_ci": 2 * (1 - value)})
        for result, value in zip(report.results, values, strict=True)
    ]
    return replace(report, results=results)


def test_each_nine_takes_the_same_room_in_a_figure():
    [axes] = plot_curves(with_availability(VALUES), None, "availability").axes
    on_screen = axes.transData.transform(axes.lines[0].get_xydata())
    heights = axes.transAxes.inverted().transform(on_screen)[:, 1]
    assert heights[2] - heights[1] == pytest.approx(heights[1] - heights[0], rel=0.02)
    assert 0 < heights[0] < heights[2] < heights[3] < 1
    assert {"0.9999", "0.99999", "1"} <= {label.get_text() for label in axes.get_yticklabels()}


def test_each_value_lies_at_its_label_on_the_page():
    [panel] = arrange(with_availability(VALUES))
    chart = metric_chart(panel, "availability", "Availability")
    axis, heights = chart["layout"]["yaxis"], chart["data"][0]["y"]
    labelled = dict(zip(map(float, axis["ticktext"]), axis["tickvals"], strict=True))
    assert heights == pytest.approx([labelled[value] for value in VALUES])
    assert np.diff(heights[:3]) == pytest.approx([1, 1], rel=0.02)


def test_with_nothing_ever_down_the_axis_is_plain():
    [axes] = plot_curves(with_availability([1.0] * 4), None, "availability").axes
    assert axes.get_yscale() == "linear"
