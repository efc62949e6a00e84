"""GeoJSON and LEMON files that cannot be read as a network are refused with the cause."""

import json

import pytest

import jaxeon

NODES = "@nodes\nlabel\n0\n1\n"


def geojson(kind, coordinates):
    geometry = {"type": kind, "coordinates": coordinates}
    feature = {"type": "Feature", "properties": {}, "geometry": geometry}
    return json.dumps({"type": "FeatureCollection", "features": [feature]})


@pytest.mark.filterwarnings("ignore:.*other shapes")
@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.lgf", NODES, "one of @edges or @arcs"),
        ("a.lgf", NODES * 2, "line 5: a second section @nodes"),
        ("a.lgf", NODES + "@edges\nlength\n0 1\n", "line 7: 2 values, where .* ask for 3"),
        ("a.geojson", geojson("Point", [0, 0]), "no LineString"),
        ("a.geojson", geojson("Polygon", [[[0, 0], [1, 1], [1, 0]]]), "no LineString"),
        ("a.geojson", geojson("LineString", [[0, 0], ["x", 1]]), "a longitude and a latitude"),
    ],
)
def test_the_cause_is_named(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(jaxeon.InputError, match=cause):
        jaxeon.load_scenario(topology=tmp_path / name)
