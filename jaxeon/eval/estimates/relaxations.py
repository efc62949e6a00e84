"""Two networks with looser rules than the real one, as Numba loops over a block of requests.

Each takes the requests as rows of (pair, place in the sizes, ticks to it, ticks that it holds).
It fills a row of (hops, slots) for each, and returns the slots × ticks that were in use.
"""

import heapq
from typing import NamedTuple

import numpy as np

from jaxeon.multidomain.layers import flip, keep_starts
from jaxeon.support.kernels import kernel

PAIR, SIZE, END, PATH, CORE, FIRST = range(6)  # the columns of a lit lightpath
NOW, LIT, IN_USE = range(3)


class Tables(NamedTuple):
    """The k paths of each ordered pair."""

    fibres: np.ndarray  # [pairs, k, longest path]
    hops: np.ndarray  # [pairs, k]: 0 if it cannot be used
    widths: np.ndarray  # [pairs, k, sizes]


class Held(NamedTuple):
    """What lasts from block to block."""

    counters: np.ndarray  # [3]
    lit: np.ndarray  # [as many as there can be, 6]
    spare: np.ndarray  # the slots left in each cut, or the free ones: uint64[cores, fibres, words]


@kernel(nogil=True)
def _area(tables: Tables, one: np.ndarray) -> int:
    return tables.hops[one[PAIR], one[PATH]] * tables.widths[one[PAIR], one[PATH], one[SIZE]]


@kernel(nogil=True)
def _enter(tables: Tables, held: Held, outcome: np.ndarray) -> None:
    one = held.lit[held.counters[LIT]]
    held.counters[LIT] += 1
    outcome[0] = tables.hops[one[PAIR], one[PATH]]
    outcome[1] = tables.widths[one[PAIR], one[PATH], one[SIZE]]
    held.counters[IN_USE] += _area(tables, one)


@kernel(nogil=True)
def _arrive(tables: Tables, held: Held, request: np.ndarray) -> tuple[int, float]:
    """Move the clock on. Returns how many ended, which then follow the lit, and the use so far."""
    counters, lit = held.counters, held.lit
    before, use, number = counters[LIT], float(counters[IN_USE]) * request[2], 0
    counters[NOW] += request[2]
    while number < counters[LIT]:
        if lit[number, END] > counters[NOW]:
            number += 1
            continue
        use -= float(_area(tables, lit[number])) * (counters[NOW] - lit[number, END])
        counters[IN_USE] -= _area(tables, lit[number])
        counters[LIT] -= 1
        for column in range(lit.shape[1]):
            lit[number, column], lit[counters[LIT], column] = (
                lit[counters[LIT], column],
                lit[number, column],
            )
    return before - counters[LIT], use


@kernel(nogil=True)
def _waiting(held: Held, request: np.ndarray) -> np.ndarray:
    one = held.lit[held.counters[LIT]]
    one[PAIR], one[SIZE], one[END], one[PATH] = (
        request[0],
        request[1],
        held.counters[NOW] + request[3],
        0,
    )
    return one


@kernel(nogil=True)
def _take(spare: np.ndarray, crossed: np.ndarray, width: int) -> bool:
    """Returns whether every cut had that much."""
    least = 0
    for cut in range(len(spare)):
        spare[cut] -= width * crossed[cut]
        least = min(least, spare[cut])
    return least == 0


@kernel(nogil=True)
def through_cuts(
    tables: Tables, held: Held, requests: np.ndarray, outcomes: np.ndarray, crossing: np.ndarray
) -> float:
    """A request needs only its width, on path 0, of the slots left in each cut that it crosses."""
    total = 0.0
    for number, request in enumerate(requests):
        ended, use = _arrive(tables, held, request)
        total += use
        for one in held.lit[held.counters[LIT] : held.counters[LIT] + ended]:
            _take(held.spare, crossing[one[PAIR]], -tables.widths[one[PAIR], 0, one[SIZE]])
        one = _waiting(held, request)
        width = tables.widths[one[PAIR], 0, one[SIZE]]
        if _take(held.spare, crossing[one[PAIR]], width) and tables.hops[one[PAIR], 0]:
            _enter(tables, held, outcomes[number])
        else:
            _take(held.spare, crossing[one[PAIR]], -width)
    return total


@kernel(nogil=True)
def _flip(tables: Tables, free: np.ndarray, one: np.ndarray) -> None:
    pair, path = one[PAIR], one[PATH]
    fibres = tables.fibres[pair, path, : tables.hops[pair, path]]
    flip(free[one[CORE]], fibres, one[FIRST], tables.widths[pair, path, one[SIZE]])


@kernel(nogil=True)
def _light(tables: Tables, free: np.ndarray, one: np.ndarray, starts: np.ndarray) -> bool:
    """KSP-FF. `starts` is scratch: uint64[1, words]."""
    pair = one[PAIR]
    for path in range(tables.hops.shape[1]):
        for core in range(len(free) if tables.hops[pair, path] else 0):
            for word in range(starts.shape[1]):
                starts[0, word] = ~np.uint64(0)
                for hop in range(tables.hops[pair, path]):
                    starts[0, word] &= free[core, tables.fibres[pair, path, hop], word]
            keep_starts(starts, 0, tables.widths[pair, path, one[SIZE]])
            for word in range(starts.shape[1]):
                if starts[0, word]:
                    lowest = starts[0, word] & ~(starts[0, word] - np.uint64(1))
                    one[PATH], one[CORE], one[FIRST] = (
                        path,
                        core,
                        64 * word + round(np.log2(lowest)),
                    )
                    _flip(tables, free, one)
                    return True
    return False


@kernel(nogil=True)
def _copy(values: np.ndarray, into: np.ndarray) -> None:
    for number, value in enumerate(values):  # Numba takes many seconds to compile `into[:] =`
        into[number] = value


@kernel(nogil=True)
def _repack(tables: Tables, held: Held, empty: np.ndarray, starts: np.ndarray) -> bool:
    """Place the lit and the waiting one anew, by falling hops × slots and then by end."""
    every, free = held.lit[: held.counters[LIT] + 1].copy(), empty.copy()
    queue = [(0, 0, 0)][:0]
    for number, one in enumerate(every):
        one[PATH] = 0
        heapq.heappush(queue, (-_area(tables, one), one[END], number))
    while queue:
        if not _light(tables, free, every[heapq.heappop(queue)[2]], starts):
            return False
    _copy(every.ravel(), held.lit.ravel())
    _copy(free.ravel(), held.spare.ravel())
    held.counters[IN_USE] = 0
    for one in every[:-1]:
        held.counters[IN_USE] += _area(tables, one)
    return True


@kernel(nogil=True)
def with_repacking(
    tables: Tables, held: Held, requests: np.ndarray, outcomes: np.ndarray, empty: np.ndarray
) -> float:
    """KSP-FF, and for a request that it would block, all lightpaths placed anew at no cost."""
    total, starts = 0.0, empty[0, :1].copy()
    for number, request in enumerate(requests):
        ended, use = _arrive(tables, held, request)
        total += use
        for one in held.lit[held.counters[LIT] : held.counters[LIT] + ended]:
            _flip(tables, held.spare, one)
        one = _waiting(held, request)
        if _light(tables, held.spare, one, starts) or _repack(tables, held, empty, starts):
            _enter(tables, held, outcomes[number])
    return total
