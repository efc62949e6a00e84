"""Tables on standard output, and progress bars on standard error."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from jaxeon.support.progress import progress_bar

__all__ = ["print_table", "printing_notes", "progress_bar"]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table whole, however narrow the terminal. No cell is read as markup."""
    columns = [
        Column(Text(name), justify="right" if i else "left") for i, name in enumerate(header)
    ]
    table = Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0)
    )
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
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
