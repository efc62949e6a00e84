"""What an evaluation measured, and its JSON and CSV forms."""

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
from jaxeon.eval.variants import Variant, Varied, describe_value, describe_varied, key_of
from jaxeon.files.output import write_csv, write_json
from jaxeon.files.text import MEGABYTE, read_text
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.scenario.model import OPTIONAL_KEYS
from jaxeon.support.hosts import devices_used
from jaxeon.support.statistics import mean_interval

RESULTS_FORMAT = 2
LATENCY = "latency_us"
"""The one metric that is timed after a sweep, and not simulated in it."""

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

    @property
    def point(self) -> Point:
        """What tells it from the other results of its report."""
        return Point(key_of(self.varied), self.policy, self.load)

    @property
    def metric_names(self) -> list[str]:
        """The keys of `metrics`, without those of the intervals."""
        intervals = {f"{name}_ci" for name in self.metrics}
        return [name for name in self.metrics if name not in intervals]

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
    `within_noise` is whether that interval holds 0. One replica has none, and shows nothing.
    """

    policy: str
    baseline: str
    load: float
    varied: Varied
    difference: float
    difference_ci: float | None
    within_noise: bool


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
    def comparisons(self) -> list[Comparison]:
        """Each result's difference from the baseline, wherever the baseline has a result too."""
        return list(self.comparison_at().values())

    def comparison_at(self) -> dict[Point, Comparison]:
        """`comparisons`, by the points of their results."""
        results, found = {result.point: result for result in self.results}, {}
        for point, result in results.items() if self.baseline is not None else ():
            base = results.get(Point(point.variant, str(self.baseline), point.load))
            if base and base is not result:
                paired = np.subtract(result.replica_blocking, base.replica_blocking)
                mean, spread = mean_interval(paired, self.confidence)
                noise = spread is None or abs(mean) <= spread
                found[point] = Comparison(
                    result.policy, base.policy, result.load, result.varied, mean, spread, noise
                )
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
            if len(result.replica_blocking) != report.replicas or result.varied not in known:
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
        lists = (
            "replica_blocking",
            "metrics",
            "varied",
            "physical",
            "policy_digest",
            "moves_per_request_ci",
            *["moves_per_request"] * (not self.moves),
        )
        columns = [f.name for f in fields(Result) if f.name not in lists]
        metrics, varied, compared = self.scalar_metrics, self.varied_settings, self.comparison_at()
        paired = ["baseline", "difference", "difference_ci", "within_noise"] if compared else []
        physical = list({name: 0 for result in self.results for name in _physical_cells(result)})
        intervals = [*metrics, *["moves_per_request"] * bool(self.moves)]
        intervals = [name for name in intervals if name != LATENCY]
        rows = (
            [getattr(result, name) for name in columns]
            + [_physical_cells(result).get(name) for name in physical]
            + [result.metrics.get(name) for name in metrics]
            + [describe_value(result.varied[name]) for name in varied]
            + [getattr(compared.get(result.point), name, None) for name in paired]
            + [result.figure(name)[1] for name in intervals]
            for result in self.results
        )
        header = columns + physical + metrics + varied + paired
        write_csv(path, header + [f"{name}_ci" for name in intervals], rows)


def _changes(first: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    defaults = {key: default for key, default in OPTIONAL_KEYS.items() if key in first}
    return {k: v for k, v in (defaults | other).items() if v != first.get(k)}


def _result(data: Mapping[str, Any]) -> Result:
    physical = data.get("physical") and _checked(Signals(**data["physical"]))
    return _checked(Result(**{**data, "physical": physical}))


def _physical_cells(result: Result) -> dict[str, Any]:
    cells = asdict(result.physical) if result.physical else {}
    shares = cells.pop("formats", {})
    return cells | {f"share_{rate}_gbps_per_slot": share for rate, share in shares.items()}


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
