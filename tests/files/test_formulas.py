"""A formula that was never calculated is not read as a value, by any reader."""

import re
import zipfile

import pytest
from openpyxl.worksheet.formula import ArrayFormula

from jaxeon import InputError, load_scenario, load_topology
from jaxeon.files.table import read_table
from tests.support.sheets import with_warnings, workbook

HEAD = ["from", "to", "km"]
LINE = {"links": [["x", "y", 10], ["y", "z", 20]]}


def with_results(path, results, calculated=False):
    """Store these for the formulas in turn. Unless `calculated`, it is as XlsxWriter does."""
    results, saved = iter(results), path.with_name("saved.xlsx")
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            part = re.sub(
                rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(results), old.read(name)
            )
            new.writestr(name, part.replace(b'fullCalcOnLoad="1"', b"") if calculated else part)
    return saved


def traffic(path):
    return load_scenario(topology=LINE, traffic=path)


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize(
    ("read", "rows"),
    [
        (load_topology, [HEAD, ["x", "y", 5], ["y", "z", "=C2*2"]]),
        (load_topology, [HEAD, ["x", "y", 5], ["=B2", "z", 5]]),
        (load_topology, [["from", "to", '="km"'], ["x", "y", 5]]),
        (load_topology, [["x", "y", "=1+1"], ["y", "z", 5]]),
        (load_topology, [["", *"xyz"], ["x", 0, 1, 2], ["y", "=C2", 0, 3], ["z", "=D2", "=D3", 0]]),
        (load_topology, [["n", *HEAD], [ArrayFormula("A2:D2", "=F1:I1"), 0, 0, 0]]),
        (traffic, [[0, "=2", "=3"], ["=1", 0, "=3"], [1, 1, 0]]),
        (traffic, [["from", "to", "load"], ["x", "y", 1], ["y", "z", "=C2"]]),
        (lambda path: read_table(path, ["node", "domain"]), [["node", "domain"], ["x", "=1"]]),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxeon.InputWarning")
def test_a_needed_formula_without_a_result_is_refused(tmp_path, read, rows, zeros):
    path = workbook(tmp_path / "n.xlsx", Sheet=rows)
    with pytest.raises(InputError, match=r"line \d: .*never calculated"):
        read(with_results(path, [0] * 9) if zeros else path)


@pytest.mark.parametrize(
    ("results", "calculated", "doubted"),
    [
        ((7, 8), False, False),
        ((7, 0), True, False),
        ((7, 0), False, True),
        ((0, 0), True, True),
    ],
)
def test_saved_results_are_read_and_a_doubtful_zero_is_named(
    tmp_path, results, calculated, doubted
):
    path = workbook(tmp_path / "n.xlsx", Links=[HEAD, ["x", "y", "=E1"], ["y", "z", "=E2"]])
    topology, said = with_warnings(load_topology, with_results(path, results, calculated))
    assert (topology.km, "never calculated" in said) == (results, doubted)


def test_a_formula_that_is_not_needed_does_no_harm(tmp_path):
    path = workbook(tmp_path / "n.xlsx", Links=[[*HEAD, "cost"], ["x", "y", 5, "=C2*9"]])
    topology, said = with_warnings(load_topology, with_results(path, [0]))
    assert (topology.km, said) == ((5,), "")
