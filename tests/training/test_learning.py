import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxeon
from jaxeon.agents.rewards import REWARDS
from jaxeon.agents.settings import AGENTS, Settings
from jaxeon.agents.specifications import build_agent
from jaxeon.errors import InputError
from jaxeon.training import algorithms, learner
from jaxeon.training.algorithms import Batch

SMALL = Settings(width=8, depth=2, mask="feasible", environments=3, steps=5)


@pytest.fixture(scope="module")
def network():
    return jaxeon.build_network(jaxeon.load_scenario(slots=12))


@pytest.fixture(scope="module")
def sample(network):
    agent, rng = build_agent("mfdrl", SMALL, network, None), np.random.default_rng(0)
    params = jax.tree.map(
        lambda x: rng.normal(0, 0.3, x.shape).astype("f"),
        jax.eval_shape(agent.init, jax.random.key(0)),
    )
    features, action = rng.normal(size=(2, 3, 54)).astype("f"), rng.integers(5, size=(2, 3))
    mask = (rng.random((2, 3, 5)) < 0.5) | (np.arange(5) == action[..., None])
    logs, targets = -rng.random((2, 3), "f") * 2, rng.normal(size=(2, 2, 3)).astype("f")
    return agent, params, Batch(features, features, mask, action, logs, logs, mask[..., 0]), targets


def test_returns_and_advantages_worked_by_hand():
    returns = algorithms.window_returns(jnp.array([[1.0, -1, 1, 1, -1]]), 0.5)  # N = 3
    np.testing.assert_allclose(returns, [[1 - 0.5 + 0.25, -1 + 0.5 + 0.25, 1 + 0.5 - 0.25]])
    # Errors: 1 + 0.5 × 2 - 1 = 1, and 0 + 0.5 × 8 - 2 = 2.
    found = algorithms.advantages(jnp.array([[1.0, 0]]), jnp.array([[1.0, 2, 8]]), 0.5, 0.5)
    np.testing.assert_allclose(found, [[1 + 0.25 * 2, 2]])
    relative = algorithms.relative_to_group(jnp.array([[1.0], [2], [6], [5]]), 3)
    np.testing.assert_allclose(relative, [[-3], [-1.5], [4.5], [5]])


@pytest.mark.parametrize("rule", ["a3c", "ppo"])
def test_batched_loss_and_gradients_equal_a_loop_over_samples(sample, rule):
    agent, params, batch, (advantage, returns) = sample

    def looped(params):
        total, places = 0, list(np.ndindex(2, 3))
        errors = [returns[i] - agent.value(params, batch.summary[i]) for i in places]
        for i, error in zip(places, errors, strict=True):
            allowed = np.flatnonzero(batch.mask[i])
            odds = jnp.exp(agent.logits(params, batch.features[i], np.ones(5, bool))[allowed])
            policy = odds / odds.sum()
            chosen = policy[allowed.tolist().index(batch.action[i])]
            ratio = chosen / np.exp(batch.log_probability[i])
            gain = jnp.minimum(ratio * advantage[i], jnp.clip(ratio, 0.8, 1.2) * advantage[i])
            if rule == "a3c":
                gain = jnp.log(chosen) * jax.lax.stop_gradient(error - sum(errors) / 6)
            total += error**2 - gain + 0.01 * (policy * jnp.log(policy)).sum()
        return total / 6

    def batched(params):
        if rule == "a3c":
            return algorithms.a3c_loss(params, agent, SMALL, batch, returns)[0]
        return algorithms.ppo_loss(params, agent, SMALL, batch, advantage, returns)[0]

    expected, found = (
        jax.tree.leaves(jax.jit(jax.value_and_grad(f))(params)) for f in (looped, batched)
    )
    for one, other in zip(expected, found, strict=True):
        assert np.isfinite(other).all()
        np.testing.assert_allclose(other, one, atol=1e-5, rtol=1e-4)


def test_a_masked_action_has_probability_zero_and_is_never_sampled(sample):
    agent, params, batch, _ = sample
    log_policy = jax.nn.log_softmax(
        agent.logits(params, batch.features[0, 0], np.array([0, 1, 0, 1, 0], bool))
    )
    assert np.exp(log_policy)[::2].tolist() == [0, 0, 0]
    draws = np.append(np.linspace(0, 1, 999, endpoint=False), np.nextafter(1, 0, dtype="f")).astype(
        "f"
    )
    counts = np.bincount(jax.vmap(learner._sample, (None, 0))(log_policy, draws), minlength=5)
    assert counts[::2].tolist() == [0, 0, 0]
    np.testing.assert_allclose(counts / 1000, np.exp(log_policy), atol=0.003)


def learner_of(network, name, settings, batched=False):
    agent = build_agent(name, settings, network, None)
    return learner.AgentLearner(agent, [network], settings, REWARDS[settings.reward], 0, batched)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mask-rsa", "scarcity-net"])
def test_ppos_first_ratio_is_one_and_both_paths_learn_alike(network, name):
    settings = dataclasses.replace(AGENTS[name], environments=3, group=2, steps=61, minibatches=1)
    results = []
    for batched in (False, True):
        made = learner_of(network, name, settings, batched)
        results += made.updates(made.init(), 1)[1]
        assert results[-1]["ratio_change"] < 1e-5
    assert results[0]["blocking"] == results[1]["blocking"] > 0
    assert results[0]["value_loss"] == pytest.approx(results[1]["value_loss"], rel=1e-3)


def test_evolution_steps_towards_the_better_side_and_scales_each_scenario_alike():
    params = {"actor": {"a": jnp.zeros(3), "b": jnp.zeros((2, 2))}, "critic": {"a": jnp.ones(2)}}
    keys, optimizer = jax.random.split(jax.random.key(0), 4), optax.sgd(1.0)
    earned = jnp.array([[[5.0, 4], [1, 2]], [[0.7, 0.6], [0.3, 0.2]]])
    update = jax.jit(algorithms.es_update, static_argnums=0)
    found, _ = update(optimizer, (params, optimizer.init(params)), earned, keys)
    tried = jax.device_get([jax.jit(algorithms.direction)(params["actor"], key) for key in keys])
    for name in "ab":
        expected = sum(sign * each[name] for sign, each in zip((1, -1, 1, 1), tried, strict=True))
        np.testing.assert_allclose(found["actor"][name], expected / 4, atol=1e-5)
    assert {x for each in tried for x in each["b"].ravel().tolist()} == {-1, 1}
    assert found["critic"]["a"].tolist() == [1, 1]


@pytest.mark.slow
def test_evolution_learns_on_two_scenarios_at_once(tmp_path):
    def hops(network, before, after, outcome):
        return -outcome.route.hops

    first, second = (jaxeon.load_scenario(training_load=load) for load in (1, 2))
    rows = jaxeon.train(
        "deeprmsa",
        first,
        tmp_path,
        also=[second],
        portable=True,
        reward=hops,
        algorithm="es",
        **{"steps": 64, "width": 2, "depth": 1, "learning_rate": 0.1, "decay_over": 200_000},
    )
    assert rows[0]["reward"] + 0.15 < rows[-1]["reward"]


@pytest.mark.parametrize("wrong", [{"environments": 3}, {"group": 4}])
def test_evolution_needs_pairs(tmp_path, wrong):
    with pytest.raises(InputError, match="in pairs"):
        jaxeon.train("deeprmsa", "deeprmsa-nsfnet", tmp_path, algorithm="es", **wrong)


@pytest.mark.slow
def test_no_random_key_is_used_twice(network, monkeypatch):
    keys = []

    def recording(function):
        def record(key, *arguments):
            jax.debug.callback(
                lambda data: keys.append(tuple(data.tolist())), jax.random.key_data(key)
            )
            return function(key, *arguments)

        return record

    monkeypatch.setattr(jax.random, "uniform", recording(jax.random.uniform))
    monkeypatch.setattr(jax.random, "permutation", recording(jax.random.permutation))
    made = learner_of(network, "deeprmsa", dataclasses.replace(SMALL, algorithm="ppo", epochs=2))
    state = made.init()
    keys += map(tuple, state.environments[0].stream.key.tolist())
    for _ in range(3):
        state, _ = jax.block_until_ready(made.updates(state, 1))
    jax.effects_barrier()
    evaluation = [jaxeon.simulator.rollout.replica_key(0, replica) for replica in range(3)]
    keys += [tuple(jax.random.key_data(key).tolist()) for key in evaluation]
    assert len(set(keys)) == len(keys) >= 3 + 3 * (3 + 2) + 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "settings"),
    [
        ("deeprmsa", {"width": 32, "depth": 1, "learning_rate": 0.003}),
        pytest.param("mask-rsa", {"steps": 128, "candidates": 4}, marks=pytest.mark.optimized),
    ],
)
def test_a_short_run_measurably_learns(tmp_path, agent, settings):
    rows = jaxeon.train(agent, "deeprmsa-nsfnet", tmp_path, requests=120_000, **settings)
    untrained = rows[0]["blocking"]
    if agent == "mask-rsa":
        report = jaxeon.evaluate(policies="random-boundary", loads=[250], requests=5000)
        untrained = report.results[0].blocking
    assert rows[-1]["blocking"] < 0.7 * untrained
