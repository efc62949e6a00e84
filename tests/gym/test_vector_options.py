"""The vector environment's modes and methods, against Gymnasium's vector of single ones."""

import copy

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from jaxeon import InputError
from jaxeon.gym import Env, VectorEnv, engine
from tests.support.networks import triangle

SETTINGS = {"scenario": triangle(slots=2), "load": 14, "warmup": 0}


@pytest.fixture(scope="module")
def singles():
    return [Env(episode_length=4, **SETTINGS) for _ in range(2)]


def assert_same(ours, theirs):
    assert data_equivalence(tuple(ours), tuple(theirs)), (ours, theirs)


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
def test_episodes_that_are_out_of_step_go_as_in_gymnasiums_vector(singles, mode):
    ours = VectorEnv(2, autoreset_mode=mode.value, max_episode_steps=4, **SETTINGS)
    theirs = SyncVectorEnv([lambda env=env: env for env in singles], autoreset_mode=mode)
    assert_same(ours.reset(seed=1), theirs.reset(seed=1))
    wanted, ends = np.array([False, True]), 0
    for step in range(14):
        found = ours.step([0, 1])
        assert_same(found, theirs.step([0, 1]))
        assert_same(ours.call("action_masks"), theirs.call("action_masks"))
        truncated, ends = found[3], ends + found[3].sum()
        if disabled := mode == AutoresetMode.DISABLED and truncated.any():
            with pytest.raises(ResetNeeded):
                ours.step([0, 1])
        if disabled or step == 1:
            options = {"reset_mask": truncated if disabled else wanted}
            assert_same(*(envs.reset(options=copy.copy(options)) for envs in (ours, theirs)))
    assert ends >= 4


@pytest.mark.slow
def test_environments_on_several_threads_go_as_on_one_and_can_be_copied(monkeypatch):
    one = VectorEnv(4, episode_length=3, **SETTINGS)
    monkeypatch.setattr(engine, "_FEWEST_FOR_A_THREAD", 1)
    monkeypatch.setattr(engine, "core_count", lambda: 3)
    several = VectorEnv(4, episode_length=3, **SETTINGS)
    assert_same(several.reset(seed=1), one.reset(seed=1))
    several = copy.deepcopy(several)
    for _ in range(6):
        assert_same(several.step([0, 1, 1, 0]), one.step([0, 1, 1, 0]))


def test_what_it_cannot_do_is_refused_by_name():
    with pytest.raises(InputError, match="NextStep"):
        VectorEnv(2, autoreset_mode="next", **SETTINGS)
    envs = VectorEnv(2, **SETTINGS)
    assert envs.get_attr("scenario") == (envs.scenario,) * 2
    with pytest.raises(InputError, match="vectorization_mode='sync'"):
        envs.call("render")
    with pytest.raises(InputError, match="reset_mask must be 2 booleans"):
        envs.reset(options={"reset_mask": np.array([0, 1])})
    with pytest.raises(ResetNeeded):
        envs.reset(options={"reset_mask": np.array([False, True])})
