"""Sets of slots packed into 32-bit words. All of jaxeon's bit tricks live here.

Slot `s` is bit `s % 32` of word `s // 32`. Words run along the last axis, and any leading axes
(links, cores, paths) broadcast. Bits above the band are always 0.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxeon.loops import repeat_while

WORD = 32
NONE = 1 << 20
"""What `lowest` gives for an empty set: above every slot."""

_ONES = np.uint32(0xFFFFFFFF)


def word_count(slots: int) -> int:
    """The words that hold a band of `slots`."""
    return -(-slots // WORD)


def pack(flags: ArrayLike) -> Array:
    """bool[..., slots] → uint32[..., words]."""
    bits = jnp.asarray(flags, jnp.uint32)
    padding = [(0, 0)] * (bits.ndim - 1) + [(0, -bits.shape[-1] % WORD)]
    bits = jnp.pad(bits, padding).reshape(*bits.shape[:-1], word_count(bits.shape[-1]), WORD)
    return (bits << np.arange(WORD, dtype=np.uint32)).sum(-1, dtype=jnp.uint32)


def unpack(words: Array, slots: int) -> Array:
    """uint32[..., words] → bool[..., slots]."""
    bits = (words[..., None] >> np.arange(WORD, dtype=np.uint32)) & 1
    return bits.reshape(*words.shape[:-1], words.shape[-1] * WORD)[..., :slots] != 0


def _word_starts(words: int) -> Array:
    return lax.iota(jnp.int32, words) * WORD


def below(slot: ArrayLike, words: int) -> Array:
    """The slots under `slot`: int[...] → uint32[..., words]."""
    bits = jnp.maximum(jnp.asarray(slot)[..., None] - _word_starts(words), 0)
    return ~(_ONES << bits.astype(jnp.uint32))  # XLA shifts by 32 or more give 0


def block(first: ArrayLike, width: ArrayLike, words: int) -> Array:
    """The `width` slots from `first` up: int[...] → uint32[..., words]."""
    return below(jnp.add(first, width), words) & ~below(first, words)


def complement(words: Array, slots: int) -> Array:
    """The slots of the band that are not in the set: free from used, or used from free."""
    return ~words & below(slots, words.shape[-1])


def union(words: Array, axis: int) -> Array:
    """The slots that are in any of the sets along `axis`."""
    return lax.reduce(words, np.uint32(0), lax.bitwise_or, (axis % words.ndim,))


def count(words: Array) -> Array:
    """The size of each set: int32[...]."""
    return lax.population_count(words).sum(-1, dtype=jnp.int32)


def lowest(words: Array) -> Array:
    """The lowest slot of each set, or `NONE`: int32[...]."""
    bit = lax.population_count(~words & (words - 1)).astype(jnp.int32)
    return jnp.where(words != 0, _word_starts(words.shape[-1]) + bit, NONE).min(-1)


def highest(words: Array) -> Array:
    """The highest slot of each set, or -1: int32[...]."""
    bit = WORD - 1 - lax.clz(words).astype(jnp.int32)
    return jnp.where(words != 0, _word_starts(words.shape[-1]) + bit, -1).max(-1)


def _word_above(words: Array) -> Array:
    return lax.pad(words, np.uint32(0), [(0, 0, 0)] * (words.ndim - 1) + [(-1, 1, 0)])


def shift_down(words: Array, by: ArrayLike) -> Array:
    """Slot `s` is in the result if `s + by` is in the set, for `by` from 0 to 32."""
    by = jnp.asarray(by, jnp.uint32)[..., None]
    return (words >> by) | (_word_above(words) << (WORD - by))


def shift_up(words: Array, by: ArrayLike) -> Array:
    """Slot `s` is in the result if `s - by` is in the set. It may spill over the band's top."""
    by = jnp.asarray(by, jnp.uint32)[..., None]
    under = lax.pad(words, np.uint32(0), [(0, 0, 0)] * (words.ndim - 1) + [(1, -1, 0)])
    return (words << by) | (under >> (WORD - by))


def run_starts(words: Array) -> Array:
    """The lowest slot of each maximal run."""
    return words & ~shift_up(words, 1)


def run_ends(words: Array) -> Array:
    """The highest slot of each maximal run."""
    return words & ~shift_down(words, 1)


def run_edges(words: Array) -> Array:
    """The lowest and the highest slot of each maximal run."""
    return run_starts(words) | run_ends(words)


def fitting_starts(free: Array, width: ArrayLike, widest: int | None = None) -> Array:
    """The slots at which `width` (int[...], at least 1) adjacent free ones begin.

    `widest` is a static bound on `width`. With one of at most 32 the result needs no loop.
    """
    width = jnp.asarray(width, jnp.int32)
    bound = WORD if widest is None else min(widest, WORD)
    narrow = jnp.minimum(width, bound)[..., None]
    # A run of up to 32 slots that starts in one word ends in the next, so the two suffice.
    starts, above, run = free, _word_above(free), 1
    while run < bound:
        by = jnp.clip(narrow - run, 0, run).astype(jnp.uint32)
        starts &= (starts >> by) | (above << (WORD - by))
        above &= above >> by
        run *= 2
    if widest is not None and widest <= WORD:
        return starts

    def lengthen(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        starts, missing = carry
        by = jnp.minimum(missing, WORD)
        return starts & shift_down(starts, by), missing - by

    missing = jnp.maximum(width - WORD, 0)
    return repeat_while(lambda carry: (carry[1] > 0).any(), lengthen, (starts, missing))[0]


def run_lengths(words: Array, slots: int) -> Array:
    """For each slot, how many slots of the set follow from it without a gap: int32[..., slots]."""
    index = lax.iota(jnp.int32, slots)
    gaps = jnp.where(unpack(words, slots), slots, index)
    return lax.cummin(gaps, gaps.ndim - 1, reverse=True) - index
