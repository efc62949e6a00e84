"""Cells that differ only in their digits, so that a pattern is matched once for all of them."""

from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxeon.files.exact import Exact
from jaxeon.files.table import distinct

_MAX_WIDTH = 80
_SHAPE_OF = str.maketrans("123456789\u00a0\u202f−", "000000000  -")


def shape_of(text: str) -> str:
    """`12:30 PM` gives `00:00 PM`."""
    return text.translate(_SHAPE_OF)


class Shaped(NamedTuple):
    """The cells of one shape: their rows, and their characters as uint8[rows, width]."""

    shape: str
    rows: np.ndarray
    characters: np.ndarray

    def whole(self, span: tuple[int, int]) -> np.ndarray:
        """The number that the digits in a span make in each cell. It is 0 if there are none."""
        places = [place for place in range(*span) if self.shape[place] == "0"]
        number = np.zeros(len(self.rows), np.int64 if len(places) < 19 else object)
        for place in places:
            number = number * 10 + (self.characters[:, place] - ord("0"))
        return number

    def decimal(self, span: tuple[int, int]) -> Exact:
        """As `whole`, for digits that may have a decimal mark of either kind."""
        decimals = self.shape[slice(*span)].replace(",", ".").partition(".")[2]
        return Exact(self.whole(span), Fraction(1, 10 ** len(decimals)))


def by_shape(cells: np.ndarray) -> Iterator[Shaped]:
    """The cells of each shape, in the order of their first rows. A very long one has no shape."""
    shapes, codes = distinct(shape_of("\0".join(cells.tolist())).split("\0"))
    order, ends = np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()
    for shape, start, end in zip(shapes, [0, *ends], ends, strict=False):
        rows = order[start:end]
        text = "".join(cells[rows].tolist()).encode("ascii", "replace")
        characters = np.frombuffer(text, np.uint8).reshape(len(rows), len(shape))
        yield Shaped(shape if len(shape) <= _MAX_WIDTH else "?", rows, characters)
