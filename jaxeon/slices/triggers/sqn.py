"""The soft Q-networks that decide when to re-optimize (the paper's section VI)."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from jaxeon import spectrum
from jaxeon.errors import InputError
from jaxeon.slices.embedding.model import SliceModel, slice_model
from jaxeon.slices.embedding.routes import Routes
from jaxeon.slices.embedding.state import Embedding
from jaxeon.slices.triggers.episode import (
    INTERVAL,
    Episode,
    Rescue,
    Task,
    on_a_timer,
    on_refusal,
    reoptimize,
)
from jaxeon.slices.triggers.observation import FEATURES, RESCUE_FEATURES, observe, observe_rescue
from jaxeon.support.modes import in_32_bits
from jaxeon.training.checkpoint import Checkpoint

Choose = Callable[[Episode, Array, Callable[[Episode], Episode]], Episode]
"""Takes an episode, what the agent sees, and the operation on offer. Gives the episode to go on."""

_HIDDEN = 32
# An operation changes acceptance by about a hundredth, and the network's state by about a tenth.
_VALUE_SCALE, _GAIN_SCALE = 0.1, 0.01


def _perceptron(inputs: int, outputs: int, rngs: nnx.Rngs) -> nnx.Sequential:
    linear = functools.partial(nnx.Linear, precision="highest", rngs=rngs)  # as on a CPU
    return nnx.Sequential(
        linear(inputs, _HIDDEN),
        nnx.tanh,
        linear(_HIDDEN, _HIDDEN),
        nnx.tanh,
        linear(_HIDDEN, outputs, kernel_init=nnx.initializers.zeros),
    )


class _Duelling(nnx.Module):
    """One head for the value of the network's state, one for what operating gains."""

    def __init__(self, inputs: int, rngs: nnx.Rngs) -> None:
        self.value, self.gain = _perceptron(FEATURES, 1, rngs), _perceptron(inputs, 1, rngs)


@dataclass(frozen=True)
class Agent:
    """Decides after every K requests from a few features, so it runs on any network."""

    name: ClassVar[str] = "sqn"

    @classmethod
    def on(cls, model: SliceModel) -> "Agent":
        """The agent for that network."""
        return cls()

    @staticmethod
    def shipped(name: str) -> Path:
        """The folder of the weights that come with jaxeon."""
        return Path(__file__).parents[2] / "weights" / name / "nobel-germany"

    def observe(self, routes: Routes, embedding: Embedding) -> Array:
        """What it sees of the network."""
        return observe(routes, embedding)

    def blanks(self) -> tuple[Array, Array]:
        """Zeros like all that it sees at a decision, and like what `observe` gives."""
        return jnp.zeros(FEATURES, jnp.float32), jnp.zeros(FEATURES, jnp.float32)

    def most_decisions(self, count: int) -> int:
        """In an episode of `count` requests."""
        return (count - 1) // INTERVAL

    def play(self, task: Task, key: Array, choose: Choose, memory: Any = None) -> Episode:
        """An episode in which `choose` makes the agent's decisions."""

        def decide(episode: Episode) -> Episode:
            seen = self.observe(task.routes, episode.live.embedding)
            return choose(episode, seen, functools.partial(reoptimize, task))

        return on_a_timer(task, key, decide, memory)

    def network(self, rngs: nnx.Rngs) -> Any:
        """An untrained Flax model."""
        return _Duelling(self.blanks()[0].shape[0], rngs)

    def values(self, network: Any, seen: Array) -> Array:
        """Q of waiting and of operating, before the penalty: [..., 2]."""
        gain = _GAIN_SCALE * network.gain(seen)
        return _VALUE_SCALE * network.value(seen) + gain * jnp.array([-0.5, 0.5])

    def state_value(self, params: dict[str, Any], observed: Array, entropy: float) -> Array:
        """The soft value α log Σ exp(Q / α) of what `observe` gave: [...]."""
        return entropy * jax.nn.logsumexp(q_values(self, params, observed) / entropy, axis=-1)


@dataclass(frozen=True)
class MatrixAgent(Agent):
    """The paper's: it sees the links × slots matrix, +1 where a slot is in use and else -1."""

    name: ClassVar[str] = "sqn-matrix"
    links: int
    slots: int

    @classmethod
    def on(cls, model: SliceModel) -> Agent:
        return cls(len(model.topology.links), model.slots)

    def observe(self, routes: Routes, embedding: Embedding) -> Array:
        return embedding.used  # still packed, for the sake of the replay buffer

    def blanks(self) -> tuple[Array, Array]:
        blank = jnp.zeros((self.links, spectrum.word_count(self.slots)), jnp.uint32)
        return blank, blank

    def network(self, rngs: nnx.Rngs) -> Any:
        return _perceptron(self.links * self.slots, 2, rngs)

    def values(self, network: Any, seen: Array) -> Array:
        matrix = jnp.where(spectrum.unpack(seen, self.slots), 1.0, -1.0)
        return _VALUE_SCALE * network(matrix.reshape(*seen.shape[:-2], -1))


@dataclass(frozen=True)
class RescueAgent(Agent):
    """Sees a refused slice and the plan that would let it in, beside the network's features."""

    name: ClassVar[str] = "sqn-rescue"

    def blanks(self) -> tuple[Array, Array]:
        return jnp.zeros(FEATURES + RESCUE_FEATURES, jnp.float32), super().blanks()[1]

    def most_decisions(self, count: int) -> int:
        return count

    def play(self, task: Task, key: Array, choose: Choose, memory: Any = None) -> Episode:
        def decide(episode: Episode, rescue: Rescue) -> Episode:
            seen = observe_rescue(task.routes, episode.live.embedding, rescue)
            return choose(episode, seen, rescue.carry_out)

        return on_refusal(task, key, decide, memory)

    def values(self, network: Any, seen: Array) -> Array:
        gain = _GAIN_SCALE * network.gain(seen)
        return _VALUE_SCALE * network.value(seen[..., :FEATURES]) + gain * jnp.arange(2)

    def state_value(self, params: dict[str, Any], observed: Array, entropy: float) -> Array:
        """With no rescue on offer, all that it can do is wait."""
        return _VALUE_SCALE * nnx.merge(_graph(self), params["network"]).value(observed)[..., 0]


KINDS: dict[str, type[Agent]] = {kind.name: kind for kind in (Agent, MatrixAgent, RescueAgent)}


@functools.cache
def _graph(agent: Agent) -> Any:
    return nnx.graphdef(nnx.eval_shape(lambda: agent.network(nnx.Rngs(0))))


@in_32_bits
def initial_params(agent: Agent, seed: int) -> dict[str, Any]:
    """An untrained agent: the `network`'s weights, and the `penalty` c of an operation."""
    return {"network": nnx.state(agent.network(nnx.Rngs(seed))), "penalty": jnp.float32(0)}


def q_values(agent: Agent, params: dict[str, Any], seen: Array) -> Array:
    """Q of waiting and of operating: [..., 2]."""
    values = agent.values(nnx.merge(_graph(agent), params["network"]), seen)
    return values - params["penalty"] * jnp.arange(2)


@functools.partial(jax.jit, static_argnums=0)
def advantage(agent: Agent, params: dict[str, Any], seen: Array) -> Array:
    """How much better operating is than waiting: [...]."""
    values = q_values(agent, params, seen)
    return values[..., 1] - values[..., 0]


def kind_of(checkpoint: Checkpoint) -> type[Agent]:
    """The kind of agent in a checkpoint, which must be one of these."""
    if (name := checkpoint.run.get("agent")) not in KINDS:
        raise InputError(f"{checkpoint.origin} holds the agent {name}, not {' or '.join(KINDS)}")
    return KINDS[name]


def load_agent(folder: str | Path, model: SliceModel) -> tuple[Agent, dict[str, Any]]:
    """The agent in a run's folder or a checkpoint, and its weights, to run on `model`."""
    checkpoint = Checkpoint.read(folder)
    kind, trained = kind_of(checkpoint), slice_model(**checkpoint.run["model"])
    if (agent := kind.on(model)) != kind.on(trained):
        raise InputError(
            f"this {agent.name} was trained on {len(trained.topology.links)} links of "
            f"{trained.slots} slots, and runs on no other size; train one for this network"
        )
    return agent, checkpoint.fill({"params": initial_params(agent, 0)})["params"]
