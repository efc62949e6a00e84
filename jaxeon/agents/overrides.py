"""Users' own observations, rewards and models, checked and fitted into a specification."""

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array

from jaxeon.agents.agent import ActorCritic, Specification
from jaxeon.agents.observer import FeatureFunction, Observation
from jaxeon.agents.rewards import REWARDS, Reward
from jaxeon.errors import InputError, InputWarning, check_choice
from jaxeon.network import Network
from jaxeon.simulator import Placement, State
from jaxeon.simulator.rules import allocate
from jaxeon.simulator.start import state_shapes
from jaxeon.support.modes import in_32_bits, jit_disabled
from jaxeon.support.programs import program
from jaxeon.support.user_code import blaming, check_array, check_compiles, name_of

ModelMaker = Callable[..., nnx.Module]
"""`(shape, outputs, rngs)` → a module from one observation of that shape to so many numbers."""

_MARK_LENGTH = 8


class Overrides(NamedTuple):
    """The parts of an agent that a user has replaced."""

    observation: FeatureFunction | None = None
    actor: ModelMaker | None = None
    critic: ModelMaker | None = None


@in_32_bits
def checked_observation(function: FeatureFunction, network: Network) -> FeatureFunction:
    """The function, giving float32, once it is seen to compile and to give an array."""

    def observe(network: Network, state: State) -> Array:
        found: Any = function(network, state)
        found = jnp.asarray(found) if isinstance(found, list | tuple) else found
        check_array(f"what observation {name_of(function)} returns", found, (...,))
        return jnp.asarray(found, jnp.float32)

    if not jit_disabled():
        check_compiles("observation", function, observe, network, state_shapes(network))
    return observe


def _earned(reward: Reward, network: Network, state: State) -> Array:
    return reward(network, state, *allocate(network, state, Placement(0, 0, 0)))


@in_32_bits
def checked_reward(reward: str | Reward, network: Network) -> Reward:
    """The reward of that name, or the function once it is seen to compile and to give a number."""
    if not callable(reward):
        check_choice("reward", reward, REWARDS)
        return REWARDS[reward]

    def earn(network: Network, state: State) -> None:
        check_array(f"what reward {name_of(reward)} returns", _earned(reward, network, state), ())

    if not jit_disabled():
        check_compiles("reward", reward, earn, network, state_shapes(network))
    return reward


def code_marks(
    network: Network, observation: FeatureFunction | None, reward: Reward | None
) -> dict[str, str | None]:
    """What tells a user's observation and reward from others of the same names."""

    given = {"observation": observation, "reward": reward and partial(_earned, reward)}
    return {
        role: program(function, (), (network, state_shapes(network))).mark()
        for role, function in given.items()
        if function and not jit_disabled()
    }


class _OneAtATime(nnx.Module):
    """Shows a user's module one observation at a time, so that it need not expect a batch."""

    def __init__(self, module: nnx.Module, shape: tuple[int, ...]) -> None:
        self.module, self.shape = module, shape

    def __call__(self, x: Array) -> Array:
        leading = x.shape[: x.ndim - len(self.shape)]
        graph, state = nnx.split(self.module)

        def one(x: Array) -> Array:
            return jnp.ravel(nnx.merge(graph, state, copy=True)(x)).astype(jnp.float32)  # type: ignore[operator]

        if not leading:
            return one(x)
        return jax.vmap(one)(x.reshape(-1, *self.shape)).reshape(*leading, -1)


def _made(
    role: str, maker: ModelMaker, shape: tuple[int, ...], outputs: int, rngs: nnx.Rngs
) -> Any:
    what = f"{role} {name_of(maker)}"
    with blaming(maker):
        brief = role == "critic" and len(inspect.signature(maker).parameters) == 2
        module: Any = maker(shape, rngs) if brief else maker(shape, outputs, rngs)
        if not (isinstance(module, nnx.Module) and callable(module)):
            raise InputError(f"{what} must return a flax.nnx.Module, not {type(module).__name__}")
        if any(isinstance(m, nnx.Dropout | nnx.BatchNorm) for _, m in nnx.iter_graph(module)):
            message = f"{what}: dropout is switched off, and batch statistics are never updated"
            warnings.warn(message, InputWarning, stacklevel=2)
        module.eval()
        graph, state = nnx.split(module)
        found = jax.eval_shape(
            lambda x: nnx.merge(graph, state, copy=True)(x), jax.ShapeDtypeStruct(shape, np.float32)
        )
    if not (role == "critic" and getattr(found, "shape", None) == ()):
        check_array(f"what {what} gives for an observation of the shape {shape}", found, (outputs,))
    return _OneAtATime(module, shape)


def _sizes(role: str, shapes: Observation) -> tuple[tuple[int, ...], int]:
    """The shape of a model's input, and the length of its output."""
    if role == "actor":
        return tuple(shapes.features.shape), shapes.mask.size
    return tuple(shapes.summary.shape), 1


def _flat(observe: FeatureFunction, network: Network, state: State) -> Array:
    return observe(network, state).ravel()


def with_overrides(
    name: str, specification: Specification, overrides: Overrides, network: Network
) -> Specification:
    """The specification of the agent `name` with a user's parts in place of its own."""
    if overrides.observation:
        if not specification.observing:
            raise InputError(f"{name} has its own observation, which cannot be replaced")
        observe = checked_observation(overrides.observation, network)
        # Checkpoints of the built-in models hold the last observations flat.
        specification = specification.observing(
            observe if overrides.actor or overrides.critic else partial(_flat, observe)
        )
    if not (overrides.actor or overrides.critic):
        return specification

    def model(
        usual: Callable[..., ActorCritic], shapes: Observation, rngs: nnx.Rngs
    ) -> ActorCritic:
        parts = usual(shapes, rngs)
        for role in ("actor", "critic"):
            if maker := getattr(overrides, role):
                setattr(parts, role, _made(role, maker, *_sizes(role, shapes), rngs))
        return parts

    return replace(specification, model=partial(model, specification.model), built_in=False)


def describe_model(
    role: str, maker: ModelMaker | None, shapes: Observation
) -> dict[str, Any] | None:
    """JSON data by which `is_same_model` knows a user's model again. It holds no code."""
    if maker is None:
        return None
    shape, outputs = _sizes(role, shapes)
    sizes = {"name": name_of(maker), "shape": list(shape), "outputs": outputs}
    return sizes | {"mark": _mark(role, maker, shape, outputs)}


def is_same_model(role: str, maker: ModelMaker, described: dict[str, Any]) -> bool:
    """Whether it computes what the described one did, whatever it is called now."""
    mark = _mark(role, maker, tuple(described["shape"]), described["outputs"])
    scale = np.abs(described["mark"]).max()
    return bool(np.allclose(mark, described["mark"], rtol=0, atol=1e-3 * scale))


@in_32_bits
def _mark(role: str, maker: ModelMaker, shape: tuple[int, ...], outputs: int) -> list[float]:
    """Sums of the model's outputs on fixed weights and inputs.

    They tell apart two models whose weights have the same shapes, as with another activation.
    """
    random = np.random.RandomState(0)  # NumPy promises never to change this stream
    model = _made(role, maker, shape, outputs, nnx.Rngs(0))
    graph, weights, *rest = nnx.split(model, nnx.Param, ...)

    def drawn(like: Array) -> np.ndarray:
        spread = math.prod(like.shape[:-1]) ** -0.5
        return random.normal(0, spread, like.shape).astype(like.dtype)

    weights, inputs = jax.tree.map(drawn, weights), random.rand(_MARK_LENGTH, *shape).astype("f")
    with jax.default_matmul_precision("highest"):
        found = jax.jit(lambda w, x: nnx.merge(graph, w, *rest, copy=True)(x))(weights, inputs)  # type: ignore[operator]
    found = np.nan_to_num(np.asarray(found, np.float64), posinf=0, neginf=0)
    return (np.arcsinh(found) @ random.normal(size=outputs)).tolist()
