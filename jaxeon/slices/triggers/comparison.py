"""Triggers side by side, on the same arrivals."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array

from jaxeon.errors import InputError, check_choice, check_integer, check_seed
from jaxeon.slices.embedding.model import SliceModel, slice_model
from jaxeon.slices.settings import TRIGGERS, Search, Stream, Timing, search_settings
from jaxeon.slices.triggers import rules
from jaxeon.slices.triggers.episode import INTERVAL, Episode, request_count
from jaxeon.slices.triggers.sqn import load_params
from jaxeon.support.parallel import in_threads
from jaxeon.support.settings import changed
from jaxeon.support.statistics import mean_interval

Play = Callable[[str, Any], np.ndarray]
"""From a trigger and its parameter to each episode's acceptance and operations: [2, episodes]."""

_PLAYERS: dict[str, Callable[[Episode, Any], None]] = {
    "never": rules.never,
    "always": rules.periodic,
    "periodic": rules.periodic,
    "threshold": rules.threshold,
    "window": rules.window,
    "sqn": rules.sqn,
    "custom": lambda episode, due: rules.check_every(
        episode, INTERVAL, lambda: due(episode.embedding.used)
    ),
}
_TUNED = {"periodic": "period", "threshold": "rmsf_threshold", "window": "blocking_threshold"}
_TUNING_EPISODES, _TUNING_STEPS = 24, 8


def _player(model: SliceModel, search: Search, rate: float, count: int, seeds: list[tuple]) -> Play:
    def play(trigger: str, parameter: Any) -> np.ndarray:
        def one(seed: tuple[int, ...]) -> tuple[float, int]:
            episode = Episode(model, search, rate, count, seed)
            _PLAYERS[trigger](episode, parameter)
            return episode.accepted / count, episode.operations

        # The first runs alone, so that the threads do not each compile.
        return np.array([one(seeds[0]), *in_threads(one, seeds[1:])]).T

    return play


def _tune(trigger: str, operations: float, count: int, play: Play) -> float:
    """The parameter at which a trigger operates about that often in an episode."""
    if trigger == "periodic":
        return math.ceil(count / (round(operations) + 1))
    # Both thresholds lower the operations as they rise. RMSF spans decades: bisect its logarithm.
    scale, low, high = (math.expm1, 0.0, 8.0) if trigger == "threshold" else (float, 0.0, 1.0)
    misses = {}
    for _ in range(_TUNING_STEPS):
        middle = (low + high) / 2
        misses[middle] = play(trigger, scale(middle))[1].mean() - operations
        low, high = (middle, high) if misses[middle] > 0 else (low, middle)
    return scale(min(misses, key=lambda tried: abs(misses[tried])))


def _against_extremes(outcomes: Mapping[str, np.ndarray], name: str) -> dict[str, float | None]:
    """The gain over `never`, paired by episode, and its share of what `always` gains."""
    if "never" not in outcomes:
        return {}
    gains = outcomes[name][0] - outcomes["never"][0]
    figures = dict(zip(("gain", "gain_ci95"), mean_interval(gains), strict=True))
    if "always" in outcomes and (most := outcomes["always"][0] - outcomes["never"][0]).mean() > 0:
        share = gains.mean() / most.mean()
        interval = mean_interval((gains - share * most) / most.mean())[1]  # the delta method
        figures |= {"gain_share": float(share), "gain_share_ci95": interval}
    return figures


def compare_triggers(
    triggers: Sequence[str | Callable[[Array], bool]] = TRIGGERS,
    rates: Sequence[float] = (12,),
    model: SliceModel | None = None,
    seed: int = 0,
    agent: str | Path | None = None,
    search: Mapping[str, Any] | None = None,
    progress: Callable[[int, int, str], None] | None = None,
    **timing: Any,
) -> list[dict[str, Any]]:
    """Acceptance and operations per episode: a row for each rate and trigger.

    Args:
        triggers: Names, or functions that say from the spectrum (uint32[links, words]) whether
            to operate.
        rates: Slices per 100 time units.
        agent: A folder that `train_sqn` wrote, in place of the shipped agent.
        search: Limits of the greedy search that an operation runs, as for `defragment`.
        **timing: `episodes`, `duration`, `period`, `rmsf_threshold`, `blocking_threshold`, and
            `match`, which tunes the last three, on other episodes, to operate as often as `sqn`.
    """
    model, settings = model or slice_model(), changed(Timing(), timing)
    limits = search_settings("greedy", search or {})
    check_seed(seed)
    check_integer("the number of triggers", len(triggers), 1)
    chosen: dict[str, tuple[str, Any]] = {}
    for trigger in dict.fromkeys(triggers):
        if callable(trigger):
            name = getattr(trigger, "__name__", "custom")
            if name in chosen or name in TRIGGERS:
                raise InputError(f"another trigger is named {name!r} already")
            chosen[name] = ("custom", trigger)
        else:
            check_choice("trigger", trigger, TRIGGERS)
            parameter = getattr(settings, _TUNED[trigger]) if trigger in _TUNED else INTERVAL
            chosen[trigger] = (trigger, load_params(agent) if trigger == "sqn" else parameter)
    if "sqn" not in chosen and (settings.match or agent is not None):
        raise InputError(f"{'match' if settings.match else 'agent'} needs the trigger sqn")
    if settings.match and (fixed := [name for name in _TUNED.values() if name in timing]):
        raise InputError(f"match sets {fixed[0]} itself; give one or the other")
    counts = {rate: request_count(rate, settings.duration) for rate in rates}
    rows: list[dict[str, Any]] = []
    for rate, count in counts.items():
        player = functools.partial(_player, model, limits, rate, count)
        outcomes: dict[str, np.ndarray] = {}
        play = player([(seed, Stream.EVALUATION, n) for n in range(settings.episodes)])
        trial = player(
            [(seed, Stream.TUNING, n) for n in range(min(settings.episodes, _TUNING_EPISODES))]
        )
        for name in sorted(chosen, key=lambda name: name != "sqn"):
            if progress:
                progress(
                    len(rows) + len(outcomes), len(counts) * len(chosen), f"{name} at {rate:g}"
                )
            if settings.match and name in _TUNED:
                chosen[name] = (name, _tune(name, outcomes["sqn"][1].mean(), count, trial))
            outcomes[name] = play(*chosen[name])
        for name, (_, parameter) in chosen.items():
            acceptance, interval = mean_interval(outcomes[name][0])
            row = {"trigger": name, "rate": rate, "episodes": settings.episodes}
            row |= {"acceptance": acceptance, "acceptance_ci95": interval}
            row |= {"operations": float(outcomes[name][1].mean())}
            row |= {_TUNED[name]: parameter} if name in _TUNED else {}
            rows.append(row | _against_extremes(outcomes, name))
    return rows
