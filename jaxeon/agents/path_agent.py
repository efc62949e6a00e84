"""Agents that choose a path and leave the slot to first fit: DeepRMSA, DeepSF-PCE, MFDRL-RSA."""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array

from jaxeon.agents.actions import path_action, path_mask
from jaxeon.agents.agent import ActorCritic, Mlp, Specification
from jaxeon.agents.observations import path_features, spare_features
from jaxeon.agents.observer import FeatureFunction, Observation, Observer
from jaxeon.agents.settings import Settings
from jaxeon.errors import check_choice
from jaxeon.network import Network
from jaxeon.simulator import State


def _contrasted(network: Network, state: State, settings: Settings) -> Array:
    """The paper's observation, rescaled so that the differences between the paths stand out.

    They are what a choice turns on, and beside the one-hot nodes they are small.
    """
    features, count = path_features(network, state, settings.holding_times), 5 * network.scenario.k
    paths = features[-count:].reshape(-1, 5) * np.array([1, 0.5, 1, 4, 1], np.float32)
    features = jnp.append(features[:-count] / 2, paths - 0.75 * paths.mean(0))
    return (
        jnp.append(features, spare_features(network, state))
        if settings.spare_capacity
        else features
    )


def path_observer(features_of: FeatureFunction, masked: bool) -> Observer:
    """An action for each of the k paths. If `masked`, only those with room are allowed."""

    def observe(network: Network, state: State) -> Observation:
        features, paths = features_of(network, state), jnp.arange(network.scenario.k)
        mask = path_mask(network, state) | (not masked)
        return Observation(features, features, mask, path_action(network, state, paths))

    return observe


class _Perceptron(Mlp):
    """An `Mlp` on an observation of any shape."""

    def __init__(
        self, shape: tuple[int, ...], settings: Settings, outputs: int, rngs: nnx.Rngs
    ) -> None:
        super().__init__(math.prod(shape), settings.width, settings.depth, outputs, rngs)
        self.axes = len(shape)

    def __call__(self, x: Array) -> Array:
        return super().__call__(x.reshape(*x.shape[: x.ndim - self.axes], -1))


def path_agent(settings: Settings, observation: FeatureFunction | None = None) -> Specification:
    """Two perceptrons on the paper's observation, or on another."""
    check_choice("mask for an agent that chooses a path", settings.mask, ("none", "feasible"))
    features_of = observation or partial(_contrasted, settings=settings)

    def model(shapes: Observation, rngs: nnx.Rngs) -> ActorCritic:
        body = shapes.features.shape, settings
        return ActorCritic(_Perceptron(*body, shapes.mask.size, rngs), _Perceptron(*body, 1, rngs))

    observe = path_observer(features_of, masked=settings.mask != "none")
    return Specification(observe, model, observing=partial(path_agent, settings))
