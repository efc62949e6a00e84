"""What the learning rules need to know of an agent."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from jaxeon.network import Network
from jaxeon.simulator import Placement, State, reset
from jaxeon.support.loops import native

_MASKED = -1e9  # its probability is exactly 0, and unlike -inf it makes no NaN


class View(NamedTuple):
    """One decision as an agent sees it."""

    features: Array  # the actor's input
    summary: Array  # float32[n]: the critic's input
    mask: Array  # bool[actions]: at least one is allowed
    placements: Placement  # int32[actions] each: what the actions mean


class Mlp(nnx.Module):
    """`depth` hidden layers with ReLU, and a linear output that starts near zero."""

    def __init__(self, inputs: int, width: int, depth: int, outputs: int, rngs: nnx.Rngs) -> None:
        sizes, he = [inputs] + [width] * depth, nnx.initializers.he_uniform()
        self.hidden = nnx.List(
            [nnx.Linear(size, width, kernel_init=he, rngs=rngs) for size in sizes[:-1]]
        )
        self.out = nnx.Linear(
            sizes[-1], outputs, kernel_init=nnx.initializers.normal(0.01), rngs=rngs
        )

    def __call__(self, x: Array) -> Array:
        for layer in self.hidden:
            x = nnx.relu(layer(x))
        return self.out(x)


class ActorCritic(nnx.Module):
    """Two networks that share nothing: features → logits, and summary → value."""

    def __init__(self, actor: nnx.Module, critic: nnx.Module) -> None:
        self.actor, self.critic = actor, critic


@dataclass(frozen=True)
class Design:
    """How a kind of agent sees the network, and the model that it decides with."""

    view: Callable[[Network, State], View]
    model: Callable[[View, nnx.Rngs], ActorCritic]  # from the shapes of a view
    reads_ends: bool = False  # its view calls `time_left`
    portable: bool = False  # one set of weights fits every scenario


class Agent:
    """A design as pure functions of the weights, which are a nested dict of arrays."""

    def __init__(self, design: Design, network: Network) -> None:
        self.view, self.reads_ends = native(design.view), design.reads_ends
        shapes = jax.eval_shape(lambda n: design.view(n, reset(n, jax.random.key(0))), network)
        self._build = lambda key: design.model(shapes, nnx.Rngs(key))
        self._graph = nnx.graphdef(nnx.eval_shape(self._build, jax.random.key(0)))

    def init(self, key: Array) -> Any:
        """Fresh weights."""
        return nnx.to_pure_dict(nnx.state(self._build(key)))

    def logits(self, params: Any, features: Array, mask: Array) -> Array:
        """float32[..., actions], with any leading axes."""
        return jnp.where(mask, nnx.merge(self._graph, params).actor(features), _MASKED)

    def value(self, params: Any, summary: Array) -> Array:
        """The expected return: float32[...]."""
        return nnx.merge(self._graph, params).critic(summary)[..., 0]

    def greedy(self, params: Any, network: Network, state: State) -> Placement:
        """The most likely action: the agent as a policy."""
        view = self.view(network, state)
        return placement_of(view, jnp.argmax(self.logits(params, view.features, view.mask)))


def placement_of(view: View, action: Array) -> Placement:
    """What an action means."""
    return jax.tree.map(lambda options: options[action], view.placements)
