"""Departures for a block of steps under `vmap`, filed under the step at which they fall due.

Once a block of traffic is drawn, it is known which arrival each departure precedes. So the end
times are read once a block, and a step only files its own lightpath and clears one packed page.
A page has a bit for every slot, so nothing can overflow.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.backend.departures.end_times import EndTimes
from jaxeon.network import FibreRoute, Network

_INSIDE: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}
_DROPPING: Any = {"mode": "drop", "wrap_negative_indices": False}


class BlockEndTimes(NamedTuple):
    """End times, and the slots that fall free after each step of a block.

    The large arrays are flat: XLA would copy them to reshape them between two steps.
    """

    ends: Array  # int32[cells]: those of `EndTimes`
    pages: Array  # uint32[steps, fibres × cores, words]
    arrivals: Array  # int32[steps]: of the request after each step's, in ticks
    step: Array  # int32: the same in every replica
    limit: Array  # int32: the steps from this one on light nothing

    @classmethod
    def open(
        cls, network: Network, expiry: EndTimes, used: Array, now: Array, gaps: Array, limit: Array
    ) -> "BlockEndTimes":
        """File the lit slots that fall free within `gaps`, the ticks from arrival to arrival."""
        elapsed, ends = gaps.cumsum(), expiry.ends.ravel()
        # A long block at a low load outlasts the clock, but no lightpath does.
        horizons = lax.cummax(jnp.minimum(elapsed.astype(jnp.uint32), 2**31 - 1)).astype(jnp.int32)
        lit = spectrum.unpack(used, expiry.ends.shape[-1]) & ~network.failed[:, None, None]
        due, cell = lit.ravel() & (ends - now <= horizons[-1]), lax.iota(jnp.int32, lit.size)
        word = _count_under(horizons[:-1], ends - now) * used.size + (cell >> 5)
        bit = due.astype(jnp.uint32) << (cell & 31).astype(jnp.uint32)
        pages = jnp.zeros(len(gaps) * used.size, jnp.uint32).at[word].add(bit, **_INSIDE)
        pages = pages.reshape(len(gaps), -1, network.words)
        return cls(ends, pages, now + elapsed, jnp.int32(0), limit)

    def close(self, used: Array) -> EndTimes:
        """The departures as they are kept between blocks."""
        return EndTimes(self.ends.reshape(*used.shape[:2], -1))

    def hold(
        self,
        network: Network,
        used: Array,
        route: FibreRoute,
        core: Array,
        first: Array,
        width: Array,
        end: Array,
    ) -> tuple["BlockEndTimes", Array]:
        """Light the slots until `end`. A route of no hops changes nothing."""
        (fibre_count, cores, words), due = used.shape, self._due(end)
        offsets = lax.iota(jnp.int32, network.widest)
        lit = route.real & (self.step < self.limit)
        fibres = jnp.where(lit, route.fibres.astype(jnp.int32), fibre_count)
        rows, block = fibres * cores + core, spectrum.block(first, width, words)
        cells = rows[:, None] * words * spectrum.WORD + first + offsets
        cells = jnp.where(lit[:, None] & (offsets < width), cells, self.ends.size)
        filed = self._replace(
            ends=self.ends.at[cells].set(end, **_DROPPING),
            pages=self.pages.at[due, jnp.where(lit, rows, -1)].add(block, **_DROPPING),
        )
        return filed, used.at[fibres, core].add(block, **_DROPPING)

    def drop(self, used: Array, cells: Array, end: Array) -> tuple["BlockEndTimes", Array]:
        """Free `cells` (in the shape of `used`) before their `end`."""
        cells = jnp.where(self.step < self.limit, cells, 0)
        page = self.pages.at[self._due(end)]
        pages = page.subtract(cells.reshape(self.pages.shape[1:]), **_DROPPING)
        return self._replace(pages=pages), used & ~cells

    def _due(self, end: Array) -> Array:
        steps = lax.iota(jnp.int32, length := len(self.arrivals))
        return jnp.where((steps >= self.step) & (self.arrivals - end >= 0), steps, length).min()

    def release(self, network: Network, used: Array, now: Array) -> tuple["BlockEndTimes", Array]:
        """Free the slots that fall due by the next arrival, which `now` must be."""
        page = lax.dynamic_index_in_dim(self.pages, self.step).reshape(used.shape)
        return self._replace(step=self.step + 1), used & ~page

    def slot_ends(self, network: Network, used: Array) -> Array:
        """The end of the lightpath on each used slot: int32[fibres, cores, slots]."""
        return self.close(used).slot_ends(network, used)


def _count_under(rising: Array, values: Array) -> Array:
    """`jnp.searchsorted`, five times as fast as that is on a CPU."""
    halves = 1 << np.arange(max(len(rising).bit_length(), 1), dtype=np.int16)[::-1]
    rising = jnp.pad(rising, (0, 2 * int(halves[0]) - len(rising)), constant_values=2**31 - 1)

    def halve(count: Array, half: Any) -> tuple[Array, None]:
        return count + jnp.where(rising.at[count + half - 1].get(**_INSIDE) < values, half, 0), None

    return lax.scan(halve, jnp.zeros(values.shape, jnp.int16), halves)[0].astype(jnp.int32)
