"""The scenarios of a sweep: one for each combination of the settings that are varied."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from jaxeon.errors import InputError, unknown_name
from jaxeon.scenario import Scenario
from jaxeon.scenario.load import PHYSICAL_KEYS

NOT_SIMULATED = ("name", "loads", "training_load", "format_names")
"""The fields of a scenario on which no result depends."""

_SETTINGS = [f.name for f in fields(Scenario) if f.name not in NOT_SIMULATED] + ["route_factor"]
_SETTINGS += PHYSICAL_KEYS

Varied = dict[str, Any]
"""The value of each varied setting as JSON data, such as `{"k": 3}`."""


class Variant(NamedTuple):
    """One combination of the varied settings, and the scenario that it makes."""

    varied: Varied
    scenario: Scenario


def setting_name(written: str) -> str:
    """The key of a scenario file that `written` stands for. It may be spelt as a flag is."""
    name = str(written).lower().replace("-", "_")
    if name in ("load", "loads"):
        raise InputError("vary: the load is varied with --load, or `loads` in Python")
    name = "failed_links" if name == "fail" else name
    if name not in _SETTINGS:
        raise InputError(
            f"{unknown_name('setting to vary', name, _SETTINGS)} (only a scenario's settings "
            "are varied in this way; for a setting of a policy, name the policy once with each "
            f"value, as in --policy NAME:{written}=1 NAME:{written}=2)"
        )
    return name


def combinations(
    scenario_with: Callable[..., Scenario], vary: Mapping[str, Iterable[Any]]
) -> list[Variant]:
    """Every combination, the last setting changing fastest. With nothing varied there is one."""
    choices: dict[str, list[Any]] = {}
    for written, values in vary.items():
        if (name := setting_name(written)) in choices:
            raise InputError(f"vary: {name} is given twice")
        listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        choices[name] = [_from_numpy(value) for value in values] if listed else []
        if not choices[name] or any(value is None for value in choices[name]):
            raise InputError(f"vary: {name} needs a list of values, not {values!r}")
    variants: list[Variant] = []
    for values in product(*choices.values()):
        given = dict(zip(choices, values, strict=True))
        try:
            scenario = scenario_with(**given)
        except InputError as error:
            raise failed_with(given, error) from None
        varied = {name: _as_data(name, value, scenario) for name, value in given.items()}
        for other in variants:
            if other.varied == varied:
                raise InputError(f"vary: {describe_varied(varied)} comes twice")
            if other.scenario == scenario:
                both = f"{describe_varied(other.varied)} and {describe_varied(varied)}"
                raise InputError(f"vary: {both} make the same scenario")
        variants.append(Variant(varied, scenario))
    return variants


def failed_with(varied: Varied, error: InputError) -> InputError:
    """The error, saying with which of the varied values it came."""
    return InputError(f"vary: with {describe_varied(varied):.80}: {error}") if varied else error


def _from_numpy(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _as_data(name: str, value: Any, scenario: Scenario) -> Any:
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, float) and value.is_integer():  # so that 2.0 and 2 are one point
        return int(value)
    if name == "topology" and not isinstance(value, str):
        return scenario.topology.name
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        data = scenario.to_dict()
        return json.loads(json.dumps((data.get("physical", {}) | data)[name]))


def key_of(varied: Varied) -> str:
    """What is the same for the same values, in whatever order the settings were named."""
    return json.dumps(varied, sort_keys=True)


def describe_value(value: Any) -> str:
    """A varied value as `--vary` takes it."""
    return f"[{','.join(map(describe_value, value))}]" if isinstance(value, list) else str(value)


def describe_varied(varied: Varied, *before: str) -> str:
    """Such as `k=3, slots=100`, after any other words."""
    return ", ".join(
        [*map(str, before), *(f"{name}={describe_value(v)}" for name, v in varied.items())]
    )
