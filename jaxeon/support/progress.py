"""Progress bars, on a terminal and in a notebook."""

import functools
import html
import inspect
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, ParamSpec, TypeVar

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_REDRAW_SECONDS = 0.2


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """A bar, on a terminal only. Yields `report(done, total, note="")`."""
    shown = sys.stderr.isatty()
    with Progress(console=Console(stderr=True), transient=True, disable=not shown) as bar:
        task = bar.add_task(label, total=None)

        def report(done: float, total: float, note: str = "") -> None:
            bar.update(task, completed=done, total=total, description=escape(f"{label} {note}"))

        yield report


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextmanager
def _notebook_bar(label: str) -> Iterator[Callable[..., None]]:
    """The same as plain HTML, since Rich's needs ipywidgets."""
    display: Any = sys.modules["IPython"].display.display
    shown, drawn = display({"text/plain": ""}, raw=True, display_id=True), -math.inf

    def report(done: float, total: float, note: str = "") -> None:
        nonlocal drawn
        if time.monotonic() - drawn >= _REDRAW_SECONDS:
            drawn, text = time.monotonic(), f"{label} {note}".strip()
            bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
            shown.update({"text/html": bar, "text/plain": text}, raw=True)

    try:
        yield report
    finally:
        shown.update({"text/plain": ""}, raw=True)


def showing_progress(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Let the function's `progress` be True or False too. In a notebook, the default is True."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        given, notebook = inspect.signature(function).bind(*args, **kwargs), _in_notebook()
        wanted = given.arguments.get("progress")  # it may have been given by its place
        with ExitStack() as bars:
            if wanted is True or (wanted is None and notebook):
                wanted = bars.enter_context((_notebook_bar if notebook else progress_bar)(""))
            given.arguments["progress"] = None if wanted is False else wanted
            return function(*given.args, **given.kwargs)

    return call
