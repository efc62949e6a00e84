"""The one reader of tabular files: link lists, traces, demands, traffic matrices and the like."""

import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import ArrayLike

from jaxeon.errors import InputError
from jaxeon.files.header_row import HEADER_LINES, Finder, Header, find_header, find_places
from jaxeon.files.headers import find_column
from jaxeon.files.numbers import parse_numbers, usual_mark
from jaxeon.files.output import FORMULA
from jaxeon.files.sheets import Sheet, from_one_sheet, read_sheets
from jaxeon.files.text import MEGABYTE
from jaxeon.files.workbook import NO_RESULT, UNCALCULATED

MAX_TABLE_BYTES = 512 * MEGABYTE
_BLOCK_ROWS = 512  # rows held as Python objects at a time


@dataclass(frozen=True, eq=False)
class Table:
    """Some columns of a file, under their canonical names. Rows count from 0, below the header.

    Attributes:
        path: The file, for messages.
        cells: Each column as a NumPy array of trimmed strings.
        lines: The line of the file on which each row starts, from 1.
        decimal_mark: What `1,050` or `1.050` is taken to hold if its column does not tell.
        headers: What the file calls each column.
        unused: The file's other headers.
    """

    path: str | Path
    cells: dict[str, np.ndarray]
    lines: np.ndarray
    decimal_mark: str = "."
    headers: dict[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for column, cells in self.cells.items():
            self.refuse(cells == UNCALCULATED, f"{column} is {NO_RESULT}")

    @staticmethod
    def of(path: str, lines: ArrayLike, decimal_mark: str, **columns: Sequence[str]) -> "Table":
        """A table of cells that were found some other way."""
        cells = {name: np.array(column, StringDType()) for name, column in columns.items()}
        return Table(path, cells, np.asarray(lines), decimal_mark)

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


def read_table(path: str | Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Read `columns`, and those of `optional` that the file has. Other columns are ignored.

    The header may come below a title, name the columns in any order, case or usual alias, and
    be split by commas, semicolons, tabs, bars or spaces. There is at least one row.
    """
    sheets = read_sheets(path, MAX_TABLE_BYTES)
    return from_one_sheet(sheets, lambda sheet: sheet_table(sheet, columns, optional), "")


def sheet_table(
    sheet: Sheet, columns: Sequence[str], optional: Sequence[str] = (), find: Finder = find_column
) -> Table:
    """As `read_table`, for a sheet that has been read already."""
    # This takes a quarter of StringIO's memory.
    stream = io.TextIOWrapper(io.BytesIO(sheet.text.encode()), "utf-8")
    header = find_header(list(itertools.islice(stream, HEADER_LINES)), sheet, columns, find)
    stream.seek(0)
    places = find_places(header, sheet.origin, [*columns, *optional], find)
    return _collect(stream, header, places, sheet.origin)


def _collect(
    text: Iterator[str], header: Header, places: dict[str, int], path: str | Path
) -> Table:
    blocks: dict[str, list[np.ndarray]] = {n: [np.array([], StringDType())] for n in places}
    lines = [np.array([], int)]
    for cells, numbers in _blocks(itertools.islice(text, header.line, None), header, path):
        lines.append(numbers)
        for name, place in places.items():
            blocks[name].append(np.array(list(map(str.strip, cells[place])), StringDType()))
    joined = {name: np.concatenate(blocks.pop(name)) for name in places}
    starts = np.concatenate(lines)
    if header.in_workbook:
        filled = np.any([cells != "" for cells in joined.values()], axis=0)
        joined, starts = {name: cells[filled] for name, cells in joined.items()}, starts[filled]
    if not len(starts):
        raise InputError(f"{path}, line {header.line}: no rows below the header")
    headers = {name: header.names[place] for name, place in places.items()}
    unused = tuple(name for name in header.names if name and name not in headers.values())
    return Table(path, joined, starts, usual_mark(header.delimiter), headers, unused)


def _blocks(
    text: Iterator[str], header: Header, path: str | Path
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


def _is_data(row: list[str], header: Header, path: str | Path, line: int) -> bool:
    width = len(header.names)
    if not "".join(row).strip() or (len(row) < width and row[0].startswith("#")):
        return False
    if "".join(row[width:]).strip() and not header.in_workbook:
        raise InputError(
            f"{path}, line {line}: {len(row)} values under {width} headers; "
            f"put quotes around a value that holds {header.delimiter!r}"
        )
    return row != header.names  # files joined end to end repeat their header
