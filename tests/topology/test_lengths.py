"""A length's unit, its route and whether it can be true."""

import json
import re

import pytest

from jaxeon import InputError, load_topology
from jaxeon.topology.links import read_link_list
from tests.support.sheets import lengths, with_warnings

DEGREE = 111.195
GML = """graph [ node [ id 0 Longitude 0 Latitude 0 ] node [ id 1 Longitude 1 Latitude 0 ]
edge [ source 0 target 1 %s ] ]"""
BEND = "points [ point [ Longitude 1 Latitude 1 ] point [ Longitude 0 Latitude 1 ] ]"


@pytest.fixture
def load(tmp_path):
    def load(content, **options):
        (tmp_path / "f").write_text(content if isinstance(content, str) else json.dumps(content))
        return with_warnings(load_topology, tmp_path / "f", **options)

    return load


def placed(**link):
    nodes = [{"id": 0, "lon": 0, "lat": 0}, {"id": 1, "lon": 1, "lat": 0}]
    return {"nodes": nodes, "links": [{"source": 0, "target": 1, **link}]}


@pytest.mark.parametrize(
    ("content", "km", "warning"),
    [
        ("from,to,distance,Distance units\nx,y,10,Miles", 16.09344, "in miles"),
        ("from,to,length,capacity unit\nx,y,10,Gb/s", 10, "^$"),
        ("from,to,rate,unit,length,unit\nx,y,1,Gb/s,500,m", 0.5, "in metres"),
        ("from,to,length,unit\nx,y,10,furlong", 10, "passed over: 'furlong'"),
        ("from,to,length_km,unit\nx,y,10,m", 10, "passed over: 'm' beside length_km"),
        ("from;to;km\nx;y;2500,5 m", 2.5005, "in metres"),
        ({"units": "m", "links": [{"a": 0, "b": 1, "length": 500}]}, 0.5, "in metres"),
        ({"graph": {"unit": "m"}, "links": [{"a": 0, "b": 1, "km": 5}]}, 5, "^$"),
        ([{"a": 0, "b": 1, "length": "1000 ft"}], 0.3048, "in feet"),
        (placed(length=15_000), 15_000, r"far from .*0–1 \(15,000 km, against 111.2\)"),
        (placed(length=0.12), 0.12, "far from"),
        (placed(length=400), 400, "^$"),
        (GML % BEND, 3 * DEGREE, "along the link's route: 0–1"),
        (GML % f"{BEND} length 200", 200, "^$"),
        (GML % "points [ point [ x 30 y 40 ] ]", DEGREE, "points of a route are passed over"),
        (placed(waypoints=[[0, 1], [1, 1]]), 3 * DEGREE, "along"),
        (placed(geometry="LINESTRING (0 0, 0 1, 1 1, 1 0)"), 3 * DEGREE, "along"),
        (placed(path=[0, 1]), DEGREE, "^$"),
        ("@nodes\nlabel\n0\n1\n@arcs\n\t\tlabel length\n0 1 0 70\n", 70, "^$"),
    ],
)
def test_the_length_of_one_link(load, content, km, warning):
    topology, said = load(content)
    assert topology.km == pytest.approx([km], rel=1e-4)
    assert re.search(warning, said)


def test_a_row_without_a_unit_among_metres_is_refused(load):
    with pytest.raises(InputError, match="line 3: length_km has no unit"):
        load("from,to,length,unit\nx,y,500,m\ny,z,700,\n")


def test_the_large_link_lists_heed_units_too(tmp_path):
    (tmp_path / "f").write_text("from,to,length,unit\nx,y,500,m\ny,z,90000,km\n")
    links, said = with_warnings(read_link_list, tmp_path / "f")
    assert links.km.tolist() == [0.5, 90_000]
    assert re.search("(?s)in metres, and converted.*half the equator", said)


def test_the_advice_for_links_without_lengths_can_be_followed(load, tmp_path):
    assert load("3 4\n0\t1\t1\n1\t0\t1\n1\t2\t1\n2\t1\t1\n")[0].km == (1, 1)
    (tmp_path / "f.nodes.csv").write_text("node,longitude,latitude\n0,0,0\n1,1,0\n2,2,0\n")
    assert load("3 4\n0\t1\n1\t0\n1\t2\n2\t1\n")[0].km == pytest.approx([DEGREE] * 2, rel=1e-4)


def feature(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": features}


FIRST, SECOND = [[1, 0, 30], [0, 0, 30]], [[[1, 1], [1, 2]], [[1, 0], [1, 1]]]
PLACES = [[0, 0], [1, 0], [1, 2]]
POINTS = [feature("Point", at, id=n, name="xyz"[n]) for n, at in enumerate(PLACES)]


@pytest.mark.parametrize(
    ("points", "first", "second", "names"),
    [
        (POINTS, {}, {}, "xyz"),
        (POINTS, {"from": 0, "to": 1}, {"from": 1, "to": 2}, "012"),
        ([], {"source": "x", "target": "y"}, {"source": "y", "target": "z"}, "xyz"),
        ([], {}, {}, ["(0 0)", "(1 0)", "(1 2)"]),
    ],
)
def test_the_ends_of_geojson_lines(load, points, first, second, names):
    lines = feature("LineString", FIRST, **first), feature("MultiLineString", SECOND, **second)
    topology, _ = load(collection(*points, *lines))
    a, b, c = names
    assert lengths(topology) == pytest.approx({(a, b): DEGREE, (b, c): 2 * DEGREE}, rel=1e-4)
    assert list(map(list, topology.coordinates)) == PLACES


def test_projected_geojson_needs_lengths(load):
    line = [[500_000, 5e6], [600_000, 5e6]]
    assert load(collection(feature("LineString", line, length_m=1e5)))[0].km == (100,)
    with pytest.raises(InputError, match=r"line 1: .*not degrees.*GeoJSON"):
        load(collection(feature("LineString", line)))
