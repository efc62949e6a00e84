"""The one reader of tabular files: link lists, traces, demands, traffic matrices and the like."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.dtypes import StringDType

from jaxeon.errors import InputError
from jaxeon.files.headers import find_column
from jaxeon.files.numbers import parse_numbers
from jaxeon.files.output import FORMULA
from jaxeon.files.text import MEGABYTE, read_text

MAX_TABLE_BYTES = 512 * MEGABYTE

_MATRIX_COLUMNS = ["source", "target", "weight"]
_DELIMITERS = ",;\t| "
_HEADER_LINES = 100  # how far down the header is looked for
_BLOCK_ROWS = 512  # rows held as Python objects at a time


class NoHeader(InputError):
    """No row names all the columns asked for, so the file may be laid out another way."""


@dataclass(frozen=True, eq=False)
class Table:
    """Some columns of a file, under their canonical names. Rows count from 0, below the header.

    Attributes:
        path: The file, for messages.
        cells: Each column as a NumPy array of trimmed strings.
        lines: The line of the file on which each row starts, from 1.
        decimal_mark: What `1,050` or `1.050` is taken to hold if its column does not tell.
    """

    path: str | Path
    cells: dict[str, np.ndarray]
    lines: np.ndarray
    decimal_mark: str = "."

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the file and the line of `row`, for the caller to raise."""
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")

    def refuse(self, wrong: np.ndarray, cause: str) -> None:
        """Raise an error at the first row for which `wrong` is true, if there is one."""
        if wrong.any():
            raise self.error(int(wrong.argmax()), cause)

    def text(self, column: str) -> list[str]:
        """A column as written, but for the `'` that keeps a spreadsheet from running a formula."""
        cells = self.cells[column]
        self.refuse(cells == "", f"{column} is empty")
        shared: dict[str, str] = {}  # a name that recurs is held once
        texts = [shared.setdefault(cell, cell) for cell in cells]
        for row in np.flatnonzero(np.strings.startswith(cells, "'")):
            if FORMULA.match(texts[row]):
                texts[row] = texts[row][1:]
        return texts

    def numbers(self, column: str, blank: float | None = None) -> np.ndarray:
        """A column as float64. An empty cell gives `blank`, or an error if that is None."""
        cells = self.cells[column]
        empty = cells == ""
        if blank is None:
            self.refuse(empty, f"{column} is empty")
        values = parse_numbers(
            np.where(empty, "0", cells) if empty.any() else cells,
            self.decimal_mark,
            lambda row, cause: self.error(row, f"{column} {cause}"),
        )
        self.refuse(np.isnan(values), f"{column} is not a number")
        self.refuse(np.isinf(values), f"{column} must be finite")
        values[empty] = blank
        return values

    def integers(self, column: str) -> np.ndarray:
        """A column as int64. `4.0` is a whole number; `4.5` is an error."""
        values = self.numbers(column)
        self.refuse(values % 1 != 0, f"{column} must be a whole number")
        self.refuse(np.abs(values) >= 2**53, f"{column} is too large")
        return values.astype(np.int64)


class _Header(NamedTuple):
    line: int
    delimiter: str
    names: list[str]


def read_table(path: str | Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Read `columns`, and those of `optional` that the file has. Other columns are ignored.

    The header may come below a title, name the columns in any order, case or usual alias, and
    be split by commas, semicolons, tabs, bars or spaces. There is at least one row.
    `source,target,weight` may also be written as a square matrix, with a row for each source.
    """
    return parse_table(read_text(path, MAX_TABLE_BYTES), path, columns, optional)


def parse_table(
    text: str, path: str | Path, columns: Sequence[str], optional: Sequence[str] = ()
) -> Table:
    """As `read_table`, for text that has been read from `path` already."""
    stream = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # a quarter of StringIO's memory
    del text
    top = list(itertools.islice(stream, _HEADER_LINES))
    try:
        header = _find_header(top, path, columns)
    except NoHeader:
        if list(columns) == _MATRIX_COLUMNS and (square := _square([*top, *stream], path)):
            return square
        raise
    stream.seek(0)
    return _collect(stream, header, _places(header, path, [*columns, *optional]), path)


def _square(lines: list[str], path: str | Path) -> Table | None:
    """A row for each cell of a matrix with the same names across and down, if it is one."""
    for header in _possible_headers(lines[:_HEADER_LINES]):
        names, delimiter = header.names[1:], header.delimiter
        below = (_split(line, delimiter) for line in lines[header.line :])
        side = [cells[0] for cells in itertools.islice(filter(None, below), len(names) + 1)]
        if len(set(side)) == len(names) > 1 and sorted(side) == sorted(names):
            break
        if 2 * len(set(side) & set(names)) > len(names) > 2:
            odd = (Counter(side) - Counter(set(names))) + (Counter(names) - Counter(set(side)))
            raise InputError(
                f"{path}, line {header.line}: a matrix needs each name once across its top and "
                f"once down its side, which does not hold for {next(iter(odd))!r}"
            )
    else:
        return None
    grid = _collect(iter(lines), header, {str(i): i for i in range(len(names) + 1)}, path)
    labels, *columns = grid.cells.values()
    weights = np.stack(columns, axis=1).ravel()
    cells = {
        "source": labels.repeat(len(names)),
        "target": np.array(names * len(names), StringDType()),
        "weight": np.where((weights == "") | (weights == "-") | (weights == "–"), "0", weights),
    }
    return Table(path, cells, grid.lines.repeat(len(names)), grid.decimal_mark)


def _collect(
    text: Iterator[str], header: _Header, places: dict[str, int], path: str | Path
) -> Table:
    blocks: dict[str, list[np.ndarray]] = {name: [] for name in places}
    lines = []
    for cells, numbers in _blocks(itertools.islice(text, header.line, None), header, path):
        lines.append(numbers)
        for name, place in places.items():
            blocks[name].append(np.array(list(map(str.strip, cells[place])), StringDType()))
    if not lines:
        raise InputError(f"{path}: no rows below the header")
    joined = {name: np.concatenate(blocks.pop(name)) for name in places}
    return Table(path, joined, np.concatenate(lines), "," if header.delimiter == ";" else ".")


def _split(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _possible_headers(lines: list[str]) -> Iterator[_Header]:
    for number, line in enumerate(lines, 1):
        for delimiter in _DELIMITERS:
            # A title may well name the columns among its words.
            if delimiter != " " or not re.search("[,;]", line):
                yield _Header(number, delimiter, _split(line, delimiter))


def _find_header(lines: list[str], path: str | Path, columns: Sequence[str]) -> _Header:
    nearest, missing = None, list(columns)
    for header in _possible_headers(lines):
        absent = [column for column in columns if not find_column(column, header.names)]
        if not absent:
            return header
        if len(absent) < len(missing):
            nearest, missing = header, absent
    if not any(line.strip() for line in lines):
        raise InputError(f"{path}: the file is empty")
    if nearest is None:
        raise NoHeader(f"{path}: no header row; the first line should be {','.join(columns)}")
    raise NoHeader(
        f"{path}, line {nearest.line}: no column {' or '.join(missing)} among "
        f"{', '.join(nearest.names)[:200]}; the header should have {','.join(columns)}"
    )


def _places(header: _Header, path: str | Path, columns: Sequence[str]) -> dict[str, int]:
    places = {}
    for column in columns:
        found = find_column(column, header.names)
        if len(found) > 1:
            first, second = (header.names[place] for place in found[:2])
            raise InputError(
                f"{path}, line {header.line}: both {first!r} and {second!r} may be the column "
                f"{column}; give that name to just one"
            )
        if found:
            places[column] = found[0]
    return places


def _blocks(
    text: Iterator[str], header: _Header, path: str | Path
) -> Iterator[tuple[list[tuple[str, ...]], np.ndarray]]:
    """The data, some rows at a time: the cells of each column, and the line of each row."""
    reader = csv.reader(text, delimiter=header.delimiter, skipinitialspace=True, strict=True)
    line = header.line + 1
    while True:
        rows: list[list[str]] = []
        try:
            rows.extend(itertools.islice(reader, _BLOCK_ROWS))
        except csv.Error as error:
            line += sum(map(_height, rows))
            raise InputError(f"{path}, line {line}: a quote is out of place ({error})") from None
        if not rows:
            return
        following = header.line + reader.line_num + 1
        lines = np.arange(line, following)
        if len(lines) > len(rows):
            lines = np.cumsum([line, *map(_height, rows[:-1])])
        line = following
        if set(map(len, rows)) == {len(header.names)} and header.names not in rows:
            columns = list(zip(*rows, strict=True))
            if all(map(str.strip, columns[0])):  # nothing to tidy, which is the rule in large files
                yield columns, lines
                continue
        kept = [_is_data(row, header, path, n) for row, n in zip(rows, lines.tolist(), strict=True)]
        if any(kept):
            width = len(header.names)
            padded = ((row + [""] * width)[:width] for row in itertools.compress(rows, kept))
            yield list(zip(*padded, strict=True)), lines[kept]


def _height(row: list[str]) -> int:
    return 1 + "".join(row).count("\n")


def _is_data(row: list[str], header: _Header, path: str | Path, line: int) -> bool:
    width = len(header.names)
    if not "".join(row).strip() or (len(row) < width and row[0].startswith("#")):
        return False
    if "".join(row[width:]).strip():
        raise InputError(
            f"{path}, line {line}: {len(row)} values under {width} headers; "
            f"put quotes around a value that holds {header.delimiter!r}"
        )
    return row != header.names  # files joined end to end repeat their header
