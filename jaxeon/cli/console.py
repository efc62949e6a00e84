"""Tables on standard output, and progress bars on standard error."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console
from rich.markup import escape
from rich.progress import Progress
from rich.table import Column, Table
from rich.text import Text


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


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """A bar, on a terminal only. Yields `report(done, total, note="")`."""
    shown = sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=not shown) as bar:
        task = bar.add_task(label, total=None)

        def report(done: float, total: float, note: str = "") -> None:
            bar.update(task, completed=done, total=total, description=escape(f"{label} {note}"))

        yield report
