import json
import runpy
import sys
from pathlib import Path

import pytest

from jaxeon.gym import VectorEnv

SCRIPT = str(Path(__file__).parents[2] / "train" / "sb3_maskable_ppo.py")


def run_quick(monkeypatch, out):
    monkeypatch.setattr(sys, "argv", [SCRIPT, "--quick", "--out", str(out)])
    runpy.run_path(SCRIPT, run_name="__main__")


@pytest.mark.slow
def test_it_trains_where_stable_baselines_is_installed(monkeypatch, tmp_path):
    pytest.importorskip("sb3_contrib")
    run_quick(monkeypatch, tmp_path)
    results = json.loads((tmp_path / "blocking.json").read_text())["results"]
    assert [0 < result["blocking"] < 0.2 for result in results] == [True, True]


def test_it_says_what_to_install_and_keeps_an_earlier_model(monkeypatch, tmp_path, capsys):
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    for message in ("pip install sb3-contrib", "holds a model already"):
        with pytest.raises(SystemExit, match="2"):
            run_quick(monkeypatch, tmp_path)
        assert message in capsys.readouterr().err
        (tmp_path / "model.zip").touch()


@pytest.mark.slow
def test_its_measure_counts_every_refusal():
    environments = VectorEnv(2, action="path-slot", warmup=0, episode_length=5)
    refuse = environments.action_space.nvec - 1
    assert runpy.run_path(SCRIPT)["blocking"](environments, lambda *_: refuse, 0) == (1, 0)
