"""One small network in every format: three towns on a meridian, one and two degrees apart."""

import itertools
import json
import math
import sys

import networkx as nx
import pytest

from jaxeon.errors import InputError, InputWarning
from jaxeon.topology import load_topology

pytestmark = pytest.mark.filterwarnings("error::jaxeon.errors.InputWarning")

DEGREE_KM = 6371 * math.pi / 180
TOWNS = {"Aue": 50, "Böhl": 51, "Calw": 53}

SNDLIB = """?SNDlib native format; type: network; version: 1.0
# NODES ( in a comment
NODES (
  Aue ( 8.00 50.00 )
  Böhl ( 8.00 51.00 )  # the middle
  Calw ( 8.00 53.00 )
)
LINKS (
  first ( Aue Böhl ) 0.00 0.00 0.00 9.00 ( 10.00 9.00 )
  second ( Calw Böhl ) 0.00 0.00 0.00 9.00 ( )
)
DEMANDS (
  not_a_link ( Aue Calw ) 1 5.00 UNLIMITED
)"""
SNDLIB_XML = (
    '<network xmlns="http://sndlib.zib.de/network"><networkStructure>'
    '<nodes coordinatesType="geographical">'
    + "".join(
        f'<node id="{town}"><coordinates><x>8</x><y>{y}</y></coordinates></node>'
        for town, y in TOWNS.items()
    )
    + "</nodes><links><link><source>Aue</source><target>Böhl</target></link>"
    "<link><source>Calw</source><target>Böhl</target></link></links></networkStructure>"
    "<demands><demand><source>Aue</source><target>Calw</target></demand></demands></network>"
)
GML = (
    'Creator "a test"\ngraph [\n'
    + "".join(
        f'node [ id {i} label "{town}" Longitude 8.0 Latitude {y} x "300" y "900" ]\n'
        for i, (town, y) in enumerate(TOWNS.items())
    )
    + 'edge [ source 0 target 1 id "e0" ]\nedge [ source 2 target 1 id "e1" ]\n]'
)
GRAPHML = (
    '<?xml version="1.0" encoding="utf-8"?><graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    '<key id="d7" for="node" attr.name="Latitude"/><key id="d1" for="node" attr.name="label"/>'
    '<key id="d2" for="node" attr.name="Longitude"><default>8</default></key><graph>'
    + "".join(
        f'<node id="{i}"><data key="d1">{town}</data><data key="d7">{y}</data></node>'
        for i, (town, y) in enumerate(TOWNS.items())
    )
    + '<edge source="0" target="1"/><edge source="2" target="1"/></graph></graphml>'
)
HOPS = [("Aue", "Böhl", DEGREE_KM), ("Calw", "Böhl", 2 * DEGREE_KM)]
BOTH_WAYS = HOPS + [(b, a, km) for a, b, km in HOPS]
RL_GYM = "# three towns\n3\n2\n" + "\n".join(f"{a} {b} {km}" for a, b, km in HOPS)
FUSION = "".join(f"{a}\t{b}\t{km}\t \n" for a, b, km in BOTH_WAYS)


def node_link(key, *fields):
    links = [dict(zip(fields, hop, strict=True)) for hop in BOTH_WAYS]
    return json.dumps({"nodes": [{"id": town} for town in TOWNS], key: links})


def gnpy(*chains):
    """Each chain runs through uids, whose first word is their type, and (length, unit) fibres."""
    elements, connections = {}, []
    for number, chain in enumerate(chains):
        uids = [p if isinstance(p, str) else f"Fiber {number}→{i}" for i, p in enumerate(chain)]
        for uid, part in zip(uids, chain, strict=True):
            kind, place = uid.split()
            elements[uid] = {"uid": uid, "type": kind, "metadata": {"location": {"city": place}}}
            if kind == "Fiber":
                elements[uid]["params"] = {"length": part[0], "length_units": part[1]}
        connections += [{"from_node": a, "to_node": b} for a, b in itertools.pairwise(uids)]
    return json.dumps({"elements": list(elements.values()), "connections": connections})


GNPY = gnpy(
    ["Transceiver Aue", "Edfa 0", "Roadm Aue", "Transceiver Aue"],
    ["Roadm Aue", (100, "km"), "Edfa 1", (DEGREE_KM - 100, "km"), "Fused 1", "Roadm Böhl"],
    ["Roadm Böhl", (2000 * DEGREE_KM, "m"), "Transceiver Calw"],
)
FORMATS = {
    "sndlib": SNDLIB,
    "sndlib-xml": SNDLIB_XML,
    "gml": GML,
    "graphml": GRAPHML,
    "node-link": node_link("links", "source", "target", "distance"),
    "node-link-edges": node_link("edges", "source", "target", "dist"),
    "flex-net-sim": node_link("links", "src", "dst", "length"),
    "gnpy": GNPY,
    "rl-gym": RL_GYM,
    "fusion": FUSION,
}


@pytest.fixture
def read(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "network.txt").write_text(text, encoding=encoding)
        return load_topology(tmp_path / "network.txt")

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FORMATS)
def test_formats_are_told_apart_by_content(read, name, encoding):
    topology = read(FORMATS[name], encoding)
    assert (topology.nodes, topology.links) == (tuple(TOWNS), ((0, 1), (1, 2)))
    assert topology.km == pytest.approx([DEGREE_KM, 2 * DEGREE_KM])


@pytest.mark.parametrize("name", [name for name in FORMATS if name not in ("rl-gym", "fusion")])
def test_a_file_that_is_cut_short_is_refused(read, name):
    whole = FORMATS[name].partition("\nDEMANDS")[0]
    for length in range(0, len(whole), 11):
        with pytest.raises(InputError, match=r"network\.txt"):
            read(whole[:length])


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_what_networkx_writes_is_read(tmp_path, write, kind):
    topology = load_topology("german")
    write(kind(topology.to_networkx()), tmp_path / "german.net")
    assert load_topology(tmp_path / "german.net") == topology


def test_the_quirks_of_the_zoo(read):
    with pytest.warns(InputWarning, match="parallel links"):
        assert len(read(GML[:-1] + 'edge [ source 0 target 1 id "e2" ] ]').links) == 2
    with pytest.warns(InputWarning, match="among its neighbours: Böhl"):
        topology = read(GML.replace("Longitude 8.0 Latitude 51", ""))
    assert topology.coordinates[1] == pytest.approx((8, 51.5))
    with pytest.warns(InputWarning, match="share a label"):
        assert read(GML.replace("Calw", "Aue")).nodes == ("Aue (0)", "Aue (2)", "Böhl")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SNDLIB.replace("53.00", "530.0"), "not degrees.*give each link a length_km"),
        (SNDLIB.replace("( Calw Böhl )", "( Calw )"), "line 10: not an entry of LINKS"),
        (SNDLIB.replace("( Calw Böhl )", "( Calw Ulm )"), "'Ulm' is not among the nodes"),
        (SNDLIB_XML.replace("geographical", "pixel"), "not degrees.*pixel"),
        (GML.replace("Latitude", "Height"), "not degrees.*drawing"),
        (GRAPHML.replace("</graphml>", "<graph/></graphml>"), "2 graphs"),
        (RL_GYM.replace("\n2\n", "\n3\n"), "announces 3 nodes and 3 links, but lists 3 and 2"),
        (FUSION + "Aue\tCalw\n", "line 5: expected"),
        (GNPY.replace('"m"', '"mi"'), "km or m"),
        (gnpy(["Roadm x", (1, "km"), "Edfa 1"]), "'Edfa 1' is not on one line"),
        (gnpy(["Roadm x", "Edfa 1", (1, "km"), "Edfa 1"]), "'Edfa 1' is not on one line"),
        ("// by hand\n" + FORMATS["node-link"], "cannot read this JSON.*line 1"),
        ('{"nodes": []}', "'links' is missing"),
        ('{"nodes": 1, "links": 2}', "cannot read this JSON"),
        ('{"format_version": 2, "topology": {}}', "newer jaxeon"),
        ("[" * 100_000, "cannot read this JSON"),
        ("<?xml version='1.0'?><svg/>", "neither GraphML nor"),
        ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "entities"),
    ],
    ids=lambda value: value[-30:],
)
def test_faulty_files_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_oversized_file_is_refused(tmp_path):
    with open(tmp_path / "huge.gml", "wb") as file:
        file.truncate(33 * 2**20)
    with pytest.raises(InputError, match="limit of 32 MB"):
        load_topology(tmp_path / "huge.gml")


def test_topohub_networks_load_by_name():
    graph = nx.node_link_graph(pytest.importorskip("topohub").get("sndlib/polska"), edges="edges")
    topology = load_topology("SNDlib/Polska")
    assert sorted(topology.km) == sorted(km for *_, km in graph.edges(data="dist"))
    assert topology.coordinates[topology.node_number("Warsaw")] == (21, 52.2)
    with pytest.raises(InputError, match="did you mean sndlib/polska"):
        load_topology("sndlib/polsk")


def test_without_topohub_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "topohub", None)
    with pytest.raises(InputError, match="pip install topohub"):
        load_topology("sndlib/polska")


def test_no_fibre_is_lost_to_the_spelling_of_its_type(read):
    assert read(GNPY.replace('"Fiber"', '" FIBER"')) == read(GNPY)
    with pytest.warns(InputWarning, match="unknown type.*: Span"):
        assert read(GNPY.replace('"Fiber"', '"Span"')) == read(GNPY)
