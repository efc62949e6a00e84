"""The same results with JAX's x64 mode on, and with jit off."""

import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon.eval.points.metrics import METRICS
from jaxeon.training.checkpoint import Checkpoint
from tests.support.networks import mesh, one_link, python

RUN = {"loads": [250], "replicas": 2, "requests": 600, "warmup": 600}


def timeless(report):
    return [dataclasses.replace(r, compile_seconds=0, run_seconds=0) for r in report.results]


def test_x64_may_be_turned_on_between_two_evaluations():
    usual = jaxeon.evaluate(one_link(slots=10), "ksp-ff", **RUN)
    with jax.enable_x64():
        assert timeless(jaxeon.evaluate(one_link(slots=10), "ksp-ff", **RUN)) == timeless(usual)


@pytest.mark.slow
def test_evaluation_gives_the_same_figures_with_x64_on(tmp_path):
    policies = ["ksp-ff", "scarcity", "deeprmsa", "lb"]
    code = f"""
import jax, jaxeon
assert jax.config.jax_enable_x64
jaxeon.evaluate(policies={policies}, **{RUN}).write_json("native.json")
report = jaxeon.evaluate(policies="ksp-ff", batched=True, metrics={list(METRICS)}, **{RUN})
report.write_json("b.json")
assert jax.config.jax_enable_x64
"""
    python("-c", code, cwd=tmp_path, JAX_ENABLE_X64=1)
    native, batched = (
        jaxeon.eval.Report.read_json(tmp_path / f) for f in ("native.json", "b.json")
    )
    assert timeless(native) == timeless(jaxeon.evaluate(policies=policies, **RUN))
    expected = jaxeon.evaluate(policies="ksp-ff", batched=True, metrics=list(METRICS), **RUN)
    assert timeless(batched) == timeless(expected)
    assert all(result.blocking > 0 for result in native.results)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:policy lowest changes floats")
@pytest.mark.parametrize("batched", [False, True])
def test_a_users_loop_and_policy_work_in_the_users_mode(batched):
    network = jaxeon.build_network(jaxeon.load_scenario(slots=12, k=2))
    env = jaxeon.make_env(network.scenario, warmup=9, reward="entropy", batched=batched)
    floats = []

    def lowest(network, state):
        floats.append(jnp.zeros(1).dtype)
        routes = network.candidates(state.request)
        first = jaxeon.spectrum.lowest(network.starts(state.used, routes, state.request.size)[:, 0])
        return jaxeon.Placement(jnp.argmin(first), 0, first.min())

    def run(key):
        policy = jaxeon.load_policy(lowest, network)

        def step(carry, _):
            state, outcome = jaxeon.step(network, carry[0], policy(network, carry[0]))
            return (state, env.step(carry[1][0], carry[1][1].action_mask.argmax())), outcome

        start = jaxeon.reset(network, key, 50.0, batched=batched), env.reset(key)
        return jax.lax.scan(step, start, length=100)

    runs = []
    for x64 in (False, True):
        with jax.enable_x64(x64):
            runs.append(jax.jit(jax.vmap(run))(jax.random.split(jax.random.key(0), 2)))
    chex.assert_trees_all_equal(*jax.device_get(runs), strict=True)
    assert (floats[0], floats[-1]) == (np.float32, np.float64)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this run has only")
def test_training_learns_the_same_with_x64_on_and_with_jit_off(tmp_path):
    scenario = jaxeon.load_scenario(topology=mesh(1, 3, 3), slots=16, k=2)
    tiny = {"environments": 1, "steps": 2, "width": 4, "depth": 1, "requests": 4}
    modes = {
        "usual": jax.enable_x64(False),
        "x64": jax.enable_x64(True),
        "eager": jax.disable_jit(),
    }
    for name, mode in modes.items():
        with mode:
            jaxeon.train("deeprmsa", scenario, tmp_path / name, **tiny)
    usual, x64, eager = (Checkpoint.read(tmp_path / name).arrays for name in modes)
    chex.assert_trees_all_equal(usual, x64, strict=True)
    chex.assert_trees_all_close(usual, eager, atol=1e-3)
