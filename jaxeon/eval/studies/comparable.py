"""What must agree before results may stand in one report, be they resumed or merged."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from jaxeon.eval.results import Report
from jaxeon.eval.studies.fingerprints import is_built_in
from jaxeon.eval.variants import NOT_SIMULATED, Variant, describe_value
from jaxeon.support.programs import are_comparable

_LONGEST_SHOWN = 40
_SHARED = (
    *("seed", "replicas", "confidence", "moves", "precision", "max_requests"),
    *("incremental", "until_blocking"),
)
_DECIDES = {"route_factor": "topology"}  # a setting that is no field, and the field that it sets


def unlike(one: Mapping[str, Any], other: Mapping[str, Any]) -> Iterator[str]:
    """Each setting that differs, such as `seed (3, not 0)`. Long values are left out."""
    for name in one | other:  # type: ignore[operator]
        if one.get(name) != other.get(name):
            values = ", not ".join(describe_value(side.get(name)) for side in (one, other))
            yield f"{name} ({values})" if len(values) <= _LONGEST_SHOWN else name


def differences(one: Report, other: Report) -> list[str]:
    """Where two reports differ in what they state outside their results."""
    found = list(unlike(_settings(one), _settings(other)))
    if set(one.varied_settings) == set(other.varied_settings):
        theirs = other.all_variants()
        for variant in one.all_variants():
            match = next((v for v in theirs if v.varied == variant.varied), theirs[0])
            found += _scenario_differences(variant, match)
    ours, others = _fingerprints(one), _fingerprints(other)
    for label in ours:
        if label in others and ours[label] != others[label]:
            known = ours[label] and others[label]
            why = "another policy, or changed since" if known else "its code was not recorded"
            found.append(f"the policy {label} ({why})")
    digests = _digests(one)
    for (where, kind, name), digest in _digests(other).items():
        if are_comparable(known := digests.get((where, kind, name)), digest) and known != digest:
            found.append(f"the {kind} {name} (another {kind}, or changed since)")
    return list(dict.fromkeys(found))


def _digests(report: Report) -> dict[tuple[str, str, str], str | None]:
    """Of the user's code, on each variant."""
    found = {}
    for result in report.results:
        variant = result.point.variant
        found[variant, "policy", result.policy] = result.policy_digest
        found |= {(variant, "metric", k): digest for k, digest in result.metric_digests.items()}
    return found


def _settings(report: Report) -> dict[str, Any]:
    shared = {name: getattr(report, name) for name in _SHARED}
    return shared | {"vary": sorted(report.varied_settings)}


def _fingerprints(report: Report) -> dict[str, str | None]:
    """Results of format 1 have none, but a built-in policy's is its name."""
    labels = dict.fromkeys(result.policy for result in report.results)
    return {label: label if is_built_in(label) else None for label in labels} | report.fingerprints


def _scenario_differences(one: Variant, other: Variant) -> Iterator[str]:
    meant = [
        _DECIDES.get(name, name) for name in one.varied if one.varied[name] != other.varied[name]
    ]

    meant += ["demand_weights"] * ("demand" in meant)

    def simulated(variant: Variant) -> dict[str, Any]:
        data = json.loads(json.dumps(variant.scenario.to_dict()))
        data["topology"] = data["topology"]["links"]
        data |= {} if "physical" in meant else data.pop("physical", {})
        return {k: v for k, v in data.items() if k not in (*NOT_SIMULATED, *meant)}

    return unlike(simulated(one), simulated(other))
