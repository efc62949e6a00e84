"""Training the soft Q-network, in the run loop that all agents share."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy.special import expit

from jaxeon.errors import InputError, check_seed
from jaxeon.slices.embedding.admission import Requests
from jaxeon.slices.embedding.model import SliceModel, slice_model
from jaxeon.slices.settings import Learning, Search, Stream
from jaxeon.slices.triggers.episode import INTERVAL, Episode, request_count
from jaxeon.slices.triggers.observation import observe
from jaxeon.slices.triggers.sqn import advantage
from jaxeon.slices.triggers.sqn_update import Decisions, TrainState, initial_state, learn
from jaxeon.support.parallel import in_threads
from jaxeon.support.settings import changed
from jaxeon.training.checkpoint import Checkpoint
from jaxeon.training.loop import run_training, stored_run

_REQUESTS = 480_000


def _outcomes(branch: Episode, stream: Requests, starts: range) -> tuple[float, np.ndarray]:
    """The mean acceptance of the blocks of requests at `starts`, and the state after each."""
    futures = [branch.fork() for _ in starts]
    for future, start in zip(futures, starts, strict=True):
        future.serve_from(stream, start, INTERVAL)
    following = [observe(branch.model.routes, future.embedding) for future in futures]
    accepted = np.mean([future.accepted for future in futures]) - branch.accepted
    return float(accepted / INTERVAL), np.array(following)


class _Learner:
    headline = "reward"

    def __init__(self, model: SliceModel, settings: Learning, seed: int) -> None:
        self._model, self._settings, self._seed = model, settings, seed
        self._count = request_count(settings.rate, settings.duration)
        self._steps = (self._count - 1) // INTERVAL
        self.requests_per_update = self._count * settings.episodes_per_update
        if not self._steps:
            raise InputError(f"an episode needs more than {INTERVAL} requests; raise its duration")
        if (new := self._steps * settings.episodes_per_update) > settings.buffer:
            raise InputError(f"buffer must hold the {new:,} decisions of an update")

    def init(self) -> TrainState:
        return initial_state(self._settings, self._seed)

    def _play(self, params: dict[str, Any], number: int) -> tuple[list[Decisions], Episode]:
        """An episode under the soft policy.

        An operation's gain is far smaller than the noise of 40 requests. So each decision is tried
        both ways, on the same few draws of those requests, before the episode goes on one way.
        """
        model, settings, seed = self._model, self._settings, (self._seed, Stream.TRAINING, number)
        episode, decisions = Episode(model, Search(), settings.rate, self._count, seed), []
        span = settings.futures * INTERVAL
        stream = model.requests(settings.rate, self._steps * span, (*seed, 2))
        episode.serve(INTERVAL)
        for step, chance in enumerate(np.random.default_rng((*seed, 3)).random(self._steps)):
            features, operated = observe(model.routes, episode.embedding), episode.fork()
            operated.reoptimize()
            starts = range(step * span, (step + 1) * span, INTERVAL)
            outcomes = [_outcomes(branch, stream, starts) for branch in (episode, operated)]
            decisions.append(Decisions(features, *zip(*outcomes, strict=True)))
            if chance < expit(float(advantage(params, features)) / settings.entropy):
                episode = operated
            episode.serve(INTERVAL)
        return decisions, episode

    def update(self, state: TrainState) -> tuple[TrainState, dict[str, Any]]:
        size, done = self._settings.episodes_per_update, int(state.updates)
        numbers = range(done * size, (done + 1) * size)
        played = in_threads(lambda number: self._play(state.params, number), numbers)
        columns = zip(*(decision for decisions, _ in played for decision in decisions), strict=True)
        new = Decisions(*(np.array(column, np.float32) for column in columns))
        acceptance = np.mean([episode.accepted for _, episode in played]) / self._count
        operations = np.mean([episode.operations for _, episode in played])
        penalty, key = float(state.params["penalty"]), jax.random.key(self._seed)
        state, loss = learn(state, new, jax.random.fold_in(key, done), self._settings)
        return state, {
            "reward": acceptance - penalty * operations / self._steps,
            "acceptance": acceptance,
            "operations": operations,
            "penalty": penalty,
            "loss": loss,
        }


def stored_model(stored: Checkpoint | None) -> dict[str, Any]:
    """The arguments of `slice_model` in a run that is to be resumed, or none."""
    if stored and stored.run["agent"] != "sqn":
        raise InputError(f"cannot resume {stored.origin}: it trains {stored.run['agent']}, not sqn")
    return stored.run["model"] if stored else {}


def train_sqn(
    out: str | Path,
    model: SliceModel | None = None,
    requests: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    progress: Callable[[int, int, str], None] | None = None,
    **settings: Any,
) -> list[dict[str, float]]:
    """Train the agent into the folder `out`, and return the rows of its metrics.

    Args:
        requests: Slices in all, over the episodes. The default is 480,000.
        resume: Go on with the run in `out`. What is not given is taken from that run.
        **settings: The hyperparameters that `jaxeon train sqn --help` lists.
    """
    stored = stored_run(out, resume)
    before, earlier = stored_model(stored), stored.run if stored else {}
    model = model or slice_model(**before)
    seed = earlier.get("seed", 0) if seed is None else seed
    check_seed(seed)
    learning = changed(Learning(**earlier.get("settings", {})), settings)
    run = {"agent": "sqn", "model": model.to_dict(), "settings": asdict(learning), "seed": seed}
    requests = earlier.get("planned", _REQUESTS) if requests is None else requests
    return run_training(_Learner(model, learning, seed), run, out, requests, stored, progress)
