"""The load that a policy carries at a given blocking."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from jaxeon.errors import InputError
from jaxeon.eval.records import CarriedLoad, NotReached, Result, SearchRun
from jaxeon.scenario.model import MAX_LOAD, MIN_LOAD

_WIDEST_BRACKET = 1.08  # over so short a span, log blocking is as good as straight in log load
_FEWEST_BLOCKED = 10


def check_resolvable(blocking: float, requests: int) -> None:
    """Refuse a blocking that `requests`, over all replicas, are too few to show."""
    if blocking * requests < _FEWEST_BLOCKED:
        raise InputError(
            f"at_blocking: {requests:,} requests cannot resolve a blocking of {blocking:g}; "
            f"measure at least {math.ceil(_FEWEST_BLOCKED / blocking):,} over all replicas"
        )


def carried_load(
    known: Sequence[Result], measure: Callable[[float], Result], blocking: float
) -> CarriedLoad | NotReached:
    """Bracket the target between two measured loads, and interpolate between them."""
    points = list(known)
    found = _search(points, measure, blocking)
    added = sorted(points[len(known) :], key=_load)
    runs = [SearchRun(r.load, r.blocking, r.blocking_ci, r.reliable) for r in added]
    return replace(found, runs=runs)


def _search(
    points: list[Result], measure: Callable[[float], Result], blocking: float
) -> CarriedLoad | NotReached:
    """What it measures is appended to `points`."""
    policy, requests = points[0].policy, points[0].requests
    stride = 1.15
    while True:
        above = min((p for p in points if p.blocking >= blocking), key=_load, default=None)
        below = max(
            (p for p in points if not above or p.load < above.load), key=_load, default=None
        )
        if above and below:
            if above.load <= below.load * _WIDEST_BRACKET:
                break
            load = math.sqrt(below.load * above.load)
        else:
            load = above.load / stride if above else max(map(_load, points)) * stride
            stride *= stride
        if not MIN_LOAD <= load <= MAX_LOAD:
            last, how = (above, "still") if above else (max(points, key=_load), "only")
            cause = f"at {last.load:.3g} Erlang it {how} blocks {100 * last.blocking:.3g} %"
            if above:
                cause += ", so some requests do not fit even into an empty network"
            return NotReached(policy, blocking, cause, last.varied)
        points.append(measure(load))

    low = max(below.blocking, 0.5 / requests)
    slope = math.log(above.blocking / low) / math.log(above.load / below.load)
    load = above.load * (blocking / above.blocking) ** (1 / slope)
    nearer = above if above.blocking / blocking < blocking / low else below
    if nearer.blocking_ci is None:
        return CarriedLoad(policy, blocking, load, None, nearer.varied, nearer.reliable)
    spread = nearer.blocking_ci / max(nearer.blocking, low)
    return CarriedLoad(
        policy, blocking, load, load * spread / slope, nearer.varied, nearer.reliable
    )


def _load(result: Result) -> float:
    return result.load
