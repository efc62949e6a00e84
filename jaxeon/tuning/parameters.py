"""The settings that are searched, and the scale on which each one is."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

from jaxeon.errors import InputError, check_choice, check_number
from jaxeon.policies.settings import REQUIRED, Setting, is_number
from jaxeon.registry import Heuristic

Ranges = Mapping[str, tuple[float, float] | None]
"""The least and the most of each setting. None stands for a built-in heuristic's own range."""

_DIGITS = 4


class Parameter(NamedTuple):
    """A setting's range. One that lies above 0 is searched on a logarithmic scale."""

    low: float
    high: float
    whole: bool

    def position(self, value: float) -> float:
        """Where the value lies in the range, from 0 to 1. One outside lies at the nearer end."""
        value = min(max(value, self.low), self.high)
        if self.low > 0:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def value(self, position: float) -> float:
        """What lies there, with no more digits than a search can tell apart."""
        low, high = self.low, self.high
        found = low * (high / low) ** position if low > 0 else low + (high - low) * position
        width = min(found, high - low) if low > 0 else high - low
        found = round(found, _DIGITS - 1 - math.floor(math.log10(width)))
        found = min(max(found, low), high)
        return round(found) if self.whole else float(found)


def parameters_of(heuristic: Heuristic, ranges: Ranges | None) -> dict[str, Parameter]:
    """Those of the `ranges`, or else all that have a range of their own."""
    name, known = heuristic.name, heuristic.settings
    numbers = [key for key, setting in known.items() if _may_be_a_number(setting)]
    if not numbers:
        raise InputError(f"policy: {name} has no setting that is a number, so nothing to tune")
    ranges = ranges or {key: None for key in numbers if known[key].range}
    if not ranges:
        raise InputError(f"parameter: give what to tune, and its range, as in {numbers[0]}=0..1")
    for key in ranges:
        if key in known and key not in numbers:
            raise InputError(f"parameter: {key} is no number, so it cannot be tuned")
        check_choice(f"parameter of {name}", key, numbers)
    return {key: _parameter(key, known[key], limits) for key, limits in ranges.items()}


def _may_be_a_number(setting: Setting) -> bool:
    return is_number(setting.default) or setting.default is None or setting.default is REQUIRED


def _parameter(name: str, setting: Setting, limits: Any) -> Parameter:
    if (limits := setting.range if limits is None else limits) is None:
        raise InputError(f"parameter: give {name} a range, as in {name}=0..1")
    if not (isinstance(limits, tuple | list) and len(limits) == 2):
        raise InputError(f"parameter: the range of {name} must be (low, high), not {limits!r}")
    for end in limits:
        check_number(f"parameter: each end of {name}", end, *(setting.range or (-1e30, 1e30)))
    low, high = (int(x) if isinstance(x, Integral) else float(x) for x in limits)
    if low >= high:
        raise InputError(f"parameter: the range of {name} must rise, and {low}..{high} does not")
    whole, whole_ends = isinstance(setting.default, int), isinstance(low + high, int)
    if whole and setting.range and not whole_ends:
        raise InputError(f"parameter: {name} is a whole number, so the ends of its range must be")
    return Parameter(low, high, whole and whole_ends)


def starting_values(heuristic: Heuristic, parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    """The settings as given, with each parameter's default. One with none starts in the middle."""
    values = dict(heuristic.given)
    for name, parameter in parameters.items():
        value = values.get(name, heuristic.settings[name].default)
        if not is_number(value):
            value = parameter.value(0.5)
        if parameter.whole and not isinstance(value, int):
            raise InputError(
                f"parameter: {name} starts at {value}, but its default and its range are whole "
                f"numbers; for fractions write {name}={parameter.low:.1f}..{parameter.high:.1f}"
            )
        values[name] = value if parameter.whole else float(value)
    return values
