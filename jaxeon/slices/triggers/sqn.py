"""The soft Q-network that decides when to re-optimize (the paper's section VI)."""

import functools
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from jaxeon.errors import InputError
from jaxeon.slices.triggers.observation import FEATURES
from jaxeon.training.checkpoint import Checkpoint

SHIPPED = Path(__file__).parents[2] / "weights" / "sqn" / "nobel-germany"
_HIDDEN = 32
# An operation changes acceptance by about a hundredth, and the network's state by about a tenth.
_VALUE_SCALE, _GAIN_SCALE = 0.1, 0.01


def _perceptron(rngs: nnx.Rngs) -> nnx.Sequential:
    return nnx.Sequential(
        nnx.Linear(FEATURES, _HIDDEN, rngs=rngs),
        nnx.tanh,
        nnx.Linear(_HIDDEN, _HIDDEN, rngs=rngs),
        nnx.tanh,
        nnx.Linear(_HIDDEN, 1, kernel_init=nnx.initializers.zeros, rngs=rngs),
    )


class SoftQNetwork(nnx.Module):
    """A duelling network: one head for the state's value, one for what operating gains."""

    def __init__(self, rngs: nnx.Rngs) -> None:
        self.value, self.gain = _perceptron(rngs), _perceptron(rngs)

    def __call__(self, features: Array) -> Array:
        """Q of waiting and of operating, before the penalty: [..., FEATURES] → [..., 2]."""
        gain = _GAIN_SCALE * self.gain(features)
        return _VALUE_SCALE * self.value(features) + gain * jnp.array([-0.5, 0.5])


@functools.cache
def _graph() -> Any:
    return nnx.graphdef(nnx.eval_shape(lambda: SoftQNetwork(nnx.Rngs(0))))


def initial_params(seed: int) -> dict[str, Any]:
    """An untrained agent: the `network`'s weights, and the `penalty` c of an operation."""
    return {"network": nnx.state(SoftQNetwork(nnx.Rngs(seed))), "penalty": jnp.float32(0)}


def q_values(params: dict[str, Any], features: Array) -> Array:
    """Q of waiting and of operating: [..., FEATURES] → [..., 2]."""
    return nnx.merge(_graph(), params["network"])(features) - params["penalty"] * jnp.arange(2)


@jax.jit
def advantage(params: dict[str, Any], features: Array) -> Array:
    """How much better operating is than waiting: [..., FEATURES] → [...]."""
    values = q_values(params, features)
    return values[..., 1] - values[..., 0]


def load_params(folder: str | Path | None = None) -> dict[str, Any]:
    """The agent in a run's folder or a checkpoint. None gives the one that ships."""
    checkpoint = Checkpoint.read(SHIPPED if folder is None else folder)
    if checkpoint.run.get("agent") != "sqn":
        raise InputError(f"{folder} holds the agent {checkpoint.run.get('agent')}, not sqn")
    return checkpoint.fill({"params": initial_params(0)})["params"]
