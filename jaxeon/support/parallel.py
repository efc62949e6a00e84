"""Using every CPU core without configuring JAX: compiled calls from separate threads overlap."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> list[Result]:
    """`[function(item) for item in items]`, by default on a thread per core."""
    pool = ThreadPoolExecutor(threads or core_count())
    try:
        return list(pool.map(function, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def ahead(
    function: Callable[[Item], Result], items: list[Item], may_be_early: Callable[[Item], bool]
) -> Generator[tuple[Item, Callable[[], Result]], None, None]:
    """Takes each item out of the list, and gives it with a call that returns `function(item)`.

    For the next few that may be early, other threads work that out while the caller goes on.
    """
    pool, several = ThreadPoolExecutor(core_count()), len(items) > 1
    begun: deque[tuple[Item, Callable[[], Result]]] = deque()
    try:
        while items or begun:
            while items and len(begun) <= core_count():
                early = may_be_early(item := items.pop(0)) and several
                call = pool.submit(function, item).result if early else partial(function, item)
                begun.append((item, call))
            yield begun.popleft()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
