from dataclasses import replace

import pytest

from jaxeon.eval.records import CarriedLoad
from jaxeon.eval.studies.carried import carried_load
from jaxeon.plots.arrangement import arrange
from tests.support.results import made_up, with_results


def printed(command, report):
    report.write_json("r.json")
    return command("report r.json")[1]


@pytest.mark.parametrize(
    ("figures", "shown"),
    [
        ({"utilization": 0.351234, "utilization_ci": 0.00004}, "35.1234 ± 0.0040"),
        ({"blocking": 0.000123, "blocking_ci": 0.0000041}, "0.01230 ± 0.00041"),
        ({"blocking": 0.00008333, "blocking_ci": 0.0002652}, " 0.008 ± 0.027 "),
        ({"blocking": 0.0000012, "blocking_ci": None}, " 0.000120 "),
        ({"metrics": {"availability": 0.9999962, "availability_ci": None}}, " 0.9999962"),
        ({"utilization": 0.35, "utilization_ci": 1e-17}, "35.00 ± 0.00"),
        ({"utilization": -1e-9, "utilization_ci": None}, " 0.00 "),
    ],
)
def test_no_interval_is_rounded_away(command, figures, shown):
    assert shown in printed(command, with_results(made_up(), **figures))


def test_a_small_carried_load_keeps_its_interval(command):
    report = replace(made_up(), carried=[CarriedLoad("ksp-ff", 0.01, 4.494, 0.04)])
    assert "carries 4.494 ± 0.040 Erlang" in printed(command, report)


def test_the_load_axis_says_which_load_is_the_smaller():
    [panel] = arrange(made_up(scenario="deeprmsa-nsfnet"))
    assert "true = 0.687 × nominal" in panel.x_label


def test_a_mark_leaves_its_figure_in_line(command):
    report = with_results(made_up(), blocking=0.02, blocking_ci=0.01)
    report.results[0] = replace(report.results[0], reliable=False)
    for text in (printed(command, report), repr(report)):
        places = [line.index("2.000 ± 1.000") for line in text.splitlines() if "2.000 ±" in line]
        assert "1.000 *" in text
        assert places == 4 * places[:1]


def test_the_runs_of_a_search_are_kept_and_shown(command):
    report, asked = made_up(["ksp-ff"], [100]), []

    def measure(load):
        asked.append(load)
        return replace(report.results[0], load=load, blocking=load / 1000, blocking_ci=0.001)

    report = replace(report, carried=[carried_load(report.results, measure, 0.2)])
    rows = [
        line.split()[1:3] for line in printed(command, report).splitlines() if "± 0.100" in line
    ]
    assert len(asked) > 2
    assert rows == [[f"{load:.5g}", f"{load / 10:.3f}"] for load in sorted(asked)]
