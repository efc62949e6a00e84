"""Columns of numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

# A number in which the key can only be a thousands separator, or could be one.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}
_SPACED = re.compile(r"[+-]?\d{1,3}([ '’\u00a0\u202f]\d{3})+([.,]\d*)?")
_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")


def is_number(cell: str) -> bool:
    """Whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell) or _SPACED.fullmatch(cell))


def usual_mark(delimiter: str) -> str:
    """The decimal mark that goes with a delimiter."""
    return "," if delimiter == ";" else "."


def parse_numbers(
    cells: np.ndarray, usual: str, error: Callable[[int, str], Exception]
) -> tuple[np.ndarray, np.ndarray]:
    """Strings as float64, and as Python would spell them, with every digit.

    `error(row, cause)` makes what is raised for a cell that is no number. The cells show which
    decimal mark they use. If all that have a mark look like `1,050`, it must be `usual`, since the
    other one may as well separate thousands.
    """
    mark = _decimal_mark(cells, usual, error)
    if not (_holding(cells, _OTHER[mark]).any() or _holding(cells, "_").any()):
        texts = cells if mark == "." else np.strings.replace(cells, ",", ".")
        with suppress(ValueError):
            return texts.astype(float), texts
    numbers, texts = np.empty(len(cells)), cells.copy()
    for row, cell in enumerate(cells):
        try:
            texts[row] = text = _respelt(cell, mark)
            numbers[row] = float(text)
        except ValueError:
            mixed = _OTHER[mark] in cell and _holding(cells, mark).any()
            hint = f" (the column's decimal mark is {mark!r})" if mixed else ""
            if cell.startswith("="):
                hint = ", but a formula"
            raise error(row, f"{cell[:40]!r} is not a number{hint}") from None
    return numbers, texts


def _holding(cells: np.ndarray, character: str) -> np.ndarray:
    return np.strings.find(cells, character) >= 0


def _decimal_mark(cells: np.ndarray, usual: str, error: Callable[[int, str], Exception]) -> str:
    unusual = _holding(cells, _OTHER[usual])
    if not unusual.any():
        return usual
    for row in np.flatnonzero(unusual | _holding(cells, usual)):
        cell = cells[row]
        last = max(".,", key=cell.rfind)
        if not _GROUPED[last].fullmatch(cell):
            return last
        if cell.count(last) > 1:
            return _OTHER[last]
    row = unusual.argmax()
    whole, decimal = cells[row].replace(_OTHER[usual], ""), cells[row] + "0"
    raise error(
        int(row),
        f"{cells[row]!r} is ambiguous, as {_OTHER[usual]!r} may mark thousands or decimals; "
        f"write {whole} or {decimal}",
    )


def _respelt(cell: str, mark: str) -> str:
    cell = cell.replace("−", "-")
    if _GROUPED[_OTHER[mark]].fullmatch(cell):
        cell = cell.replace(_OTHER[mark], "")
    elif _SPACED.fullmatch(cell):
        cell = re.sub(r"[^\d.,+-]", "", cell)
    if _OTHER[mark] in cell or "_" in cell:
        raise ValueError(cell)
    return cell.replace(",", ".")
