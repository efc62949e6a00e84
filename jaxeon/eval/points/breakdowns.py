"""Blocking by pair, demand, hops and time, and its fairness over the pairs."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxeon.errors import InputError
from jaxeon.eval.points.groups import Grouping, grouping
from jaxeon.eval.points.reliability import is_reliable
from jaxeon.eval.points.worker import Totals
from jaxeon.network import Network
from jaxeon.network.traffic import size_unit
from jaxeon.support.statistics import ratio_errors, student

BREAKDOWNS = {"pair": "pair", "demand": "demand", "hops": "pair", "time": "time"}
"""Each, and the grouping that it is made from."""

FAIRNESS = "fairness"
_MOST_COUNTS = 50_000_000


def groupings_for(
    network: Network, by: Iterable[str], fairness: bool, replicas: int
) -> tuple[Grouping, ...]:
    """What a run must count."""
    names = sorted({BREAKDOWNS[name] for name in by} | ({"pair"} if fairness else set()))
    groupings = tuple(grouping(name, network) for name in names)
    for name, groups, _ in groupings:
        if groups * replicas > _MOST_COUNTS:
            raise InputError(
                f"by {name}: {groups:,} groups are too many to count in {replicas:,} replicas; "
                f"run at most {_MOST_COUNTS // groups:,}"
            )
    return groupings


def breakdown(network: Network, totals: Totals, by: str, confidence: float) -> list[dict[str, Any]]:
    """A row for each group that had a request. Its blocking is that of all replicas together."""
    keys, counts = _grouped(network, by, totals[f"by {BREAKDOWNS[by]}"])
    seen = np.flatnonzero(counts.any((0, 2)))
    offered, blocked = counts[:, seen].sum(-1), counts[:, seen, 1]
    shares, errors = ratio_errors(blocked, offered)
    factor = student(len(counts), confidence)
    reliable = is_reliable(blocked.sum(0), shares, errors)
    columns = seen, offered.sum(0), shares, errors, reliable
    return [
        keys[group]
        | {"requests": int(requests), "blocking": share}
        | {"blocking_ci": factor and factor * error, "reliable": trusted}
        for group, requests, share, error, trusted in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]


def _grouped(
    network: Network, by: str, counts: np.ndarray
) -> tuple[list[dict[str, Any]], np.ndarray]:
    """Each group's keys, and the counts by those groups."""
    scenario = network.scenario
    if by == "pair":
        nodes = scenario.topology.nodes
        return [{"source": a, "target": b} for a in nodes for b in nodes], counts
    if by == "demand":
        demands = (size / size_unit(scenario) for size in grouping(by, network).sizes)
        return [{"demand": int(x) if x.is_integer() else x} for x in demands], counts
    if by == "time":
        return [{"window": window} for window in range(counts.shape[1])], counts
    hops = np.asarray(network.routes.hops)[..., 0].ravel()
    by_hops = np.stack([counts[:, hops == n].sum(1) for n in range(hops.max() + 1)], 1)
    return [{"hops": n} for n in range(hops.max() + 1)], by_hops


def fairness(totals: Totals, confidence: float) -> dict[str, float | None]:
    """Jain's index of the pairs' blocking over all replicas, with a jackknife interval.

    A mean of each replica's own index would be too low, since noise looks like unfairness. There is
    no index if nothing was blocked, and no interval unless two replicas blocked something.
    """
    counts = totals["by pair"]
    whole, spread = counts.sum(0), None
    blocking = counts[..., 1].any(1).sum()
    if blocking > 1 and (factor := student(len(counts), confidence)):
        without_one = np.array([_jain(whole - own) for own in counts])
        spread = factor * float(without_one.std() * np.sqrt(len(counts) - 1))
    return {FAIRNESS: _jain(whole) if blocking else None, f"{FAIRNESS}_ci": spread}


def _jain(counts: np.ndarray) -> float:
    offered = counts.sum(-1)
    shares = counts[offered > 0, 1] / offered[offered > 0]
    return float(shares.mean() ** 2 / (shares**2).mean())
