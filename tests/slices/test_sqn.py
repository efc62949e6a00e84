import itertools
import math

import jax
import numpy as np
import pytest

from jaxeon import spectrum
from jaxeon.errors import InputError
from jaxeon.slices import load_snapshot, train_sqn
from jaxeon.slices.defragmentation.encoding import Encoded, slot_owners
from jaxeon.slices.settings import AGENTS, Learning
from jaxeon.slices.triggers.observation import FEATURES, observe
from jaxeon.slices.triggers.sqn import Agent, RescueAgent, advantage, load_agent, q_values
from jaxeon.slices.triggers.sqn_update import (
    Decisions,
    bellman_loss,
    initial_state,
    learn,
    no_decisions,
)
from jaxeon.training.checkpoint import Checkpoint
from tests.released.write_files import FILES

QUICK = {"duration": 1500, "episodes_per_update": 2, "buffer": 32}


def test_room_and_potential_agree_with_a_plain_count(model, snapshot):
    free, best = slot_owners(model.topology, 160, snapshot.splits) < 0, []
    for paths in model.candidates:
        measures = []
        for path in paths:
            rows = free[
                [model.topology.links.index(tuple(sorted(x))) for x in itertools.pairwise(path)]
            ]
            runs = [len(list(run)) for is_free, run in itertools.groupby(rows.all(0)) if is_free]
            measures.append((sum(run for run in runs if run >= 3), rows.sum(1).min()))
        best.append(np.max(measures, 0))
    room, potential = (np.array(best)[..., None] >= [3, 6, 12, 24]).mean(0)
    embedding = Encoded(snapshot).embedding
    features = observe(model.routes, embedding)
    assert features[8] == pytest.approx(
        10 * (len(snapshot.splits) / int(embedding.vlinks) - 1.4), 1e-4
    )
    np.testing.assert_allclose(features[:4], 4 * room - 2, atol=1e-5)
    np.testing.assert_allclose(features[4:8], 6 * (potential - room) - 2, atol=1e-5)
    for extreme in (np.zeros_like(free), np.ones_like(free)):
        state = embedding._replace(used=spectrum.pack(extreme), vlinks=embedding.vlinks * 0)
        assert np.isfinite(observe(model.routes, state)).all()


def test_the_loss_is_the_soft_bellman_error(model):
    random, settings = np.random.default_rng(0), Learning(entropy=0.05)
    agent, target = load_agent(Agent.shipped("sqn"), model)
    online = jax.tree.map(lambda weights: 0.5 * np.asarray(weights), target["network"])
    shapes = [(3, FEATURES), (3, 2), (3, 2, 4, FEATURES)]
    batch = Decisions(*(random.normal(size=shape).astype(np.float32) for shape in shapes))
    values = jax.jit(q_values, static_argnums=0)
    now = np.asarray(values(agent, target | {"network": online}, batch.features))
    later, errors = np.asarray(values(agent, target, batch.following)), []
    for sample, action in itertools.product(range(3), range(2)):
        soft = [0.05 * math.log(sum(np.exp(q / 0.05))) for q in later[sample, action]]
        reward = batch.acceptance[sample, action] - float(target["penalty"]) * action
        errors.append((now[sample, action] - reward - 0.8 * np.mean(soft)) ** 2)
    loss = jax.jit(bellman_loss, static_argnums=(3, 4))(online, target, batch, agent, settings)
    assert loss == pytest.approx(np.mean(errors), 1e-4)


@pytest.mark.slow
def test_the_agent_learns_where_operating_pays_and_keeps_to_its_share():
    settings = Learning(futures=1, buffer=500, batch=32, operation_share=0.3, target_step=0.05)
    state, random = initial_state(Agent(), settings, 0), np.random.default_rng(0)
    for update in range(4):  # the buffer wraps round
        features, following = np.split(random.normal(size=(200, 3, 1, FEATURES)), [1], axis=1)
        features = features[:, 0, 0].astype(np.float32)
        acceptance = 0.4 + 0.02 * features[:, :1] * np.arange(2, dtype=np.float32)
        new = Decisions(features, acceptance, np.zeros_like(following, np.float32))
        state, _ = learn(
            state, new, np.ones(200, bool), jax.random.key(update), Agent(), settings, 200
        )
    np.testing.assert_array_equal(state.buffer.features[100:300], features)
    operates = np.asarray(advantage(Agent(), state.params, features)) > 0
    assert operates.mean() == pytest.approx(0.3, abs=0.06)
    assert (operates == (features[:, 0] > np.quantile(features[:, 0], 0.7))).mean() > 0.9


def test_a_resumed_run_equals_one_that_never_stopped(tmp_path, command):
    train_sqn(tmp_path / "whole", requests=1080, seed=4, **QUICK)
    flags = "--duration 1500 --episodes-per-update 2 --buffer 32 --seed 4"
    assert command(f"train sqn --out parts --requests 1 {flags}")[0] == 0
    assert "--resume" in command("train sqn --out parts")[2]
    assert "another model.slots" in command("train sqn --out parts --resume --slots 80")[2]
    status, out, _ = command("train sqn --out parts --requests 1080 --resume")
    assert status == 0 and "1,080 requests" in out
    whole, parts = (Checkpoint.read(tmp_path / name).arrays for name in ("whole", "parts"))
    np.testing.assert_equal(parts, whole)
    assert whole["updates"] == 3
    assert {"metrics.csv", "learning_curve.png"} <= {f.name for f in (tmp_path / "parts").iterdir()}
    assert command("slices --trigger sqn --agent parts --episodes 1")[0] == 0


def test_only_decisions_that_were_made_are_stored_and_the_latest_win():
    agent, settings = RescueAgent(), Learning(futures=1, buffer=16, batch=4)
    state, new = initial_state(agent, settings, 0), no_decisions(agent, settings, 60)
    new = new._replace(features=new.features + np.arange(60, dtype=np.float32)[:, None])
    for made in (np.zeros(60, bool), np.arange(60) % 3 == 0):
        state, loss = learn(state, new, made, jax.random.key(0), agent, settings, 2)
        assert np.isfinite([loss, state.params["penalty"]]).all()
    assert state.stored == 20
    assert state.buffer.features[:, 0].tolist() == [48, 51, 54, 57, *range(12, 48, 3)]


@pytest.mark.parametrize(
    ("folder", "released"), [(Agent.shipped("sqn"), -0.02132721), (FILES / "sqn", -4.0393e-6)]
)
def test_released_agents_value_a_released_snapshot_as_the_release_did(folder, released):
    snapshot = load_snapshot(FILES / "plan.json")
    encoded, (agent, params) = Encoded(snapshot), load_agent(folder, snapshot.model)
    seen = agent.observe(encoded.routes, encoded.embedding)
    assert advantage(agent, params, seen) == pytest.approx(released, rel=1e-3)


@pytest.mark.slow
def test_the_papers_agent_keeps_its_penalty_and_runs_only_on_its_own_size(small, model, tmp_path):
    rows = train_sqn(tmp_path, small, 1, trigger="sqn-matrix", **QUICK)
    agent, params = load_agent(tmp_path, small)
    assert rows[-1]["penalty"] == params["penalty"] == pytest.approx(0.0175)
    empty = small.empty.embedding.used
    assert advantage(agent, params, empty) != advantage(agent, params, empty.at[4, 1].set(1))
    with pytest.raises(InputError, match="trained on 5 links of 50 slots"):
        load_agent(tmp_path, model)


def test_another_agents_checkpoint_is_refused(tmp_path, model):
    Checkpoint({"agent": "mfdrl", "history": []}, {"x": np.ones(1)}).write_latest(tmp_path, 1)
    with pytest.raises(InputError, match="mfdrl, not sqn"):
        load_agent(tmp_path, model)
    with pytest.raises(InputError, match="mfdrl, not sqn"):
        train_sqn(tmp_path, resume=True)


@pytest.mark.parametrize("name", AGENTS)
def test_a_shipped_agent_was_trained_by_its_defaults(model, name):
    run, recipe = Checkpoint.read(Agent.shipped(name)).run, AGENTS[name]
    assert Learning(**run["settings"]) == Learning(**recipe.settings)
    assert run["requests"] == recipe.requests
    assert load_agent(Agent.shipped(name), model)[0].name == name
