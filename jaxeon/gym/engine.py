"""The compiled side of a Gymnasium environment: NumPy arrays in, NumPy arrays out.

Each array that crosses between Python and compiled code costs more than a step does. So an
environment's whole state is one row of words, and so is all that a step shows.
"""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.env import EnvState, TimeStep, make_env
from jaxeon.errors import check_integer
from jaxeon.scenario import Scenario
from jaxeon.simulator.rollout import replica_key
from jaxeon.simulator.rules import by_slot
from jaxeon.support.loops import at, put
from jaxeon.support.memory import available_bytes
from jaxeon.support.modes import in_32_bits, on_accelerator
from jaxeon.support.parallel import core_count

_FEWEST_FOR_A_THREAD = 32


class Facts(NamedTuple):
    """What is constant in an environment."""

    scenario: Scenario
    observation_shape: tuple[int, ...]
    actions: int


def _packed(tree: Any) -> Array:
    """Its leaves, which are bool or have 32 bits, as int32[words]."""
    leaves = (jnp.int32(x) if x.dtype == bool else x for x in jax.tree.leaves(tree))
    return jnp.concatenate([lax.bitcast_convert_type(x, jnp.int32).ravel() for x in leaves])


def _unpacked(row: Array, shapes: Any) -> Any:
    def leaf(words: Array, like: Any) -> Array:
        words = words.reshape(like.shape)
        return words != 0 if like.dtype == bool else lax.bitcast_convert_type(words, like.dtype)

    likes, tree = jax.tree.flatten(shapes)
    parts = lax.split(row, [like.size for like in likes])
    return jax.tree.unflatten(tree, map(leaf, parts, likes))


def _rows(state: EnvState, timestep: TimeStep) -> tuple[Array, Array]:
    shown = timestep.reward, timestep.accepted, timestep.observation, timestep.action_mask
    return _packed(state), _packed(shown)


class Engine:
    """A row of `count` environments of `make_env`, or with None a single one, and their state.

    What it shows is int32[environments, words], which `split` takes apart.
    """

    @in_32_bits
    def __init__(self, count: int | None, args: tuple[Any, ...], settings: dict[str, Any]) -> None:
        batched, count = count is not None and on_accelerator(), count or 1
        # Gymnasium starts each episode with a reset, so the episodes of `make_env` are not used.
        env = make_env(*args, **settings, episode_length=None, batched=batched)
        self._facts = Facts(env.network.scenario, env.observation_shape, env.num_actions)

        @jax.jit
        def begin(traffic: Array) -> tuple[EnvState, TimeStep]:
            state, timestep = env.reset(replica_key(*traffic))
            # A step copies the state, and end times take less room than an event queue.
            return state._replace(simulator=by_slot(env.network, state.simulator)), timestep

        shapes = begin.eval_shape(np.zeros(3, np.uint32))
        sizes = [row.size for row in jax.eval_shape(_rows, *shapes)]
        most = available_bytes(jax.local_devices()[0]) // (8 * sum(sizes))  # with a step's output
        check_integer("num_envs", count, 1, max(most, 1))

        # Equal parts, so that they share a program, and each large enough to be worth a thread.
        threads = 1 if batched else min(core_count(), max(count // _FEWEST_FOR_A_THREAD, 1))
        parts = max(n for n in range(1, threads + 1) if count % n == 0)
        self._pool, count = ThreadPoolExecutor(parts), count // parts

        def for_each(change: Callable[..., Any], states: Array, given: Array, wanted: Any) -> Any:
            """Change the states that are `wanted`, or with None all of them."""

            def changed(number: Array, state: Array) -> tuple[Array, Array]:
                return _rows(*change(_unpacked(state, shapes[0]), at(given, number)))

            # A routine copies its arguments, so it is given one environment, and not the table.
            def in_turn(number: Any, tables: tuple[Array, Array]) -> tuple[Array, Array]:
                rows = env.backend.routine(changed)(number, at(tables[0], number))
                return jax.tree.map(lambda table, row: put(table, row, number), tables, rows)

            tables = states, jnp.zeros((count, sizes[1]), jnp.int32)
            if batched:
                flags = jnp.ones(count, bool) if wanted is None else wanted
                return env.backend.update_where(flags, lambda n, rows: changed(n, rows[0]), tables)
            if wanted is None:
                return lax.fori_loop(0, count, in_turn, tables, unroll=count == 1)
            return spectrum.fold_slots(spectrum.pack(wanted), lambda x, n: in_turn(n, x), tables)

        def start(states: Array, wanted: Array, traffic: Array) -> Any:
            return for_each(lambda _, own: begin(own), states, traffic, wanted)

        def step(states: Array, actions: Array) -> Any:
            return for_each(env.step, states, actions, None)

        self._start = jax.jit(in_32_bits(start), donate_argnums=0)
        self._step = jax.jit(in_32_bits(step), donate_argnums=0)
        self._states = [jnp.zeros((count, sizes[0]), jnp.int32) for _ in range(parts)]

    def facts(self) -> Facts:
        """The scenario and the sizes of the spaces."""
        return self._facts

    def start(self, wanted: np.ndarray, traffic: np.ndarray) -> np.ndarray:
        """Reset those that are `wanted`. `traffic` has each one's arguments of `replica_key`."""
        return self._run(self._start, wanted, traffic)

    def step(self, actions: np.ndarray) -> np.ndarray:
        """Take an action in each environment."""
        return self._run(self._step, actions)

    def _run(self, function: Callable[..., Any], *rows: np.ndarray) -> np.ndarray:
        def run(part: int, *own: np.ndarray) -> np.ndarray:
            self._states[part], shown = function(self._states[part], *own)
            return np.asarray(shown)

        if (parts := len(self._states)) == 1:
            return run(0, *rows)
        shares = (np.split(x, parts) for x in rows)
        return np.concatenate(list(self._pool.map(run, range(parts), *shares)))

    def saved(self) -> np.ndarray:
        """The state, for `restore`."""
        return np.concatenate(self._states)

    def restore(self, states: np.ndarray) -> None:
        """Go on from a state that `saved` gave."""
        self._states = list(map(jnp.array, np.split(states, len(self._states))))


def split(shown: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """The rewards, which requests were accepted, the observations of that shape, and the masks."""
    floats, end = shown.view(np.float32), 2 + math.prod(shape)
    observations = floats[..., 2:end].reshape(*shown.shape[:-1], *shape)
    return floats[..., 0], shown[..., 1], observations, shown[..., end:]
