"""Text files, workbooks and arrays as sheets of CSV text, so that one reader serves them all."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from jaxeon.errors import InputError, warn_caller
from jaxeon.files.arrays import array_format, array_pages
from jaxeon.files.assumptions import warn
from jaxeon.files.text import decode_text, read_bytes
from jaxeon.files.workbook import NO_RESULT, UNCALCULATED, Page, workbook_pages

Content = TypeVar("Content")


class NoHeader(InputError):
    """No row names all the columns asked for, so the sheet may be laid out another way."""


class Sheet(NamedTuple):
    """A text file, or an array or a workbook's sheet as CSV with a line for each row.

    Attributes:
        origin: The file and the sheet, for messages.
        title: The sheet's name, or None for a text file.
    """

    text: str
    origin: str
    title: str | None = None


def read_sheets(path: str | Path, max_bytes: int) -> list[Sheet]:
    """A text file as one sheet, a workbook's sheets, or a file's arrays. At least one."""
    data = read_bytes(Path(path), max_bytes)
    arrays = array_format(data, path)
    if not (arrays or data.startswith(b"PK\x03\x04")):
        return [Sheet(decode_text(data, path), str(path))]
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and such, which are not used
            if arrays:
                pages = array_pages(data, path, arrays)
            else:
                pages = list(workbook_pages(io.BytesIO(data), path))
    except InputError:
        raise
    except Exception as error:  # the libraries let through whatever a damaged part raises
        what = f"{arrays} file" if arrays else "workbook or zip archive"
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{path}: a damaged {what} ({cause:.200})") from None
    if not pages:
        raise InputError(f"{path}: the workbook is empty")
    part = f"{arrays} matrix" if arrays else "sheet"
    return [_sheet(page, f"{path}, {part} {page.title!r}") for page in pages]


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
            faults.append("\n".join(filter(None, [_uncalculated(sheet), str(fault)])))
            continue
        except InputError as fault:
            if (cause := _uncalculated(sheet)) and NO_RESULT not in str(fault):
                raise InputError(f"{fault}\n{cause}") from None
            raise
        for cause in filter(None, map(_uncalculated, candidates[: len(faults)])):
            warn_caller(f"{cause}; that sheet is passed over")
        if rest := ", ".join(repr(other.title) for other in candidates[len(faults) + 1 :]):
            warn(sheet.origin, f"this one is taken, and not {rest:.200}")
        return content
    raise NoHeader("\n".join(faults[:5]))


def _sheet(page: Page, origin: str) -> Sheet:
    if page.doubt:
        warn(origin, page.doubt)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(page.rows)
    return Sheet(text.getvalue(), origin, page.title)


def _uncalculated(sheet: Sheet) -> str:
    """Where a sheet's first formula without a result is, which may be why it cannot be read."""
    if not sheet.title or (place := sheet.text.find(UNCALCULATED)) < 0:
        return ""
    line = sheet.text.count("\n", 0, place) + 1
    return f"{sheet.origin}, line {line}: {NO_RESULT}"
