"""Environments and training in which no request leaves."""

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.simulator.rollout import replica_key
from jaxeon.training import algorithms, learner
from jaxeon.training.checkpoint import Checkpoint, latest
from jaxeon.training.scaling import scaled
from tests.support.networks import triangle
from tests.support.tiers import slow

pytestmark = pytest.mark.filterwarnings("ignore:this run has only")

FULL = triangle(demand=[1], k=1, slots=2)  # six requests fill it
TINY = {"width": 4, "depth": 1, "mask": "feasible", "reward": "acceptance", "environments": 2}


@pytest.mark.parametrize("batched", [False, slow(True)])
def test_an_episode_is_an_evaluations_replica_and_the_next_begins_empty(batched):
    env = jaxeon.make_env(triangle(), incremental=True, episode_length=60, batched=batched)

    def step(carry, _):
        carry = env.step(carry[0], carry[1].action_mask.argmax())
        return carry, (carry[1], carry[0].simulator.used.any())

    play = jax.jit(lambda key: jax.lax.scan(step, env.reset(key), length=120)[1])
    steps, occupied = play(replica_key(0, 0))
    report = jaxeon.evaluate(triangle(), "ksp-ff", incremental=True, requests=60, replicas=1)
    assert [steps.accepted[:60].sum()] == report.results[0].replica_accepted < [30]
    assert steps.accepted[60:63].all()
    assert (
        np.flatnonzero(steps.terminated).tolist() == np.flatnonzero(~occupied).tolist() == [59, 119]
    )
    assert not steps.truncated.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "more"), [("a3c", {}), ("ppo", {"batched": True}), ("es", {"steps": 50})]
)
def test_training_fills_and_empties_the_networks_and_resumes(tmp_path, algorithm, more):
    def train(folder, requests):
        settings = TINY | {"algorithm": algorithm, "steps": 50, "incremental": 100} | more
        rows = jaxeon.train("deeprmsa", FULL, folder, requests=requests, resume=True, **settings)
        return rows, Checkpoint.read(latest(folder)).arrays

    rows, whole = train(tmp_path / "whole", 600)
    assert rows[0]["blocking"] == pytest.approx(1 - 6 / 100)
    assert not whole["environments-0-used"].any()
    assert train(tmp_path / "parts", 300)[1]["environments-0-used"].all()
    np.testing.assert_equal(train(tmp_path / "parts", 600)[1], whole)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["a3c", "ppo"])
def test_no_return_reaches_past_the_end_of_an_episode(tmp_path, monkeypatch, algorithm):
    module, name = (learner, "window_returns") if algorithm == "a3c" else (algorithms, "advantages")
    real, ahead = getattr(module, name), []

    def watched(*arguments):
        later = arguments[0][:, 5:] if algorithm == "a3c" else arguments[1][:, -1]
        jax.debug.callback(lambda x: ahead.append(bool(np.any(x))), later, ordered=True)
        return real(*arguments)

    monkeypatch.setattr(module, name, watched)
    settings = TINY | {"algorithm": algorithm, "steps": 5, "incremental": 10, "width": 32}
    jaxeon.train("deeprmsa", FULL, tmp_path, requests=40, **settings)
    # a3c learns from each batch one update later.
    assert ahead == ([False, True] if algorithm == "a3c" else [True, False]) * 2


def test_the_steps_of_an_update_divide_an_episode():
    def chosen(agent, **given):
        settings = scaled(agent, {"incremental": 10_000} | given, [FULL])
        return settings.steps, settings.warmup

    assert chosen("mask-rsa") == (500, 0)
    assert chosen("mask-rsa", environments=1024) == (80, 0)
    assert chosen("deeprmsa", algorithm="es") == (10_000, 0)
    for given, message in (({"steps": 512}, "must divide"), ({"warmup": 9}, "empty network")):
        with pytest.raises(jaxeon.InputError, match=message):
            chosen("mask-rsa", **given)
    with pytest.raises(jaxeon.InputError, match="no load"):
        jaxeon.make_env(FULL, incremental=True, load=5)
