"""The cells of an Excel workbook as text, with a mark where a formula has no true result."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from jaxeon.errors import InputError
from jaxeon.files.text import MEGABYTE

MAX_WORKBOOK_BYTES = 32 * MEGABYTE  # unpacked
UNCALCULATED = "<uncalculated formula>"
"""Stands in a cell, so that only a reader which needs that cell refuses the file."""

RECALCULATE = "recalculate the workbook in a spreadsheet program and save it, or write values"
NO_RESULT = f"a formula with no saved result, as it was never calculated; {RECALCULATE}"

# The XML is searched because openpyxl reports `fullCalcOnLoad` even where it is absent.
_LEFT_TO_THE_READER = re.compile(
    rb"""calcPr\b[^>]*\b(fullCalcOnLoad=["'](1|true)|calc(OnSave|Completed)=["'](0|false))"""
)
_PLACEHOLDERS = ("", "0", str(datetime.time()), str(datetime.timedelta()))


class Page(NamedTuple):
    """Rows of cells under a title, and what is doubtful about them, if anything."""

    title: str
    rows: list[list[str]]
    doubt: str = ""


def workbook_pages(file: io.BytesIO, path: str | Path) -> Iterator[Page]:
    """The sheets that are not empty."""
    too_large = InputError(
        f"{path}: unpacked, the workbook is larger than the limit of "
        f"{MAX_WORKBOOK_BYTES / MEGABYTE:g} MB; save the sheet as CSV"
    )
    with zipfile.ZipFile(file) as archive:  # it never unpacks more than a part declares
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                f"{path}: an archive, not an .xlsx workbook; unpack it, or save it as CSV"
            )
        if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise too_large
        stale = bool(_LEFT_TO_THE_READER.search(archive.read("xl/workbook.xml")))
    from openpyxl import load_workbook

    size = 0
    with (
        closing(load_workbook(file, read_only=True, keep_links=False)) as written,
        closing(load_workbook(file, read_only=True, keep_links=False, data_only=True)) as computed,
    ):
        for page in written.worksheets:
            rows, formulas = [], []
            for row, found in _rows(page, computed[page.title]):
                # Gaps, and text that many cells share, take up no room in the file.
                size += 1 + len(row) + sum(map(len, row))
                if size > MAX_WORKBOOK_BYTES:
                    raise too_large
                rows.append(row)
                formulas += found
            doubt = _mark_placeholders(rows, formulas, stale)
            if any(map(any, rows)):
                width = max(map(len, rows))
                size += sum(width - len(row) for row in rows if row)
                if size > MAX_WORKBOOK_BYTES:
                    raise too_large
                padded = [row and row + [""] * (width - len(row)) for row in rows]
                yield Page(page.title, padded, doubt)


class _Formula(NamedTuple):
    """A formula's cell, counted from 0, and how many rows and columns its results fill."""

    row: int
    column: int
    height: int = 1
    width: int = 1


def _rows(page: Any, results: Any) -> Iterator[tuple[list[str], list[_Formula]]]:
    """Each row's cells, in which a formula gives its saved result, and the row's formulas."""
    from openpyxl.worksheet.cell_range import CellRange

    page.reset_dimensions()  # the stated ones may be wrong
    results.reset_dimensions()
    saved = enumerate(results.iter_rows())  # parsed only as far as there are formulas
    for number, cells in enumerate(page.iter_rows()):
        values, formulas = [cell.value for cell in cells], []
        if places := [place for place, cell in enumerate(cells) if cell.data_type == "f"]:
            row = next(row for place, row in saved if place == number)
            for place in places:
                area = CellRange(getattr(values[place], "ref", None) or "A1").size
                formulas.append(_Formula(number, place, area["rows"], area["columns"]))
                has_result = row[place].value is not None or row[place].data_type == "str"
                values[place] = row[place].value if has_result else UNCALCULATED
        yield list(map(cell_text, values)), formulas


def _mark_placeholders(rows: list[list[str]], formulas: list[_Formula], stale: bool) -> str:
    """Mark what a program that cannot calculate stored for formulas. Returns any doubt left.

    Such a program stores 0 and asks for a calculation on loading. But it asks for one too when
    it was given the results, and then a 0 among them may be true.
    """

    def cells(formula: _Formula) -> Iterator[tuple[list[str], int]]:
        for row in rows[formula.row : formula.row + formula.height]:
            for column in range(formula.column, min(formula.column + formula.width, len(row))):
                yield row, column

    saved = [f for f in formulas if rows[f.row][f.column] != UNCALCULATED]
    blank = [f for f in saved if all(row[column] in _PLACEHOLDERS for row, column in cells(f))]
    nothing_else = len(blank) == len(saved)
    for formula in set(formulas) - set(saved) | set(blank if stale and nothing_else else ()):
        for row, column in cells(formula):
            row[column] = UNCALCULATED
    zeros = [f for f in blank if rows[f.row][f.column] not in ("", UNCALCULATED)]
    # A spreadsheet program may save the zeros again without calculating, and drop the request.
    if zeros and (stale or (nothing_else and len(zeros) > 1)):
        return (
            f"a formula in line {zeros[0].row + 1} has the result 0 ({len(zeros):,} in all), as "
            f"has one that was never calculated; if that is wrong, {RECALCULATE}"
        )
    return ""


def cell_text(value: object) -> str:
    """A value as one line of text, and a whole number without its `.0`."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else re.sub("[\r\n]+", " ", str(value))
