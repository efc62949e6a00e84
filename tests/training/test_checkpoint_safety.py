import json
import shutil
import tempfile

import numpy as np
import orbax.checkpoint as ocp
import pytest

import jaxeon
from jaxeon.errors import InputError, InputWarning
from jaxeon.training import checkpoint
from jaxeon.training.checkpoint import Checkpoint, latest
from jaxeon.training.loop import run_training, stored_run
from tests.support.counter import Counter


def count(out, requests):
    run_training(Counter(), {}, out, requests, stored_run(out, True))
    return Checkpoint.read(out).arrays["params"]


@pytest.mark.parametrize("name", ["layers=[64,64]", "a\\b *?{c,d} 5%41 #é", "gs:/x.__lock"])
def test_a_run_is_saved_and_resumed_under_any_path(tmp_path, monkeypatch, name):
    (tmp_path / "[temporary]").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "[temporary]"))
    assert count(tmp_path / name, 10) == 1
    assert count(tmp_path / name, 20) == 2
    assert (latest(tmp_path / name) / "arrays" / "manifest.ocdbt").exists()  # as Orbax expects


def test_what_the_first_release_wrote_under_brackets_is_recovered(tmp_path):
    folder, weights = tmp_path / "layers=[64,64]", np.arange(5000.0)
    ocp.PyTreeCheckpointer().save(folder / "arrays", {"params": weights})
    (folder / "arrays" / "manifest.ocdbt").unlink(missing_ok=True)
    content = {"format_version": 1, "sha256": checkpoint._digest(folder, {}), "run": {}}
    (folder / "run.json").write_text(json.dumps(content))
    np.testing.assert_array_equal(Checkpoint.read(folder).arrays["params"], weights)


@pytest.mark.parametrize("fault", ["unreadable", "other values", "full disk"])
def test_a_checkpoint_outlives_a_successor_that_cannot_be_read_back(tmp_path, monkeypatch, fault):
    save = ocp.Checkpointer.save

    def faulty(self, folder, arrays):
        save(self, folder, {name: np.asarray(array + 1) for name, array in arrays.items()})
        if fault == "unreadable":
            shutil.rmtree(folder / "d")
        if fault == "full disk":
            raise ValueError("RESOURCE_EXHAUSTED: No space left on device")

    count(tmp_path, 10)
    monkeypatch.setattr(ocp.Checkpointer, "save", faulty)
    with pytest.raises(InputError, match=r"cannot write the checkpoint .* earlier one is kept"):
        count(tmp_path, 20)
    assert Checkpoint.read(tmp_path).arrays["params"] == 1
    assert [path.name for path in tmp_path.glob("*checkpoint*")] == ["checkpoint-000000000010"]


@pytest.mark.parametrize("step", [20, 90])
def test_a_run_resumes_from_the_checkpoint_before_a_damaged_one(tmp_path, step):
    count(tmp_path, 10)
    damaged = shutil.copytree(latest(tmp_path), tmp_path / f"checkpoint-{step:012d}")
    (damaged / "run.json").write_text("")
    with pytest.warns(InputWarning, match=f"{step} is damaged, so checkpoint-0+10 is used"):
        assert count(tmp_path, 20) == 2
    assert [path.name for path in tmp_path.glob("checkpoint*")] == ["checkpoint-000000000020"]


def test_a_run_is_not_resumed_without_a_part_of_its_scenario(tmp_path):
    weighted = jaxeon.load_scenario(demand=[1, 2], demand_weights=[3, 1], formats=[]).to_dict()
    even = jaxeon.load_scenario(demand=[1, 2], formats=[]).to_dict()
    run_training(Counter(), {"scenario": weighted}, tmp_path, 10, None)
    with pytest.raises(InputError, match=r"another scenario\.demand_weights$"):
        run_training(Counter(), {"scenario": even}, tmp_path, 20, stored_run(tmp_path, True))
