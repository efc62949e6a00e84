"""The single and the vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from jaxeon.env import TimeStep
from jaxeon.errors import InputError, check_choice, check_integer, check_seed
from jaxeon.gym.forked import make_engine
from jaxeon.simulator.rollout import EVALUATION, TRAINING

Info = dict[str, Any]


class _Episodes:
    """Episodes that run in step: a row of `count`, or with None a single one."""

    def __init__(
        self,
        count: int | None,
        *scenario_and_action: Any,
        render_mode: None = None,
        episode_length: int = 10_000,
        **settings: Any,
    ) -> None:
        if render_mode is not None:  # a TypeError, as Stable-Baselines3 then tries without one
            raise TypeError(f"jaxeon's environments have no render_mode {render_mode!r}")
        check_integer("episode_length", episode_length, 1)
        self._arguments = count, scenario_and_action, settings
        self._engine = make_engine(*self._arguments)
        self.scenario, observed, actions = self._engine.facts()
        bound = np.inf if settings.get("observation") else 1.0
        self.observation_space = spaces.Box(-bound, bound, observed, np.float32)
        self.action_space: spaces.Discrete = spaces.Discrete(actions)
        self._length, self._shape = episode_length, () if count is None else (count,)
        self._mask: np.ndarray | None = None
        self._requests, self._blocked = 0, np.zeros(self._shape, np.int64)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_engine": self._engine.saved()}  # compiled code is made anew

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _engine=make_engine(*state["_arguments"]))
        self._engine.restore(state["_engine"])

    @property
    def over(self) -> bool:
        return self._requests >= self._length

    @property
    def mask(self) -> np.ndarray:
        if self._mask is None:
            raise ResetNeeded("call reset() first")
        return self._mask

    def reset(
        self, generators: Sequence[np.random.Generator], seed: Any, options: Info | None
    ) -> tuple[np.ndarray, Info]:
        for key in options or ():
            check_choice("option", key, ["replica"])
        traffic: list[tuple[int, ...]]
        if options:
            check_seed(seed)
            check_integer("replica", first := options["replica"], 0, 2**31)
            traffic = [(seed, first + lane, EVALUATION) for lane in range(len(generators))]
        else:
            traffic = [(*random.integers(2**32, size=2), TRAINING) for random in generators]
        timestep = self._engine.start(np.array(traffic, np.uint32).reshape(*self._shape, 3))
        self._requests, self._blocked = 0, np.zeros(self._shape, np.int64)
        return self._show(timestep)

    def step(self, action: Any) -> tuple[np.ndarray, np.ndarray, Info]:
        actions, count = np.asarray(action), self.mask.shape[-1]
        whole = actions.dtype.kind in "iu" and actions.shape == self._shape
        if not (whole and ((actions >= 0) & (actions < count)).all()):
            raise InputError(
                f"each environment takes one whole number from 0 to {count - 1}, not {action!r}"
            )
        timestep = self._engine.step(actions.astype(np.int32))
        accepted = np.asarray(timestep.accepted)
        self._requests += 1
        self._blocked += ~accepted
        observation, info = self._show(timestep)
        info |= {"accepted": accepted, "blocking": self._blocked / self._requests}
        return observation, np.array(timestep.reward, np.float64), info

    def _show(self, timestep: TimeStep) -> tuple[np.ndarray, Info]:
        self._mask = np.asarray(timestep.action_mask)
        # `Discrete.sample` takes its mask as int8.
        return np.asarray(timestep.observation), {"action_mask": self._mask.astype(np.int8)}


class Env(gymnasium.Env):
    """One network. A step serves or blocks one request. `docs/gymnasium.md` lists the settings."""

    def __init__(
        self, *scenario_and_action: Any, render_mode: None = None, **settings: Any
    ) -> None:
        episodes = _Episodes(None, *scenario_and_action, render_mode=render_mode, **settings)
        self.scenario, self._episodes = episodes.scenario, episodes
        self.observation_space = episodes.observation_space
        self.action_space = episodes.action_space

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        """Start an episode. `options={"replica": r}` plays what `evaluate` does with this seed."""
        super().reset(seed=seed)
        return self._episodes.reset([self.np_random], seed, options)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, Info]:
        """An action that the mask rules out blocks the request. Episodes end by truncation."""
        observation, reward, info = self._episodes.step(action)
        info |= {"accepted": bool(info["accepted"]), "blocking": float(info["blocking"])}
        return observation, float(reward), False, self._episodes.over, info

    def action_masks(self) -> np.ndarray:
        """The allowed actions, bool[actions], under the name that MaskablePPO calls."""
        return self._episodes.mask.copy()


class VectorEnv(gymnasium.vector.VectorEnv):
    """Many networks, stepped by one compiled call. It behaves as `SyncVectorEnv` of `Env` does."""

    def __init__(
        self, num_envs: int, *scenario_and_action: Any, render_mode: None = None, **settings: Any
    ) -> None:
        check_integer("num_envs", num_envs, 1)
        episodes = _Episodes(num_envs, *scenario_and_action, render_mode=render_mode, **settings)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}
        self.scenario, self._episodes = episodes.scenario, episodes
        self.num_envs = num_envs
        self.single_observation_space = episodes.observation_space
        self.single_action_space = episodes.action_space
        self.observation_space = batch_space(episodes.observation_space, num_envs)
        self.action_space = batch_space(episodes.action_space, num_envs)
        self._generators = [np_random()[0] for _ in range(num_envs)]

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        """Start all episodes. Environment i gets `seed + i`, or plays the replica `replica + i`."""
        if seed is not None:
            seeds = seed if isinstance(seed, Sequence) else range(seed, seed + self.num_envs)
            if len(seeds) != self.num_envs:
                raise InputError(f"give one seed, or one for each of {self.num_envs} environments")
            super().reset(seed=seeds[0])
            self._generators = [np_random(each)[0] for each in seeds]
        observations, info = self._episodes.reset(self._generators, seed, options)
        return observations, self._flagged(info)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        """All episodes end together. The step after that ignores its actions and starts anew."""
        if self._episodes.over:
            observations, info = self._episodes.reset(self._generators, None, None)
            rewards = np.zeros(self.num_envs)
        else:
            observations, rewards, info = self._episodes.step(actions)
        truncated = np.full(self.num_envs, self._episodes.over)
        return observations, rewards, np.zeros_like(truncated), truncated, self._flagged(info)

    def action_masks(self) -> np.ndarray:
        """The allowed actions: bool[environments, actions]."""
        return self._episodes.mask.copy()

    def _flagged(self, info: Info) -> Info:
        """With Gymnasium's `_key` arrays, which say that every environment has each key."""
        return info | {f"_{key}": np.ones(self.num_envs, bool) for key in info}
