import json
import math

import pytest

import jaxeon
from jaxeon.scenario.builtin import SCENARIOS
from tests.support.networks import graph

WHOLE = """
topology = "links.csv"
traffic = "traffic.csv"
spectrum = "shared"
cores = 2
slots = 48
guard = 0
demand = [12.5, 400]
k = 2
path_order = "hops"
holding = "gamma"
holding_shape = 3
loads = [5, 10, 15]
failed_links = [["Köln", "01"]]
formats = [{ reach_km = 80, gbps_per_slot = 100 }, { gbps_per_slot = 25 }]
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "links.csv").write_text(
        "source,target,length_km\nKöln,01,50\n01,NA,60\nNA,Köln,70\n", "utf-8"
    )
    (tmp_path / "traffic.csv").write_text("from;to;weight\nKöln;NA;1,5\n", "utf-8")
    return tmp_path


def through_json(scenario):
    return jaxeon.load_scenario(json.loads(json.dumps(scenario.to_dict(), allow_nan=False)))


@pytest.mark.parametrize("name", SCENARIOS)
def test_builtin_scenarios_survive_saving(name):
    scenario = jaxeon.load_scenario(name)
    assert through_json(scenario) == scenario
    assert scenario.training_load in scenario.loads


@pytest.mark.filterwarnings("ignore::jaxeon.InputWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_sets_everything_in_any_encoding(folder, encoding):
    (folder / "mine.toml").write_text(WHOLE.replace("cores", "Cores"), encoding, newline="\r\n")
    scenario = jaxeon.load_scenario(folder / "mine.toml", k=3)
    assert (scenario.name, scenario.cores, scenario.k, scenario.training_load) == ("mine", 2, 3, 10)
    assert scenario.formats == ((80, 100), (math.inf, 25))
    assert scenario.traffic == (("Köln", "NA", 1.5),)
    assert through_json(scenario) == scenario


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("slot = 3", "unknown key 'slot'; did you mean slots"),
        ("slots = 0", "slots must be from 1 to 4,096"),
        ('slots = "many"', "slots must be a whole number"),
        ("guard = 100", "guard must be from 0 to 99"),
        ("k = 201", "k must be from 1 to 200"),
        ("loads = []", "loads must not be empty"),
        ("loads = [-1]", "loads must be from"),
        ('demand = "100..25"', "must rise"),
        ("formats = []\ndemand = [1.5]", "in slots"),
        ("formats = [{ reach = 5, gbps_per_slot = 1 }]", "did you mean reach_km"),
        ("formats = [{ name = 5, gbps_per_slot = 1 }]", "a name must be one line of text"),
        ('format_names = ["QPSK"]', "one for each modulation format"),
        ('traffic = [["1", "99", 1]]', "unknown node"),
        ('traffic = [["1", "2", 1], ["1", "2", 2]]', "listed twice"),
        ('traffic = [["1", "2", 0]]', "every weight is 0"),
        ('failed_links = [["1", "14"]]', "no link"),
        ('holding = "gama"', "did you mean gamma"),
        ("format_version = 2", "newer jaxeon"),
        ("slots = = 3", "line 2"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(tmp_path, line, message):
    (tmp_path / "bad.toml").write_text(f'base = "deeprmsa-nsfnet"\n{line}\n')
    with pytest.raises(jaxeon.InputError, match=rf"bad\.toml.*{message}"):
        jaxeon.load_scenario(tmp_path / "bad.toml")


@pytest.mark.parametrize(
    ("nodes", "changes", "message"),
    [
        (301, {}, "nodes"),
        (200, {"k": 100}, "k × node pairs"),
        (99, {"cores": 64, "slots": 4096}, "fibres"),
    ],
)
def test_sizes_past_the_limits_are_refused_before_anything_is_built(nodes, changes, message):
    with pytest.raises(jaxeon.InputError, match=f"{message}.*limit"):
        jaxeon.load_scenario(topology=graph(*((n, n + 1, 1) for n in range(nodes - 1))), **changes)


def test_demands_take_weights_and_lose_them_with_new_sizes():
    scenario = jaxeon.load_scenario("mask-jpn25", demand="1:7, 4:3")
    assert (scenario.demand, scenario.demand_weights) == ((1, 4), (7, 3))
    assert jaxeon.load_scenario(scenario, demand=["1:7", "4:3"]) == scenario
    assert jaxeon.load_scenario(scenario.to_dict(), k=2).demand_weights == (7, 3)
    assert jaxeon.load_scenario(scenario, demand="2,3").demand_weights == ()
    for wrong in ("1:0.7,2", "1:0.7,2:-1", "1:a", "1..4:2", "1:2:3"):
        with pytest.raises(jaxeon.InputError, match="demand"):
            jaxeon.load_scenario(scenario, demand=wrong)


def test_names_of_modulation_formats_follow_their_formats(tmp_path):
    def names(*source, **changes):
        scenario = jaxeon.load_scenario(*source, **changes)
        assert through_json(scenario) == scenario
        return [scenario.format_name(rate) for rate in (25, 50)]

    (table := tmp_path / "f.csv").write_text(
        "Modulation,reach,snr,gbps_per_slot\nslow\u200b,9e3,7,25\n"
    )
    own = [{"name": "fast", "reach_km": 100, "gbps_per_slot": 50}, (9000, 25)]
    assert names("deeprmsa-nsfnet") == names("maskrsa-nsfnet", k=2) == ["QPSK", "16QAM"]
    assert names("cala-german") == names("gn-nsfnet", loading="live") == ["BPSK", "QPSK"]
    assert names(physical={"margin_db": 1}) == ["BPSK", "QPSK"]
    assert names(formats=own) == [None, "fast"]
    assert names(formats=table) == names(physical={"formats": table}) == ["slow", None]
    renamed = jaxeon.load_scenario("gn-nsfnet", physical={"formats": table})
    assert names(renamed, loading="live") == ["slow", None]
    assert names(renamed, physical={"formats": [(7, 25)]}) == [None, None]
    assert names(formats=[(9000, 25)]) == names("mask-jpn25") == [None, None]


def test_the_short_forms_say_what_it_is():
    scenario = jaxeon.load_scenario(name="a<b", k=3)
    assert repr(scenario) == "a<b: nsfnet, 14 nodes, 22 links, 1 × 100 directed slots, k = 3 by km"
    assert "a&lt;b" in scenario._repr_html_()
    assert "QPSK at 25 Gb/s a slot up to 2500 km" in scenario._repr_html_()
    line = jaxeon.load_topology(graph(("<a", "b", 1000), ("b", "c", 500)))
    assert repr(line).endswith("3 nodes, 2 links, 1,500 km")
    assert "3: &lt;a, b, c" in line._repr_html_()
