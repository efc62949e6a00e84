"""When to re-optimize (the paper's section VII-C). A trigger plays an episode to its end."""

from collections.abc import Callable
from typing import Any

from jaxeon.slices.defragmentation.scoring import compiled_rmsf
from jaxeon.slices.triggers.episode import INTERVAL, Episode
from jaxeon.slices.triggers.observation import observe
from jaxeon.slices.triggers.sqn import advantage

_WINDOWS = (INTERVAL // 2, 4 * INTERVAL)  # the shortest and the longest


def check_every(episode: Episode, period: int, due: Callable[[], Any]) -> None:
    """After every `period` requests but the last, operate if `due()`."""
    episode.serve(period)
    while episode.arrived < episode.count:
        if due():
            episode.reoptimize()
        episode.serve(period)


def never(episode: Episode, _: None) -> None:
    """No re-optimization."""
    episode.serve(episode.count)


def periodic(episode: Episode, period: int) -> None:
    """Freq-Re-Optimize if `period` is K, and Less-Freq-Re-Optimize if it is longer."""
    check_every(episode, period, lambda: True)


def threshold(episode: Episode, rmsf: float) -> None:
    """Thr-Re-Optimize: operate if the network's RMSF is above `rmsf`."""
    slots = episode.model.slots
    check_every(
        episode, INTERVAL, lambda: float(compiled_rmsf(episode.embedding.used, slots)) > rmsf
    )


def window(episode: Episode, blocking: float) -> None:
    """Window-Re-Optimize: operate if the latest window's blocking is above `blocking`.

    After an operation the window shrinks by a fifth if blocking has risen, else grows by a quarter.
    """
    length, previous = INTERVAL, 0.0
    while episode.arrived < episode.count:
        before = episode.accepted
        episode.serve(length)
        latest = 1 - (episode.accepted - before) / length
        if latest > blocking and episode.arrived < episode.count:
            episode.reoptimize()
            length = round(length * (0.8 if latest > previous else 1.25))
            length = min(max(length, _WINDOWS[0]), _WINDOWS[1])
        previous = latest


def sqn(episode: Episode, params: dict[str, Any]) -> None:
    """DRL-Re-Optimize: operate if the agent values that above waiting."""
    routes = episode.model.routes
    check_every(
        episode, INTERVAL, lambda: float(advantage(params, observe(routes, episode.embedding))) > 0
    )
