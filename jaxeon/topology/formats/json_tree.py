"""JSON whose objects know their lines."""

import json
import re
from collections.abc import Iterator
from typing import Any

_UP_TO_A_BRACE = re.compile(r'(?:[^"{}]++|"(?:[^"\\]++|\\.)*+")*+([{}])')


class _Object(dict[str, Any]):
    __slots__ = ("line",)
    line: int


def parse_json(text: str) -> Any:
    """As `json.loads`."""
    lines = _opening_lines(text)

    def located(pairs: list[tuple[str, Any]]) -> _Object:
        made = _Object(pairs)
        made.line = next(lines)
        return made

    return json.loads(text, object_pairs_hook=located)


def line_of(value: Any) -> int:
    """The line on which an object starts, or 0 for anything else."""
    return value.line if isinstance(value, _Object) else 0


def _opening_lines(text: str) -> Iterator[int]:
    """Where each object opens, in the order in which they close, as the parser meets them."""
    line, place, opened = 1, 0, []
    while found := _UP_TO_A_BRACE.match(text, place):
        line += text.count("\n", place, place := found.end())
        if found[1] == "{":
            opened.append(line)
        else:
            yield opened.pop()
