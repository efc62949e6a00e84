"""Departures for batches: an end time on every slot, so a step has no data-dependent loop."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Network
from jaxeon.support.loops import at, native, put


class EndTimes(NamedTuple):
    """When each slot falls free. The entry of a slot that is free means nothing."""

    ends: Array  # int32[fibres, cores, 32 × words], in ticks; whole words pack faster

    @classmethod
    def empty(cls, network: Network) -> "EndTimes":
        """No lightpath."""
        scenario = network.scenario
        return cls(
            jnp.zeros((scenario.fibres, scenario.cores, network.words * spectrum.WORD), jnp.int32)
        )

    def hold(
        self,
        network: Network,
        used: Array,
        route: FibreRoute,
        core: Array,
        first: Array,
        width: Array,
        end: Array,
    ) -> tuple["EndTimes", Array]:
        """Light the slots until `end`. A route of no hops changes nothing."""
        slots = lax.iota(jnp.int32, self.ends.shape[-1])
        inside = (first <= slots) & (slots < first + width) & (route.hops > 0)
        rows = jnp.asarray(self.ends).at[route.fibres, core]  # a repeated fibre is written alike
        ends = rows.set(jnp.where(inside, end, rows.get(mode="clip")), mode="clip")
        block = spectrum.block(first, width, used.shape[-1])
        return EndTimes(ends), jnp.where(route.rows(used, core), used | block, used)

    def hold_in_turn(
        self, used: Array, route: FibreRoute, core: Array, first: Array, width: Array, end: Array
    ) -> tuple["EndTimes", Array]:
        """`hold` hop by hop, for a CPU, where a scatter could not be part of a native routine."""
        slots = lax.iota(jnp.int32, self.ends.shape[-1])
        inside = (first <= slots) & (slots < first + width)
        block = spectrum.block(first, width, used.shape[-1])

        def light(hop: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            (ends, used), row = carry, (at(route.fibres, hop).astype(jnp.int32), core)
            ends = put(ends, jnp.where(inside, end, at(ends, *row)), *row)
            return ends, put(used, at(used, *row) | block, *row)

        ends, used = lax.fori_loop(0, route.hops, light, (self.ends, used))
        return EndTimes(ends), used

    def drop(self, used: Array, cells: Array, end: Array) -> tuple["EndTimes", Array]:
        """Free `cells` (in the shape of `used`) before their `end`."""
        return self, used & ~cells

    def release(self, network: Network, used: Array, now: Array) -> tuple["EndTimes", Array]:
        """Free the slots of every lightpath that ends at or before `now`."""
        lit = used & native(lambda: spectrum.pack(self.ends - now > 0))()
        return self, jnp.where(network.failed[:, None, None], used, lit)

    def slot_ends(self, network: Network, used: Array) -> Array:
        """The end of the lightpath on each used slot: int32[fibres, cores, slots]."""
        return self.ends[..., : network.scenario.slots]
