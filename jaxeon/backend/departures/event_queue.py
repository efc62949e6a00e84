"""Departures for one replica on a CPU: a binary heap, so a step costs only what it changes.

A lightpath is known by its cell on its first fibre, and each cell names the next fibre. Cells
cannot collide and the heap has room for a lightpath in every place that can hold one, so nothing
can overflow. All updates are dynamic slices: a scatter would stop XLA from compiling the
simulation into one native loop.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Network
from jaxeon.support.loops import at, put

_END, _NEXT = 0, 1


class EventQueue(NamedTuple):
    """The live lightpaths, the earliest to end first."""

    size: Array  # int32
    entries: Array  # int32[1 + capacity, 2]: (end, cell number), the root in row 1
    cells: Array  # int32[fibres, cores, slots, 2] at first slots: (end, next fibre << 16 | width)

    @classmethod
    def empty(cls, network: Network) -> "EventQueue":
        """No lightpath."""
        s = network.scenario
        capacity = s.fibres * s.cores * (s.slots // (1 + s.guard))
        cells = jnp.zeros((s.fibres, s.cores, s.slots, 2), jnp.int32)
        return cls(jnp.int32(0), jnp.zeros((capacity + 2, 2), jnp.int32), cells)

    def hold(
        self,
        network: Network,
        used: Array,
        route: FibreRoute,
        core: Array,
        first: Array,
        width: Array,
        end: Array,
    ) -> tuple["EventQueue", Array]:
        """Light the slots until `end`. A route of no hops changes nothing."""
        heap, used, cell = self.light(used, route, core, first, width, end)
        return heap.push(cell, end, route.hops > 0), used

    def light(
        self, used: Array, route: FibreRoute, core: Array, first: Array, width: Array, end: Array
    ) -> tuple["EventQueue", Array, Array]:
        """Write a lightpath into the cells and the spectrum, and give its cell number."""
        _, cores, slots, _ = self.cells.shape
        block = spectrum.one_block(first, width, used.shape[-1])

        def light(hop: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            used, cells, before = carry
            fibre = at(route.fibres, hop).astype(jnp.int32)
            used = put(used, at(used, fibre, core) | block, fibre, core)
            cells = put(cells, jnp.stack([end, before << 16 | width]), fibre, core, first)
            return used, cells, fibre

        used, cells, fibre = lax.fori_loop(0, route.hops, light, (used, self.cells, jnp.int32(-1)))
        return self._replace(cells=cells), used, (fibre * cores + core) * slots + first

    def push(self, cell: Array, end: Array, lit: Array) -> "EventQueue":
        """If `lit`, have the lightpath with that cell number released at `end`."""

        def rises(carry: tuple[Array, Array]) -> Array:
            entries, hole = carry
            return lit & (hole > 1) & (at(entries, hole >> 1, _END) - end > 0)

        def rise(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            entries, hole = carry
            return put(entries, at(entries, hole >> 1), hole), hole >> 1

        entries, hole = lax.while_loop(rises, rise, (self.entries, self.size + 1))
        return EventQueue(self.size + lit, put(entries, jnp.stack([end, cell]), hole), self.cells)

    def release(self, network: Network, used: Array, now: Array) -> tuple["EventQueue", Array]:
        """Free the slots of every lightpath that ends at or before `now`."""

        def due(carry: tuple[Array, ...]) -> Array:
            size, _, root, _ = carry
            return (size > 0) & (root[_END] - now <= 0)

        def pop(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            size, entries, root, used = carry
            used = self.darken(used, root[_NEXT])
            entries = _sink(entries, size)
            return size - 1, entries, entries[1], used

        # The root is carried apart: reading it beside the writes makes XLA copy the heap.
        start: tuple[Array, ...] = (self.size, self.entries, self.entries[1], used)
        size, entries, _, used = lax.while_loop(due, pop, start)
        return EventQueue(size, entries, self.cells), used

    def darken(self, used: Array, cell: Array) -> Array:
        """The spectrum without the lightpath of that cell number."""
        _, cores, slots, _ = self.cells.shape
        row, first = divmod(cell.astype(jnp.uint32), slots)
        fibre, core, first = (x.astype(jnp.int32) for x in (*divmod(row, cores), first))
        width = at(self.cells, fibre, core, first, _NEXT) & 0xFFFF
        kept = ~spectrum.one_block(first, width, used.shape[-1])

        def darken(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            used, fibre = carry
            used = put(used, at(used, fibre, core) & kept, fibre, core)
            return used, at(self.cells, fibre, core, first, _NEXT) >> 16

        return lax.while_loop(lambda carry: carry[1] >= 0, darken, (used, fibre))[0]

    def slot_ends(self, network: Network, used: Array) -> Array:
        """The end of the lightpath on each used slot: int32[fibres, cores, slots]."""

        def upward(carry: tuple[Array, Array], slot: tuple[Array, Array]) -> tuple[Any, Array]:
            (left, end), (lit, cell) = carry, slot
            begins = lit & (left <= 0)  # other cells may be left over from released lightpaths
            left = jnp.where(begins, cell[..., _NEXT] & 0xFFFF, left)
            end = jnp.where(begins, cell[..., _END], end)
            return (left - 1, end), end

        lit = spectrum.unpack(used, network.scenario.slots)
        zeros = jnp.zeros(used.shape[:2], jnp.int32)
        slots = jnp.moveaxis(lit, 2, 0), jnp.moveaxis(self.cells, 2, 0)
        return jnp.moveaxis(lax.scan(upward, (zeros, zeros), slots)[1], 0, 2)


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
