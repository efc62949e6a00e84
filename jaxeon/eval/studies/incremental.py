"""Incremental loading until the network blocks, as a few figures for each policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxeon.eval.studies.sweep import DEFAULT_POLICIES, evaluate
from jaxeon.registry import PolicySource
from jaxeon.scenario import Scenario
from jaxeon.scenario.builtin import DEFAULT_SCENARIO


@dataclass(frozen=True)
class Fill:
    """What a policy had served when it was stopped. A `_ci` is a half-width across replicas."""

    policy: str
    lightpaths: float
    lightpaths_ci: float | None
    carried: float  # in Gb/s, or in slots if the demands are
    carried_ci: float | None
    utilization: float
    utilization_ci: float | None


def fill(
    scenario: str | Path | Scenario = DEFAULT_SCENARIO,
    policies: PolicySource | Sequence[PolicySource] | Mapping[str, PolicySource] = DEFAULT_POLICIES,
    blocking: float = 0.0,
    *,
    replicas: int = 100,
    seed: int = 0,
    confidence: float = 0.95,
    moves: int = 0,
) -> list[Fill]:
    """Offer requests that never leave to an empty network, until it has blocked over that share.

    With 0, that is up to the first block. The other arguments are those of `evaluate`, whose
    `incremental` gives a whole report, and takes a fixed number of requests too.
    """
    report = evaluate(
        scenario,
        policies,
        incremental=blocking or 0.0,
        replicas=replicas,
        seed=seed,
        confidence=confidence,
        moves=moves,
    )
    names = "lightpaths", "carried", "utilization"
    figures: Any = ([x for name in names for x in r.figure(name)] for r in report.results)
    return [Fill(r.policy, *row) for r, row in zip(report.results, figures, strict=True)]
