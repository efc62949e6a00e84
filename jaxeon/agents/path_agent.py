"""Agents that choose a path and leave the slot to first fit: DeepRMSA, DeepSF-PCE, MFDRL-RSA."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array

from jaxeon.agents.actions import path_action, path_mask
from jaxeon.agents.agent import ActorCritic, Design, Mlp, View
from jaxeon.agents.observations import path_features
from jaxeon.agents.settings import Settings
from jaxeon.errors import check_choice
from jaxeon.network import Network
from jaxeon.simulator import State

Observation = Callable[[Network, State], Array]


def _contrasted(network: Network, state: State, holding_times: bool) -> Array:
    """The paper's observation, rescaled so that the differences between the paths stand out.

    They are what a choice turns on, and beside the one-hot nodes they are small.
    """
    features, count = path_features(network, state, holding_times), 5 * network.scenario.k
    paths = features[-count:].reshape(-1, 5) * np.array([1, 0.5, 1, 4, 1], np.float32)
    return jnp.append(features[:-count] / 2, paths - 0.75 * paths.mean(0))


def path_agent(settings: Settings, observation: Observation | None = None) -> Design:
    """Two perceptrons on the paper's observation, or on another."""
    check_choice("mask for an agent that chooses a path", settings.mask, ("none", "feasible"))
    observe = observation or partial(_contrasted, holding_times=settings.holding_times)

    def view(network: Network, state: State) -> View:
        features, paths = (
            jnp.float32(observe(network, state)).ravel(),
            jnp.arange(network.scenario.k),
        )
        mask = path_mask(network, state) | (settings.mask == "none")
        return View(features, features, mask, path_action(network, state, paths))

    def model(shapes: View, rngs: nnx.Rngs) -> ActorCritic:
        body = shapes.features.size, settings.width, settings.depth
        return ActorCritic(Mlp(*body, shapes.mask.size, rngs), Mlp(*body, 1, rngs))

    return Design(view, model)
