"""Node names, which different programs spell differently."""

import re
import unicodedata
from collections.abc import Iterable

_DECIMAL = re.compile(r"(-?\d+)\.0+")
_SCIENTIFIC = re.compile(r"\d(\.\d+)?[eE]\+0\d")  # as numpy.savetxt writes


def name_key(name: str) -> str:
    """What the spellings of a name share: one Unicode form, plain spaces, and `2` for `2.0`."""
    if "." in name or "+" in name:
        if whole := _DECIMAL.fullmatch(name):
            return whole[1]
        if _SCIENTIFIC.fullmatch(name) and float(name).is_integer():
            return str(int(float(name)))
    return unicodedata.normalize("NFC", name).replace("\u00a0", " ")


def respell(names: Iterable[str], known: Iterable[str]) -> list[str]:
    """Each name as `known` spells it. One that it has in no spelling stays as it is."""
    names, known = list(names), set(known)
    if not (strange := set(names) - known):
        return names
    spelling = {name_key(name): name for name in sorted(known, reverse=True)}
    found = {name: spelling.get(name_key(name), name) for name in strange}
    return [found.get(name, name) for name in names]


def natural_order(names: Iterable[str]) -> list[str]:
    """Sorted with runs of digits as numbers, so that `N2` comes before `N10`."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name))
