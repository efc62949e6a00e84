"""A small file of each kind that users bring."""

import csv
import itertools
import re
import shutil
from pathlib import Path

import networkx as nx
import pytest

from jaxeon import InputError, load_scenario, load_topology
from tests.support.sheets import weights, with_warnings, workbook

SAMPLES = Path(__file__).parent / "samples"


def size(topology):
    return len(topology.nodes), len(topology.links), round(sum(topology.km), 1)


@pytest.mark.parametrize(
    ("name", "expected", "warning"),
    [
        ("weight-with-coordinates.json", (3, 2, 350), "taken for the length in km: weight$"),
        ("unknown-length-key.json", (3, 2, 350), "^$"),
        ("gnpy-yang.json", (2, 1, 80), "^$"),
        ("gnpy-links-sheet.csv", (3, 3, 450), "^$"),
        ("topologybench-edges.csv", (3, 3, 450), "^$"),
        ("weight-column.csv", (3, 3, 450), "taken for the length in km: weight$"),
        ("counts-on-one-line.txt", (3, 3, 450), "^$"),
        ("no-header.csv", (3, 3, 450), "taken for: source, target, length_km$"),
        ("distance-matrix.txt", (4, 4, 500), "named 1 to 4"),
        ("names-origin-destination.json", (2, 1, 80), "^$"),
        ("net2plan.n2p", (2, 1, 130), "^$"),
        ("self-loop.gml", (3, 2, 222.4), "self loop.*: R$"),
        ("nfd-name.csv", (3, 2, 87), "^$"),
        ("sndlib-demands.txt", (3, 2, 222.4), "^$"),
        ("unit-column.csv", (3, 3, 214.5), "in metres, and converted"),
        ("metres-unstated.csv", (3, 2, 280500), "half the equator.*in metres"),
        ("route-points.gml", (2, 1, 333.6), "along the link's route"),
        ("tab-header-space-rows.txt", (3, 2, 215), "by tabs, but the rows by spaces"),
        ("spans.geojson", (3, 2, 160), "^$"),
        ("distances.npy", (3, 3, 450), "named 1 to 3"),
    ],
)
def test_topologies(name, expected, warning):
    topology, said = with_warnings(load_topology, SAMPLES / name)
    assert size(topology) == expected
    assert re.search(warning, said)


@pytest.mark.parametrize(
    ("name", "sheet", "nodes"),
    [
        ("gnpy-links-sheet.csv", "Links", {}),
        (
            "gnpy-links-sheet.csv",
            "Links",
            {"Nodes": [["City", "Latitude", "Longitude", "Type"], ["P"], ["Q"], ["R"]]},
        ),
        (
            "topologybench-edges.csv",
            "Edges_X",
            {"Nodes_X": [["Node_ID", "Latitude", "Longitude"], [1, 50, 7], [2, 51, 7], [3, 52, 7]]},
        ),
    ],
)
def test_sheets_in_workbooks(tmp_path, name, sheet, nodes):
    rows = csv.reader((SAMPLES / name).read_text().splitlines())
    rows = [[int(cell) if cell.isdigit() else cell for cell in row] for row in rows]
    topology = load_topology(workbook(tmp_path / "n.xlsx", **nodes, **{sheet: rows}))
    assert size(topology) == (3, 3, 450)
    assert topology.coordinates == (((7, 50), (7, 51), (7, 52)) if "Nodes_X" in nodes else None)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lemon.lgf", "line 8: this LEMON file's links have labels at most, and no lengths"),
        ("links-without-lengths.net", "the links have no lengths; add a third column"),
        ("matrix-per-line.txt", "line 1: each line seems to be a whole 3 × 3 matrix"),
    ],
)
def test_what_is_no_topology_is_refused_for_its_true_cause(name, message):
    with pytest.raises(InputError, match=message):
        load_topology(SAMPLES / name)


def test_formats_from_a_table_beside_the_scenario(tmp_path):
    shutil.copy(SAMPLES / "modulations.csv", tmp_path)
    (tmp_path / "s.toml").write_text('base = "cala-german"\nformats = "modulations.csv"\n')
    scenario, said = with_warnings(load_scenario, tmp_path / "s.toml")
    assert scenario.formats == ((3000, 25), (700, 50))
    assert "12.5 GHz" in said


SUMMED = dict(zip(itertools.permutations("012", 2), [5, 2, 6, 6, 9, 14], strict=True))


def both_ways(names, *values):
    a, b, c = names
    one_way = dict(zip([(a, b), (a, c), (b, c)], values, strict=False))
    return one_way | {pair[::-1]: weight for pair, weight in one_way.items()}


@pytest.mark.parametrize(
    ("name", "topology", "expected", "warning"),
    [
        ("bare-matrix.csv", "num3.csv", both_ways("123", 2, 1, 4), "in the order: 1, 2, 3$"),
        ("bare-matrix-other-values.csv", "num3.csv", both_ways("123", 3, 5, 4), "in the order"),
        ("matrix-corner-word.csv", "net3.csv", both_ways("ABC", 1, 2, 4), "^$"),
        ("matrix-no-corner.txt", "net3.csv", both_ways("ABC", 1, 2, 4), "^$"),
        ("matrix-diagonal.csv", "net3.csv", both_ways("ABC", 1, 2, 4), "diagonal.*dropped"),
        ("repeated-pairs.csv", "net3.csv", {("A", "B"): 140, ("B", "C"): 10}, "added up: A to B$"),
        ("gbps-column.csv", "net3.csv", {("A", "B"): 100, ("B", "C"): 200}, "share.*: gbps$"),
        ("sndlib-demands.txt", "sndlib-demands.txt", both_ways("PQR", 4, 6), "both directions"),
        ("pairs-only.trf", "zero3.csv", {("0", "1"): 3, ("0", "2"): 1, ("2", "1"): 1}, "counts 1$"),
        ("matrix-per-line.txt", "zero3.csv", SUMMED, "whole 3 × 3 matrix, and the 2 are added"),
    ],
)
def test_traffic(name, topology, expected, warning):
    files = {"topology": SAMPLES / topology, "traffic": SAMPLES / name}
    scenario, said = with_warnings(load_scenario, **files)
    assert weights(scenario) == expected
    assert re.search(warning, said)


def test_positions_in_pixels_give_no_lengths():
    pytest.importorskip("topohub")
    with pytest.raises(InputError, match=r"sndlib/france: .*not degrees"):
        load_topology("sndlib/france")
    assert "a drawing's" in with_warnings(load_topology, "sndlib/india35")[1]
    assert with_warnings(load_topology, "gabriel/25/0")[1] == ""  # a plane, measured as one


def test_pairs_beyond_reach_are_counted_once(command):
    path = SAMPLES / "beyond-reach.csv"
    scenario, said = with_warnings(load_scenario, "mfdrl-nsfnet", topology=path)
    assert "4 of 6 pairs are beyond every format's reach" in said
    assert with_warnings(load_scenario, scenario, k=2)[1] == ""
    assert with_warnings(load_scenario, scenario, formats=[(6300, 10)])[1] == ""
    assert with_warnings(load_scenario, scenario, traffic=[("Q", "R", 1), ("P", "R", 0)])[1] == ""
    err = command("replay --scenario mfdrl-nsfnet --trace absent --out o --topology", path)[2]
    assert err.count("4 of 6 pairs") == 1


def test_a_foreign_header_is_quoted_and_can_be_named(command):
    path = SAMPLES / "foreign-header.csv"
    status, _, err = command("topology", path)
    assert status == 2
    assert re.search(r"line 1: .*'Origem,Destino,Distância \(km\)'.*--columns", err)
    for columns in ("Origem,Destino,Distância (km)", "from=origem,to=destino", "1,2,3"):
        assert "3 nodes, 3 links, 450.0 km" in command("topology --columns", columns, path)[1]


def test_an_isolated_node_needs_the_largest_part(command):
    status, _, err = command("topology", SAMPLES / "isolated-node.gml")
    assert (status, "--largest-part" in err) == (2, True)
    _, out, err = command("topology --largest-part", SAMPLES / "isolated-node.gml")
    assert "2 nodes, 1 links, 111.2 km" in out
    assert err.endswith("leaves out: R\n")


def test_a_graph_may_name_a_node_as_a_float():
    graph = nx.Graph()
    graph.add_nodes_from([1, 2])
    graph.add_edge(1.0, 2.0, km=5)
    assert load_topology(graph).to_dict()["links"] == [["1", "2", 5]]
