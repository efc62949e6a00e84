"""Rollout and update as one compiled function, with the environments sharded over all devices."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxeon.agents.agent import Agent
from jaxeon.agents.observer import Observation
from jaxeon.agents.rewards import Reward
from jaxeon.agents.settings import Settings
from jaxeon.backend import backend_for
from jaxeon.env import Environment
from jaxeon.errors import InputError
from jaxeon.network import Network
from jaxeon.network.traffic import INCREMENTAL_LOAD
from jaxeon.simulator import State
from jaxeon.simulator.rollout import TRAINING, replica_key
from jaxeon.simulator.rules import emptied
from jaxeon.support.hosts import from_each_process
from jaxeon.support.loops import put
from jaxeon.support.memory import available_bytes, needed_bytes
from jaxeon.support.modes import jit_disabled, on_accelerator
from jaxeon.training.algorithms import (
    Batch,
    a3c_loss,
    direction,
    es_update,
    gradient_step,
    ppo_update,
    window_returns,
)
from jaxeon.training.scaling import steps_per_update

_WEIGHTS, _ACTIONS, _ORDER = TRAINING + 1, TRAINING + 2, TRAINING + 3  # what a key is for
_MOST_UPDATES = 16  # in one call
_HOST_COPIES = 3  # of the state, while a checkpoint is read or written


class TrainState(NamedTuple):
    """All that the next update depends on."""

    params: Any
    moments: Any  # the optimizer's
    seed: Array
    updates: Array
    environments: list[State]  # for each scenario, stacked
    pending: Batch | None  # a3c: the last N steps, whose returns wait for the next N - 1


class Room(NamedTuple):
    """Bytes of one memory."""

    needed: int
    free: int


class AgentLearner:
    """Trains an agent on one or more scenarios, each with `settings.environments` of its own."""

    headline = "blocking"

    def __init__(
        self,
        agent: Agent,
        networks: Sequence[Network],
        settings: Settings,
        reward: Reward,
        seed: int,
        batched: bool,
    ) -> None:
        self._agent, self._settings, self._backend = agent, settings, backend_for(batched)
        self._environments = [
            Environment(
                network,
                agent.specification.observe,
                reward,
                INCREMENTAL_LOAD if settings.incremental else network.scenario.training_load,
                settings.warmup,
                episode_length=None,
                backend=self._backend,
                reads_ends=agent.specification.reads_ends,
                incremental=settings.incremental > 0,
            )
            for network in networks
        ]
        count = settings.environments
        self.requests_per_update = count * settings.steps * len(networks)
        self._numbers = np.arange(count * len(networks), dtype=np.int32).reshape(-1, count)
        self._optimizer = optax.adam(self._schedule())

        devices = jax.devices()
        if jax.process_count() > 1 and count % len(devices):
            raise InputError(f"environments must be a multiple of the {len(devices)} devices")
        self.devices = max(n for n in range(1, len(devices) + 1) if count % n == 0)
        self._mesh = Mesh(np.array(devices[: self.devices]), "environments")
        whole, split = (
            NamedSharding(self._mesh, PartitionSpec(*s)) for s in ((), ("environments",))
        )
        layout = TrainState(whole, whole, whole, whole, split, split)  # type: ignore[arg-type]
        self._seed = np.uint32(seed)
        self._first: Any = jax.jit(self._init, out_shardings=layout)
        # On a CPU a call's arguments and fresh memory take a tenth of a small update's time.
        self.most_updates = 1 if batched or on_accelerator() or jit_disabled() else _MOST_UPDATES
        self._several: Any = jax.jit(
            self._updates,
            in_shardings=(layout, whole),
            out_shardings=(layout, whole),
            donate_argnums=0,
        )

    def init(self) -> TrainState:
        """Fresh weights, and environments that are empty or warmed up."""
        return self._first(self._seed)

    def updates(self, state: TrainState, count: int) -> tuple[TrainState, list[dict[str, Any]]]:
        """`count` updates in one call, up to `most_updates`, and the metrics of each."""
        state, table = self._several(state, np.int32(count))
        columns = jax.device_get(table)
        return state, [{name: columns[name][row] for name in columns} for row in range(count)]

    def compile(self) -> Room:
        """Compile, allocating nothing. Returns the tightest memory of any process."""
        with ThreadPoolExecutor(1) as pool:  # XLA compiles one while Python traces the other
            first = pool.submit((lowered := self._first.lower(self._seed)).compile)
            state = lowered.out_info
            self._several = self._several.lower(state, np.int32(1)).compile()
            self._first = first.result()
        each, own = max(map(needed_bytes, (self._first, self._several))), self._mesh.local_devices
        saving = _HOST_COPIES * sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(state))
        if own[0].platform == "cpu":
            rooms = [Room(each * len(own) + saving, available_bytes(own[0]))]
        else:
            rooms = [Room(saving, available_bytes(None))]
            rooms += [Room(each, available_bytes(device)) for device in own]
        everyones = [Room(*room) for process in from_each_process(rooms) for room in process]
        return min(everyones, key=lambda room: room.free / room.needed)

    def _schedule(self) -> optax.Schedule:
        settings = self._settings
        steps = settings.decay_over / self.requests_per_update * steps_per_update(settings)
        rate = settings.learning_rate
        return lambda step: rate * (jnp.maximum(1 - step / steps, 0.02) if steps else 1.0)

    def _for_each(self, function: Any, shared: Any, environments: Any) -> Any:
        """`function(shared, environment)` for each, on the device that holds it."""

        def on_device(shared: Any, environments: Any) -> Any:
            return self._backend.map(partial(function, shared), environments)

        if self.devices == 1:
            return on_device(shared, environments)
        whole, split = PartitionSpec(), PartitionSpec("environments")
        return jax.shard_map(
            on_device, mesh=self._mesh, in_specs=(whole, split), out_specs=split, check_vma=False
        )(shared, environments)

    def _init(self, seed: Array) -> TrainState:
        def start(environment: Environment, seed: Array, traffic: Array) -> State:
            return environment.start(replica_key(seed, traffic, TRAINING))

        params, settings = self._agent.init(replica_key(seed, 0, _WEIGHTS)), self._settings
        in_group = np.arange(settings.environments, dtype=np.int32) % settings.group
        environments = [
            self._for_each(partial(start, environment), seed, numbers - in_group)
            for environment, numbers in zip(self._environments, self._numbers, strict=True)
        ]
        state = TrainState(
            params, self._optimizer.init(params), seed, jnp.int32(0), environments, None
        )
        if settings.algorithm != "a3c":
            return state
        seen, size = self._agent.shapes, (self._numbers.size, settings.steps)
        kept = seen.features, seen.summary, seen.mask
        observed = (jnp.zeros((*size, *x.shape), x.dtype) for x in kept)
        others = (jnp.zeros(size, kind) for kind in (jnp.int32, jnp.float32, jnp.float32, bool))
        return state._replace(pending=Batch(*observed, *others))

    def _play(
        self, environment: Environment, shared: tuple[Any, Array, Array], own: tuple[State, Array]
    ) -> tuple[State, Batch, Array]:
        """One environment's steps, and what the critic sees where they end."""
        settings, (params, seed, updates), (state, number) = self._settings, shared, own
        epsilon: Array | float = 1.0
        if settings.algorithm == "a3c":
            windows = updates * float(self._numbers.size)
            epsilon = jnp.maximum(1 - settings.epsilon_decay * windows, settings.epsilon_min)
        if settings.algorithm == "es":
            epsilon, step = 0.0, settings.perturbation * (1 - 2 * (number % 2))
            signs = direction(params["actor"], _trial_key(seed, updates, number // 2))
            params = {"actor": jax.tree.map(lambda w, s: w + step * s, params["actor"], signs)}

        def choose(observation: Observation, draws: Array) -> tuple[Array, tuple[Array, ...]]:
            log_policy = jax.nn.log_softmax(
                self._agent.logits_for(params, observation, self._backend)
            )
            explore, draw = draws
            action = jnp.where(explore < epsilon, _sample(log_policy, draw), jnp.argmax(log_policy))
            return action, (
                observation.features,
                observation.summary,
                observation.mask,
                action,
                log_policy[action],
            )

        key = jax.random.fold_in(replica_key(seed, number, _ACTIONS), updates)
        state, steps = environment.play(state, choose, jax.random.uniform(key, (settings.steps, 2)))
        batch = Batch._make((*steps.choice, steps.reward, steps.accepted))
        if settings.incremental:
            state = emptied(environment.network, state, jnp.bool_(self._ends_episode(updates)))
        return state, batch, environment.look(state).summary

    def _ends_episode(self, update: Array) -> Array | bool:
        """Whether the networks are emptied after that update's steps. All are at once."""
        updates = self._settings.incremental // self._settings.steps
        return updates > 0 and (update + 1) % updates == 0

    def _collect(self, state: TrainState) -> tuple[list[State], Batch, Array]:
        shared = state.params, state.seed, state.updates
        played = [
            self._for_each(partial(self._play, environment), shared, (states, numbers))
            for environment, states, numbers in zip(
                self._environments, state.environments, self._numbers, strict=True
            )
        ]
        batch, last_summary = jax.tree.map(_interleave, *(part[1:] for part in played))
        return [part[0] for part in played], batch, last_summary

    def _updates(self, state: TrainState, count: Array) -> tuple[TrainState, dict[str, Array]]:
        if self.most_updates == 1:
            state, metrics = self.update(state)
            return state, jax.tree.map(jnp.atleast_1d, metrics)
        once = jax.jit(self.update, inline=True)  # traced only once

        def noted(number: Array, carry: tuple[TrainState, Any]) -> tuple[TrainState, Any]:
            state, metrics = once(carry[0])
            return state, jax.tree.map(lambda column, x: put(column, x, number), carry[1], metrics)

        names = once.eval_shape(state)[1]
        table = {name: jnp.zeros(self.most_updates, jnp.float32) for name in names}
        return lax.fori_loop(0, count, noted, (state, table))

    def update(self, state: TrainState) -> tuple[TrainState, dict[str, Array]]:
        """One rollout and what is learned from it, as a pure function."""
        agent, settings, learned = self._agent, self._settings, (state.params, state.moments)
        environments, batch, last_summary = self._collect(state)
        metrics: dict[str, Array] = {}
        if settings.algorithm == "es":
            earned = batch.reward.mean(1).reshape(settings.environments, -1).T
            pairs = jnp.arange(self._numbers.size // 2)
            keys = jax.vmap(partial(_trial_key, state.seed, state.updates))(pairs)
            learned = es_update(self._optimizer, learned, earned.reshape(len(earned), -1, 2), keys)
        elif state.pending is None:
            key = replica_key(state.seed, state.updates, _ORDER)
            ended = self._ends_episode(state.updates)
            learned, metrics = ppo_update(
                agent, settings, self._optimizer, learned, batch, last_summary, key, ended
            )
        else:
            later = jnp.where(self._ends_episode(state.updates - 1), 0, batch.reward[:, :-1])
            rewards = jnp.concatenate([state.pending.reward, later], 1)
            samples = state.pending, window_returns(rewards, settings.gamma)
            stepped, metrics = gradient_step(
                self._optimizer, a3c_loss, *learned, agent, settings, *samples
            )
            learned = jax.tree.map(partial(jnp.where, state.updates > 0), stepped, learned)
        pending = None if state.pending is None else batch
        metrics = {"blocking": (~batch.accepted).mean(), "reward": batch.reward.mean(), **metrics}
        return TrainState(*learned, state.seed, state.updates + 1, environments, pending), metrics


def _trial_key(seed: Array, updates: Array, pair: Array) -> Array:
    return jax.random.fold_in(replica_key(seed, pair, _ORDER), updates)


def _sample(log_policy: Array, draw: Array) -> Array:
    """The action at `draw` (in [0, 1)) along the cumulative policy: never one of probability 0."""
    policy = jnp.exp(log_policy)
    cumulative = policy.cumsum()
    reached = (policy > 0) & (cumulative >= draw * cumulative[-1])
    return jnp.where(reached.any(), jnp.argmax(reached), jnp.argmax(policy))


def _interleave(*arrays: Any) -> Array:
    """Join along the first axis, so that what each device holds stays on it."""
    return jnp.stack(arrays, 1).reshape(-1, *arrays[0].shape[1:])
