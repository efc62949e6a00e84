"""Sets of slots as 64-bit words, on the host.

Layer s of the layered graph holds the links on which a request fits from slot s on, so a set of
layers is a set of first slots. `free` is uint64[links, words], with zeros beyond the band.
"""

import numpy as np

from jaxeon.support.kernels import kernel

_ONE = np.uint64(1)


def empty_band(slots: int) -> np.ndarray:
    """The words of a link on which all `slots` are free."""
    return np.frombuffer((2**slots - 1).to_bytes(8 * -(-slots // 64), "little"), "<u8").copy()


@kernel(inline="always")
def keep_starts(sets: np.ndarray, row: int, width: int) -> None:
    """Reduce the free slots `sets[row]`, in place, to those that start `width` adjacent ones."""
    last, run = sets.shape[1] - 1, 1
    while run < width:
        step = min(run, width - run, 63)
        down, up = np.uint64(step), np.uint64(64 - step)
        for word in range(last):
            sets[row, word] &= sets[row, word] >> down | sets[row, word + 1] << up
        sets[row, last] &= sets[row, last] >> down
        run += step


@kernel()
def starts_on(free: np.ndarray, links: np.ndarray, width: int) -> np.ndarray:
    """The first slots of the windows of `width` that are free on all `links`."""
    starts = np.full((1, free.shape[1]), ~np.uint64(0))
    for link in links:
        for word in range(free.shape[1]):
            starts[0, word] &= free[link, word]
    keep_starts(starts, 0, width)
    return starts[0]


@kernel()
def members(slots: np.ndarray) -> np.ndarray:
    """The slots of a set, in rising order."""
    found, count = np.empty(64 * len(slots), np.int64), 0
    for slot in range(len(found)):
        found[count] = slot
        count += int(slots[slot >> 6] >> np.uint64(slot & 63) & _ONE == _ONE)
    return found[:count]


@kernel()
def is_empty(slots: np.ndarray) -> bool:
    """Whether a set has no member."""
    union = np.uint64(0)
    for word in slots:
        union |= word
    return bool(union == 0)


@kernel()
def flip(free: np.ndarray, links: np.ndarray, first_slot: int, width: int) -> None:
    """Take a free window on all `links`, or give back a taken one."""
    for link in links:
        for slot in range(first_slot, first_slot + width):
            free[link, slot >> 6] ^= _ONE << np.uint64(slot & 63)
