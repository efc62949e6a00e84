"""An axis for an availability, on which each further nine takes as much room as the one before."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxeon.eval.records import Result

_MOST_NINES = 12
_MARGIN = 0.15  # of a nine, at either end


class Nines(NamedTuple):
    """It runs from `fewest` nines to `most`. If it is `whole`, it has 1 itself a step further."""

    fewest: int
    most: int
    whole: bool

    def place(self, availability: Any) -> Any:
        """The height of a value, which is about its number of nines."""
        floor = 10.0 ** -(self.most + 1)
        return -np.log10(np.maximum(1 - np.asarray(availability) + floor, floor / 10))

    def value(self, place: Any) -> Any:
        """The inverse of `place`."""
        return 1 + 10.0 ** -(self.most + 1) - 10.0 ** -np.asarray(place, float)

    def ticks(self) -> dict[float, str]:
        """Values such as 0.999, with their labels."""
        labels = [f"{1 - 10.0**-n:.{n}f}" for n in range(self.fewest, self.most + 1)]
        return {float(label): label for label in labels + ["1"] * self.whole}

    def span(self) -> list[float]:
        """The heights of the two ends."""
        places = self.place(list(self.ticks())).tolist()
        return [places[0] - _MARGIN, places[-1] + _MARGIN]


def nines_axis(results: Iterable[Result], quantity: str) -> Nines | None:
    """The axis for these results. None for any other quantity, or if nothing was ever down."""
    values = [r.figure(quantity)[0] for r in results if quantity == "availability"]
    nines = [min(-math.log10(1 - v), _MOST_NINES) for v in values if v is not None and 0 <= v < 1]
    if not nines:
        return None
    return Nines(math.floor(min(nines)), math.floor(max(nines)) + 1, 1 in values)
