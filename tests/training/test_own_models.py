"""A user's own actor and critic."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import jaxeon
from jaxeon import InputError, InputWarning
from jaxeon.cli.main import main
from jaxeon.training.checkpoint import Checkpoint
from tests.support.networks import python

pytestmark = pytest.mark.filterwarnings("ignore:this run has only")

MODELS = """
import jax.numpy as jnp
from flax import nnx

def costs(network, state):
    routes = network.candidates(state.request)
    return jnp.stack([routes.hops / 4, network.width(routes, state.request.size) / 4], -1)

class Scorer(nnx.Module):
    def __init__(self, shape, rngs, activation):
        self.scale = jnp.array([1, 2])  # no weight, and not even a float
        self.one = nnx.Linear(shape[-1], 6, use_bias=False, rngs=rngs)
        self.two = nnx.Linear(6, 1, use_bias=False, rngs=rngs)
        self.activation = activation

    def __call__(self, x):
        assert x.ndim == 2
        return self.two(self.activation(self.one(x * self.scale)))[:, 0]

def actor(shape, actions, rngs):
    return Scorer(shape, rngs, nnx.relu)

def renamed(shape, actions, rngs):
    return Scorer(shape, rngs, nnx.relu)

def smooth(shape, actions, rngs):
    return Scorer(shape, rngs, nnx.tanh)

def critic(shape, outputs, rngs):
    return nnx.Sequential(jnp.ravel, nnx.Linear(shape[0] * shape[1], outputs, rngs=rngs))
"""
RUN = "--environments 4 --steps 50 --algorithm ppo --mask feasible --learning-rate 0.03 --gamma 0"
EVAL = "eval --load 250 --replicas 1 --requests 1500 --warmup 500 --policy"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """A run's parent folder, the flags that name its parts, and its command up to the folder."""
    folder = tmp_path_factory.mktemp("own")
    (folder / "m.py").write_text(MODELS)
    parts = {"observation": "costs", "actor": "actor", "critic": "critic"}
    flags = {role: f"--{role} {folder}/m.py:{name}" for role, name in parts.items()}
    line = f"train deeprmsa {RUN} --portable {' '.join(flags.values())} --out"
    main([*line.split(), str(folder / "run"), "--requests", "2000"])
    return folder, flags, line


@pytest.mark.slow
def test_it_resumes_exactly_and_as_on_other_devices(command, trained):
    folder, _, line = trained
    for words in ("parts --requests 600", "parts --resume --requests 2000"):
        status, _, err = command(f"{line} {words}")
        assert status == 0, err
    words = f"-m jaxeon {line} sharded --requests 2000".split()
    assert "devices: 2 x cpu" in python(*words, JAX_NUM_CPU_DEVICES=2)
    whole, parts, sharded = map(Checkpoint.read, (folder / "run", "parts", "sharded"))
    np.testing.assert_equal(parts.arrays, whole.arrays)
    weights = whole.weights_only().arrays
    assert len(weights) == 4
    for name in ("params-actor-module-one-kernel", "params-critic-module-layers-1-kernel"):
        np.testing.assert_allclose(sharded.arrays[name], weights[name], atol=1e-3)
    assert (whole.run["devices"]["devices"], sharded.run["devices"]["devices"]) == (1, 2)


def test_it_is_evaluated_beside_others_and_being_portable_on_another_network(command, trained):
    folder, flags, _ = trained
    code = f"{flags['observation']} {flags['actor'].replace(':actor', ':renamed')}"
    status, out, err = command(f"{EVAL} {folder}/run ksp-ff {code} --topology cost239 --k 3")
    assert status == 0, err
    assert f"{folder}/run" in out


@pytest.mark.parametrize(
    ("verb", "actor", "message"),
    [
        ("eval", "", "trained with actor as its actor; pass the same again"),
        ("eval", "smooth", "another actor: smooth does not compute what actor did"),
        ("train", "", "cannot resume"),
        ("train", "smooth", "another actor: smooth"),
        ("train", "actor", "critic as its critic"),
    ],
)
def test_a_missing_or_another_model_is_named(command, trained, verb, actor, message):
    folder, flags, _ = trained
    line = EVAL if verb == "eval" else "train deeprmsa --resume --out"
    code = f"--actor {folder}/m.py:{actor}" if actor else ""
    status, _, err = command(f"{line} {folder}/run {flags['observation']} {code}")
    assert status == 2
    assert message in err


def linear(shape, outputs, rngs):
    return nnx.Linear(shape[0], outputs, rngs=rngs)


@pytest.mark.slow
def test_an_own_actor_learns_and_fits_only_its_scenario(tmp_path):
    def fewest_hops(network, before, after, outcome):
        return -jnp.where(outcome.accepted, outcome.route.hops, 9)

    scenario = jaxeon.load_scenario(slots=320, k=3)
    rows = jaxeon.train(
        "deeprmsa", scenario, tmp_path, requests=30_000, actor=linear, reward=fewest_hops,
        critic=lambda shape, rngs: linear(shape, 1, rngs), gamma=0, learning_rate=0.01, steps=20,
    )  # fmt: skip
    assert rows[-1]["reward"] > rows[0]["reward"] + 0.1
    network = jaxeon.build_network(scenario)
    policy = jaxeon.load_checkpoint(tmp_path, network, actor=linear)
    assert jaxeon.decide(network, policy, np.zeros((44, 320)), "1", "2", 50).path == ("1", "2")
    with pytest.raises(InputError, match="does not fit this scenario"):
        jaxeon.load_checkpoint(tmp_path, jaxeon.build_network(jaxeon.load_scenario()), actor=linear)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            {"actor": lambda s, a, r: linear(s, 4, r)},
            r"actor <lambda> .*\(54,\).* shape \(5,\), not",
        ),
        ({"critic": lambda s, a, r: linear(s, 2, r)}, r"critic <lambda> .* shape \(1,\), not"),
        ({"actor": lambda s, a, r: jnp.tanh}, "must return a flax.nnx.Module"),
        ({"actor": lambda s, a, r: linear((3,), a, r)}, "test_own_models.py.*TypeError"),
        ({"actor": "model.py"}, "name the function too"),
        ({"also": ["deeprmsa-cost239"]}, "only an agent whose weights fit any scenario"),
        ({"also": ["deeprmsa-cost239"], "portable": True}, r"shape \(48,\).*pad them"),
    ],
)
def test_a_wrong_model_is_named_before_anything_is_written(tmp_path, parts, message):
    with pytest.raises(InputError, match=message):
        jaxeon.train("deeprmsa", "deeprmsa-nsfnet", tmp_path / "run", **parts)
    assert not Path(tmp_path / "run").exists()


def test_dropout_is_switched_off_with_a_warning():
    from jaxeon.agents.overrides import Overrides
    from jaxeon.agents.settings import Settings
    from jaxeon.agents.specifications import build_agent

    def dropping(shape, actions, rngs):
        return nnx.Sequential(linear(shape, actions, rngs), nnx.Dropout(0.9, rngs=rngs))

    network = jaxeon.build_network(jaxeon.load_scenario())
    with pytest.warns(InputWarning, match="actor dropping: dropout is switched off"):
        agent = build_agent("mfdrl", Settings(depth=1), network, Overrides(actor=dropping))
        params = agent.init(jaxeon.simulator.rollout.replica_key(0, 0))
    assert agent.logits(params, np.ones((7, 54), "f"), True).all()
