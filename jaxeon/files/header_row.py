"""Finding a table's header below its title, and saying what is wrong if there is none."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jaxeon.errors import InputError
from jaxeon.files.numbers import is_number
from jaxeon.files.sheets import NoHeader, Sheet

HEADER_LINES = 100  # how far down the header is looked for

_CALLED = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_DELIMITERS = "".join(_CALLED)
_STRUCTURED = re.compile(r'\s*(?:(?P<XML><[?!])|(?P<JSON>\{\s*"|\[\s*[\[{]))')

Finder = Callable[[str, list[str]], list[int]]
"""From a column's name and a row of headers to the places of those that may be it."""


class TwoHeaders(InputError):
    """Two headers may mean one column."""


class Header(NamedTuple):
    """A row of headers. In a workbook no cell can spill into the next, but notes may lie aside."""

    line: int
    delimiter: str
    names: list[str]
    in_workbook: bool
    remark: str = ""  # that `delimiter` is that of the rows, and not the header's own


def find_header(lines: list[str], sheet: Sheet, columns: Sequence[str], find: Finder) -> Header:
    """The first of the sheet's top `lines` that names all the columns."""
    missed = []
    for header in _possible_headers(lines, bool(sheet.title), len(columns)):
        absent = [column for column in columns if not find(column, header.names)]
        if not absent:
            _check_first_row(header, lines, sheet.origin)
            return header
        missed.append((header, absent))
    if not any(line.strip() for line in lines):
        raise InputError(f"{sheet.origin}: the file is empty")
    if start := _STRUCTURED.match(sheet.text):
        line, cause = 1, f"{start.lastgroup}, not a table"
    else:
        line, cause = _fault(lines, missed, len(columns))
    raise NoHeader(f"{sheet.origin}, line {line}: {cause}; it should have {','.join(columns)}")


def _check_first_row(header: Header, lines: list[str], origin: str) -> None:
    """Refuse values that are split another way than their header, and do not match it."""
    for number, row in enumerate(lines[header.line :], header.line + 1):
        if row.strip(_DELIMITERS + "\n") and not _is_comment(row):
            split = {other: _split(row, other) for other in _DELIMITERS}
            other = max(split, key=lambda delimiter: len(split[delimiter]))
            if len(split[header.delimiter]) == 1 and any(map(is_number, split[other][2:])):
                raise NoHeader(
                    f"{origin}, line {number}: the header has {len(header.names)} names split by "
                    f"{_CALLED[header.delimiter]}, but this row has {len(split[other])} values "
                    f"split by {_CALLED[other]}"
                )
            return


def find_places(
    header: Header, origin: str, columns: Sequence[str], find: Finder
) -> dict[str, int]:
    """The place of each of the columns that the header has."""
    places = {}
    for column in columns:
        found = find(column, header.names)
        if len(found) > 1:
            first, second = (header.names[place] for place in found[:2])
            raise TwoHeaders(
                f"{origin}, line {header.line}: both {first!r} and {second!r} may be the column "
                f"{column}; give that name to just one"
            )
        if found:
            places[column] = found[0]
    return places


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def _possible_headers(lines: list[str], in_workbook: bool, least: int) -> Iterator[Header]:
    """A title or a comment may name columns among its words, so it must fit the row below it."""
    for number, line in enumerate(lines, 1):
        rows = (row for row in lines[number:] if row.strip(_DELIMITERS + "\n"))
        comment, following = _is_comment(line), next((r for r in rows if not _is_comment(r)), "")
        for delimiter in "," if in_workbook else _DELIMITERS:
            names, below = _split(line, delimiter), len(_split(following, delimiter))
            if delimiter == " " and re.search("[,;]", line):
                continue
            if not in_workbook and (mixed := _over_other_rows(number, line, delimiter, following)):
                yield mixed
                continue
            if delimiter == " " and comment:
                names = names[1:] if len(names) > below and names[0] in ("#", "%") else names
                if len(names) != below:
                    continue
            if following and below < least and (comment or delimiter == " "):
                continue
            if len(names) > 1:
                yield Header(number, delimiter, names, in_workbook)


def _over_other_rows(number: int, line: str, own: str, row: str) -> Header | None:
    """The header in a line, if the row below has a cell for each name, split another way."""
    names, below = _split(line.lstrip("#% ") if own == " " else line, own), _split(row, own)
    if len(below) >= len(names) or any(map(is_number, names)):
        return None
    for other in _DELIMITERS if len(below) == 1 else _DELIMITERS.strip(" "):
        cells = _split(row, other)
        if len(cells) == len(names) and any(map(is_number, cells)):
            remark = f"the header is split by {_CALLED[own]}, but the rows by {_CALLED[other]}"
            return Header(number, other, names, False, remark)
    return None


def _holds_values(header: Header) -> bool:
    numbers = list(map(is_number, header.names))
    return numbers[-1] or 2 * sum(numbers) > len(numbers)


def _fault(lines: list[str], missed: list[tuple[Header, list[str]]], least: int) -> tuple[int, str]:
    """The line and the cause, from the rows that were tried and the columns that each lacks."""
    # Splitting at spaces finds words in any title, so it is believed last.
    missed = [found for found in missed if found[0].delimiter != " "] or missed
    worded = [
        (header, absent)
        for header, absent in missed
        if not (_holds_values(header) or _is_comment(lines[header.line - 1]))
        and (len(header.names) >= least or len(absent) < least)
    ]
    values = [h for h, _ in missed if _holds_values(h) and len(h.names) >= least]
    if worded:
        header, absent = min(worded, key=lambda found: (len(found[1]), -len(found[0].names)))
        line, cause = header.line, f"no column {' or '.join(absent)} in the header"
    elif values:
        line, cause = values[0].line, "no header row above the values"
    else:
        line = next(number for number, text in enumerate(lines, 1) if text.strip())
        cause = f"fewer than {least} columns, split by , ; | tabs or spaces, in"
    return line, f"{cause} {lines[line - 1].strip()[:200]!r}"
