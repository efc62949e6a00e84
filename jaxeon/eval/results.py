"""The report of an evaluation, and its JSON form."""

import json
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from jaxeon.agents.settings import FIRST_RELEASE
from jaxeon.errors import InputError
from jaxeon.eval import results_table, rows
from jaxeon.eval.records import (
    CarriedLoad,
    Comparison,
    NotReached,
    Point,
    Result,
    checked,
    is_named,
    paired,
    read_result,
    read_search,
)
from jaxeon.eval.variants import Variant, describe_varied
from jaxeon.files.output import write_json
from jaxeon.files.text import MEGABYTE, read_text
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.scenario.model import OPTIONAL_KEYS
from jaxeon.support.hosts import devices_used
from jaxeon.support.notebooks import data_frame

RESULTS_FORMAT = 2
LATENCY = "latency_us"
"""The one metric that is timed after a sweep, and not simulated in it."""

_LARGEST_FILE = 2048 * MEGABYTE  # accelerators run tens of thousands of replicas at each point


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

    Example:
        >>> report.write_json("results.json")
        >>> [result.policy for result in jaxeon.eval.Report.read_json("results.json").results]
        ['ksp-ff', 'ff-ksp']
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
                found[point] = paired(result, base, self.confidence)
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
        for search in content["carried"] + content["not_reached"]:
            search["runs"] = list(map(asdict, search["runs"]))
        for result in content["results"]:
            result |= {k: v for k, v in result["metrics"].items() if is_named(k)}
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
        content["results"] = list(map(read_result, content["results"]))
        content["carried"] = [read_search(CarriedLoad, carried) for carried in content["carried"]]
        content["not_reached"] = [read_search(NotReached, x) for x in data.get("not_reached", ())]
        if data["format_version"] == 1:
            labels = {result.policy for result in content["results"]}
            content["fingerprints"] = {k: v for k, v in FIRST_RELEASE.items() if k in labels}
        report = checked(cls(**content))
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


def _changes(first: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    defaults = {key: default for key, default in OPTIONAL_KEYS.items() if key in first}
    return {k: v for k, v in (defaults | other).items() if v != first.get(k)}
