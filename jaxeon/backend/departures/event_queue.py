"""Departures for one replica on a CPU: a binary heap, so a step costs only what it changes.

A lightpath is known by `Lightpath.cell`, and its cell on each fibre names the next fibre. Cells
cannot collide and the heap has room for a lightpath in every one, so nothing can overflow. All
updates are dynamic slices: a scatter would stop XLA from compiling the simulation into one loop.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.backend.departures.due_steps import due_steps
from jaxeon.backend.departures.interface import Departures
from jaxeon.network import Lightpath, Network
from jaxeon.network.traffic import Request
from jaxeon.support.loops import at, put

_END, _NEXT = 0, 1  # the columns of `EventQueue.cells`
_CELL = 1  # the second column of either kind of entry


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EventQueue(Departures):
    """The live lightpaths, the earliest to end first."""

    size: Array  # int32
    entries: Array  # int32[2 + cells, 2]: (end, cell number), the root in row 1
    cells: Array  # int32[fibres, cores, slots, 2] at first slots: (end, next fibre and width)
    prolongs: bool = field(default=False, metadata={"static": True})  # cells may outlast entries

    @classmethod
    def empty(cls, network: Network, most: int | None = None) -> Self:
        """No lightpath, and room for the `most` that there can be: by default one in each cell."""
        cells = jnp.zeros((network.fibres, network.cores, network.slots, 2), jnp.int32)
        entries = jnp.zeros((2 + (most or network.cells), 2), jnp.int32)
        return cls(jnp.int32(0), entries, cells, prolongs=network.seats > 0)

    @property
    def _width_bits(self) -> int:
        """Those of a cell's second column that are under the next fibre."""
        return 16 if len(self.cells) < 2**15 else 13

    def _width(self, word: Array) -> Array:
        return word & (2**self._width_bits - 1)

    def open_block(
        self, lit: Array, now: Array, waiting: Request, following: Request, count: Array
    ) -> "BlockEventQueue":
        due = due_steps(following.gap, jnp.append(waiting.duration, following.duration[:-1]))
        heads, entries = jnp.full(1 + len(due), -1), jnp.zeros((len(due), 2), jnp.int32)
        return BlockEventQueue(self, jnp.where(due < count, due, -1), heads, entries, jnp.int32(0))

    def add(
        self, network: Network, used: Array, lightpath: Lightpath, end: Array
    ) -> tuple[Self, Array]:
        queue, used = self.light(used, lightpath, end)
        return queue.push(lightpath.cell(network), end, lightpath.route.hops > 0), used

    def light(self, used: Array, lightpath: Lightpath, end: Array) -> tuple[Self, Array]:
        """Write a lightpath into the cells and the spectrum."""
        route, core, first, width = lightpath
        block = spectrum.one_block(first, width, used.shape[-1])

        def light(done: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            used, cells, following = carry
            fibre = at(route.fibres, route.hops - 1 - done).astype(jnp.int32)
            used = put(used, at(used, fibre, core) | block, fibre, core)
            cell = jnp.stack([end, following << self._width_bits | width])
            cells = put(cells, cell, fibre, core, first)
            return used, cells, fibre

        used, cells, _ = lax.fori_loop(0, route.hops, light, (used, self.cells, jnp.int32(-1)))
        return replace(self, cells=cells), used

    def prolong(
        self, network: Network, used: Array, lightpath: Lightpath, end: Array, later: Array
    ) -> tuple[Self, Array]:
        """Only the cells change. The entry is put back into the heap when it falls due."""
        assert self.prolongs
        route, core, first, _ = lightpath

        def write(hop: Array, cells: Array) -> Array:
            return put(cells, later, at(route.fibres, hop).astype(jnp.int32), core, first, _END)

        return replace(self, cells=lax.fori_loop(0, route.hops, write, self.cells)), used

    def push(self, cell: Array, end: Array, lit: Array) -> Self:
        """If `lit`, have the lightpath with that cell number released at `end`."""

        def rises(carry: tuple[Array, Array]) -> Array:
            entries, hole = carry
            return lit & (hole > 1) & (at(entries, hole >> 1, _END) - end > 0)

        def rise(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            entries, hole = carry
            return put(entries, at(entries, hole >> 1), hole), hole >> 1

        entries, hole = lax.while_loop(rises, rise, (self.entries, self.size + 1))
        entries = put(entries, jnp.stack([end, cell]), hole)
        return replace(self, size=self.size + lit, entries=entries)

    def release(self, used: Array, in_service: Array, now: Array) -> tuple[Self, Array]:
        def due(carry: tuple[Array, ...]) -> Array:
            size, _, root, _ = carry
            return (size > 0) & (root[_END] - now <= 0)

        def pop(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            size, entries, root, used = carry
            rest = replace(self, size=size - 1, entries=_sink(entries, size))
            rest, used = rest.fall_due(used, root[_CELL], now)
            return rest.size, rest.entries, rest.entries[1], used

        # The root is carried apart: reading it beside the writes makes XLA copy the heap.
        start: tuple[Array, ...] = (self.size, self.entries, self.entries[1], used)
        size, entries, _, used = lax.while_loop(due, pop, start)
        return replace(self, size=size, entries=entries), used

    def fall_due(self, used: Array, cell: Array, now: Array) -> tuple[Self, Array]:
        """Free the lightpath of that cell number, unless it was prolonged past `now`."""
        _, cores, slots, _ = self.cells.shape
        row, first = divmod(cell.astype(jnp.uint32), slots)
        fibre, core, first = (x.astype(jnp.int32) for x in (*divmod(row, cores), first))
        width = self._width(at(self.cells, fibre, core, first, _NEXT))
        kept = ~spectrum.one_block(first, width, used.shape[-1])

        def darken(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            used, fibre = carry
            used = put(used, at(used, fibre, core) & kept, fibre, core)
            return used, at(self.cells, fibre, core, first, _NEXT) >> self._width_bits

        queue = self
        if self.prolongs:
            end = at(self.cells, fibre, core, first, _END)
            queue, fibre = self.push(cell, end, end - now > 0), jnp.where(end - now > 0, -1, fibre)
        return queue, lax.while_loop(lambda carry: carry[1] >= 0, darken, (used, fibre))[0]

    def cleared(self, wanted: Array) -> Self:
        return replace(self, size=jnp.where(wanted, 0, self.size))

    def slot_ends(self, network: Network, used: Array) -> Array:
        def upward(carry: tuple[Array, Array], slot: tuple[Array, Array]) -> tuple[Any, Array]:
            (left, end), (lit, cell) = carry, slot
            begins = lit & (left <= 0)  # other cells may be left over from released lightpaths
            left = jnp.where(begins, self._width(cell[..., _NEXT]), left)
            end = jnp.where(begins, cell[..., _END], end)
            return (left - 1, end), end

        lit = spectrum.unpack(used, network.slots)
        zeros = jnp.zeros(used.shape[:2], jnp.int32)
        slots = jnp.moveaxis(lit, 2, 0), jnp.moveaxis(self.cells, 2, 0)
        return jnp.moveaxis(lax.scan(upward, (zeros, zeros), slots)[1], 0, 2)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BlockEventQueue(Departures):
    """A queue, and for each step of a block a list of the earlier steps whose lightpaths then end.

    A lightpath that ends within the block needs no place in the heap. The others go there as ever,
    and the lists are empty when the block ends. A step adds one lightpath, for its own request.
    """

    queue: EventQueue
    due: Array  # int32[steps]: the list for each step's lightpath, or -1 for the heap
    heads: Array  # int32[1 + steps]: the first step in each list, or -1
    entries: Array  # int32[steps, 2]: (the next step in its list, its lightpath's cell number)
    step: Array  # int32

    def close_block(self, used: Array) -> EventQueue:
        return self.queue

    def add(
        self, network: Network, used: Array, lightpath: Lightpath, end: Array
    ) -> tuple[Self, Array]:
        (queue, used), cell = self.queue.light(used, lightpath, end), lightpath.cell(network)
        lit, due = lightpath.route.hops > 0, at(self.due, self.step)
        row = jnp.where(lit, 1 + due, 0)  # row 0 is never read out
        entries = put(self.entries, jnp.stack([at(self.heads, row), cell]), self.step)
        # The write depends on the read, so that XLA does not copy the heads.
        heads = put(self.heads, jnp.maximum(self.step, at(entries, self.step, 0)), row)
        queue = queue.push(cell, end, lit & (due < 0))
        return replace(self, queue=queue, heads=heads, entries=entries), used

    def prolong(
        self, network: Network, used: Array, lightpath: Lightpath, end: Array, later: Array
    ) -> tuple[Self, Array]:
        queue, used = self.queue.prolong(network, used, lightpath, end, later)
        return replace(self, queue=queue), used

    def release(self, used: Array, in_service: Array, now: Array) -> tuple[Self, Array]:
        def next_listed(carry: tuple[EventQueue, Array, Array]) -> tuple[EventQueue, Array, Array]:
            (queue, used, _), entry = carry, at(self.entries, carry[2])
            return *queue.fall_due(used, entry[_CELL], now), entry[0]

        listed = self.queue, used, at(self.heads, 1 + self.step)
        queue, used, _ = lax.while_loop(lambda carry: carry[2] >= 0, next_listed, listed)
        queue, used = queue.release(used, in_service, now)
        return replace(self, queue=queue, step=self.step + 1), used

    def slot_ends(self, network: Network, used: Array) -> Array:
        return self.queue.slot_ends(network, used)


def _sink(entries: Array, size: Array) -> Array:
    """Drop the root, and let the last entry sink from there to its place."""

    def earlier_child(entries: Array, hole: Array) -> Array:
        left = 2 * hole
        return left + (at(entries, left + 1, _END) - at(entries, left, _END) < 0)

    def sinks(carry: tuple[Array, Array, Array]) -> Array:
        entries, _, child = carry
        return (child < size) & (at(entries, child, _END) - at(entries, size, _END) < 0)

    def sink(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        entries, hole, child = carry
        entries = put(entries, at(entries, child), hole)
        return entries, child, earlier_child(entries, child)

    root = jnp.int32(1)
    entries, hole, _ = lax.while_loop(sinks, sink, (entries, root, earlier_child(entries, root)))
    return put(entries, at(entries, size), hole)
