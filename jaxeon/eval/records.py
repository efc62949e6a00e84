"""The records of a report: what was measured at one point, and what is made of several."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from types import UnionType
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

import numpy as np

from jaxeon.eval import rows
from jaxeon.eval.variants import Varied, key_of
from jaxeon.support.statistics import mean_interval

_NAMED_METRICS = ("availability", "backup_share", "transceivers", "lightpath_fill")
_Record = TypeVar("_Record")


class Point(NamedTuple):
    """What one result of a sweep is of."""

    variant: str  # `key_of` the varied values
    policy: str
    load: float


@dataclass(frozen=True)
class Signals:
    """The part of a `Result` that only a physical layer has. The blockings add up to its own."""

    spectrum_blocking: float
    spectrum_blocking_ci: float | None
    quality_blocking: float
    quality_blocking_ci: float | None
    carried_tbps: float
    carried_tbps_ci: float | None
    formats: dict[str, float]  # by Gb/s per slot: the share of the lightpaths


def _from_metrics(name: str) -> Any:
    return property(lambda result: result.metrics.get(name))


@dataclass(frozen=True)
class Result:
    """The figures of one policy at one load. The page on result files defines all its fields.

    A field that ends in `_ci` is the half-width of a figure's confidence interval across the
    replicas, at the report's level of confidence. It is None if there is only one replica.

    Attributes:
        policy: The policy's name.
        load: The nominal load, in Erlang.
        blocking: The share of the requests that were blocked.
        bandwidth_blocking: The share of the demanded Gb/s, or slots, that was blocked.
        utilization: The mean share of the slots that were in use.
        reliable: Whether enough was blocked to trust `blocking_ci`.
        varied: The values of the settings that were varied.
        metrics: The further metrics that were asked for, by name.
        breakdowns: For each breakdown that was asked for, a row for each group.

    Example:
        >>> result = report.results[0]
        >>> print(f"{result.policy} blocks {result.blocking:.0%} at {result.load:g} Erlang")
        ksp-ff blocks 5% at 250 Erlang
    """

    policy: str
    load: float
    true_load: float
    requests: int
    warmup: int
    blocking: float
    blocking_ci95: float | None
    blocking_ci: float | None
    blocking_upper_limit: float | None
    bandwidth_blocking: float
    bandwidth_blocking_ci: float | None
    utilization: float
    utilization_ci: float | None
    mean_hops: float | None
    mean_hops_ci: float | None
    compile_seconds: float
    run_seconds: float
    replica_blocking: list[float]
    metrics: dict[str, Any]
    varied: Varied = field(default_factory=dict)
    physical: Signals | None = None
    moves_per_request: float | None = None
    moves_per_request_ci: float | None = None
    policy_digest: str | None = None  # of a user's code, as it was traced
    reliable: bool | None = None
    requests_needed: int | None = None  # over all replicas, for it to be reliable
    drifting: bool = False
    breakdowns: dict[str, list[dict[str, Any]]] = field(default_factory=dict, repr=False)
    metric_digests: dict[str, str | None] = field(default_factory=dict)  # of a user's metrics
    replica_accepted: list[int] | None = None  # with incremental loading
    cuts: int | None = None  # over all replicas, if links were cut at random
    disruptions: int | None = None  # those cuts that took a connection down
    availability_reliable: bool | None = None  # whether they were enough

    # These are among the `metrics` too, and None where they do not apply.
    availability, availability_ci = _from_metrics("availability"), _from_metrics("availability_ci")
    backup_share, backup_share_ci = _from_metrics("backup_share"), _from_metrics("backup_share_ci")
    transceivers, transceivers_ci = _from_metrics("transceivers"), _from_metrics("transceivers_ci")
    lightpath_fill = _from_metrics("lightpath_fill")
    lightpath_fill_ci = _from_metrics("lightpath_fill_ci")

    @property
    def point(self) -> Point:
        """What tells it from the other results of its report."""
        return Point(key_of(self.varied), self.policy, self.load)

    @property
    def metric_names(self) -> list[str]:
        """The keys of `metrics`, without those of the intervals."""
        intervals = {f"{name}_ci" for name in self.metrics}
        return [name for name in self.metrics if name not in intervals]

    def is_precise(self, precision: float) -> bool:
        """Whether its interval can be trusted, and is at most that share of its blocking."""
        spread = math.inf if self.blocking_ci is None else self.blocking_ci
        return self.reliable is not False and spread <= precision * self.blocking

    def trusts(self, name: str) -> bool | None:
        """Whether the run saw enough for a figure's interval. None if that is not judged."""
        if name == "availability":
            return self.availability_reliable
        return self.reliable if name.endswith("blocking") and name not in self.metrics else None

    def figure(self, name: str) -> tuple[Any, float | None]:
        """A figure or a metric, and the half-width of its interval. Either may be None."""
        known = self.metrics | (vars(self.physical) if self.physical else {}) | vars(self)
        return known.get(name), known.get(f"{name}_ci")


@dataclass(frozen=True)
class SearchRun:
    """The blocking at a load that the search for a carried load has added to a curve."""

    load: float
    blocking: float
    blocking_ci: float | None
    reliable: bool | None


@dataclass(frozen=True)
class CarriedLoad:
    """The load at which a policy blocks a given share of the requests.

    Attributes:
        policy: The policy's name.
        blocking: That share.
        load: The nominal load, in Erlang.
        load_ci: The half-width of its confidence interval.
        varied: The values of the settings that were varied.
        reliable: Whether the nearest run blocked enough for its interval to be trusted.

    Example:
        >>> found = jaxeon.evaluate(policies="ksp-ff", loads=250, requests=5000, at_blocking=0.05)
        >>> round(found.carried[0].load, -1)
        250.0
    """

    policy: str
    blocking: float
    load: float
    load_ci: float | None
    varied: Varied = field(default_factory=dict)
    reliable: bool | None = None
    runs: list[SearchRun] = field(default_factory=list, repr=False)


@dataclass(frozen=True)
class NotReached:
    """A policy that blocks a given share of the requests at no load.

    Attributes:
        policy: The policy's name.
        blocking: That share.
        cause: A sentence that says why.
        varied: The values of the settings that were varied.

    Example:
        >>> for curve in report.not_reached:
        ...     print(curve.policy, curve.cause)
    """

    policy: str
    blocking: float
    cause: str
    varied: Varied = field(default_factory=dict)
    runs: list[SearchRun] = field(default_factory=list, repr=False)


@dataclass(frozen=True)
class Comparison:
    """The difference between a policy's blocking and the baseline's, on the same traffic.

    Attributes:
        policy: The policy's name.
        baseline: The baseline's name.
        load: The nominal load, in Erlang.
        varied: The values of the settings that were varied.
        difference: The policy's blocking minus the baseline's, as a share of the requests.
        difference_ci: The half-width of the Student interval of the replicas' differences. It is
            None if there is only one replica.
        within_noise: Whether that interval contains 0, or there is none. With incremental loading,
            the verdict is on the requests that were accepted.
        reliable: False if neither of the two results is reliable.
        accepted_difference: With incremental loading, the difference in the requests accepted.
        accepted_difference_ci: The half-width of its interval.

    Example:
        >>> comparison = report.comparisons[0]
        >>> comparison.policy, comparison.baseline, comparison.difference < 0
        ('ff-ksp', 'ksp-ff', True)
    """

    policy: str
    baseline: str
    load: float
    varied: Varied
    difference: float
    difference_ci: float | None
    within_noise: bool
    reliable: bool = True
    accepted_difference: float | None = None
    accepted_difference_ci: float | None = None


def paired(result: Result, base: Result, confidence: float) -> Comparison:
    """A result less the baseline's, replica by replica."""
    blocking = mean_interval(
        np.subtract(result.replica_blocking, base.replica_blocking), confidence
    )
    accepted = None
    if result.replica_accepted and base.replica_accepted:
        more = np.subtract(result.replica_accepted, base.replica_accepted)
        accepted = mean_interval(more, confidence)
    mean, spread = accepted or blocking
    return Comparison(
        result.policy,
        base.policy,
        result.load,
        result.varied,
        *blocking,
        spread is None or abs(mean) <= spread,
        not (result.reliable is False and base.reliable is False),
        *accepted or (None, None),
    )


def is_named(metric: str) -> bool:
    """Whether it is an attribute of a `Result` too, and so a key of its JSON."""
    return metric.removesuffix("_ci") in _NAMED_METRICS


def read_result(data: Mapping[str, Any]) -> Result:
    """From its JSON data, which is checked."""
    data = {name: value for name, value in data.items() if not is_named(name)}
    physical = data.get("physical") and checked(Signals(**data["physical"]))
    result = checked(Result(**{**data, "physical": physical}))
    for by, groups in result.breakdowns.items():
        for group in groups:
            for key, kind in (rows.GROUP_KEYS[by] | rows.GROUP_FIGURES).items():
                if not _fits(group[key], kind):
                    raise ValueError(f"by {by}, {key} cannot be {group[key]!r:.40}")
    return result


def read_search(kind: Callable[..., _Record], data: Mapping[str, Any]) -> _Record:
    """A `CarriedLoad` or a `NotReached` from its JSON data, which is checked."""
    runs = [checked(SearchRun(**run)) for run in dict(data).get("runs", ())]
    return checked(kind(**{**data, "runs": runs}))


def checked(record: _Record) -> _Record:
    """The record, if each field is of its type. A results file may have been edited."""
    for item in fields(record):  # type: ignore[arg-type]
        kind = str | float if item.name == "policy" else item.type  # a label may be a number
        if not _fits(value := getattr(record, item.name), kind):
            raise ValueError(f"{item.name} cannot be {value!r:.40}")
    return record


def _fits(value: Any, kind: Any) -> bool:
    if isinstance(kind, UnionType):
        return any(_fits(value, option) for option in get_args(kind))
    if get_origin(kind) is list:
        (inner,) = get_args(kind)
        return isinstance(value, list) and all(_fits(item, inner) for item in value)
    if get_origin(kind) is dict and get_args(kind)[1] is float:
        return isinstance(value, dict) and all(_fits(item, float) for item in value.values())
    if kind is float:
        return isinstance(value, int | float) and math.isfinite(value)
    return isinstance(value, get_origin(kind) or kind)
