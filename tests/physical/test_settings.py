import json

import pytest

import jaxeon
from jaxeon.reports.repeating import scenario_file

BANDS = "bands = [{ start_thz = 186.0, slots = 40 }, { start_thz = 187.0, slots = 30 }]"


def read(tmp_path, text, base="gn-nsfnet", **overrides):
    (tmp_path / "own.toml").write_text(f'base = "{base}"\n{text}\n')
    return jaxeon.load_scenario(tmp_path / "own.toml", **overrides)


@pytest.mark.parametrize("name", ["gn-nsfnet", "gn-nsfnet-cl", "gn-nsfnet-7core"])
def test_a_scenario_comes_back_from_its_data_and_its_file(tmp_path, name):
    scenario = jaxeon.load_scenario(name, loading="live")
    assert jaxeon.load_scenario(json.loads(json.dumps(scenario.to_dict()))) == scenario
    (tmp_path / "again.toml").write_text(scenario_file(scenario))
    assert jaxeon.load_scenario(tmp_path / "again.toml") == scenario


def test_settings_change_key_by_key(tmp_path):
    scenario = read(tmp_path, "[physical]\nSpan-km = 100", "gn-nsfnet-cl", loading="live")
    assert (scenario.physical.span_km, scenario.physical.raman, scenario.live) == (100, True, True)


def test_a_layer_takes_the_place_of_reaches_and_bands_that_of_slots(tmp_path):
    scenario = read(tmp_path, f"[physical]\n{BANDS}", "mfdrl-nsfnet")
    assert (scenario.formats, scenario.in_gbps, scenario.slots) == ((), True, 110)
    assert scenario.bands == [range(40), range(80, 110)]
    assert read(tmp_path, "[physical]", "mfdrl-nsfnet").physical.loading == "full"
    assert "physical" not in jaxeon.load_scenario().to_dict()


def test_seven_cores_are_a_ring_round_the_last():
    pairs = jaxeon.load_scenario("gn-nsfnet-7core").physical.neighbours(7)
    assert [sum(core in pair for pair in pairs) for core in range(7)] == [3] * 6 + [6]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[physical]\nspan_km = -80", "span_km"),
        ("[physical]\nspan_km = 80000", "span_km .in km"),
        ("[physical]\ndbm_per_slot = 250", "dbm_per_slot .in dBm"),
        ('[physical]\ndbm_per_slot = "0.25 mW"', "dbm_per_slot .in dBm"),
        ("[physical]\nmw_per_slot = 0.25", "did you mean dbm_per_slot"),
        ("[physical]\nstart_thz = 1550", "start_thz"),
        ("[physical]\ndispersion = 16.7e-6", "dispersion"),
        ("[physical]\ncrosstalk_db_per_km = 1e-6", "crosstalk_db_per_km"),
        ('[physical]\nloading = "half"', "loading"),
        ('[physical]\nraman = "no"', "raman"),
        ("[physical]\nformats = []", "formats"),
        ("[physical]\nformats = [{ reach_km = 100, gbps_per_slot = 50 }]", "reach_km"),
        ("[physical]\nformats = [{ gbps_per_slot = 50 }]", "snr_db"),
        ("[physical]\nformats = [[5, 50], [9, 50]]", "same gbps_per_slot"),
        ("[physical]\nbands = [[186, 100], [187, 10]]", "bands must rise"),
        ("[physical]\nbands = [[186, 10], [187.001, 10]]", "grid"),
        (f"[physical]\nstart_thz = 190\n{BANDS}", "start_thz"),
        (f"slots = 70\n[physical]\n{BANDS}", "slots: the bands and their gaps make 110"),
        ("[physical]\ncrosstalk_db_per_km = -50\nadjacent_cores = [[0, 1]]", "adjacent_cores"),
        ("cores = 2\n[physical]\nadjacent_cores = [[0, 1]]", "needs crosstalk_db_per_km"),
        ("slots = 2000\n[physical]\nraman = true", "raman"),
        ("formats = [[100, 50]]", "formats: with a physical layer"),
        ("physical = true", "physical must be a table"),
    ],
)
def test_an_impossible_setting_is_named(tmp_path, text, named):
    with pytest.raises(jaxeon.InputError, match=f"own.toml: .*{named}"):
        read(tmp_path, text)


def test_loading_needs_a_physical_layer(command):
    status, _, err = command("eval --loading live")
    assert (status, "loading needs a scenario with a physical layer" in err) == (2, True)
