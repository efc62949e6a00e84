"""The simulator: pure functions on a fixed-shape state, to `jit`, `vmap` and `scan`."""

from jaxeon.simulator.policy import Policy
from jaxeon.simulator.rules import feasible_starts, step, time_left
from jaxeon.simulator.start import reset
from jaxeon.simulator.state import Outcome, Placement, State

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
