"""A refusal names the line, in formats whose parsers keep none."""

import json

import pytest

from jaxeon import InputError, load_topology
from jaxeon.topology.formats.json_tree import line_of, parse_json

FILES = {
    "net.json": (
        '{"name": "a \\"{\\" b", "links": [\n{"source": "a", "target": "b", "km": 1},\n'
        '{"data": {"x": "}"},\n"source": "b", "target": "c", "km": -4}]}',
        "line 3: ",
    ),
    "net.gml": (
        'graph [ label "edge [ no"\nnode [ id 0 ] node [ id 1 ] node [ id 2 ] # edge [\n'
        'edge [ source 1 target 2 length 3 ]\nedge [\nsource 0 target 1 length "far" ] ]',
        "line 4: link .* must be a finite number",
    ),
    "gnpy.json": (
        '{"elements": [{"uid": "a", "type": "Roadm"}, {"uid": "b", "type": "Roadm"},\n'
        '{"uid": "f", "type": "Fiber", "params": {"length": -1}}], "connections":\n'
        '[{"from_node": "a", "to_node": "f"}, {"from_node": "f", "to_node": "b"}]}',
        "line 2",
    ),
    "net.csv": ("A,B,C,\n0,5,7,A\n5,0,9,B\n7,9,0,C\n", "line 2: .*labels go in its first column"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_fault_in_the_content_names_its_line(tmp_path, name):
    text, message = FILES[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_topology(tmp_path / name)


def test_every_object_knows_its_line():
    data = [{"n": n, "text": '\\"{' * n, "in": {"deep": [{}]}} for n in range(5)]
    text = json.dumps(data, indent=1)
    found, lines = parse_json(text), text.split("\n")
    assert found == data
    for item in found:
        assert lines[line_of(item)].strip() == f'"n": {item["n"]},'
        assert lines[line_of(item["in"]) - 1].strip() == '"in": {'
