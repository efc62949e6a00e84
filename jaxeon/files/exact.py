"""Columns of numbers with no rounding, so that 0.1 + 0.2 is 0.3."""

import decimal
import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType

_ROOM = 2**62  # two counts below this can be added in int64
_FLOAT_DIGITS = 15  # no two decimals this short are one float64
_MAX_DECIMALS = 350  # more than any float64 needs
_WIDE = decimal.Context(prec=2 * _MAX_DECIMALS)


class Exact(NamedTuple):
    """Whole multiples of one step: int64 where that has room, and else Python's integers."""

    counts: np.ndarray
    step: Fraction = Fraction(1)

    def times(self, factor: Fraction | int) -> "Exact":
        """Each number multiplied by a positive factor."""
        return Exact(self.counts, self.step * factor)

    def plus(self, other: "Exact") -> "Exact":
        """The sums, row by row."""
        (own, others), step = in_one_step(self, other)
        return Exact(own + others, step)

    def floats(self) -> np.ndarray:
        """The numbers as float64."""
        above, below = self.step.as_integer_ratio()
        kind = object if max(above, below) > 2**53 or self.counts.dtype == object else float
        return (self.counts.astype(kind) * above / below).astype(float)


def in_one_step(*columns: Exact) -> tuple[list[np.ndarray], Fraction]:
    """The counts of columns in a step that suits them all, and that step."""
    below = math.lcm(*(column.step.denominator for column in columns))
    step = Fraction(math.gcd(*(int(column.step * below) for column in columns)), below)
    scaled = [(column.counts, int(column.step / step)) for column in columns]
    largest = max(max(int(c.max(initial=1)), -int(c.min(initial=0))) * f for c, f in scaled)
    kind = np.int64 if largest < _ROOM else object
    return [c.astype(kind) * f if f > 1 else c.astype(kind) for c, f in scaled], step


def gathered(parts: Sequence[tuple[np.ndarray, Exact]]) -> Exact:
    """One column, from parts that each come with the numbers of their rows."""
    counts, step = in_one_step(*(part for _, part in parts))
    whole = np.empty(sum(map(len, counts)), counts[0].dtype)
    for (rows, _), part in zip(parts, counts, strict=True):
        whole[rows] = part
    return Exact(whole, step)


def as_written(values: np.ndarray, texts: np.ndarray | None = None) -> Exact:
    """Finite numbers as `texts` write them, or else as the shortest decimals that they print as."""
    if values.dtype.kind in "iu":
        return Exact(values)
    if values.dtype != np.float64:
        texts = values.astype(StringDType())
        values = texts.astype(float)
    if texts is None or np.strings.str_len(texts).max() <= _FLOAT_DIGITS:
        largest = np.abs(values).max()
        for decimals in range(_FLOAT_DIGITS):
            if largest >= 10 ** (_FLOAT_DIGITS - decimals):
                break
            counts = np.round(values * 10**decimals)
            if (counts / 10**decimals == values).all():
                return Exact(counts.astype(np.int64), Fraction(1, 10**decimals))
    texts = values.astype(StringDType()) if texts is None else texts
    return _digit_for_digit(texts)


def _digit_for_digit(texts: np.ndarray) -> Exact:
    point = np.strings.find(texts, ".")
    places = np.where(point < 0, 0, np.strings.str_len(texts) - point - 1)
    scientific = (np.strings.find(texts, "e") >= 0) | (np.strings.find(texts, "E") >= 0)
    numbers = list(map(_WIDE.create_decimal, texts[scientific].tolist()))
    places[scientific] = [-int(number.as_tuple().exponent) for number in numbers]
    decimals = int(np.clip(places.max(), 0, _MAX_DECIMALS))
    short = ~scientific & (np.strings.str_len(texts) <= _MAX_DECIMALS)
    counts = np.empty(len(texts), object)
    digits = map(int, np.strings.replace(texts[short], ".", "").tolist())  # faster than a Decimal
    powers = np.array([10**power for power in range(decimals + 1)], object)
    counts[short] = np.fromiter(digits, object) * powers[decimals - places[short]]
    counts[~short] = [
        int(_WIDE.create_decimal(text).scaleb(decimals, _WIDE)) for text in texts[~short].tolist()
    ]
    return Exact(counts, Fraction(1, 10**decimals))
