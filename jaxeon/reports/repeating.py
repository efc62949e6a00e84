"""The commands and the scenario file that repeat a report."""

import json
import shlex
from typing import Any

from jaxeon.eval.points.metrics import METRIC_NAMES
from jaxeon.eval.results import Report
from jaxeon.eval.variants import describe_value
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.scenario.builtin import SCENARIOS
from jaxeon.simulator.rollout import default_warmup

SCENARIO_FILE, METRICS_FILE = "scenario.toml", "metrics.py"


def commands(report: Report) -> list[str]:
    """Those that it records, with the sizes whose defaults depend on the hardware spelt out.

    For a report from Python or of format 1, one is put together from its results.
    """
    sizes = {
        "--replicas": report.replicas,
        "--requests": report.replica_requests,
        "--precision": report.precision,
        "--max-requests": report.max_requests,
    }
    return [
        command
        + "".join(f" {flag} {n}" for flag, n in sizes.items() if n and f" {flag} " not in command)
        for command in report.commands or [_put_together(report)]
    ]


def _put_together(report: Report) -> str:
    results, name = report.results, report.scenario.name
    first = report.all_variants()[0].varied
    flags: dict[str, list[Any]] = {
        "scenario": [name if _is_built_in(report.scenario, first) else SCENARIO_FILE],
        "policy": [_source(report, result.policy) for result in results],
        "load": [repr(result.load).removesuffix(".0") for result in results if result.load],
        "vary": [
            f"{key}={','.join(dict.fromkeys(describe_value(r.varied[key]) for r in results))}"
            for key in first
        ],
        "baseline": [_source(report, report.baseline)] if report.baseline else [],
        "warmup": [r.warmup for r in results if r.load and r.warmup != default_warmup(r.load)],
        "seed": [report.seed],
        "moves": [report.moves] * bool(report.moves),
        "confidence": [report.confidence] * (report.confidence != 0.95),
        "at-blocking": [found.blocking for found in report.searches],
        "metric": [metric for metric in report.scalar_metrics if metric in METRIC_NAMES]
        + [f"{METRICS_FILE}:{name}" for result in results for name in result.metric_digests],
        "by": report.breakdown_names,
        "incremental": [report.until_blocking or 0] * report.incremental,
    }
    words = ["jaxeon", "eval"]
    for flag, values in flags.items():
        words += [f"--{flag}", *map(str, dict.fromkeys(values))] if values else []
    return shlex.join(words)


def _source(report: Report, label: str) -> str:
    """A built-in policy may have been given another label."""
    known = report.fingerprints.get(label, label)
    return label if known.startswith("sha256:") else known


def _is_built_in(scenario: Scenario, varied: dict[str, Any]) -> bool:
    if scenario.name not in SCENARIOS:
        return False
    left = {*varied, "format_names"}
    built_in = load_scenario(scenario.name).to_dict()
    return all(built_in.get(k) == v for k, v in scenario.to_dict().items() if k not in left)


def scenario_file(scenario: Scenario) -> str:
    """TOML that `load_scenario` reads as the scenario, with its topology written out."""
    return "".join(f"{key} = {_toml(value)}\n" for key, value in _present(scenario.to_dict()))


def _present(table: dict[str, Any]) -> list[tuple[str, Any]]:
    return [(key, value) for key, value in table.items() if value is not None]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in _present(value)) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
