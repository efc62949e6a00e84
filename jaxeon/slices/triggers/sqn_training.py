"""Training the soft Q-network, in the run loop that all agents share."""

import functools
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.experimental import multihost_utils

from jaxeon.errors import InputError, check_choice, check_seed
from jaxeon.slices.embedding.admission import Live, admit
from jaxeon.slices.embedding.model import SliceModel, slice_model
from jaxeon.slices.embedding.state import put
from jaxeon.slices.embedding.traffic import Requests, stream_key
from jaxeon.slices.settings import AGENTS, Learning, Search, Stream
from jaxeon.slices.triggers.batches import devices_for, is_batched, play_all
from jaxeon.slices.triggers.episode import INTERVAL, Episode, Task, make_task
from jaxeon.slices.triggers.sqn import KINDS, Agent, advantage, kind_of
from jaxeon.slices.triggers.sqn_update import (
    Decisions,
    TrainState,
    initial_state,
    learn,
    no_decisions,
)
from jaxeon.support.modes import in_32_bits
from jaxeon.support.settings import changed
from jaxeon.training.checkpoint import Checkpoint
from jaxeon.training.loop import run_training, stored_run


class _Notes(NamedTuple):
    """An episode's decisions, with room for as many as it can have."""

    decisions: Decisions
    made: Array


@dataclass(frozen=True)
class _Explorer:
    """Plays an episode under the soft policy.

    An operation's gain is far smaller than the noise of 40 requests. So each decision is tried
    both ways, on the same few draws of those requests, before the episode goes on one way.
    """

    agent: Agent
    settings: Learning

    @functools.partial(jax.jit, static_argnums=(0, 1))
    def _try(self, task: Task, key: Array, ways: tuple[Live, Live]) -> tuple[Array, Array]:
        """Each way's mean acceptance, and what the agent then sees after each draw."""

        each = task.backend.map

        def future(live: Live, block: Requests) -> tuple[Array, Array]:
            block = block._replace(leaves=block.leaves + live.arrived)
            live, _ = admit(task.routes, live, block, INTERVAL)
            return live.accepted - ways[0].accepted, self.agent.observe(task.routes, live.embedding)

        keys = jax.random.split(key, self.settings.futures)
        blocks = jax.vmap(functools.partial(task.model.requests, task.rate, INTERVAL))(keys)
        both = jax.tree.map(lambda *arrays: jnp.stack(arrays), *ways)
        accepted, seen = each(lambda live: each(functools.partial(future, live), blocks), both)
        return accepted.sum(1) * (1 / (len(keys) * INTERVAL)), seen

    def __call__(self, task: Task, key: Array, params: dict[str, Any]) -> tuple:
        key, exploring = jax.random.split(key)

        def choose(episode: Episode, seen: Array, operate: Callable[[Episode], Episode]) -> Episode:
            operated, notes = operate(episode), episode.memory
            futures, choice = jax.random.split(jax.random.fold_in(exploring, notes.made))
            decision = Decisions(seen, *self._try(task, futures, (episode.live, operated.live)))
            chance = jax.nn.sigmoid(advantage(self.agent, params, seen) / self.settings.entropy)
            operates = jax.random.uniform(choice) < chance
            episode = task.backend.when(operates, lambda _: operated, episode)
            return episode._replace(memory=_noted(notes, decision))

        most = self.agent.most_decisions(task.count)
        blank = _Notes(no_decisions(self.agent, self.settings, most), jnp.int32(0))
        end = self.agent.play(task, key, choose, blank)
        made = jnp.arange(most) < end.memory.made
        return end.memory.decisions, made, end.live.accepted, end.operations


@jax.jit
def _noted(notes: _Notes, decision: Decisions) -> _Notes:
    rows = jax.tree.map(lambda array, row: put(array, notes.made, row), notes.decisions, decision)
    return _Notes(rows, notes.made + 1)


class SoftQLearner:
    """Batched, `update` is a pure function that `jit` can take whole."""

    headline, most_updates = "reward", 1

    def __init__(
        self, agent: Agent, model: SliceModel, settings: Learning, seed: int, batched: bool
    ) -> None:
        self._agent, self._settings, self._seed = agent, settings, seed
        self._task = make_task(model, Search(), settings.rate, settings.duration, batched)
        self._periods, size = (self._task.count - 1) // INTERVAL, settings.episodes_per_update
        self._own = -(-size // jax.process_count())
        self.requests_per_update = self._task.count * size
        self.devices = devices_for(batched, self._own) * jax.process_count()
        if not self._periods:
            raise InputError(f"an episode needs more than {INTERVAL} requests; raise its duration")
        if (new := self._periods * size) > settings.buffer:
            raise InputError(f"buffer must hold the {new:,} decisions of an update")

    @in_32_bits
    def init(self) -> TrainState:
        """An untrained agent."""
        return initial_state(self._agent, self._settings, self._seed)

    def _play(self, state: TrainState) -> tuple:
        """An update's episodes. Each process plays its share, and all are given all of them."""
        size, key = self._settings.episodes_per_update, stream_key(self._seed, Stream.TRAINING)
        numbers = state.updates * size + jax.process_index() * self._own + np.arange(self._own)
        explorer = _Explorer(self._agent, self._settings)
        played = play_all(explorer, self._task, key, numbers, state.params)
        if jax.process_count() > 1:
            played = multihost_utils.process_allgather(jax.device_get(played), tiled=True)
        return jax.tree.map(lambda array: array[:size], played)

    def updates(self, state: TrainState, count: int) -> tuple[TrainState, list[dict[str, Any]]]:
        """`update`, as the run loop calls it. `count` is 1."""
        state, metrics = self.update(state)
        return state, [metrics]

    @in_32_bits
    def update(self, state: TrainState) -> tuple[TrainState, dict[str, Any]]:
        """Play some episodes, and learn from all that is remembered."""
        decisions, made, accepted, operations = self._play(state)
        new, made = jax.tree.map(
            lambda array: array.reshape(-1, *array.shape[2:]), (decisions, made)
        )
        acceptance, penalty = accepted.mean() / self._task.count, state.params["penalty"]
        key = jax.random.fold_in(jax.random.key(self._seed), state.updates)
        periods = self._periods * len(accepted)
        state, loss = learn(state, new, made, key, self._agent, self._settings, periods)
        return state, {
            "reward": acceptance - penalty * operations.mean() / self._periods,
            "acceptance": acceptance,
            "operations": operations.mean(),
            "penalty": penalty,
            "loss": loss,
        }


def stored_model(stored: Checkpoint | None) -> dict[str, Any]:
    """The arguments of `slice_model` in a run that is to be resumed, or none."""
    return stored.run["model"] if stored and kind_of(stored) else {}


def train_sqn(
    out: str | Path,
    model: SliceModel | None = None,
    requests: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    progress: Callable[[int, int, str], None] | None = None,
    *,
    trigger: str | None = None,
    batched: bool | None = None,
    **settings: Any,
) -> list[dict[str, float]]:
    """Train an agent into the folder `out`, and return the rows of its metrics.

    Args:
        requests: Slices in all, over the episodes. Each agent has its default.
        resume: Go on with the run in `out`. What is not given is taken from that run.
        trigger: The kind of agent: `sqn`, which is the default, `sqn-matrix` or `sqn-rescue`.
        batched: Play an update's episodes under `vmap`, which is the default on an accelerator.
        **settings: The hyperparameters that `jaxeon train sqn --help` lists.

    Example:
        >>> rows = slices.train_sqn("agent", requests=1, duration=1500, buffer=32)
    """
    stored = stored_run(out, resume)
    before, earlier = stored_model(stored), stored.run if stored else {}
    model = model or slice_model(**before)
    seed = earlier.get("seed", 0) if seed is None else seed
    check_seed(seed)
    trigger = earlier.get("agent", Agent.name) if trigger is None else trigger
    check_choice("trigger", trigger, AGENTS)
    batched, recipe = is_batched(batched), AGENTS[trigger]
    learning = changed(Learning(**earlier.get("settings", recipe.settings)), settings)
    run = {"agent": trigger, "model": model.to_dict(), "settings": asdict(learning), "seed": seed}
    requests = earlier.get("planned", recipe.requests) if requests is None else requests
    learner = SoftQLearner(KINDS[trigger].on(model), model, learning, seed, batched)
    return run_training(learner, run, out, requests, stored, progress)
