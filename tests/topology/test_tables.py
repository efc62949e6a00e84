"""Lists, matrices and workbooks: what is assumed is said, and a refusal gives the true cause."""

import json
import re
import zipfile

import pytest
from openpyxl import Workbook

from jaxeon import InputError, load_scenario, load_topology
from jaxeon.multidomain import load_network, read_demands
from tests.support.sheets import lengths, weights, with_warnings, workbook

NET2PLAN = """<network>
<node id="1" name="x"/><node id="2" name="y"/><node id="3" name="z"/>
<layer name="IP" isDefaultLayer="true"><link originNodeId="1" destinationNodeId="3" lengthInKm="9"/>
<demand ingressNodeId="1" egressNodeId="3" offeredTraffic="2.5"/></layer>
<layer name="WDM"><link originNodeId="1" destinationNodeId="2" lengthInKm="10"/>
<link originNodeId="2" destinationNodeId="3" lengthInKm="20"/></layer>
</network>"""
LINE = {"links": [["x", "y", 10], ["y", "z", 20]]}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="f"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("text", "columns", "warning"),
    [
        ("# source target km\n1 2 10 # buried\n2\t3\t20\n", None, "^$"),
        ("# km from a to b\n3\n2\n2 1 10\n2\t\t3\t20\n3\t2\t20\n1\t2\t10", None, "^$"),
        ("3 2\n2 1 10\n3 2 20\n", None, "^$"),
        ("-,10,-\n10,-,20\n-,20,-\n", None, "1 to 3"),
        ("Backbone\n1;2;10\n2;3;20\n", None, "skipped: 'Backbone'"),
        ("1 2 {'weight': 10}\n2 3 {'weight': 20}\n", None, "length in km: weight"),
        ("from,to,length_m\n1,2,10000\n2,3,20000\n", None, "in metres, and converted"),
        ("from,to,loss (dB/km),wavelength,route length\n1,2,1,1,10\n2,3,1,1,20", None, "route len"),
        ("from,to,km\n1,2,10\n2.0,3,20\n3,3,0\n", None, "one node: 2.0 and 2\n.*self loop"),
        ("7 1 2 10\n8 2 3 20\n", "2,3,4", "^$"),
        ("u,v,d\n1,2,10\n2,3,20\n", "length_km=d", "^$"),
        ('[{"p": 1, "q": 2, "r": 10}, {"p": 2, "q": 3, "r": 20}]', ["p", "q", "r"], "^$"),
        ('{"links": [[1, 2, {"length": 1e4, "unit": "m"}], [2, 3, {"km": 20}]]}', None, "metres"),
        ("3\n0 10 9999\n10 0 20\n9999 20 0\n", None, "no link: 9999"),
        ("0 10 -1\n10 0 20\n-1 20 0\n", None, "no link: -1"),
        (",A A,B,C\na\u00a0a,0,10,0\nb,10,0,20\nc,0,20,0\n", None, "^$"),
        ("metres,x,y,z\nx,0,1e4,0\ny,1e4,0,2e4\nz,0,2e4,0\n", None, "in metres, and converted"),
        ("0 10 inf\n10 0 20\ninf 20 0\n", None, "an empty cell: inf"),
        ("from,to,km,note\nB,A,10\nA,B,10,old\nB,C,20\nC,B,20\n", None, "^$"),
        ("from,to,km,ports\n2,1,10\n1,2,10,4\n2,3,20\n3,2,20\n", None, "^$"),
        ("0\n10 0\n0 20 0\n", None, "named 1 to 3"),
        (",,1,2,3\n,1,,10,\n,2,,,20\n,3,,,\n", None, "^$"),
        ("0,1,2,3\n1,0,10,0\n2,10,0,20\n3,0,20,0\n", None, "first row and column are names"),
        (NET2PLAN, None, "layer 'WDM', and not of: 'IP'"),
    ],
)
def test_ways_to_write_two_links(saved, text, columns, warning):
    topology, said = with_warnings(load_topology, saved(text), columns=columns)
    assert (topology.links, topology.km) == (((0, 1), (1, 2)), (10, 20))
    assert re.search(warning, said)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,cost\n1,2,10\n2,3,20\n1,3,5\n", "line 1: no column length_km in .*--columns"),
        ("from,to,a km,b km\nx,y,1,2\n", "line 1: both 'a km' and 'b km'.*--columns"),
        ("de para custo\nx y 1\n", "line 1: .*'de para custo'"),
        ("1 1 2 10\n2 2 3 20\n", "line 1: no header row.*--columns 2,3,4"),
        ("1 2\n2 3\n", "the links have no lengths.*f.nodes.csv"),
        ("1,2,10\n2,3\n", "line 2: expected source, target, length_km"),
        ("from\tto\tkm\n1 2 10 4\n", "line 2: .*3 names split by tabs.*4 values split by spaces"),
        ("9 0 1 1 1 0 1 1 1 0\n", "line 1: .*whole 3 × 3 matrix after its first value"),
        ("*Vertices 2\n*Edges\n1 2 5\n", "Pajek files are not read"),
        ("x,y,\ny,z,20\n", "line 1: expected source, target, length_km"),
        ("0 5 6 7\n5 0 8 0\n6 8 0 9\n7 0 9 0\nend", "line 5: 'end' is not a row of the matrix"),
        ("1,2,10\n2,3,far\n", "line 2: length_km 'far' is not a number"),
        ("4 3\n1 2 10\n2 3 20\n", "line 1: it announces 4 nodes and 3 links"),
        ("0 1 0\n1 0 1\n0 1 0\n", "line 1: a matrix of 0 and 1"),
        ("0 5 6 7\n5 0 8\n6 8 0 9\n7 0 9 0\n", "line 2: 3 values, where"),
        ("0 5 6 7\n5 0 8 0\n", "line 2: a matrix is square, not 2 rows of 4"),
        ("0 5 6 7\n5 0 8 ?\n6 8 0 9\n7 0 9 0\n", r"line 2: length '\?' is not a number"),
        (" x y z\nx 0 5 6\ny 0 7\nz 6 7 0\n", "line 3: 2 values in a row"),
        ("0 " * 1002, "line 1: .*limit for a matrix is 1,000"),
        ('Backbone\n{"links": []}', "line 2: JSON starts here"),
        ('[{"p": 1, "q": 2}]', "ends among its keys p, q.*--columns"),
        ('[{"from": 1, "to": 2, "cost": 3}]', "it has cost: .*--columns"),
        (NET2PLAN.replace('"20"', '"far"'), "line 6: link 'y' to 'z': lengthInKm must be"),
    ],
    ids=lambda value: value[:30],
)
@pytest.mark.filterwarnings("ignore::jaxeon.InputWarning")
def test_refusals_name_the_line_and_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_topology(saved(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,load\nx,y,1\nx,w,1\n", "line 3: unknown node 'w'"),
        ("from,to,load\nx,y,-1\n", "line 2: .*negative"),
        ("from,to,load\nx,x,1\n", "every weight between two nodes is 0"),
        ("from,to,cost\nx,y,1\n", "line 1: no column weight"),
        ("0,1\n1,0\n", "line 1: a matrix of 2 rows with no labels, but the network has 3"),
        ("x,y,w\n0,1,2\n1,0,2\n1,2,0\n", "line 2: unknown node 'w'"),
        ("?SNDlib\nDEMANDS (\n d ( x y ) 1 many UNLIMITED\n)", "line 3: weight 'many'"),
        ("?SNDlib\nDEMANDS (\n)", "no demands"),
        ('{"x": {"y": 1}}', "cannot read this JSON as traffic"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxeon.InputWarning")
def test_faulty_traffic_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        load_scenario(topology=LINE, traffic=saved(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,5\n2,3,4\n1,3,2\n", {"12": 5, "23": 4, "13": 2}),
        ("to,1,2\n1,0,5\n2,0,0\n", {"12": 5}),
        ("9,0,5\n0,9,0\n7,0,9\n", {"13": 5, "31": 7}),
        ("0,2,1,3\n1,5,0,0\n2,0,0,0\n3,0,7,0\n", {"12": 5, "31": 7}),
    ],
)
def test_the_network_tells_a_list_from_a_matrix_and_labels_from_values(saved, text, expected):
    topology = {"links": [[1, 2, 1], [2, 3, 1]]}
    scenario, said = with_warnings(load_scenario, topology=topology, traffic=saved(text))
    assert {a + b: weight for (a, b), weight in weights(scenario).items()} == expected
    assert said


def test_net2plan_demands_have_a_direction(saved):
    assert weights(load_scenario(topology=LINE, traffic=saved(NET2PLAN))) == {("x", "z"): 2.5}


def test_a_scenario_file_says_how_to_read_its_topology(saved):
    saved("de,para,custo\nx,y,10\ny,z,20\nv,w,5\n", "n.csv")
    saved("from,to,load\nx,z,1\nv,w,1\n", "t.csv")
    keys = 'topology = "n.csv"\ntraffic = "t.csv"\ncolumns = ["de", "para", "custo"]\n'
    path = saved(f'base = "mfdrl-nsfnet"\nlargest_part = true\n{keys}', "s.toml")
    scenario, said = with_warnings(load_scenario, path)
    assert (scenario.topology.km, scenario.traffic) == ((10, 20), (("x", "z", 1),))
    assert said.count(": v, w") == 2
    assert load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario


@pytest.mark.filterwarnings("ignore::jaxeon.InputWarning")
def test_other_files_may_spell_a_node_another_way(saved):
    links = saved("from,to,km\nKo\u0308ln,2,10\n2,2.0,1\n", "n.csv")
    pairs = saved("from,to,slots,load\nKöln,2.0,1,1\n")
    scenario = load_scenario(topology=links, traffic=pairs)
    assert scenario.traffic == (("Ko\u0308ln", "2", 1),)
    assert scenario.topology.link_number("Köln", 2.0) == 0
    network = load_network(links, saved("node,domain\nKöln,a\n2.0,b\n", "d.csv"))
    assert read_demands(pairs, network) == [("Ko\u0308ln", "2", 1)]


def test_stored_networks_keep_names_that_look_alike(saved):
    stored = {"links": [["7", "7.0", 1], ["7", "Köln", 2], ["7", "Ko\u0308ln", 3]]}
    summary = saved(json.dumps({"format_version": 1, "topology": stored}))
    assert len(with_warnings(load_topology, summary)[0].nodes) == 4
    assert len(load_scenario(topology=stored).topology.nodes) == 4


def test_a_first_link_is_not_taken_for_a_header(saved):
    saved("node,lon,lat\nA,0,0\nB,0,1\nC,0,2\n", "n.nodes.csv")
    for text in ("A,B\nB,C\n", "A,B,5\nB,C,5\n"):
        assert len(with_warnings(load_topology, saved(text, "n.csv"))[0].links) == 2


def test_the_quirks_of_workbooks(tmp_path):
    head = ["Node A", "Node Z", "Distance (km)", "Distance (km)"]
    rows = [head, ["x", "y", 10, 12, "a note"], [""] * 5 + ["aside"], ["y", "z"]]
    nodes = [["ID", "City", "Lat", "Lon"], [1, "x", 0, 0], [2, "y", 1, 0], [3, "z", 2, 0]]
    path = workbook(tmp_path / "n.xlsx", Notes=[["Backbone"]], Sites=nodes, A=rows, B=rows)
    topology, said = with_warnings(load_topology, path)
    assert lengths(topology) == {("x", "y"): 12, ("y", "z"): 80}
    assert topology.coordinates[2] == (0, 2)
    assert re.search("(?s)80 km, as in GNPy: y–z.*not 'B'.*the longer counts: x–y", said)


def test_a_formula_gives_its_saved_result(tmp_path):
    path = workbook(tmp_path / "n.xlsx", Links=[["from", "to", "km"], [], ["x", "y", "=2*21"]])
    with pytest.raises(InputError, match=r"sheet 'Links', line 3: .*no saved result"):
        load_topology(path)
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>42</v>", old.read(name)))
    assert load_topology(tmp_path / "saved.xlsx").km == (42,)


def test_damaged_and_oversized_workbooks_are_refused(tmp_path, monkeypatch):
    path = workbook(tmp_path / "n.xlsx", Links=[["from", "to", "km"], ["x", "y", 1]])
    (tmp_path / "cut.xlsx").write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="damaged"):
        load_topology(tmp_path / "cut.xlsx")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding", bytes(32 * 2**20))
    with pytest.raises(InputError, match=r"unpacked.*limit of 32 MB"):
        load_topology(path)
    sparse = Workbook()
    for row in range(1, 11):
        sparse.active.cell(row, 16_000, 1)
    sparse.save(path)
    monkeypatch.setattr("jaxeon.files.workbook.MAX_WORKBOOK_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacked"):
        load_topology(path)


@pytest.mark.parametrize("above", ["", "y,x,8\n"])
def test_the_end_of_a_list_is_not_taken_for_a_matrix(tmp_path, above):
    (tmp_path / "net.csv").write_text(f"source,target,length_km\n{above}x,2,3\n2,4,7\n3,4,9\n")
    assert sorted(load_topology(tmp_path / "net.csv").km) == sorted([3, 7, 9] + [8] * bool(above))
