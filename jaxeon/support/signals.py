"""Putting off SIGTERM, which is how a scheduler asks a job to stop, until its work is saved."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

TERMINATED = 128 + signal.SIGTERM
"""The status that a shell reports for a process which SIGTERM ended."""


@contextmanager
def deferred_sigterm() -> Iterator[Callable[[], bool]]:
    """Yield a function that says whether SIGTERM has come. If it has, exit when the block ends.

    A program's own handler is left in place. Python gives signals to the main thread alone.
    """
    received: list[int] = []
    is_main_thread = threading.current_thread() is threading.main_thread()
    ours = is_main_thread and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        yield lambda: bool(received)
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if received:
        raise SystemExit(TERMINATED)
