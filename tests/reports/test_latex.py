import shutil
import subprocess

import pytest

import jaxeon
from jaxeon.eval import CarriedLoad
from jaxeon.reports import write_latex
from jaxeon.reports.latex import escape
from jaxeon.reports.tables import in_percent, rounded
from tests.support.results import made_up

NAMES = ["a_b&c%d#e$", r"\input{x}~^", '[1]<|>"--', "*Łódź é ą 東"]
DOCUMENT = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{t}\end{document}"


@pytest.mark.parametrize(
    ("value", "spread", "shown"),
    [
        (2.6254, 0.1234, ("2.63", "0.12")),
        (2.6254, 0.0996, ("2.63", "0.10")),
        (0.00123456, 0.0000449, ("0.001235", "0.000045")),
        (3926.4, 123.0, ("3930", "120")),
        (-0.001, 0.25, ("0.00", "0.25")),
        (12.345, None, ("12.3", None)),
        (12.5, 1e-15, ("12.5", "0.0")),
        (0, 0, ("0", "0")),
    ],
)
def test_a_value_is_rounded_as_its_interval_is(value, spread, shown):
    assert rounded(value, spread) == shown


def test_each_figure_stands_in_its_row_and_column(tmp_path):
    report = made_up(loads=[1, 100], vary={"k": [2, 3]}, baseline="ksp-ff")
    write_latex(report, tmp_path / "t.tex")
    _, blocking, _, difference = (tmp_path / "t.tex").read_text().split(r"\begin{table}")
    cells = [
        r"${}$ & ${{}}\pm {}$".format(*in_percent(r.blocking, r.blocking_ci))
        for r in report.results[5::2]
    ]
    limit = r"\multicolumn{2}{c}{${<}\,0.050$}"
    assert f"3 & 1 & {limit} & {limit} \\\\\n & 100 & {' & '.join(cells)}" in blocking
    assert difference.count(r"^\dagger") == sum(c.within_noise for c in report.comparisons) > 0


def test_the_tables_compile_and_keep_names_as_text(tmp_path):
    if not shutil.which("pdflatex") or subprocess.call(["kpsewhich", "booktabs.sty"]):
        pytest.skip("there is no pdflatex with booktabs")
    scenario = jaxeon.load_scenario(name=NAMES[0])
    vary = {"path_order": ["km", "hops"], "k": [1, 2, 3, 4]}
    carried = [CarriedLoad(NAMES[1], 0.001, 181.2, 3.3, {"path_order": "km", "k": 1})]
    policies, loads = [*NAMES, "sp-ff"], [1, 20, 50, 100, 200]
    report = made_up(policies, loads, vary, scenario, baseline="sp-ff", carried=carried)
    write_latex(report, tmp_path / "t.tex")
    with open(tmp_path / "t.tex", "a", encoding="utf-8") as file:
        file.write(escape(" ".join(map(chr, range(0x400)))))
    (tmp_path / "paper.tex").write_text(DOCUMENT)
    words = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper"]
    run = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout
    assert "Float too large" not in run.stdout
    if shutil.which("pdftotext"):
        text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, text=True)
        assert all(
            part in text for part in ("b&c%d#e", r"\input{x}", "[1]<|>", "[U+6771]", "181.2")
        )
