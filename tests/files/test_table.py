import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxeon.errors import InputError
from jaxeon.files.output import write_csv
from jaxeon.files.sheets import Sheet
from jaxeon.files.table import read_table, sheet_table
from jaxeon.scenario import load_scenario

COLUMNS = ["source", "target", "length_km"]
HEADER = "source,target,length_km\n"


def rows(text):
    table = sheet_table(Sheet(text, "f.csv"), COLUMNS)
    return list(zip(*map(table.text, COLUMNS[:2]), table.numbers("length_km"), strict=True))


def column(cells, delimiter=","):
    text = f"id{delimiter}x\n" + "".join(f'0{delimiter}"{cell}"\n' for cell in cells)
    return sheet_table(Sheet(text, "f.csv"), ["id", "x"])


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "01,NA,1050.5\nNA,Köln,7",
        "source;target;length_km\n01;NA;1050,5\nNA;Köln;7\n",
        "source;target;length_km\n01;NA;1.050,5\nNA;Köln;7\n",
        "source\ttarget\tlength_km\n01\tNA\t1050,5\nNA\tKöln\t7\n",
        "source|target|length_km\n01|NA|1 050.5\nNA|Köln|7\n",
        "source  target  km\n01      NA      1050.5 \nNA      Köln    7\n",
        "FROM, To, Distance (km)\n01, NA , 1050.5\nNA, Köln, 7.0\n",
        'Length,note,Dst,Src\n"1,050.5","a\nb",NA,01\n7e0,,Köln,NA\n',
        "Links, from source to target in km\n\n" + HEADER + "\n01,NA,1050.5\n,,\nNA,Köln,7\n\n",
        "sep=;\nsource;target;length_km;;\n01;NA;1050,5;;\n;;;;\nNA;Köln;7\n",
        ",source,target,length_km\n0,01,NA,1050.5\n1,NA,Köln,7\n",
        "# " + HEADER + "01,NA,1050.5\n# a comment\nNA,Köln,7\n",
        HEADER + "01,NA,1050.5\n" + HEADER + "NA,Köln,7\n",
        "source,target,length_km,distance\n01,NA,1050.5,1\nNA,Köln,7,1\n",
    ],
)
def test_every_way_of_saving_gives_the_same_rows(text):
    assert rows(text) == [("01", "NA", 1050.5), ("NA", "Köln", 7)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n \n", "f.csv: the file is empty"),
        (HEADER, "no rows"),
        ("x,y,1\n", "no header row"),
        ("title\nsource,target,length (miles)\nx,y,1\n", "line 2: no column length_km"),
        ("source,target,length,distance\nx,y,1,2\n", "both 'length' and 'distance'"),
        (HEADER + "x,y,1\n\nx,z,1,5\n", "line 4: 4 values under 3 headers"),
        ("source,target,km,\nx,y,1,5\n", "line 2: 4 values"),
        (HEADER + "x,y\n", "line 2: length_km is empty"),
        (HEADER + "x,,1\n", "line 2: target is empty"),
        (HEADER + 'x,y,1\n"x,z,1\ny,z,1\n', "line 3: a quote"),
        ('source,target,km,note\nx,y,1,"a\nb"\nx,z,far,\n', "line 4: length_km 'far' is not a"),
        (HEADER + "x,y,1\n" * 2000 + "x,y,?\n", "line 2002:"),
    ],
)
def test_faults_name_their_line_and_cause(text, message):
    with pytest.raises(InputError, match=message):
        rows(text)


@pytest.mark.parametrize(
    ("delimiter", "cells", "numbers"),
    [
        (",", ["1.050", "2"], [1.05, 2]),
        (";", ["1,050", "2"], [1.05, 2]),
        (";", ["1.050", "2.5"], [1.05, 2.5]),
        (";", ["1.050", "2,5"], [1050, 2.5]),
        (";", ["1.050", "0.250"], [1.05, 0.25]),
        (",", ["1,050", "2.5"], [1050, 2.5]),
        (",", ["1,050", "2,5"], [1.05, 2.5]),
        (",", ["1,050", "1,000,000"], [1050, 1e6]),
        (";", ["1,5E+03", "−2", "1'000"], [1500, -2, 1000]),
    ],
)
def test_a_column_shows_its_decimal_mark(delimiter, cells, numbers):
    assert column(cells, delimiter).numbers("x").tolist() == numbers


@pytest.mark.parametrize(
    ("delimiter", "cells", "message"),
    [
        (";", ["600", "1.050"], "line 3.*ambiguous.*write 1050 or 1.0500"),
        (",", ["600", "1,050"], "line 3.*ambiguous"),
        ("\t", ["600", "1,050"], "line 3.*ambiguous"),
        (";", ["1,5", "2.5"], "line 3.*decimal mark is ','"),
        (",", ["1_0"], "not a number"),
        (",", ["1 2"], "not a number"),
        (",", ["NaN"], "not a number"),
        (",", ["1e999"], "finite"),
    ],
)
def test_doubtful_numbers_are_refused(delimiter, cells, message):
    with pytest.raises(InputError, match=message):
        column(cells, delimiter).numbers("x")


@pytest.mark.parametrize("mark", ".,")
def test_unix_times_keep_every_bit(mark):
    times = (1.7e9 + np.random.default_rng(0).random(1500)).tolist()
    cells = [repr(time).replace(".", mark) for time in times]
    assert column(cells, ";").numbers("x").tolist() == times


def test_blanks_integers_and_optional_columns():
    assert column(["", "2"]).numbers("x", blank=math.inf).tolist() == [math.inf, 2]
    assert column(["4.0", "-3"]).integers("x").tolist() == [4, -3]
    with pytest.raises(InputError, match="line 3: x must be a whole number"):
        column(["4", "4.5"]).integers("x")
    with pytest.raises(InputError, match="too large"):
        column([str(2**53 + 1)]).integers("x")
    table = sheet_table(Sheet("node,lat\nx,1\n", "f.csv"), ["node"], ["latitude", "longitude"])
    assert (len(table), "latitude" in table, "longitude" in table) == (1, True, False)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(st.text("=+-@'\",;|# a1ö", min_size=1).map(str.strip).filter(bool), min_size=1))
def test_written_names_are_read_back(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.csv"
    write_csv(path, ["node", "domain"], [(name, 1) for name in names])
    assert read_table(path, ["node", "domain"]).text("node") == names


@pytest.mark.parametrize(
    "text",
    [
        ",01,x,y\n01,0,1.5,2\nx,3,0,0\ny,0,4,0\n",
        "Traffic\n\nfrom/to;y;01;x\n01;2;-;1,5\n\nx;;3;-\ny;-;0;4\n",
        "\t01\tx\ty\n01\t\t1.5\t2\nx\t3\ny\t0\t4\n",
    ],
)
def test_a_traffic_matrix_may_be_square(tmp_path, text):
    (tmp_path / "m.csv").write_text(text)
    topology = {"links": [["01", "x", 1], ["x", "y", 1]]}
    traffic = load_scenario(topology=topology, traffic=tmp_path / "m.csv").traffic
    weights = {(source, target): weight for source, target, weight in traffic if weight}
    assert weights == {("01", "x"): 1.5, ("01", "y"): 2, ("x", "01"): 3, ("y", "x"): 4}


def test_a_matrix_with_other_names_down_its_side_is_refused(tmp_path):
    def read(text):
        (tmp_path / "m.csv").write_text(text)
        load_scenario(
            topology={"links": [["x", "y", 1], ["y", "z", 1]]}, traffic=tmp_path / "m.csv"
        )

    with pytest.raises(InputError, match="line 1"):
        read(",x,y\nx,0,1\nz,1,0\n")
    for last, odd in (("Z,1,1,0", "Z"), ("y,1,1,0", "y"), ("", "z")):
        with pytest.raises(InputError, match=f"does not hold for '{odd}'"):
            read(f",x,y,z\nx,0,1,1\ny,1,0,1\n{last}")
