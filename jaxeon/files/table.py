"""The one reader of tabular files: link lists, traces, demands, traffic matrices and the like."""

import csv
import io
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType
from numpy.typing import ArrayLike

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn
from jaxeon.files.exact import Exact, as_written
from jaxeon.files.header_row import HEADER_LINES, Finder, Header, find_header, find_places
from jaxeon.files.headers import find_column, unit_column_for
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
        others: The header and the cells of those other columns that were kept.
    """

    path: str | Path
    cells: dict[str, np.ndarray]
    lines: np.ndarray
    decimal_mark: str = "."
    headers: dict[str, str] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    others: tuple[tuple[str, np.ndarray], ...] = ()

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

    def cell_error(self, column: str, row: int, cause: str) -> InputError:
        """As `error`, with the cell quoted before the cause."""
        return self.error(row, f"{column} {self.cells[column][row][:40]!r} {cause}")

    def line_names(self, rows: np.ndarray) -> list[str]:
        """The lines of some rows, as a warning lists them."""
        return [f"line {line}" for line in self.lines[rows].tolist()]

    def with_cells(self, column: str, cells: np.ndarray) -> "Table":
        """The same table with other cells in one column."""
        return replace(self, cells=self.cells | {column: cells})

    def only(self, rows: np.ndarray) -> "Table":
        """The same table with just some of its rows."""
        cells = {column: cells[rows] for column, cells in self.cells.items()}
        others = tuple((header, cells[rows]) for header, cells in self.others)
        return replace(self, cells=cells, lines=self.lines[rows], others=others)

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
        return self._parsed(column, blank)[0]

    def exact(self, column: str) -> Exact:
        """A column of numbers with every digit that is written."""
        return as_written(*self._parsed(column, None))

    def _parsed(self, column: str, blank: float | None) -> tuple[np.ndarray, np.ndarray]:
        cells = self.cells[column]
        empty = cells == ""
        if blank is None:
            self.refuse(empty, f"{column} is empty")
        values, texts = parse_numbers(
            np.where(empty, "0", cells) if empty.any() else cells,
            self.decimal_mark,
            lambda row, cause: self.error(row, f"{column} {cause}"),
        )
        self.refuse(np.isnan(values), f"{column} is not a number")
        self.refuse(np.isinf(values), f"{column} must be finite")
        values[empty] = blank
        return values, texts

    def integers(self, column: str) -> np.ndarray:
        """A column as int64. `4.0` is a whole number; `4.5` is an error."""
        values = self.numbers(column)
        self.refuse(values % 1 != 0, f"{column} must be a whole number")
        self.refuse(np.abs(values) >= 2**53, f"{column} is too large")
        return values.astype(np.int64)


def distinct(cells: np.ndarray | list[str]) -> tuple[list[str], np.ndarray]:
    """The different cells in the order in which they first come, and each cell's place in that."""
    texts = cells if isinstance(cells, list) else cells.tolist()
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return list(places), np.fromiter(map(places.__getitem__, texts), np.intp, len(texts))


def read_table(path: str | Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Read `columns`, and those of `optional` that the file has. Other columns are ignored.

    The header may come below a title, name the columns in any order, case or usual alias, and
    be split by commas, semicolons, tabs, bars or spaces. There is at least one row.
    """
    sheets = read_sheets(path, MAX_TABLE_BYTES)
    return from_one_sheet(sheets, lambda sheet: sheet_table(sheet, columns, optional), "")


def _states_units(header: str) -> bool:
    return unit_column_for(header) is not None


def sheet_table(
    sheet: Sheet,
    columns: Sequence[str],
    optional: Sequence[str] = (),
    find: Finder = find_column,
    keep: Callable[[str], bool] = _states_units,
) -> Table:
    """As `read_table`, for a sheet that has been read already. `keep` chooses `Table.others`."""
    top = list(itertools.islice(_lines(sheet), HEADER_LINES))
    header = find_header(top, sheet, columns, find)
    places = find_places(header, sheet.origin, [*columns, *optional], find)
    if header.remark:
        warn(f"{sheet.origin}, line {header.line}", header.remark)
    return table_below(sheet, header, places, keep)


def _lines(sheet: Sheet) -> Iterator[str]:
    # This takes a quarter of StringIO's memory.
    return io.TextIOWrapper(io.BytesIO(sheet.text.encode()), "utf-8")


def table_below(
    sheet: Sheet, header: Header, places: dict[str, int], keep: Callable[[str], bool]
) -> Table:
    """The columns at `places` of the rows below a header, and the others that `keep` chooses."""
    spare = [p for p, name in enumerate(header.names) if p not in places.values() and keep(name)]
    blocks = {place: [np.array([], StringDType())] for place in (*places.values(), *spare)}
    lines, text = [np.array([], int)], itertools.islice(_lines(sheet), header.line, None)
    for cells, numbers in _blocks(text, header, sheet.origin):
        lines.append(numbers)
        for place, column in blocks.items():
            column.append(np.array(list(map(str.strip, cells[place])), StringDType()))
    joined = {place: np.concatenate(blocks.pop(place)) for place in list(blocks)}
    headers = {name: header.names[place] for name, place in places.items()}
    table = Table(
        sheet.origin,
        {name: joined[place] for name, place in places.items()},
        np.concatenate(lines),
        usual_mark(header.delimiter),
        headers,
        tuple(name for name in header.names if name and name not in headers.values()),
        tuple((header.names[place], joined[place]) for place in spare),
    )
    if header.in_workbook:
        table = table.only(np.any([cells != "" for cells in table.cells.values()], axis=0))
    if not len(table):
        raise InputError(f"{sheet.origin}, line {header.line}: no rows below the header")
    return table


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
