import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxeon
from jaxeon.policies import HEURISTICS
from jaxeon.support import routines
from jaxeon.support.loops import native
from jaxeon.support.routines import is_one_routine
from tests.support.networks import mesh

LARGE = np.arange(64 * 128, dtype=np.float32).reshape(64, 128) % 7


def pooled(x, start=0.0, combine=lax.add):
    return lax.reduce_window(x, start, combine, (1, 8), (1, 8), "VALID")


@jax.custom_jvp
def hidden(x):
    return pooled(x)


hidden.defjvp(lambda primals, tangents: (pooled(*primals), pooled(*tangents)))

NEED_THE_RUNTIME = {
    "pooling": pooled,
    "reduce": lambda x: lax.reduce(x, 0.0, lambda a, b: a + b, (1,)),
    "bytes": lambda x: lax.reduce(x.astype("int8"), np.int8(-128), lambda a, b: lax.max(a, b), [1]),
    "select and scatter": lambda x: jax.grad(lambda x: pooled(x, -np.inf, lax.max)[0, 0])(x[:4]),
    "in a rule": hidden,
    "in a branch": lambda x: lax.cond(x[0, 0] > 1, lambda: x[:, :16], lambda: pooled(x)),
}
FIT = {
    "small pooling": lambda x: pooled(x[:8]),
    "whole numbers": lambda x: pooled(x.astype(int), 0).cumsum(1),
    "argmax": lambda x: jax.nn.relu(x).argmax(1),
    "random": lambda x: jax.random.normal(jax.random.key(x[0, 1].astype(int)), (9,)),
}


@pytest.mark.optimized
@pytest.mark.parametrize("name", NEED_THE_RUNTIME | FIT)
def test_whatever_jax_compiles_runs_and_what_fits_is_one_routine(name):
    function = (NEED_THE_RUNTIME | FIT)[name]
    program = jax.jit(native(function)).lower(LARGE).compile()
    np.testing.assert_allclose(program(LARGE), jax.jit(function)(LARGE), rtol=1e-5)
    assert is_one_routine(program) == (name in FIT)


def pooled_spectrum(state):
    lit = jaxeon.spectrum.unpack(state.used, 320).astype(jnp.float32)
    return pooled(lit.reshape(-1, 320))


@pytest.mark.optimized
@pytest.mark.slow
def test_a_policy_an_observation_and_a_reward_may_pool_the_spectrum():
    scenario = jaxeon.load_scenario(topology=mesh(1, 6, 9), slots=320, k=2)

    def policy(network, state):
        return jaxeon.Placement(0, 0, pooled_spectrum(state).max(0).argmin() * 8)

    report = jaxeon.evaluate(scenario, [policy], [5], replicas=1, requests=50, warmup=0)
    assert report.results[0].utilization > 0
    env = jaxeon.make_env(
        scenario,
        observation=lambda network, state: pooled_spectrum(state),
        reward=lambda network, before, after, outcome: pooled_spectrum(after).sum(),
        batched=False,
    )
    state, _ = jax.jit(env.reset)(jax.random.key(0))
    _, step = jax.jit(env.step)(state, 0)
    assert step.reward > 0


@pytest.mark.slow
def test_built_in_policies_and_training_use_only_what_is_known_to_fit(monkeypatch, tmp_path):
    verdicts, judge = [], routines.compiles_natively
    monkeypatch.setattr(
        routines, "compiles_natively", lambda jaxpr: verdicts.append(judge(jaxpr)) or verdicts[-1]
    )
    scenario = jaxeon.load_scenario("deeprmsa-nsfnet")
    network = jaxeon.build_network(scenario)
    state = jaxeon.reset(network, jax.random.key(0), batched=False)
    for name in (*HEURISTICS, "scarcity-net", "deeprmsa"):
        verdicts.clear()
        jax.eval_shape(native(jaxeon.load_policy(name, network).__call__), network, state)
        assert verdicts[-1], name

    def stop(*_):
        raise KeyboardInterrupt  # tracing shows it, and compiling is slow

    verdicts.clear()
    monkeypatch.setattr(jax.stages.Lowered, "compile", stop)
    with pytest.raises(KeyboardInterrupt):
        jaxeon.train("deeprmsa", scenario, tmp_path, warmup=10)
    assert verdicts and all(verdicts)
