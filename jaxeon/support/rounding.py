"""Figures as text, with as many places as their confidence intervals call for."""

import math


def rounded(value: float, spread: float | None) -> tuple[str, str | None]:
    """The half-width to two significant digits, and the value to the same place.

    With no half-width, or one of 0, the value has three significant digits.
    """
    spread = _without_noise(value, spread)
    places = _places(spread, 2) if spread else _places(value, 3)

    def shown(number: float) -> str:
        return f"{round(number, places):z.{max(places, 0)}f}"

    return shown(value), None if spread is None else shown(spread)


def plus_minus(value: float, spread: float | None, places: int, sign: str = "-") -> str:
    """Such as `4.494 ± 0.040`: to `places`, or more if the half-width needs them for two digits.

    With `sign="+"`, a positive value has its sign too.
    """
    if spread := _without_noise(value, spread):
        places = max(places, _places(spread, 2))
    return f"{value:{sign}z.{places}f}" + ("" if spread is None else f" ± {spread:.{places}f}")


def _without_noise(value: float, spread: float | None) -> float | None:
    """0 if the replicas agree but for rounding."""
    return 0 if spread and spread < max(1e-9 * abs(value), 1e-13) else spread


def _places(number: float, digits: int) -> int:
    """The decimal places at which a number has so many significant digits."""
    if not (number and math.isfinite(number)):
        return 0
    return digits - 1 - math.floor(math.log10(float(f"{abs(number):.{digits}g}")))
