"""The compiled side of a Gymnasium environment: NumPy arrays in, NumPy arrays out."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxeon.env import EnvState, TimeStep, make_env
from jaxeon.errors import check_integer
from jaxeon.scenario import Scenario
from jaxeon.simulator.rollout import replica_key
from jaxeon.support.memory import available_bytes
from jaxeon.support.modes import on_accelerator


class Facts(NamedTuple):
    """What is constant in an environment."""

    scenario: Scenario
    observation_shape: tuple[int, ...]
    actions: int


class Engine:
    """A row of `count` environments of `make_env`, or with None a single one, and their state."""

    def __init__(self, count: int | None, args: tuple[Any, ...], settings: dict[str, Any]) -> None:
        batched = count is not None and on_accelerator()
        # Gymnasium starts each episode with a reset, so the episodes of `make_env` are not used.
        env = make_env(*args, **settings, episode_length=None, batched=batched)
        self._facts = Facts(env.network.scenario, env.observation_shape, env.num_actions)

        def start(traffic: Array) -> tuple[EnvState, TimeStep]:
            return env.reset(replica_key(*traffic))

        def spread(function: Callable[..., Any]) -> Callable[..., Any]:
            if count is None:
                return function
            return lambda *lanes: env.backend.map(lambda lane: function(*lane), lanes)

        if count is not None:
            shapes = jax.eval_shape(start, np.zeros(3, np.uint32))
            size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
            most = available_bytes(jax.local_devices()[0]) // (2 * size)  # with a step's output
            check_integer("num_envs", count, 1, max(most, 1))
        self._start = jax.jit(spread(start))
        self._step = jax.jit(spread(env.step), donate_argnums=0)
        self._state: Any = None

    def facts(self) -> Facts:
        """The scenario and the sizes of the spaces."""
        return self._facts

    def start(self, traffic: np.ndarray) -> TimeStep:
        """Reset. `traffic` is uint32[..., 3]: the arguments of `replica_key`."""
        self._state, timestep = self._start(traffic)
        return _on_host(timestep)

    def step(self, actions: np.ndarray) -> TimeStep:
        """Take an action in each environment."""
        self._state, timestep = self._step(self._state, actions)
        return _on_host(timestep)

    def saved(self) -> Any:
        """The state, for `restore`."""
        return jax.tree.map(np.array, self._state)

    def restore(self, state: Any) -> None:
        """Go on from a state that `saved` gave."""
        self._state = jax.tree.map(jax.numpy.array, state)


def _on_host(timestep: TimeStep) -> TimeStep:
    wanted = "observation", "action_mask", "reward", "accepted"
    copies = {name: np.array(getattr(timestep, name)) for name in wanted}
    return TimeStep(**dict.fromkeys(TimeStep._fields) | copies)  # type: ignore[arg-type]
