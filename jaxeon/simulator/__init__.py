"""The simulator: pure functions on a fixed-shape state, to `jit`, `vmap` and `scan`."""

from jaxeon.simulator.env import Outcome, Placement, State, feasible_starts, reset, step, time_left
from jaxeon.simulator.policy import Policy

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
