"""`gnpy-cases.json` has what the solvers of GNPy 3.0.1 (BSD-3-Clause) give on the default line."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.physical import gsnr, noise
from jaxeon.plots.quality import plot_gsnr
from jaxeon.scenario.physical import Line
from tests.support.tiers import slow

CASES = json.loads(Path(__file__).with_name("gnpy-cases.json").read_text())
CHANNELS = [(0, 4), (5, 3), (20, 8)]


def test_the_model_agrees_with_gnpy():
    for case in CASES:
        line = Line(case["dbm_per_slot"], case["start_thz"], case["raman"])
        lit = noise.Channels(*np.array(case["channels"]).T)
        ase, nli = noise.span_noise(np, line, np.array(case["spans_km"])[:, None], lit, lit)
        found = -10 * np.log10((ase + nli).sum(0))
        assert np.abs(found - case["gsnr_db"]).max() < (0.25 if case["raman"] else 0.002)


@pytest.mark.parametrize(("number", "tolerance"), [(4, 0.002), (29, 0.4)])
def test_every_argument_may_be_traced(number, tolerance):
    case = CASES[number]
    arguments = [
        case[key] for key in ("spans_km", "channels", "dbm_per_slot", "start_thz", "raman")
    ]
    found = jax.jit(gsnr)(*map(np.array, arguments))
    for name, values in found._asdict().items():
        assert np.abs(values - np.array(case[name])).max() < tolerance


@pytest.mark.parametrize("raman", [slow(False), True])
def test_gradients_agree_with_differences(raman):
    def worst(settings):
        dbm, km, loss = settings
        return gsnr([km, 60], CHANNELS, dbm, raman=raman, loss_db_per_km=loss).gsnr_db.min()

    at, steps = np.array([-3, 80, 0.2]), np.diag([0.05, 0.5, 0.001])
    higher, lower = jax.jit(jax.vmap(jax.vmap(worst)))(np.stack([at + steps, at - steps]))
    expected = (higher - lower) / (2 * steps.diagonal())
    np.testing.assert_allclose(jax.jit(jax.grad(worst))(at), expected, rtol=0.01)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"spans_km": [80, -80]}, "spans_km"),
        ({"spans_km": [80_000]}, "spans_km"),
        ({"spans_km": []}, "spans_km"),
        ({"channels": [(0, 4), (3, 2)]}, "slot 0 and slot 3 overlap"),
        ({"channels": [(0, 0)]}, "channels"),
        ({"channels": [(0, 4), (8,)]}, "channels"),
        ({"channels": [0, 4]}, "channels"),
        ({"start_thz": 1550}, "start_thz .in THz"),
        ({"dbm_per_slot": 250}, "dbm_per_slot .in dBm"),
        ({"dbm_per_slot": [0, 1]}, "use vmap"),
        ({"los_db_per_km": 0.2}, "did you mean loss_db_per_km"),
    ],
)
def test_an_impossible_line_is_refused(changes, named):
    with pytest.raises(jaxeon.InputError, match=named):
        gsnr(**{"spans_km": [80], "channels": CHANNELS} | changes)


def test_the_plot_is_in_terahertz(tmp_path):
    plot_gsnr([80], CHANNELS, tmp_path / "gsnr.svg", start_thz=186)
    assert "<!-- 186.10 -->" in (tmp_path / "gsnr.svg").read_text()
