"""What an evaluation measured, and its JSON and CSV forms."""

import json
import platform
from dataclasses import asdict, dataclass, field, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from jaxeon.errors import InputError
from jaxeon.eval.simulation import Totals
from jaxeon.files.output import write_csv, write_json
from jaxeon.files.text import read_text
from jaxeon.network import Network
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.support.hosts import devices_used
from jaxeon.support.statistics import mean_interval

RESULTS_FORMAT = 1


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


@dataclass(frozen=True)
class CarriedLoad:
    """The nominal load at which a policy blocks a given share of the requests."""

    policy: str
    blocking: float
    load: float
    load_ci: float | None


def summarise(network: Network, totals: Totals, requests: int, confidence: float) -> dict[str, Any]:
    """The fields of a `Result` that are statistics. `requests` is per replica."""
    scenario, accepted = network.scenario, totals["accepted"]
    capacity = int((~np.asarray(network.failed)).sum()) * scenario.cores * scenario.slots
    blocking, measured = (requests - accepted) / requests, requests * len(accepted)
    summary: dict[str, Any] = {
        "requests": measured,
        "blocking_ci95": mean_interval(blocking)[1],
        "blocking_upper_limit": None if blocking.any() else 1 - (1 - confidence) ** (1 / measured),
        "replica_blocking": blocking.tolist(),
    }
    for name, samples in {
        "blocking": blocking,
        "bandwidth_blocking": totals["refused"] / totals["offered"],
        "utilization": totals["slot_ticks"] / (capacity * np.maximum(totals["ticks"], 1)),
        "mean_hops": totals["hops"][accepted > 0] / accepted[accepted > 0],
    }.items():
        estimate = mean_interval(samples, confidence) if len(samples) else (None, None)
        summary[name], summary[f"{name}_ci"] = estimate
    return summary


def environment() -> dict[str, Any]:
    """The software and hardware that a result came from."""
    return {
        "versions": {name: version(name) for name in ("jaxeon", "jax", "jaxlib", "numpy")}
        | {"python": platform.python_version()},
        "hardware": devices_used(),
    }


@dataclass(frozen=True)
class Report:
    """An evaluation: `results` by policy and then load, with all that is needed to repeat it."""

    scenario: Scenario
    seed: int
    replicas: int
    confidence: float
    results: list[Result]
    carried: list[CarriedLoad] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    hardware: dict[str, Any] = field(default_factory=dict)

    def by_policy(self) -> dict[str, list[Result]]:
        """Each policy's results, by rising load."""
        curves: dict[str, list[Result]] = {result.policy: [] for result in self.results}
        for result in sorted(self.results, key=lambda result: result.load):
            curves[result.policy].append(result)
        return curves

    def write_json(self, path: str | Path) -> None:
        """Write all of the report. `read_json` reads it back."""
        content = asdict(self) | {"scenario": self.scenario.to_dict()}
        write_json(path, {"format_version": RESULTS_FORMAT, **content})

    @classmethod
    def read_json(cls, path: str | Path) -> "Report":
        """Read what `write_json` wrote."""
        try:
            content = json.loads(read_text(path))
            if content.pop("format_version") > RESULTS_FORMAT:
                raise InputError(f"{path} needs a newer jaxeon")
            content["scenario"] = load_scenario(dict(content["scenario"]))
            content["results"] = [Result(**result) for result in content["results"]]
            content["carried"] = [CarriedLoad(**carried) for carried in content["carried"]]
            return cls(**content)
        except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is not a report of jaxeon eval: {error!r}") from None

    def write_csv(self, path: str | Path) -> None:
        """Write a row per result, with the fields and metrics that are single values."""
        columns = [f.name for f in fields(Result) if f.name not in ("replica_blocking", "metrics")]
        metrics = [name for name, value in self.results[0].metrics.items() if np.ndim(value) == 0]
        rows = (
            [getattr(result, name) for name in columns] + [result.metrics[m] for m in metrics]
            for result in self.results
        )
        write_csv(path, columns + metrics, rows)
