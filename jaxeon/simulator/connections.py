"""Whose lightpath each lit slot is, which a state keeps only if lightpaths may be moved."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Network
from jaxeon.network.traffic import Request

_NODES = 2**12  # more than a scenario may have


class Move(NamedTuple):
    """A lightpath and its new place. Each field is int32."""

    moved: Array  # the number of its request, or -1 if there was no such move
    source: Array
    target: Array
    path: Array
    core: Array
    first_slot: Array
    slots: Array

    @classmethod
    def none(cls, most: int) -> "Move":
        """Room for so many."""
        return cls(*[jnp.full(most, -1, jnp.int32)] * len(cls._fields))


class Connections(NamedTuple):
    """The tables are int32[fibres, cores, slots]. The entry of a free slot means nothing."""

    numbers: Array  # of the requests, counted from 0
    pairs: Array
    sizes: Array
    requests: Array  # int32: so far; it wraps round to 0
    moves: Move  # [the most for a request]: those made for the latest one, in order

    @classmethod
    def empty(cls, network: Network, most: int) -> "Connections":
        """No lightpath."""
        s = network.scenario
        zeros = jnp.zeros((s.fibres, s.cores, s.slots), jnp.int32)
        return cls(zeros, zeros, zeros, jnp.int32(0), Move.none(most))

    def noting(
        self,
        route: FibreRoute,
        core: Array,
        first: Array,
        width: Array,
        number: Array,
        request: Request,
        batched: bool,
    ) -> "Connections":
        """With a lightpath entered. A route of no hops changes nothing."""
        slot = jnp.arange(self.numbers.shape[-1])
        inside = (first <= slot) & (slot < first + width)
        values = number, request.source * _NODES + request.target, request.size

        def on_hop(hop: Array, tables: list[Array]) -> list[Array]:
            at = jnp.int32(route.fibres[hop]), core, 0
            rows = (lax.dynamic_slice(table, at, (1, 1, len(slot))) for table in tables)
            return [
                lax.dynamic_update_slice(table, jnp.where(inside, value, row), at)
                for table, value, row in zip(tables, values, rows, strict=True)
            ]

        tables = [self.numbers, self.pairs, self.sizes]
        if batched:
            cells = route.rows(self.numbers, core) & inside
            tables = [jnp.where(cells, *both) for both in zip(values, tables, strict=True)]
        else:
            tables = lax.fori_loop(0, route.hops, on_hop, tables)
        return self._replace(numbers=tables[0], pairs=tables[1], sizes=tables[2])

    def lightpath(
        self, state: Any, fibre: Array, core: Array, slot: Array
    ) -> tuple[Array, Request]:
        """The one that is on a slot: all of its slots, in the shape of `used`, and its demand."""
        number, used = self.numbers[fibre, core, slot], state.used
        block = spectrum.pack(self.numbers[fibre, core] == number) & used[fibre, core]
        bit = spectrum.block(slot, 1, used.shape[-1])
        crossed = (self.numbers[:, core, slot] == number) & (used[:, core] & bit).any(-1)
        cells = crossed[:, None, None] & (jnp.arange(used.shape[1]) == core)[:, None]
        source, target = divmod(self.pairs[fibre, core, slot], _NODES)
        size = self.sizes[fibre, core, slot]
        return jnp.where(cells, block, 0), state.request._replace(
            source=source, target=target, size=size
        )
