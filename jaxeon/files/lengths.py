"""The names under which people keep a link's length, and the units that they state."""

import re
from functools import lru_cache

from jaxeon.files.headers import find_column

_KM = {"km", "kms", "kilometre", "kilometres", "kilometer", "kilometers"}
_METRES = {"m", "metre", "metres", "meter", "meters"}
_MILES = {"mi", "mile", "miles", "mileage"}
_UNITS = {"km": _KM, "metres": _METRES, "miles": _MILES}
_LENGTH = re.compile(r"(?!wave).*(length|distance)s?(km)?|len|dist")
_ANOTHER_QUANTITY = re.compile(
    r"per|db|loss|speed|cost|reach|max(imum)?|min(imum)?|units?|type|wave|hops?|queue|buffer"
    r"|packet|slots?|delay|ms|[cmn]m|ft|feet|px|pixels?"
)


@lru_cache(maxsize=1024)
def _words(header: str) -> frozenset[str]:
    """`spanLength (dB/km)` has span, length, db, per and km."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).replace("/", " per ")
    return frozenset(re.findall(r"[^\W\d_]+", re.sub(r"^(\w*length) per ", r"\1 ", spaced.lower())))


def find_length(headers: list[str]) -> list[int]:
    """The places of the headers that may hold lengths: the usual names, or else the best others."""
    if usual := find_column("length_km", headers):
        return usual
    ranks = {}
    for place, words in enumerate(map(_words, headers)):
        if not any(map(_ANOTHER_QUANTITY.fullmatch, words)):
            named = any(map(_LENGTH.fullmatch, words))
            ranks[place] = 2 * bool(words & _KM) + named + bool(words & (_MILES | _METRES - {"m"}))
    best = max([1, *ranks.values()])
    return [place for place, rank in ranks.items() if rank == best]


def unit_of(header: str) -> str | None:
    """The unit that a header states: km, metres or miles."""
    return next((unit for unit, words in _UNITS.items() if _words(header) & words), None)


def km_per_unit(header: str) -> float:
    """What turns the lengths under a header into km."""
    return {"metres": 0.001, "miles": 1.609344}.get(unit_of(header) or "", 1)
