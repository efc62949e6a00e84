"""Departures for a block of steps on a CPU, listed under the step at which they fall due.

Once a block of traffic is drawn, it is known which arrival each departure precedes, so a lightpath
that ends within the block needs no place in the heap. The others go there as ever, and the lists
are empty when the block ends.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon.backend.departures.event_queue import EventQueue
from jaxeon.network import FibreRoute, Network
from jaxeon.network.traffic import Request
from jaxeon.support.loops import at, at_each, put

_LATE = np.uint32(2**31 - 1)  # ticks into a block from which nothing is listed
_NEAR = 8  # steps round a guess in which the true one is looked for
_NEXT, _CELL = 0, 1


class BlockEventQueue(NamedTuple):
    """A heap, and for each step a linked list of the earlier steps whose lightpaths then end."""

    heap: EventQueue
    due: Array  # int32[steps]: the list for each step's lightpath, or -1 for the heap
    heads: Array  # int32[1 + steps]: the first step in each list, or -1
    entries: Array  # int32[steps, 2]: (the next step in its list, its lightpath's cell number)
    step: Array  # int32

    @classmethod
    def open(
        cls, heap: EventQueue, waiting: Request, following: Request, count: Array
    ) -> "BlockEventQueue":
        """For `count` steps, which serve the waiting request and then those that follow."""
        durations = jnp.append(waiting.duration, following.duration[:-1])
        due = _due_steps(following.gap, durations)
        heads, entries = jnp.full(1 + len(due), -1), jnp.zeros((len(due), 2), jnp.int32)
        return cls(heap, jnp.where(due < count, due, -1), heads, entries, jnp.int32(0))

    def hold(
        self,
        network: Network,
        used: Array,
        route: FibreRoute,
        core: Array,
        first: Array,
        width: Array,
        end: Array,
    ) -> tuple["BlockEventQueue", Array]:
        """Light the slots until `end`, which must be that of the step's own request."""
        heap, used, cell = self.heap.light(used, route, core, first, width, end)
        lit, due = route.hops > 0, at(self.due, self.step)
        row = jnp.where(lit, 1 + due, 0)  # row 0 is never read out
        entries = put(self.entries, jnp.stack([at(self.heads, row), cell]), self.step)
        # The write depends on the read, so that XLA does not copy the heads.
        heads = put(self.heads, jnp.maximum(self.step, at(entries, self.step, _NEXT)), row)
        heap = heap.push(cell, end, lit & (due < 0))
        return BlockEventQueue(heap, self.due, heads, entries, self.step), used

    def release(self, network: Network, used: Array, now: Array) -> tuple["BlockEventQueue", Array]:
        """Free the slots that fall due by the next arrival, which `now` must be."""

        def darken(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            used, entry = carry[0], at(self.entries, carry[1])
            return self.heap.darken(used, entry[_CELL]), entry[_NEXT]

        listed = used, at(self.heads, 1 + self.step)
        used = lax.while_loop(lambda carry: carry[1] >= 0, darken, listed)[0]
        heap, used = self.heap.release(network, used, now)
        return self._replace(heap=heap, step=self.step + 1), used

    def slot_ends(self, network: Network, used: Array) -> Array:
        """The end of the lightpath on each used slot: int32[fibres, cores, slots]."""
        return self.heap.slot_ends(network, used)


def _due_steps(gaps: Array, durations: Array) -> Array:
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
