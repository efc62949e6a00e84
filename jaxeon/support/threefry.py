"""Random bits by Threefry-2x32 (Salmon et al., 2011), the same as JAX's but quicker on a CPU.

There JAX keeps the rounds as a loop, which goes over the whole array five times.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.random import threefry_2x32

from jaxeon.support.modes import on_accelerator

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)
_MANY = 256  # counters, from which the longer code pays for its compiling


def random_words(key: Array, low: Array, highs: list[Array]) -> list[tuple[Array, Array]]:
    """For each of `highs`, two words for each counter (low, high). All are uint32[n]."""
    if len(highs) < 2 or len(low) < _MANY or on_accelerator():
        pairs = (threefry_2x32((key[0], key[1]), jnp.stack([low, high])) for high in highs)
        return [(pair[0], pair[1]) for pair in pairs]
    # A loop, because XLA would repeat all the rounds inside each user of the words.
    words = lax.map(lambda high: _unrolled(key, low, high), jnp.stack(highs))
    return list(zip(*words, strict=True))


def _unrolled(key: Array, first: Array, second: Array) -> tuple[Array, Array]:
    keys = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    first, second = first + keys[0], second + keys[1]
    for group in range(1, 6):
        for by in _ROTATIONS[1 - group % 2]:
            first += second
            second = ((second << by) | (second >> (32 - by))) ^ first
        first += keys[group % 3]
        second += keys[(group + 1) % 3] + group
    return first, second
