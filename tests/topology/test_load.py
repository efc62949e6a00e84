import json
import math
import random
import re

import networkx as nx
import numpy as np
import pytest

from jaxeon.errors import InputError, InputWarning
from jaxeon.topology import Topology, load_topology
from jaxeon.topology.links import read_link_list
from jaxeon.topology.load import builtin_files
from tests.support.sheets import with_warnings

pytestmark = pytest.mark.filterwarnings("error::jaxeon.errors.InputWarning")

DEGREE_KM = 6371 * math.pi / 180
SIZES = {
    "nsfnet": (14, 22, 968.2),
    "nsfnet-spans": (14, 22, 945.5),
    "cost239": (11, 26, 1157.3),
    "cost239-ptrnet": (11, 26, 575.2),
    "cost239-real": (11, 26, 578.7),
    "jpn12": (12, 17, 437.3),
    "jpn25": (25, 43, 212.5),
    "jpn48": (48, 82, 153.8),
    "europe": (28, 41, 625.4),
    "german": (17, 26, 170.3),
    "nobel-germany": (17, 26, 143.3),
    "usnet": (24, 43, 1000.0),
    "usnet-gcnrnn": (24, 43, 307.3),
}


@pytest.fixture
def listed(tmp_path):
    def save(*rows, header="source,target,length_km"):
        (tmp_path / "net.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
        return tmp_path / "net.csv"

    return save


def located(links, **places):
    graph = nx.Graph(links)
    graph.add_nodes_from((n, {"Longitude": x, "Latitude": y}) for n, (x, y) in places.items())
    return graph


@pytest.mark.parametrize("name", builtin_files())
def test_built_in_networks_survive_json_and_networkx(name):
    topology = load_topology(name)
    assert (len(topology.nodes), len(topology.links), round(np.mean(topology.km), 1)) == SIZES[name]
    assert len(topology.coordinates or ()) == len(topology.nodes) * (name != "cost239-ptrnet")
    stored = Topology.from_dict(json.loads(json.dumps(topology.to_dict())))
    assert len({topology, stored, load_topology(topology.to_networkx())}) == 1


def test_the_order_of_rows_and_ends_changes_nothing(listed):
    links, rng = load_topology("nsfnet").to_dict()["links"], random.Random(0)
    topologies = set()
    for _ in range(4):
        rng.shuffle(links)
        rows = (",".join([*rng.sample([a, b], 2), str(km)]) for a, b, km in links)
        topologies.add(load_topology(listed(*rows)))
    (topology,) = topologies
    assert topology.nodes[:3] == ("1", "10", "11")
    assert topology.km == load_topology("nsfnet").km


def test_names_stay_as_written_and_are_looked_up(listed):
    topology = load_topology(listed("1,01,5", "01,NA,6", "NA,Köln,7"))
    assert topology.nodes == ("01", "1", "Köln", "NA")
    assert topology.node_number(1) == 1
    assert topology.km[topology.link_number("NA", "01")] == 6
    with pytest.raises(InputError, match="did you mean Köln"):
        topology.node_number("Koln")
    with pytest.raises(InputError, match="NA has links to 01, Köln"):
        topology.link_number("NA", "1")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("y,z,-1", "line 3.*must be 0 to 1,000,000 km, not -1"),
        ("y,z,2e6", "line 3.*must be 0 to"),
        ("y,z,nan", "line 3.*not a number"),
        ("y,z,", "line 3.*has no length"),
        ("y,z>w,1", "line 3.*hold '>'"),
        ("v,w,1", "disconnected, in 2 parts"),
    ],
)
def test_bad_links_are_refused(listed, row, message):
    with pytest.raises(InputError, match=message):
        load_topology(listed("x,y,1", row))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("nsfnett", "did you mean nsfnet"),
        ("absent.csv", "no such file"),
        (7, "a name, a file or a NetworkX graph"),
        (nx.Graph(), "no links"),
        (nx.path_graph(3), "no length, and there are no coordinates"),
        (nx.Graph([(1, "1", {"km": 1})]), "two nodes are called '1'"),
        (nx.Graph([(1, 2, {"km": "far"})]), "must be a finite number"),
        (nx.Graph([(1, 2, {"length": 1, "distance": 2})]), "both 'length' and 'distance'"),
        (located([("x", "y")], x=(0, 0), y=(0, 1), z=(1, 1)), "disconnected"),
        (located([("x", "y"), ("v", "w")], x=(0, 0), y=(0, 1)), "disconnected"),
        (located([("x", "y")], x=(0, 0), y=(10, 300)), "not degrees.*'y' is at 10, 300.*length_km"),
        (nx.random_geometric_graph(3, 2, seed=0), "not degrees.*as in a drawing"),
    ],
)
def test_bad_sources_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        load_topology(source)


@pytest.mark.parametrize(
    "data", [{}, {"links": [["x", "y"]]}, {"links": [["x", "y", 1]], "nmae": ""}, {"links": []}]
)
def test_bad_dictionaries_are_refused(data):
    with pytest.raises(InputError):
        Topology.from_dict(data)


def test_both_directions_are_one_link_and_the_longer_counts(listed):
    assert load_topology(listed("x,y,1", "y,x,1", "y,z,2", "z,y,2")).km == (1, 2)
    with pytest.warns(InputWarning, match="the longer counts: y–z$"):
        assert load_topology(listed("x,y,1", "y,x,1", "y,z,3", "z,y,2")).km == (1, 3)


@pytest.mark.parametrize("twin", ["x,y,1", "y,x,1"])
def test_parallel_links_merge_with_a_warning(listed, twin):
    with pytest.warns(InputWarning, match="parallel links.*: x–y$"):
        assert load_topology(listed("x,y,1", "y,z,2", twin)).km == (1, 2)


@pytest.mark.parametrize("twins", [("Bonn", "bonn"), ("N1", "N1.0"), ("N2", "N²")])
def test_names_that_look_alike_get_a_warning(listed, twins):
    with pytest.warns(InputWarning, match="look alike"):
        assert len(load_topology(listed(*(f"x,{name},1" for name in twins))).nodes) == 3


def test_a_length_of_zero_gets_a_warning(listed):
    with pytest.warns(InputWarning, match="0 km: x–y"):
        assert load_topology(listed("x,y,0")).km == (0,)


def test_the_route_factor_scales_only_derived_lengths():
    graph = located([("x", "y"), ("y", "z", {"km": 5})], x=(179.5, 0), y=(-179.5, 0), z=(-179.5, 0))
    with pytest.warns(InputWarning, match="from the coordinates: x–y"):
        assert load_topology(graph, route_factor=1.5).km == pytest.approx((1.5 * DEGREE_KM, 5))
    with pytest.warns(InputWarning, match="route factor"):
        assert load_topology("nsfnet", route_factor=2) == load_topology("nsfnet")
    with pytest.raises(InputError, match="route factor"):
        load_topology(graph, route_factor=0)


def test_great_circles_match_the_built_in_ones():
    topology = load_topology("nobel-germany")
    graph = topology.to_networkx()
    for *_, data in graph.edges(data=True):
        data.clear()
    assert load_topology(graph).km == pytest.approx(topology.km, abs=0.06)


def test_a_chain_of_unplaced_nodes_is_spread_across_the_date_line():
    graph = located(["wx", "xy", "yz"], w=(179, 0), z=(-178, 0))
    with pytest.warns(InputWarning, match="among its neighbours: x, y"):
        assert load_topology(graph).km == pytest.approx([DEGREE_KM] * 3, rel=1e-3)


@pytest.mark.parametrize(
    ("data", "columns", "km", "warning"),
    [
        ({"weight": 170}, None, 170, "length in km: weight$"),
        ({"weight": 7}, None, DEGREE_KM, "passing over.*: weight$"),
        ({"weight": 7}, "km=weight", 7, "^$"),
        ({"weight": 170}, "km=", DEGREE_KM, "^$"),
        ({"weight": 170, "dist": 120}, None, 120, "^$"),
        ({"id": 3, "cost": "9", "colour": "red"}, None, DEGREE_KM, "passing over.*: cost$"),
        ({"miles": 100}, None, 160.9344, "in miles"),
    ],
)
def test_no_stated_length_gives_way_to_coordinates_unsaid(data, columns, km, warning):
    graph = located([("x", "y", data)], x=(5, 0), y=(5, 1))
    topology, said = with_warnings(load_topology, graph, columns=columns)
    assert topology.km == pytest.approx([km])
    assert re.search(warning, said)


def test_without_coordinates_any_weight_is_a_length():
    with pytest.warns(InputWarning, match="weight"):
        assert load_topology(nx.Graph([("x", "y", {"weight": 7})])).km == (7,)


def test_a_nodes_file_gives_coordinates_and_missing_lengths(listed, tmp_path):
    path, nodes = listed("x,y", header="from,to"), tmp_path / "net.nodes.csv"
    nodes.write_text("name;lat;lon\nx;1,5;7\ny;2,5;7\n")
    with pytest.warns(InputWarning, match="no column length_km"):
        topology = load_topology(path)
    assert topology.coordinates == ((7, 1.5), (7, 2.5))
    assert topology.km == pytest.approx([DEGREE_KM])
    for row, message in (("x,0,0", "listed twice"), ("yy,0,0", "did you mean y")):
        nodes.write_text(f"node,longitude,latitude\nx,1,1\n{row}")
        with pytest.raises(InputError, match=f"line 3.*{message}"):
            load_topology(listed("x,y,1"))


def test_link_lists_match_a_plain_merge(listed):
    rng, longest = random.Random(1), {}
    rows = [(*rng.sample(range(30), 2), rng.randint(1, 99)) for _ in range(600)]
    for a, b, km in rows:
        pair = tuple(sorted((str(a), str(b))))
        longest[pair] = max(longest.get(pair, 0), km)
    with pytest.warns(InputWarning):
        nodes, ends, km = read_link_list(listed(*(",".join(map(str, row)) for row in rows)))
    merged = [((nodes[a], nodes[b]), length) for (a, b), length in zip(ends, km, strict=True)]
    assert merged == sorted(longest.items())
