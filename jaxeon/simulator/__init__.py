"""The simulator: pure functions on a fixed-shape state, to `jit`, `vmap` and `scan`."""

from jaxeon.simulator.policy import Policy
from jaxeon.simulator.rules import (
    Outcome,
    Placement,
    State,
    feasible_starts,
    reset,
    step,
    time_left,
)

__all__ = [
    "Outcome",
    "Placement",
    "Policy",
    "State",
    "feasible_starts",
    "reset",
    "step",
    "time_left",
]
