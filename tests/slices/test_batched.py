"""The batched form has no loop of unknown length, and decides as the CPU form does."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxeon.errors import InputError
from jaxeon.rmsf import link_rmsf
from jaxeon.slices import (
    compare_triggers,
    defragment,
    generate_snapshot,
    make_episode,
    slice_model,
    train_sqn,
)
from jaxeon.slices.settings import AGENTS, TRIGGERS, Learning
from jaxeon.slices.triggers import batches, episode
from jaxeon.slices.triggers.sqn import KINDS, initial_params
from jaxeon.slices.triggers.sqn_training import SoftQLearner
from jaxeon.training.checkpoint import Checkpoint, named_arrays
from tests.cli.test_hosts import pair
from tests.support.jaxprs import primitives
from tests.support.networks import finish
from tests.support.tiers import slow_except

WAITS = {"while", "pure_callback", "io_callback"}
SHORT = {"duration": 1700, "search": {"iterations": 60}}
BRIEF = {"duration": 700, "episodes_per_update": 3, "buffer": 32, "futures": 2}


@pytest.fixture
def short_searches(monkeypatch):
    """Training has no setting for this, and a batched search takes all of its iterations."""
    monkeypatch.setattr(episode, "_OPERATION_ITERATIONS", 200)


def keys(count):
    return jax.random.split(jax.random.key(0), count)


def one_by_one(play, count):
    return jax.tree.map(lambda *each: np.stack(each), *map(play, keys(count)))


@pytest.mark.parametrize("trigger", slow_except(TRIGGERS, "sqn-rescue"))
def test_a_batched_episode_has_no_loop_of_unknown_length(model, trigger, tmp_path):
    if agent := tmp_path / "agent" if trigger in AGENTS else None:
        weights = named_arrays({"params": initial_params(KINDS[trigger].on(model), 0)})
        Checkpoint({"agent": trigger, "model": model.to_dict()}, weights).write(agent)
        with pytest.raises(InputError, match=f"agent needs the trigger {trigger}"):
            make_episode("never", agent=agent)
    play = make_episode(trigger, model=model, agent=agent)
    found = primitives(jax.make_jaxpr(jax.vmap(play))(keys(2)))
    assert "scan" in found and not found & WAITS


@pytest.mark.slow
def test_nor_has_one_with_splits_wider_than_a_word():
    model = slice_model("nsfnet", [{"gbps": 1100, "slots": 35, "reach_km": 5000}], k=1)
    play = make_episode("always", model=model)
    assert not primitives(jax.make_jaxpr(jax.vmap(play))(keys(2))) & WAITS


@pytest.mark.slow
@pytest.mark.parametrize("name", AGENTS)
def test_a_batched_update_has_no_loop_of_unknown_length(model, name):
    learner = SoftQLearner(KINDS[name].on(model), model, Learning(**BRIEF), 0, batched=True)
    found = primitives(jax.make_jaxpr(learner.update)(learner.init()))
    assert {"random_bits", "dot_general"} <= found and not found & WAITS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trigger", "settings"),
    [
        ("window", {"blocking_threshold": 0.45}),
        ("periodic", {"period": 55, "search": {"iterations": 60, "runs": 2, "max_actions": 5}}),
        pytest.param(
            "rescue-spaced",
            {"rescue_gap": 9, "search": {"iterations": 40, "max_vlink_actions": 1}},
            marks=pytest.mark.optimized,
        ),
    ],
)
def test_episodes_under_vmap_equal_the_same_ones_one_by_one(small, trigger, settings):
    settings = {"model": small, **SHORT, **settings}
    together = jax.jit(jax.vmap(make_episode(trigger, **settings)))(keys(8))
    alone = one_by_one(make_episode(trigger, batched=False, **settings), 8)
    np.testing.assert_equal(jax.device_get(together), alone)
    untouched = one_by_one(make_episode("never", batched=False, **settings), 8)
    assert alone.operations.sum() > 8 and (alone.acceptance != untouched.acceptance).any()


@pytest.mark.slow
def test_the_cpu_form_is_a_pure_function_too_and_takes_a_users_trigger(small):
    def ragged(used):
        return link_rmsf(used, small.slots).max() > 60

    play = make_episode(ragged, model=small, batched=False, **SHORT)
    stepped = one_by_one(play, 4)
    np.testing.assert_equal(one_by_one(jax.jit(play), 4), stepped)
    assert 0 < stepped.operations.sum() < 4 * 5


@pytest.mark.slow
def test_a_batched_comparison_in_groups_equals_a_plain_one(small, monkeypatch):
    def in_python(used):
        return bool(np.asarray(used).sum() % 2)

    sizes = iter([500, 300])  # so five episodes go as two groups of three
    monkeypatch.setattr(batches, "available_bytes", lambda _: 300)
    monkeypatch.setattr(batches, "needed_bytes", lambda _: next(sizes))
    arguments = (["never", in_python], [12], small)
    rows = compare_triggers(*arguments, episodes=5, batched=True, **SHORT)
    assert rows == compare_triggers(*arguments, episodes=5, **SHORT)
    assert 0 < rows[1]["operations"] < 5 and not list(sizes)
    monkeypatch.setattr(batches, "needed_bytes", lambda _: 10**9)
    with pytest.raises(InputError, match="one batched episode needs 1 GB"):
        compare_triggers(*arguments, episodes=1, batched=True, **SHORT)


def test_the_command_prints_and_records_its_devices(command):
    line = "slices --trigger never --slots 30 --k 1 --episodes 2 --duration 500 --json"
    outputs = [command(line, "a.json", "--batched")[1], command(line, "b.json")[1]]
    first, second = (json.loads(Path(name).read_text()) for name in ("a.json", "b.json"))
    assert (first["batched"], second["batched"], first["devices"]["devices"]) == (True, False, 1)
    assert first["results"] == second["results"]
    assert all("devices: 1 x cpu" in output for output in outputs)


def assert_trained_alike(folder, other):
    ours, theirs = (Checkpoint.read(each).arrays for each in (folder, other))
    assert ours["stored"] == theirs["stored"] > 0
    np.testing.assert_array_equal(ours["buffer-acceptance"], theirs["buffer-acceptance"])
    for name in ours:
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-4, err_msg=name)


@pytest.mark.slow
def test_batched_training_equals_plain_training(small, tmp_path, short_searches):
    for batched in (False, True):
        train_sqn(tmp_path / str(batched), small, 500, batched=batched, **BRIEF)
    assert_trained_alike(tmp_path / "False", tmp_path / "True")


@pytest.mark.slow
def test_two_processes_train_as_one_does(command, tmp_path):
    line = "train sqn --slots 30 --k 1 --duration 700 --episodes-per-update 3 --requests 500 --out"
    status, out, _ = command(line, "one")
    assert status == 0 and "devices: 1 x cpu" in out
    outputs = [finish(process) for process in pair(f"{line} two", tmp_path)]
    assert ["2 processes" in output for output in outputs] == [True, False]
    assert "requests" not in outputs[1]
    np.testing.assert_equal(*(Checkpoint.read(tmp_path / name).arrays for name in ("one", "two")))


@pytest.mark.slow
def test_results_are_the_same_with_x64_on(small, tmp_path):
    modes = []

    def own(used):
        modes.append(jax.config.jax_enable_x64)
        return True

    def results(folder):
        model = slice_model(**small.to_dict())  # with tables of its own
        play = make_episode("window", 12, model, blocking_threshold=0.45, **SHORT)
        train_sqn(tmp_path / folder, model, 1, **BRIEF)
        return (
            compare_triggers(["window", "sqn", "rescue", own], [12], model, episodes=2, **SHORT),
            defragment(generate_snapshot(0.5, model), iterations=300, runs=2).to_dict(),
            jax.device_get(jax.jit(jax.vmap(play))(keys(8))),
            Checkpoint.read(tmp_path / folder).arrays,
        )

    expected, before = results("off"), jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)  # for every thread
    try:
        np.testing.assert_equal(results("on"), expected)
    finally:
        jax.config.update("jax_enable_x64", before)
    assert (modes[0], modes[-1]) == (False, True)


def test_an_episode_has_no_number_of_episodes():
    with pytest.raises(InputError, match="episodes is a setting of compare_triggers"):
        make_episode("never", episodes=3)
