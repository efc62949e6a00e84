"""From the totals of each replica to the figures of a result, with their intervals."""

from collections.abc import Iterable
from dataclasses import fields
from typing import Any

import numpy as np

from jaxeon.errors import InputError
from jaxeon.eval.points.reliability import FEWEST_DISRUPTIONS
from jaxeon.eval.points.worker import Totals
from jaxeon.eval.records import Result, Signals
from jaxeon.network import Network
from jaxeon.simulator.figures import Figure, blocked, requests
from jaxeon.support.statistics import mean_interval, ratio_errors, student


def _estimate(
    network: Network, totals: Totals, figure: Figure, confidence: float
) -> dict[str, Any]:
    """A figure's mean over the replicas that have one, and its interval.

    One with several values, such as a share for each link, is pooled over the replicas.
    """
    amounts, per = totals[figure.amount.__name__], totals[figure.per.__name__]
    amounts = amounts * figure.scale(network) if figure.scale else amounts
    if not np.isfinite(amounts).all():
        raise InputError(
            f"the metric {figure.name} is infinite for some request, or too large to add up; "
            "give NaN for a request that is to be left out"
        )
    if amounts.ndim > 1:
        values, errors = ratio_errors(amounts, per[:, None])
        factor = student(len(per), confidence)
        return {
            figure.name: values.tolist(),
            f"{figure.name}_ci": factor and (factor * errors).tolist(),
        }
    samples = amounts[per > 0] / per[per > 0]
    samples = 1 - samples if figure.complement else samples
    mean, spread = mean_interval(samples, confidence) if len(samples) else (None, None)
    return {figure.name: mean, f"{figure.name}_ci": spread}


def summarise(
    network: Network, totals: Totals, figures: Iterable[Figure], confidence: float
) -> dict[str, Any]:
    """The fields of a `Result` that come of its figures.

    A figure that has no field of its own goes into `metrics`.
    """
    found = {k: v for f in figures for k, v in _estimate(network, totals, f, confidence).items()}
    blocking = totals[blocked.__name__] / totals[requests.__name__]
    measured = int(totals[requests.__name__].sum())
    found |= {
        "requests": measured,
        "blocking_ci95": mean_interval(blocking)[1],
        "blocking_upper_limit": None if blocking.any() else 1 - (1 - confidence) ** (1 / measured),
        "replica_blocking": blocking.tolist(),
        "utilization": found["utilization"] or 0.0,  # if no time has passed, nothing was used
    }
    if network.rates is not None:
        signals = {field.name: found.pop(field.name) for field in fields(Signals)}
        names = (f"{rate / 1000:g}" for rate in np.asarray(network.rates))
        signals["formats"] = dict(zip(names, signals["formats"], strict=True))
        del found["formats_ci"]
        signals["carried_tbps"] = signals["carried_tbps"] or 0.0
        found["physical"] = Signals(**signals)
    if network.scenario.has_failures:
        found |= _of_failures(found, measured)
    own = {field.name: found.pop(field.name) for field in fields(Result) if field.name in found}
    return own | {"metrics": found}


def _of_failures(found: dict[str, Any], requests: int) -> dict[str, Any]:
    """Every kind of recovery has the same figures, so that they can stand side by side."""
    usual = {
        "availability": 1.0,
        "availability_ci": 0.0,
        "backup_share": 0.0,
        "backup_share_ci": 0.0,
    }
    figures: dict[str, Any] = {name: found.pop(name, value) for name, value in usual.items()}
    if "cuts" in found:
        for name in ("cuts", "disruptions"):
            figures[name] = round(found[name] * requests)
            del found[f"{name}_ci"]
        figures["availability_reliable"] = figures["disruptions"] >= FEWEST_DISRUPTIONS
    return figures
