"""Measuring policies: blocking and utilization curves, replayed traces and single decisions."""

from jaxeon.eval.latency import decision_latency
from jaxeon.eval.replaying import Decision, Replay, decide, replay, state_after
from jaxeon.eval.results import CarriedLoad, Comparison, Report, Result
from jaxeon.eval.sweep import evaluate
from jaxeon.eval.traces import Trace

__all__ = [
    "CarriedLoad",
    "Comparison",
    "Decision",
    "Replay",
    "Report",
    "Result",
    "Trace",
    "decide",
    "decision_latency",
    "evaluate",
    "replay",
    "state_after",
]
