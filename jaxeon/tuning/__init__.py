"""Fitting a heuristic's settings to one scenario or several."""

from jaxeon.tuning.result import Check, Generation, Tuned
from jaxeon.tuning.run import tune

__all__ = ["Check", "Generation", "Tuned", "tune"]
