"""Telling the user what was repaired or assumed."""

import warnings
from collections.abc import Sequence

from jaxeon.errors import InputWarning

NAMED = 5  # how many things a warning lists


def warn(origin: object, what: str) -> None:
    """One warning about a file or a network."""
    warnings.warn(f"{origin}: {what}", InputWarning, stacklevel=2)


def warn_about(origin: object, what: str, names: Sequence[str], count: int | None = None) -> None:
    """One warning for all the nodes or links that a repair touched, naming the first few."""
    count = len(names) if count is None else count
    if count:
        more = f" and {count - NAMED:,} more" if count > NAMED else ""
        warn(origin, f"{what}: {', '.join(names[:NAMED])}{more}")
