"""Every plot returns its figure, needs no file, and draws on axes that it is given."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxeon
from jaxeon.plots.breakdowns import plot_breakdown
from jaxeon.plots.curves import plot_curves
from jaxeon.plots.learning import plot_learning
from jaxeon.plots.map import plot_map
from jaxeon.plots.quality import plot_gsnr
from jaxeon.plots.state import plot_state
from jaxeon.training.metrics import Metrics
from tests.support.networks import triangle
from tests.support.results import made_up, with_breakdowns, with_results

ROWS = Metrics([{"requests": 10, "blocking": 0.5}, {"requests": 20, "blocking": 0.25}])
RESULT = with_breakdowns(made_up()).results[0]


def empty_spectrum(**where):
    network = jaxeon.build_network(triangle())
    return plot_state(network, jaxeon.reset(network, jax.random.key(0)), **where)


@pytest.mark.parametrize(
    "plot",
    [
        partial(plot_curves, made_up()),
        partial(plot_map, triangle().topology),
        partial(plot_learning, {"run": ROWS}),
        partial(plot_breakdown, RESULT),
        partial(plot_breakdown, RESULT, "hops"),
        pytest.param(partial(plot_gsnr, [80], [(0, 4)]), marks=pytest.mark.slow),
        pytest.param(empty_spectrum, marks=pytest.mark.slow),
    ],
)
def test_with_no_path_and_on_given_axes(plot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert plot()._repr_png_().startswith(b"\x89PNG")
    left, right = (own := Figure()).subplots(1, 2)
    assert plot(ax=right) is own
    assert (left.has_data(), right.has_data(), list(tmp_path.iterdir())) == (False, True, [])
    with pytest.raises(jaxeon.InputError, match="ax must be"):
        plot(ax="left")


def test_a_heat_map_has_each_pair_in_its_place():
    (axes, _), rows = plot_breakdown(RESULT).axes, RESULT.breakdowns["pair"]
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert names == [str(n) for n in range(1, 15)]
    cells = axes.images[0].get_array()
    assert [cells[int(row["source"]) - 1, int(row["target"]) - 1] for row in rows] == [
        row["blocking"] for row in rows
    ]
    dotted = {(str(y + 1), str(x + 1)) for x, y in zip(*axes.lines[0].get_data(), strict=True)}
    assert dotted == {(row["source"], row["target"]) for row in rows if not row["reliable"]}
    with pytest.raises(jaxeon.InputError, match="no blocking by pair"):
        plot_breakdown(replace(RESULT, breakdowns={}))


def test_each_metric_has_a_panel_in_its_own_unit():
    metrics = {"my_blocking": -2.0, "my_blocking_ci": 0.5, "path_km": 900.0, "path_km_ci": 9.0}
    panels = plot_curves(with_results(made_up(), metrics=metrics)).axes
    assert [axes.get_ylabel() for axes in panels[2:]] == ["my_blocking", "Path length (km)"]
    np.testing.assert_array_equal(panels[2].lines[0].get_ydata(), [-2, -2])
    assert panels[2].get_yscale() == "linear"


def test_trainings_metrics_are_a_data_frame():
    assert ROWS.to_pandas().to_dict("list") == {"requests": [10, 20], "blocking": [0.5, 0.25]}


def test_the_labels_of_a_narrow_range_of_loads_stand_apart():
    figure = plot_curves(made_up(loads=(220, 238)), None)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_xticklabels()]
    assert min(right.x0 - left.x1 for left, right in pairwise(boxes)) > 20
