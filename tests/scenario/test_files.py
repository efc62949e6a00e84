"""Traffic and modulation formats from tables."""

import math
import re

import pytest

from jaxeon import InputError, load_scenario
from tests.support.sheets import weights, with_warnings

LINE = {"links": [[1, 2, 10], [2, 3, 20]]}


@pytest.fixture
def load(tmp_path):
    def load(key, text):
        (tmp_path / "f").write_text(text, "utf-8")
        return with_warnings(load_scenario, topology=LINE, **{key: tmp_path / "f"})

    return load


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1;2\n2;1\n", {"12": 1, "21": 1}),
        ("from,to,note\n1,2,\n1,2,old\n3,1,\n", {"12": 2, "31": 1}),
        ("1,2,\n1,2,\n3,1,\n", {"12": 2, "31": 1}),
        ("to,from\n1,2\n1,2\n3,1\n", {"21": 2, "13": 1}),
        ("from,to,demand\n1,2,100G\n2,3,500 Mb/s\n", {"12": 100, "23": 0.5}),
        ("from,to,demand,unit\n1,2,1,Tb/s\n2,3,5,Gb/s\n", {"12": 1000, "23": 5}),
    ],
)
def test_traffic(load, text, expected):
    assert {a + b: w for (a, b), w in weights(load("traffic", text)[0]).items()} == expected


@pytest.mark.parametrize(
    ("text", "formats", "warning"),
    [
        ("reach_km,gbps_per_slot\n600,75\ninf,25\n", [(600, 75), (math.inf, 25)], "^$"),
        ("Format;Reach (m);Gb/s per slot\nx;6e5;37,5\n", [(600, 37.5)], "in metres"),
        ("Max reach [km],SE (b/s/Hz)\n600,3\n,1\n", [(600, 37.5), (math.inf, 12.5)], "any length"),
        ("name,reach,se\nQPSK,600,2\nTotal,600,2\n", [(600, 25)], "totals is skipped: line 3"),
        ("reach,Bit rate (Gb/s),slots\n600,100,3\n", [(600, 33.334)], "divided by: slots"),
    ],
)
def test_formats(load, text, formats, warning):
    scenario, said = load("formats", text)
    assert list(scenario.formats) == formats
    assert re.search(warning, said)


def test_formats_of_a_physical_layer(tmp_path):
    (tmp_path / "f.csv").write_text("name,SNR (dB),gbps_per_slot\nQPSK,9.8,50\n")
    (tmp_path / "s.toml").write_text('base = "gn-nsfnet"\n[physical]\nformats = "f.csv"\n')
    assert load_scenario(tmp_path / "s.toml").physical.formats == ((9.8, 50),)


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("traffic", "7\n1 2\n2 3\n", "line 1: it announces 7 pairs, but lists 2"),
        ("traffic", "1,2\n#REF!,3\n2,3\n", "line 2: unknown node '#REF!'"),
        ("traffic", "1 2\n0 1\n0 2\n", "line 2: .*count nodes from 0"),
        ("traffic", "0 1 1 1 1 0 1 1 1 1 0 1 1 1 1 0\n" * 2, "line 1: .*whole 4 × 4 matrix"),
        ("traffic", "0 1 1 1 0 1 1 1 0\n" * 2 + "0 1\n", "line 3: 2 values"),
        ("formats", "name,reach\nQPSK,100\n", "line 1: no column gbps_per_slot.*efficiency"),
        ("formats", "reach,se\n100,2\n50,0\n", "line 3: se must be over 0"),
        ("formats", "reach,se\n" + "100,2\n" * 2**18, "limit of 1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(load, key, text, message):
    with pytest.raises(InputError, match=message):
        load(key, text)


@pytest.mark.parametrize(
    ("written", "given", "start"),
    [
        ('"groups.csv"', None, "groups.csv, line 3: no link"),
        ("[]", "groups.csv", "groups.csv, line 3: no link"),
        ("[]", [[(1, 14)]], "risk_groups: group 1: no link"),
        ('"absent.csv"', None, "s.toml: .*absent.csv"),
        ("[[[1, 2]], [1, 3]]", None, "s.toml: risk_groups: group 2: .* one group of two links"),
    ],
)
def test_an_error_in_a_risk_group_names_its_place(tmp_path, monkeypatch, written, given, start):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "groups.csv").write_text("group,source,target\na,1,2\na,1,14\n")
    (tmp_path / "s.toml").write_text(f'base = "deeprmsa-nsfnet"\nrisk_groups = {written}\n')
    with pytest.raises(InputError, match=f"^{start}"):
        load_scenario("s.toml", risk_groups=given)
