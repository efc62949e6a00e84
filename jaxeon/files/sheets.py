"""Excel workbooks, whose sheets become CSV text so that one reader serves both."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from jaxeon.errors import InputError, InputWarning
from jaxeon.files.text import MEGABYTE, decode_text, read_bytes

MAX_WORKBOOK_BYTES = 32 * MEGABYTE  # unpacked

Content = TypeVar("Content")


class NoHeader(InputError):
    """No row names all the columns asked for, so the sheet may be laid out another way."""


class Sheet(NamedTuple):
    """A text file, or a sheet of a workbook as CSV with a line for each row.

    Attributes:
        origin: The file and the sheet, for messages.
        title: The sheet's name, or None for a text file.
    """

    text: str
    origin: str
    title: str | None = None


def read_sheets(path: str | Path, max_bytes: int) -> list[Sheet]:
    """A text file as one sheet, or a workbook's sheets that are not empty. At least one."""
    data = read_bytes(Path(path), max_bytes)
    if not data.startswith(b"PK\x03\x04"):
        return [Sheet(decode_text(data, path), str(path))]
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and such, which are not used
            sheets = list(_sheets(io.BytesIO(data), path))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{path}: a damaged workbook or zip archive ({cause:.200})") from None
    if not sheets:
        raise InputError(f"{path}: the workbook is empty")
    return sheets


def from_one_sheet(
    sheets: Sequence[Sheet], read: Callable[[Sheet], Content], titled: str
) -> Content:
    """Read the first sheet that fits, among those whose title matches `titled` if any does."""
    named = [sheet for sheet in sheets if re.search(titled, sheet.title or "", re.IGNORECASE)]
    candidates, faults = named or sheets, []
    for sheet in candidates:
        try:
            content = read(sheet)
        except NoHeader as fault:
            faults.append(str(fault))
            continue
        if rest := ", ".join(repr(other.title) for other in candidates[len(faults) + 1 :]):
            message = f"{sheet.origin}: this sheet is taken, and not {rest:.200}"
            warnings.warn(message, InputWarning, stacklevel=2)
        return content
    raise NoHeader("\n".join(faults[:5]))


def _sheets(file: io.BytesIO, path: str | Path) -> Iterator[Sheet]:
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
    from openpyxl import load_workbook

    size = 0
    with (
        closing(load_workbook(file, read_only=True, keep_links=False)) as written,
        closing(load_workbook(file, read_only=True, keep_links=False, data_only=True)) as computed,
    ):
        for page in written.worksheets:
            rows = []
            for row in _rows(page, computed[page.title]):
                # Gaps, and text that many cells share, take up no room in the file.
                size += 1 + len(row) + sum(map(len, row))
                if size > MAX_WORKBOOK_BYTES:
                    raise too_large
                rows.append(row)
            if any(map(any, rows)):
                width = max(map(len, rows))
                size += sum(width - len(row) for row in rows if row)
                if size > MAX_WORKBOOK_BYTES:
                    raise too_large
                text = io.StringIO()
                padded = (row and row + [""] * (width - len(row)) for row in rows)
                csv.writer(text, lineterminator="\n").writerows(padded)
                yield Sheet(text.getvalue(), f"{path}, sheet {page.title!r}", page.title)


def _rows(page: Any, results: Any) -> Iterator[list[str]]:
    """Each row's cells. A formula gives its saved result; one that has none stays as written."""
    page.reset_dimensions()  # the stated ones may be wrong
    results.reset_dimensions()
    saved = enumerate(results.iter_rows())  # parsed only as far as there are formulas
    for number, cells in enumerate(page.iter_rows()):
        values = [cell.value for cell in cells]
        if any(cell.data_type == "f" for cell in cells):
            row = next(row for place, row in saved if place == number)
            for place, cell in enumerate(row):
                if cell.value is not None or cell.data_type == "str":
                    values[place] = cell.value
        yield list(map(_text, values))


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else re.sub("[\r\n]+", " ", str(value))
