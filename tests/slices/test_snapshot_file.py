import json

import pytest

from jaxeon.errors import InputError, InputWarning
from jaxeon.slices import load_snapshot


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"first_slot": 6}, "split 'b': it overlaps split 'a' on the link from B to A"),
        ({"path": ["B", "X"]}, "split 'b': unknown node 'X'"),
        ({"path": ["B"]}, "split 'b': its path must have two nodes"),
        ({"path": ["B", "C", "B", "A"]}, "split 'b': .* none twice"),
        ({"path": "B>A"}, "split 'b': path must be a list"),
        ({"path": ["B", "C"]}, "split 'b': its ends are not those of virtual link 'north'"),
        ({"first_slot": 39}, "split 'b': it runs past the top"),
        ({"first_slot": -1}, "split 'b': first_slot must be from 0"),
        ({"slots": 1.5}, "split 'b': slots must be a whole number"),
        ({"gbps": "200"}, "split 'b': gbps must be a number"),
        ({"gbps": 100.0001}, "split 'b': gbps may have three decimals"),
        ({"vlink": None}, "split 'b': vlink must be text"),
        ({"id": "a"}, "split 'a': two splits have this id"),
    ],
)
def test_a_bad_split_is_named(triangle, change, complaint):
    triangle["before"][1].update(change)
    with pytest.raises(InputError, match=complaint):
        load_snapshot(triangle)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"links": [["A", "B"], ["A", "C"]], "lengths_km": [1, 1]}, "split 'c': no link joins"),
        ({"links": [["A", "B", 5]]}, "pairs of node names"),
        ({"lengths_km": [1, 2]}, "each of the 3 links"),
        ({"lengths_km": [1, 2, "far"]}, "lengths_km must be a number"),
        ({"vlink": []}, "did you mean vlinks"),
        ({"format_version": 2}, "needs a newer jaxeon"),
        ({"slots": 10**9}, "slots must be from 1"),
        ({"before": [7]}, "entry 1 of the splits: expected an object"),
        ({"before": [{"id": 7}]}, "split 7: 'vlink' is missing"),
        ({"max_splits": 1}, "virtual link 'north' has 2 splits"),
        ({"reach_table": "reach.csv"}, "reach_table must be a list"),
        ({"reach_table": [{"gbps": 100}]}, "reach_table must list rows"),
        ({"vlinks": [{"id": "west"}]}, "'west': no split belongs"),
        ({"vlinks": [{"id": "east", "disrupt": False}]}, "did you mean disruption"),
        ({"vlinks": [{"id": "east", "disruption": "no"}]}, "true or false"),
        ({"vlinks": [{"id": "east", "max_actions": -1}]}, "max_actions must be from 0"),
    ],
)
def test_a_bad_snapshot_is_refused(triangle, change, complaint):
    with pytest.raises(InputError, match=complaint):
        load_snapshot(triangle | change)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('{\n"slots": 4,,\n}', "line 2: not JSON"),
        ("[]", "expected an object"),
        ('{"slots": 4, "slots": 5}', "'slots' twice"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=range(4),
)
def test_a_bad_file_is_named(tmp_path, text, complaint):
    (tmp_path / "mine.json").write_text(text)
    with pytest.raises(InputError, match=rf"mine\.json.*{complaint}"):
        load_snapshot(tmp_path / "mine.json")


def test_a_snapshot_survives_a_utf16_file(tmp_path, triangle):
    snapshot = load_snapshot(triangle | {"vlinks": [{"id": "east", "disruption": False}], "k": 2})
    (tmp_path / "mine.json").write_text(json.dumps(snapshot.to_dict()), "utf-16")
    assert load_snapshot(tmp_path / "mine.json") == snapshot


def test_whole_numbers_may_be_written_with_a_point(triangle):
    data = triangle | {"vlinks": [{"id": "east", "max_actions": 2}]}
    assert load_snapshot(json.loads(json.dumps(data), parse_int=float)) == load_snapshot(data)


def test_lengths_come_from_a_topology(snapshot):
    bare = {key: snapshot.to_dict()[key] for key in ("slots", "links", "before")}
    assert load_snapshot(bare).model.topology.km == snapshot.model.topology.km
    with pytest.raises(InputError, match="in the topology nsfnet, unknown node"):
        load_snapshot(bare, topology="nsfnet")


def test_a_split_beyond_the_reach_table_is_pointed_out(triangle):
    triangle["before"][2]["gbps"] = 800
    with pytest.warns(InputWarning, match="split 'c' does more than the reach table allows"):
        load_snapshot(triangle)
