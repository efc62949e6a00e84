"""Tables on standard output, and progress bars on standard error."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from jaxeon.support.progress import progress_bar

__all__ = ["print_table", "printing_notes", "progress_bar"]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table whole, however narrow the terminal. No cell is read as markup."""
    lines = [list(map(str, line)) for line in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip_longest(*lines, fillvalue="")]

    def aligned(line: list[str]) -> list[Text]:  # Rich's own way would strip a cell's last spaces
        return [Text(" " * (widths[n] - cell_len(c)) * (n > 0) + c) for n, c in enumerate(line)]

    columns = map(Column, aligned(lines[0]))
    table = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for line in lines[1:]:
        table.add_row(*aligned(line))
    Console(width=1000).print(table)


class _Printer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), flush=True)


@contextmanager
def printing_notes(shown: bool) -> Iterator[None]:
    """Print what the library logs, if `shown`."""
    logger, printer = logging.getLogger("jaxeon"), _Printer()
    level, propagate = logger.level, logger.propagate
    if shown:
        logger.addHandler(printer)
        logger.setLevel(logging.INFO)
        logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(printer)
        logger.setLevel(level)
        logger.propagate = propagate
