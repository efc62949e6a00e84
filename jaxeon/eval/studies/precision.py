"""How long a point must run for its interval to be narrow enough.

A point that is too short is run again from its start, so it always equals a plain run of its final
length. Each look at an interval is one more chance to stop at one that is narrow by luck, and so
misses the truth. The strides are therefore few and long, and the spread within the replicas must
agree with that between them.
"""

import math

from jaxeon.errors import InputError, check_integer, check_number
from jaxeon.eval.records import Result
from jaxeon.eval.results import Report

_MARGIN = 1.5  # on the requests that the interval so far calls for
_BLIND_STRIDE = 16  # the most, while too little is blocked to tell what is needed
_USUAL_MOST = 100  # times the first length


def most_requests(
    precision: float | None, requests: int, max_requests: int | None, replicas: int
) -> int | None:
    """To which a replica may be lengthened, if there is a precision. It checks the settings."""
    if precision is None:
        if max_requests is not None:
            raise InputError("max_requests limits a run to a precision; give --precision too")
        return None
    check_number("precision (a share of the blocking)", precision, 1e-4, 1)
    if replicas < 2:
        raise InputError("precision: one replica gives no interval; run at least two")
    max_requests = _USUAL_MOST * requests if max_requests is None else max_requests
    check_integer("max_requests (of each replica)", max_requests, requests)
    return int(max_requests)


def longer(result: Result, spread_within: float, report: Report) -> int | None:
    """The requests of a replica to run the point with next, or None if it is finished."""
    length = result.requests // report.replicas
    if report.precision is None or report.max_requests is None or length >= report.max_requests:
        return None
    wanted = report.precision * result.blocking
    if result.is_precise(report.precision) and spread_within <= wanted:
        return None
    spread = max(result.blocking_ci or 0, spread_within)
    stride = _MARGIN * (spread / wanted) ** 2 if wanted else _BLIND_STRIDE
    if result.requests_needed:
        stride = min(max(stride, result.requests_needed / result.requests), _BLIND_STRIDE)
    return min(length * math.ceil(stride), report.max_requests)
