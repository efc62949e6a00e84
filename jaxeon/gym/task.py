"""What an environment simulates, as pure functions for one replica."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from gymnasium import spaces
from jax import Array, lax

from jaxeon.agents.actions import path_action, path_mask, slot_action, slot_mask
from jaxeon.agents.observations import path_features, slot_planes
from jaxeon.agents.rewards import REWARDS, Reward
from jaxeon.errors import check_choice, check_integer
from jaxeon.eval.sweep import default_warmup
from jaxeon.network import Network, build_network
from jaxeon.policies import HEURISTICS
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.scenario.builtin import DEFAULT_SCENARIO
from jaxeon.scenario.model import check_load
from jaxeon.simulator import State, reset
from jaxeon.simulator.env import allocate
from jaxeon.simulator.rollout import replica_key, rollout

_WARMUP_BLOCK = 1024


class Sight(NamedTuple):
    """What the agent has to decide on."""

    observation: Array  # float32[...]
    mask: Array  # bool[actions]


def _features_and_planes(network: Network, state: State) -> Array:
    return jnp.append(path_features(network, state), slot_planes(network, state))


class Task:
    """The settings of an environment, checked. `docs/gymnasium.md` explains each."""

    def __init__(
        self,
        scenario: str | Path | Scenario = DEFAULT_SCENARIO,
        action: str = "path",
        *,
        load: float | None = None,
        episode_length: int = 10_000,
        warmup: int | None = None,
        boundary: bool = True,
        observation: Callable[[Network, State], Array] | None = None,
        reward: str | Reward = "acceptance",
        **overrides: Any,
    ) -> None:
        check_choice("action", action, ("path", "path-slot"))
        check_integer("episode_length", episode_length, 1)
        if not callable(reward):
            check_choice("reward", reward, REWARDS)
        self.network = build_network(load_scenario(scenario, **overrides))
        self._load = self.network.scenario.training_load if load is None else load
        check_load("load", self._load)
        self._warmup = default_warmup(self._load) if warmup is None else warmup
        check_integer("warmup", self._warmup, 0, 2**30)
        self.episode_length, self._by_path, self._boundary = (
            episode_length,
            action == "path",
            boundary,
        )
        self._observe = observation or (path_features if self._by_path else _features_and_planes)
        self._reward = reward if callable(reward) else REWARDS[reward]

        sight = jax.eval_shape(lambda n: self._see(n, reset(n, jax.random.key(0))), self.network)
        bound = np.inf if observation else 1.0
        self.observation_space = spaces.Box(-bound, bound, sight.observation.shape, np.float32)
        self.action_space: spaces.Discrete = spaces.Discrete(sight.mask.size)

    def _see(self, network: Network, state: State) -> Sight:
        observation = jnp.asarray(self._observe(network, state), jnp.float32)
        if self._by_path:
            return Sight(observation, path_mask(network, state))
        return Sight(observation, slot_mask(network, state, self._boundary))

    def start(self, traffic: Array, batched: bool = False) -> tuple[State, Sight]:
        """A network warmed up by KSP-FF. `traffic` is uint32[3]: the arguments of `replica_key`."""
        network = self.network
        policy = HEURISTICS["ksp-ff"](network)

        def turn(state: State) -> tuple[State, None]:
            return policy.turn(network, state)[0], None

        def warm(block: Array, state: State) -> State:
            count = jnp.minimum(self._warmup - block * _WARMUP_BLOCK, _WARMUP_BLOCK)
            return rollout(network, state, turn, _WARMUP_BLOCK, count)[0]

        state = reset(network, replica_key(*traffic), self._load, batched=batched)  # type: ignore[arg-type]
        if self._warmup:
            state = lax.fori_loop(0, -(-self._warmup // _WARMUP_BLOCK), warm, state)
        return state, self._see(network, state)

    def step(self, state: State, action: Array) -> tuple[State, tuple[Sight, Array, Array]]:
        """The next state, with its sight, the reward, and whether the request was accepted."""
        network = self.network

        def turn(before: State) -> tuple[State, tuple[Array, Array]]:
            if self._by_path:
                placement = path_action(network, before, action)
            else:
                placement = slot_action(network, action)
            after, outcome = allocate(network, before, placement)
            reward = jnp.float32(self._reward(network, before, after, outcome))
            return after, (reward, outcome.accepted)

        state, (reward, accepted) = rollout(network, state, turn, 1)
        return state, (self._see(network, state), reward[0], accepted[0])
