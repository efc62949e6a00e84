"""For each request of a block, the step after which its lightpath has ended."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon.support.loops import at_each

_LATE = np.uint32(2**31 - 1)  # ticks into a block from which nothing is listed
_NEAR = 8  # steps round a guess in which the true one is looked for


def due_steps(gaps: Array, durations: Array) -> Array:
    """For each step, the first one after which its request has ended, or -1 if that is not found.

    Arrivals are nearly even, so a few guesses from their mean gap come close.
    """

    def arrive(clock: Array, gap: Array) -> tuple[Array, Array]:
        return jnp.minimum(clock + gap, _LATE), clock

    last, clocks = lax.scan(arrive, jnp.uint32(0), gaps.astype(jnp.uint32))
    ends = jnp.minimum(clocks + durations.astype(jnp.uint32), _LATE).astype(jnp.int32)
    steps = len(gaps)
    clocks = jnp.concatenate([clocks, jnp.full(_NEAR, last)]).astype(jnp.int32)
    rate = (clocks[:steps] < _LATE).sum() / jnp.maximum(last, 1).astype(jnp.float32)

    def closer(_: Any, guess: Array) -> Array:
        ahead = (ends - at_each(clocks, guess)) * rate
        return jnp.clip(guess + ahead.astype(jnp.int32), 0, steps)

    def clocks_from(low: Array) -> Array:
        return lax.dynamic_slice_in_dim(clocks, low.astype(jnp.uint32), _NEAR)

    own = lax.iota(jnp.int32, steps)
    low = jnp.maximum(lax.fori_loop(0, 4, closer, own) - _NEAR // 2, own)
    before = (jax.vmap(clocks_from)(low) < ends[:, None]).sum(1, dtype=jnp.int32)
    found = ((before > 0) | (low == own)) & (before < _NEAR) & (ends < _LATE)
    return jnp.where(found, low + jnp.maximum(before - 1, 0), -1)
