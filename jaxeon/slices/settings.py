"""The settings of the search, of the traffic and of the agent. This module does not import JAX."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from jaxeon.errors import InputError, check_choice
from jaxeon.support.settings import changed, setting

ALGORITHMS = {
    "greedy": ("neighbourhood_limit", "temperature", "cooling"),
    "sa": (),
    "sa-soa": ("slot_limit", "max_slot_ratio", "disruption_limit"),
}
"""Each search, with the settings that it has no use for."""


class Recipe(NamedTuple):
    """An agent's defaults for training, where they are not those of `Learning`."""

    requests: int
    settings: dict[str, Any]


AGENTS = {
    "sqn": Recipe(480_000, {}),
    "sqn-matrix": Recipe(
        480_000, {"penalty": 0.0175, "futures": 1, "batch": 32, "learning_rate": 1e-4}
    ),
    "sqn-rescue": Recipe(72_000, {"operation_share": 0.85, "futures": 16}),
}
TIMERS = ("never", "always", "periodic", "threshold", "window", "sqn")
"""The triggers of a comparison that names none."""

TRIGGERS = (*TIMERS, "sqn-matrix", "rescue", "rescue-small", "rescue-spaced", "sqn-rescue")
MOST_SLOTS = 4096
MOST_SPLITS = 64


class Stream(IntEnum):
    """Part of every seed of traffic, so that no two purposes ever see the same requests."""

    EVALUATION = 1
    SNAPSHOT = 2
    TRAINING = 3
    TUNING = 4


@dataclass(frozen=True)
class Search:
    """The bounds and limits of a search. Shares are fractions, where the paper has percentages."""

    max_actions: int = setting(0, "M_max (default: 500 for greedy, else no bound)", 1, 10**7)
    max_vlink_actions: int = setting(0, "A_max, per virtual link (default: no bound)", 1, 10**7)
    iterations: int = setting(
        0, "per run (greedy 50000, annealing 100000, an operation 3000)", 1, 10**7
    )
    runs: int = setting(0, "of which the best is kept (default: 8; an operation 1)", 1, 1000)
    slot_limit: float = setting(0.1, "δ: an action adds less than this share of slots (0.1)")
    max_slot_ratio: float = setting(1.0, "slots in use stay within this × the first count (1)", 1)
    neighbourhood_limit: float = setting(
        0.1, "Γ: the share of neighbours that annealing keeps (0.1)", 1e-6, 1
    )
    disruption_limit: float = setting(
        1.0, "Γ′: R4 must be in this share of those (1); 0 bans it", 0, 1
    )
    temperature: float = setting(100.0, "T_0 of annealing (default: 100)", 1e-9, 1e9)
    cooling: float = setting(
        0.99, "ρ: the temperature falls by this factor 1000 times (0.99)", 1e-6, 1
    )


def search_settings(algorithm: str, limits: Mapping[str, Any]) -> Search:
    """The checked settings. One that the algorithm would ignore is refused."""
    check_choice("algorithm", algorithm, ALGORITHMS)
    if ignored := [name for name in ALGORITHMS[algorithm] if name in limits]:
        raise InputError(f"{algorithm} has no {ignored[0]}")
    return changed(Search(), limits)


@dataclass(frozen=True)
class Timing:
    """The episodes of a comparison, and the parameters of the simple triggers."""

    episodes: int = setting(50, "for each trigger and rate (default: 50)", 1, 10**6)
    duration: float = setting(5000.0, "of an episode (default: 5000)", 1, 1e9)
    period: int = setting(160, "periodic: requests between operations (default: 160)", 1)
    rmsf_threshold: float = setting(300.0, "threshold: operate above this RMSF (default: 300)")
    blocking_threshold: float = setting(0.6, "window: operate above this blocking (0.6)", 0, 1)
    rescue_size: float = setting(10.0, "rescue-small: the most Tb/s × hops of a slice (10)")
    rescue_gap: int = setting(33, "rescue-spaced: the fewest requests apart (33)", 1, 10**9)
    match: bool = setting(False, "tune those five to operate as often as the first agent")


@dataclass(frozen=True)
class Learning:
    """The settings of `jaxeon train sqn`."""

    rate: float = setting(12.0, "slices per 100 time units (default: 12)", 1e-3, 1e6)
    duration: float = setting(5000.0, "of an episode (default: 5000)", 1, 1e9)
    operation_share: float = setting(
        0.43, "of the operations of `always`; c follows (0.43)", 0.01, 0.99
    )
    penalty: float = setting(0.0, "a fixed c for each operation, in place of that share", 1e-9, 1)
    discount: float = setting(0.8, "γ (default: 0.8)", 0, 0.999)
    entropy: float = setting(0.001, "α, the weight of the policy's entropy (0.001)", 1e-6, 10)
    futures: int = setting(8, "draws of the next requests for each decision (8)", 1, 256)
    episodes_per_update: int = setting(4, "run side by side (default: 4)", 1, 1024)
    buffer: int = setting(12_000, "decisions that are remembered (default: 12000)", 16, 10**6)
    batch: int = setting(128, "decisions in a gradient step (default: 128)", 1, 2**16)
    learning_rate: float = setting(1e-3, "of Adam (default: 0.001)", 1e-9, 1)
    target_step: float = setting(
        0.01, "how far the target network follows each step (0.01)", 1e-6, 1
    )
