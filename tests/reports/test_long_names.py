"""A tuned policy's name, which lists all its settings, in tables and plots."""

import html
import re

import pytest

from jaxeon.eval.policy_names import short_name
from jaxeon.plots.curves import plot_curves
from jaxeon.reports import combine, write_html, write_latex
from tests.support.results import made_up

TUNED = [f"scarcity:narrow=6.14,wide=0.915,second=0.15,third=0.18,edge={x}" for x in (0.04, 0.05)]
SHORT = list(map(short_name, TUNED))


@pytest.fixture
def report():
    return combine([made_up([*TUNED, "ksp-ff"])], TUNED[0])


def test_other_settings_get_another_code():
    assert all(re.fullmatch(r"scarcity \([0-9a-f]{6}\)", name) for name in SHORT)
    assert SHORT[0] != SHORT[1]


@pytest.mark.parametrize(
    "name", ["lb:weight=0.3,period=500", "runs/rate=0.1," + "x" * 60, "C:/" + "a" * 60 + ".py:f", 7]
)
def test_other_names_stay_whole(name):
    assert short_name(name) == str(name)


def test_the_printed_tables_are_narrow_and_the_files_whole(report, command, tmp_path):
    report.write_json(tmp_path / "r.json")
    _, out, _ = command("report r.json --csv r.csv")
    for text in (out, repr(report)):
        wide = [line for line in text.splitlines() if len(line) > 100 or "narrow=" in line]
        assert wide == [f"{a} stands for {b}" for a, b in zip(SHORT, TUNED, strict=True)]
    assert all(name in (tmp_path / "r.csv").read_text("utf-8") for name in TUNED)


def test_a_legend_has_the_short_names(report):
    [axes] = plot_curves(report, None, "blocking").axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [*SHORT, "ksp-ff"]


def test_latex_has_the_whole_names_only_as_comments(report, tmp_path):
    write_latex(report, tmp_path / "t.tex")
    lines = (tmp_path / "t.tex").read_text("utf-8").splitlines()
    assert [line[0] for line in lines if "narrow=" in line] == ["%", "%"]


def test_the_pages_boxes_rows_and_curves_go_by_the_same_names(report, tmp_path):
    write_html(report, tmp_path / "r.html")
    page = html.unescape((tmp_path / "r.html").read_text("utf-8"))
    for pattern in (r'checkbox" value="(.*?)"', r'<tr data-policy="(.*?)"', r'"meta": ?"(.*?)"'):
        assert set(re.findall(pattern, page)) == {*SHORT, "ksp-ff"}
