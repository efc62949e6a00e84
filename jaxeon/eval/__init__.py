"""Measuring policies: blocking and utilization curves, replayed traces and single decisions."""

from jaxeon.eval.offered import traffic
from jaxeon.eval.points.latency import decision_latency
from jaxeon.eval.records import CarriedLoad, Comparison, NotReached, Result
from jaxeon.eval.replaying.decisions import Decision, Replay
from jaxeon.eval.replaying.replay import replay
from jaxeon.eval.replaying.serving import decide, state_after
from jaxeon.eval.replaying.traces import Trace
from jaxeon.eval.results import Report
from jaxeon.eval.studies.incremental import Fill, fill
from jaxeon.eval.studies.sweep import cut_set_estimate, evaluate, repacking_estimate

__all__ = [
    "CarriedLoad",
    "Comparison",
    "Decision",
    "Fill",
    "NotReached",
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
    "traffic",
]
