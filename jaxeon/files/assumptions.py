"""Telling the user what was repaired or assumed."""

from collections.abc import Sequence

from jaxeon.errors import warn_caller

NAMED = 5  # how many things a warning lists


def warn(origin: object, what: str) -> None:
    """One warning about a file or a network."""
    warn_caller(f"{origin}: {what}")


def warn_about(origin: object, what: str, names: Sequence[str], count: int | None = None) -> None:
    """One warning for all the nodes or links that a repair touched, naming the first few."""
    count = len(names) if count is None else count
    if count:
        more = f" and {count - NAMED:,} more" if count > NAMED else ""
        warn(origin, f"{what}: {', '.join(names[:NAMED])}{more}")
