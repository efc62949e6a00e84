"""What an evaluation measured, and its JSON form."""

import json
import math
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from importlib.metadata import version
from pathlib import Path
from types import UnionType
from typing import Any, NamedTuple, TypeVar, get_args, get_origin

import numpy as np

from jaxeon.agents.settings import FIRST_RELEASE
from jaxeon.errors import InputError
from jaxeon.eval import results_table, rows
from jaxeon.eval.variants import Variant, Varied, describe_varied, key_of
from jaxeon.files.output import write_json
from jaxeon.files.text import MEGABYTE, read_text
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.scenario.model import OPTIONAL_KEYS
from jaxeon.support.hosts import devices_used
from jaxeon.support.notebooks import data_frame
from jaxeon.support.statistics import mean_interval

RESULTS_FORMAT = 2
LATENCY = "latency_us"
"""The one metric that is timed after a sweep, and not simulated in it."""

_NAMED_METRICS = ("availability", "backup_share", "transceivers", "lightpath_fill")
_LARGEST_FILE = 2048 * MEGABYTE  # accelerators run tens of thousands of replicas at each point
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
    """One policy at one load. `docs/evaluation.md` defines each field.

    A `_ci` is the half-width of the interval across replicas, at the report's confidence. It is
    None if there is one replica.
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
    reliable: bool | None = None  # None if it was not judged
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
class CarriedLoad:
    """The nominal load at which a policy blocks a given share of the requests."""

    policy: str
    blocking: float
    load: float
    load_ci: float | None
    varied: Varied = field(default_factory=dict)
    reliable: bool | None = None  # as the nearest run was


@dataclass(frozen=True)
class NotReached:
    """A policy that blocks the given share at no load, and why."""

    policy: str
    blocking: float
    cause: str
    varied: Varied = field(default_factory=dict)


@dataclass(frozen=True)
class Comparison:
    """A policy's blocking less the baseline's, on the same traffic.

    `difference_ci` is the half-width of the Student interval of the replicas' paired differences.
    `within_noise` is whether that interval holds 0. One replica has none, and shows nothing. It is
    not `reliable` if neither result is. With incremental loading the verdict is on the requests
    accepted, whose difference is given too.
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


def environment() -> dict[str, Any]:
    """The software and hardware that a result came from."""
    return {
        "versions": {name: version(name) for name in ("jaxeon", "jax", "jaxlib", "numpy")}
        | {"python": platform.python_version()},
        "hardware": devices_used(),
    }


def joined_notes(one: Mapping[str, Any], other: Mapping[str, Any]) -> dict[str, Any]:
    """The versions, or the hardware, of two runs. Where they differ, both are named."""
    joined = {**other, **one}
    for name, value in other.items():
        if joined[name] != value:
            parts = f"{joined[name]} and {value}".split(" and ")
            joined[name] = " and ".join(dict.fromkeys(parts))
    return joined


@dataclass(frozen=True)
class Report:
    """An evaluation, with all that is needed to repeat it.

    Attributes:
        scenario: If settings were varied, that of the first combination.
        results: By combination, then policy, then load.
        baseline: The policy that `comparisons` are with.
        variants: If settings were varied, each combination with its scenario.
        fingerprints: What tells each policy from another of the same name.
        commands: The command lines that made it, if any did.
        missing: How many points are still to run.
        moves: How many lightpaths a request could move.
        not_reached: The curves that have no entry in `carried`, since no load gives that blocking.
        precision: The share of its blocking to which each point's interval was to be narrowed.
        min_requests: With a precision, the requests of a replica with which each point began.
        max_requests: With a precision, the most to which it could be lengthened.
        incremental: Whether requests never left. A result then has the load 0.
        until_blocking: With that, the blocking that ended a replica, if its length was not fixed.
    """

    scenario: Scenario
    seed: int
    replicas: int
    confidence: float
    results: list[Result]
    carried: list[CarriedLoad] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    hardware: dict[str, Any] = field(default_factory=dict)
    baseline: str | None = None
    variants: list[Variant] = field(default_factory=list)
    fingerprints: dict[str, str] = field(default_factory=dict)
    commands: list[str] = field(default_factory=list)
    missing: int = 0
    moves: int = 0
    not_reached: list[NotReached] = field(default_factory=list)
    precision: float | None = None
    min_requests: int | None = None
    max_requests: int | None = None
    incremental: bool = False
    until_blocking: float | None = None

    def __repr__(self) -> str:
        return results_table.as_text(self)

    def _repr_html_(self) -> str:
        return results_table.as_html(self)

    @property
    def replica_requests(self) -> int | None:
        """Those that were asked for. None if a blocking ended it, or nothing ran."""
        if self.min_requests or self.until_blocking is not None or not self.results:
            return self.min_requests
        return self.results[0].requests // self.replicas

    @property
    def varied_settings(self) -> list[str]:
        """The names of the settings that were varied."""
        return list(self.all_variants()[0].varied)

    @property
    def searches(self) -> list[CarriedLoad | NotReached]:
        """What each search for a carried load has found."""
        return [*self.carried, *self.not_reached]

    @property
    def scalar_metrics(self) -> list[str]:
        """The names of the metrics that are single values."""
        metrics = {name: r.metrics[name] for r in self.results for name in r.metric_names}
        return [name for name, value in metrics.items() if np.ndim(value) == 0]

    @property
    def breakdown_names(self) -> list[str]:
        """The breakdowns that any result has."""
        return [by for by in rows.GROUP_KEYS if any(by in r.breakdowns for r in self.results)]

    @property
    def estimated_metrics(self) -> list[str]:
        """Those that come with an interval: neither a latency nor those of an earlier release."""
        keys = {key for result in self.results for key in result.metrics}
        return [name for name in self.scalar_metrics if f"{name}_ci" in keys]

    @property
    def comparisons(self) -> list[Comparison]:
        """Each result's difference from the baseline, wherever the baseline has a result too."""
        return list(self.comparison_at().values())

    def comparison_at(self) -> dict[Point, Comparison]:
        """`comparisons`, by the points of their results."""
        results, found = {result.point: result for result in self.results}, {}
        for point, result in results.items() if self.baseline is not None else ():
            base = results.get(Point(point.variant, str(self.baseline), point.load))
            if base and base is not result:
                found[point] = _compared(result, base, self.confidence)
        return found

    def all_variants(self) -> list[Variant]:
        """`variants`, or with nothing varied the one scenario."""
        return self.variants or [Variant({}, self.scenario)]

    def scenario_of(self, result: Result) -> Scenario:
        """The scenario that a result was measured on."""
        return next(v.scenario for v in self.all_variants() if v.varied == result.varied)

    def by_policy(self) -> dict[str, list[Result]]:
        """Each policy's results, by rising load. Varied values join its name: `ksp-ff, k=3`."""
        curves: dict[str, list[Result]] = {}
        for result in self.results:
            name = describe_varied(result.varied, result.policy) if result.varied else result.policy
            curves.setdefault(name, []).append(result)
        return {name: sorted(curve, key=lambda r: r.load) for name, curve in curves.items()}

    def to_dict(self) -> dict[str, Any]:
        """All of the report as JSON data. A variant has only what its scenario changes."""
        first = self.scenario.to_dict()
        content = {"format_version": RESULTS_FORMAT, **vars(self), "scenario": first}
        content["variants"] = [
            {
                "varied": varied,
                "scenario": _changes(first, s.to_dict()),
            }
            for varied, s in self.variants
        ]
        compared = () if self.baseline is None else ("comparisons",)
        for name in ("results", "carried", "not_reached", *compared):
            content[name] = [dict(vars(record)) for record in getattr(self, name)]
        for result in content["results"]:
            result |= {k: v for k, v in result["metrics"].items() if _is_named(k)}
            if physical := result.pop("physical"):
                result["physical"] = asdict(physical)
        return content

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Report":
        """The inverse of `to_dict`. What format 1 lacks takes its default."""
        content = {k: v for k, v in data.items() if k not in ("format_version", "comparisons")}
        first = dict(content["scenario"])
        content["scenario"] = load_scenario(first)
        content["variants"] = [
            Variant(dict(variant["varied"]), load_scenario(first | variant["scenario"]))
            for variant in content.get("variants", ())
        ]
        content["results"] = list(map(_result, content["results"]))
        content["carried"] = [_checked(CarriedLoad(**carried)) for carried in content["carried"]]
        content["not_reached"] = [_checked(NotReached(**x)) for x in data.get("not_reached", ())]
        if data["format_version"] == 1:
            labels = {result.policy for result in content["results"]}
            content["fingerprints"] = {k: v for k, v in FIRST_RELEASE.items() if k in labels}
        report = _checked(cls(**content))
        known = [variant.varied for variant in report.all_variants()]
        for result in report.results:
            lengths = {
                len(result.replica_blocking),
                len(result.replica_accepted or result.replica_blocking),
            }
            if lengths != {report.replicas} or result.varied not in known:
                raise ValueError(f"a result of {result.policy} does not fit the rest")
        return report

    def write_json(self, path: str | Path) -> None:
        """Write all of the report. `read_json` reads it back."""
        write_json(path, self.to_dict())

    @classmethod
    def read_json(cls, path: str | Path) -> "Report":
        """Read what `write_json` wrote, in this release or an earlier one."""
        text = read_text(path, _LARGEST_FILE)
        try:
            content = json.loads(text)
            if content["format_version"] <= RESULTS_FORMAT:
                return cls.from_dict(content)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path} is not a report of jaxeon eval: {cause}") from None
        raise InputError(f"{path} needs a newer jaxeon")

    def write_csv(self, path: str | Path) -> None:
        """Write a row per result: its single values, metrics, varied values and comparison."""
        rows.write_results(self, path)

    def write_breakdowns(self, path: str | Path) -> None:
        """Write a CSV with a row for each group of each result's breakdowns."""
        rows.write_breakdowns(self, path)

    def to_pandas(self, breakdown: str | None = None) -> Any:
        """A `DataFrame` with a row for each result, or for each group of a breakdown of theirs."""
        return data_frame(
            rows.of_breakdown(self, breakdown) if breakdown else rows.of_results(self)
        )


def _compared(result: Result, base: Result, confidence: float) -> Comparison:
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


def _changes(first: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    defaults = {key: default for key, default in OPTIONAL_KEYS.items() if key in first}
    return {k: v for k, v in (defaults | other).items() if v != first.get(k)}


def _is_named(metric: str) -> bool:
    """Whether it is an attribute of a `Result` too, and so a key of its JSON."""
    return metric.removesuffix("_ci") in _NAMED_METRICS


def _result(data: Mapping[str, Any]) -> Result:
    data = {name: value for name, value in data.items() if not _is_named(name)}
    physical = data.get("physical") and _checked(Signals(**data["physical"]))
    result = _checked(Result(**{**data, "physical": physical}))
    for by, groups in result.breakdowns.items():
        for group in groups:
            for key, kind in (rows.GROUP_KEYS[by] | rows.GROUP_FIGURES).items():
                if not _fits(group[key], kind):
                    raise ValueError(f"by {by}, {key} cannot be {group[key]!r:.40}")
    return result


def _checked(record: _Record) -> _Record:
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
