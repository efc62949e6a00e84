"""One decision as an agent sees it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxeon.network import Network
from jaxeon.simulator import Placement, State
from jaxeon.simulator.start import state_shapes
from jaxeon.support.modes import in_32_bits


class Observation(NamedTuple):
    """What an agent is shown, and what it may do."""

    features: Array  # float32: the actor's input
    summary: Array  # float32: the critic's input
    mask: Array  # bool[actions]: at least one is allowed
    placements: Placement  # int32[actions] each: what the actions mean


FeatureFunction = Callable[[Network, State], Array]
Observer = Callable[[Network, State], Observation]


def placement_of(observation: Observation, action: Array) -> Placement:
    """What an action means. One that is out of range blocks the request."""
    placement = jax.tree.map(lambda options: options[action], observation.placements)
    known = (action >= 0) & (action < len(observation.mask))
    return placement._replace(core=jnp.where(known, placement.core, -1))


def look(observe: Observer, network: Network, state: State) -> Observation:
    """The waiting request as the agent sees it, compiled whole where it is alone on a CPU."""
    return state.backend.routine(observe)(network, state)


@in_32_bits
def observation_shapes(observe: Observer, network: Network) -> Observation:
    """The shapes and types of an observation."""
    with jax.disable_jit(False):
        return jax.eval_shape(observe, network, state_shapes(network))
