"""Node names, which different programs spell differently."""

import re
import unicodedata
from collections.abc import Collection, Iterable

from jaxeon.errors import InputError, unknown_name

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


def unknown_node(name: str, names: Iterable[str], nodes: Collection[str]) -> InputError:
    """The error for one of a file's `names` that is not among the network's `nodes`."""
    written, own = _whole_numbers(set(names)), _whole_numbers(nodes)
    if written and own and min(own) in (0, 1):
        first, shift = 1 - min(own), 2 * min(own) - 1
        if {number + shift for number in written} <= own:
            return InputError(
                f"unknown node {name!r}: the file seems to count nodes from {first}, and the "
                f"network counts from {min(own)}; "
                f"{'add 1 to' if shift > 0 else 'subtract 1 from'} each node in the file"
            )
    if written and not any(name_key(node).isdecimal() for node in nodes):
        some = ", ".join(natural_order(nodes)[:5])
        return InputError(
            f"unknown node {name!r}: the file numbers its nodes, but the network's have names, "
            f"such as {some}"
        )
    return unknown_name("node", name, nodes)


def _whole_numbers(names: Iterable[str]) -> set[int]:
    """The names as numbers, or nothing unless all of them are."""
    keys = set(map(name_key, names))
    return set(map(int, keys)) if all(re.fullmatch(r"0|[1-9]\d{0,17}", k) for k in keys) else set()


def natural_order(names: Iterable[str]) -> list[str]:
    """Sorted with runs of digits as numbers, so that `N2` comes before `N10`."""
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda run: run[0].zfill(20), name))
