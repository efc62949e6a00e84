"""Measuring policies: blocking and utilization curves, replayed traces and single decisions."""

from jaxeon.eval.incremental import Fill, fill
from jaxeon.eval.latency import decision_latency
from jaxeon.eval.replaying import Decision, Replay, decide, replay, state_after
from jaxeon.eval.results import CarriedLoad, Comparison, Report, Result
from jaxeon.eval.sweep import cut_set_estimate, evaluate, repacking_estimate
from jaxeon.eval.traces import Trace

__all__ = [
    "CarriedLoad",
    "Comparison",
    "Decision",
    "Fill",
    "Replay",
    "Report",
    "Result",
    "Trace",
    "cut_set_estimate",
    "decide",
    "decision_latency",
    "evaluate",
    "fill",
    "repacking_estimate",
    "replay",
    "state_after",
]
