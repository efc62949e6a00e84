"""Rollout and update as one compiled function, with the environments sharded over all devices."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxeon.agents.agent import Agent, placement_of
from jaxeon.agents.rewards import Reward
from jaxeon.agents.settings import Settings
from jaxeon.errors import InputError
from jaxeon.network import Network
from jaxeon.simulator import State
from jaxeon.simulator.env import allocate, empty_state
from jaxeon.simulator.rollout import TRAINING, replica_key, rollout
from jaxeon.support.loops import native
from jaxeon.training.algorithms import Batch, a3c_loss, gradient_step, ppo_update, window_returns

_WEIGHTS, _ACTIONS, _ORDER = TRAINING + 1, TRAINING + 2, TRAINING + 3  # what a key is for
_MAX_BATCH_BYTES = 2**33


class TrainState(NamedTuple):
    """All that the next update depends on."""

    params: Any
    moments: Any  # the optimizer's
    seed: Array
    updates: Array
    environments: list[State]  # for each scenario, stacked
    pending: Batch | None  # a3c: the last N steps, whose returns wait for the next N - 1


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
        self._agent, self._networks, self._settings = agent, networks, settings
        self._reward, self._batched = native(reward), batched
        count = settings.environments
        self.requests_per_update = count * settings.steps * len(networks)
        self._numbers = np.arange(count * len(networks), dtype=np.int32).reshape(-1, count)
        self._groups = self._numbers - np.arange(count, dtype=np.int32) % settings.group
        self._optimizer = optax.adam(self._schedule())

        devices = jax.devices()
        if jax.process_count() > 1 and count % len(devices):
            raise InputError(f"environments must be a multiple of the {len(devices)} devices")
        used = max(n for n in range(1, len(devices) + 1) if count % n == 0)
        self._mesh = Mesh(np.array(devices[:used]), "environments")
        whole, split = (
            NamedSharding(self._mesh, PartitionSpec(*s)) for s in ((), ("environments",))
        )
        layout = TrainState(whole, whole, whole, whole, split, split)  # type: ignore[arg-type]
        self.init = partial(jax.jit(self._init, out_shardings=layout), np.uint32(seed))
        self.update = jax.jit(self._update, out_shardings=(layout, whole), donate_argnums=0)
        self._check_size(used)

    def _schedule(self) -> optax.Schedule:
        settings = self._settings
        steps = settings.decay_over / self.requests_per_update
        if settings.algorithm == "ppo":
            steps *= settings.epochs * min(settings.minibatches, settings.steps)
        rate = settings.learning_rate
        return lambda step: rate * (jnp.maximum(1 - step / steps, 0.02) if steps else 1.0)

    def _check_size(self, devices: int) -> None:
        state = jax.eval_shape(self.init)
        shapes = state.environments, jax.eval_shape(self._collect, state)[1]
        size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(shapes))
        size += 8 * self.requests_per_update * self._settings.width * self._settings.depth
        if size > _MAX_BATCH_BYTES * devices:
            raise InputError(
                f"a batch would need {size / 2**30:.0f} GB; lower environments, steps or candidates"
            )

    def _init(self, seed: Array) -> TrainState:
        params = self._agent.init(replica_key(seed, 0, _WEIGHTS))

        def start(network: Network, group: Array) -> State:
            key = replica_key(seed, group, TRAINING)
            reads_ends = self._agent.reads_ends
            return empty_state(network, key, None, batched=self._batched, reads_ends=reads_ends)

        pairs = zip(self._networks, self._groups, strict=True)
        environments = [jax.vmap(partial(start, network))(groups) for network, groups in pairs]
        state = TrainState(
            params, self._optimizer.init(params), seed, jnp.int32(0), environments, None
        )
        if self._settings.algorithm == "ppo":
            return state
        shapes = jax.eval_shape(self._collect, state)[1]
        return state._replace(pending=jax.tree.map(jnp.zeros_like, shapes))

    def _play(
        self, network: Network, shared: tuple[Any, Array, Array], environment: tuple[State, Array]
    ) -> tuple[State, Batch, Array]:
        """One environment's steps, and the critic's view of where they end."""
        agent, settings = self._agent, self._settings
        (params, seed, updates), (state, number) = shared, environment
        key = jax.random.fold_in(replica_key(seed, number, _ACTIONS), updates)
        epsilon: Array | float = 1.0
        if settings.algorithm == "a3c":
            windows = updates * float(self._numbers.size)
            epsilon = jnp.maximum(1 - settings.epsilon_decay * windows, settings.epsilon_min)
        draws = jax.random.uniform(key, (settings.steps, 2))  # `memory` counts the steps through it

        def turn(before: State) -> tuple[State, Batch]:
            view = agent.view(network, before)
            log_policy = jax.nn.log_softmax(agent.logits(params, view.features, view.mask))
            explore, draw = draws[before.memory]
            action = jnp.where(explore < epsilon, _sample(log_policy, draw), jnp.argmax(log_policy))
            after, outcome = allocate(network, before, placement_of(view, action))
            reward = jnp.float32(self._reward(network, before, after, outcome))
            record = Batch(*view[:3], action, log_policy[action], reward, outcome.accepted)
            return after._replace(memory=before.memory + 1), record

        state, batch = rollout(network, state._replace(memory=jnp.int32(0)), turn, settings.steps)
        return state._replace(memory=None), batch, agent.view(network, state).summary

    def _collect(self, state: TrainState) -> tuple[list[State], Batch, Array]:
        def play_all(network: Network, shared: Any, environments: Any) -> Any:
            play = partial(self._play, network, shared)
            return jax.vmap(play)(environments) if self._batched else lax.map(play, environments)

        whole, split = PartitionSpec(), PartitionSpec("environments")
        sharded = partial(
            jax.shard_map,
            mesh=self._mesh,
            in_specs=(whole, split),
            out_specs=split,
            check_vma=False,
        )
        played = [
            sharded(partial(play_all, network))(
                (state.params, state.seed, state.updates), (environments, numbers)
            )
            for network, environments, numbers in zip(
                self._networks, state.environments, self._numbers, strict=True
            )
        ]
        batch, last_summary = jax.tree.map(_interleave, *(part[1:] for part in played))
        return [part[0] for part in played], batch, last_summary

    def _update(self, state: TrainState) -> tuple[TrainState, dict[str, Array]]:
        agent, settings, learned = self._agent, self._settings, (state.params, state.moments)
        environments, batch, last_summary = self._collect(state)
        if state.pending is None:
            key, groups = replica_key(state.seed, state.updates, _ORDER), _interleave(*self._groups)
            learned, metrics = ppo_update(
                agent, settings, self._optimizer, learned, batch, last_summary, groups, key
            )
        else:
            rewards = jnp.concatenate([state.pending.reward, batch.reward[:, :-1]], 1)
            samples = state.pending, window_returns(rewards, settings.gamma)
            stepped, metrics = gradient_step(
                self._optimizer, a3c_loss, *learned, agent, settings, *samples
            )
            learned = jax.tree.map(partial(jnp.where, state.updates > 0), stepped, learned)
        pending = None if state.pending is None else batch
        metrics = {"blocking": 1 - batch.accepted.mean(), "reward": batch.reward.mean(), **metrics}
        return TrainState(*learned, state.seed, state.updates + 1, environments, pending), metrics


def _sample(log_policy: Array, draw: Array) -> Array:
    """The action at `draw` (in [0, 1)) along the cumulative policy: never one of probability 0."""
    policy = jnp.exp(log_policy)
    cumulative = policy.cumsum()
    reached = (policy > 0) & (cumulative >= draw * cumulative[-1])
    return jnp.where(reached.any(), jnp.argmax(reached), jnp.argmax(policy))


def _interleave(*arrays: Any) -> Array:
    """Join along the first axis, so that what each device holds stays on it."""
    return jnp.stack(arrays, 1).reshape(-1, *arrays[0].shape[1:])
