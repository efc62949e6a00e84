"""The state of the quality of transmission: the noise that lit lightpaths give each other.

A lightpath has a cell on each of its fibres, at its core and first slot. `physical/optics.py`
gives the sum that its noise is.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.backend import Backend
from jaxeon.network import Lightpath, Network
from jaxeon.physical.links import MOST
from jaxeon.physical.optics import Optics

Pick = Callable[[Array], Array]


class QotState(NamedTuple):
    """Each field is [fibres, cores, slots] unless it says otherwise, or one fibre's part of it."""

    interference: Array  # int32[fibres, cores, widths, slots]: Σ kernel × power, for any signal
    power: Array  # int32: of each signal slot, and 0 where it is dark
    cells: Array  # uint32[fibres, cores, words]: the first slots
    row: Array  # int32: a cell's place in `Optics.widths`
    limit: Array  # int32: the most noise that its modulation format bears; 0 at no cell
    noise: Array  # int32: what it gets on this fibre; 0 at no cell

    @classmethod
    def empty(cls, network: Network) -> "QotState":
        """No lightpath."""
        assert network.optics
        zeros = jnp.zeros((network.fibres, network.cores, network.slots), jnp.int32)
        interference = jnp.zeros((*zeros.shape[:2], *network.optics.gain.shape), jnp.int32)
        return cls(interference, zeros, jnp.zeros_like(network.in_service), zeros, zeros, zeros)


def of_fibre(tables: Any, fibre: Array) -> Any:
    """One fibre's part of each table."""
    index = jnp.int32(fibre)
    return jax.tree.map(
        lambda x: lax.dynamic_index_in_dim(x, index, 0, False, allow_negative_indices=False), tables
    )


def by_row(row: Array, table: Any) -> Array:
    """`table[row]`, as selections, which unlike a gather use vector instructions."""
    return reduce(jnp.add, [jnp.where(row == w, entry, 0) for w, entry in enumerate(table)])


def lit_beside(optics: Optics, lit: Array) -> Array:
    """How many cores beside each are `lit` (bool[cores, slots]) at the worst slot of a signal.

    Returns int32[cores, widths, slots].
    """
    none, slots = jnp.zeros(lit.shape[-1], jnp.int32), lit.shape[-1]
    count = jnp.stack([sum((lit[other] for other in others), none) for others in optics.beside])
    count = jnp.pad(count, ((0, 0), (0, optics.widths[-1])))

    def widen(worst: Array, last: Array) -> tuple[Array, Array]:
        return (jnp.maximum(worst, lax.dynamic_slice_in_dim(count, last, slots, 1)),) * 2

    by_width = lax.scan(widen, count[:, :slots], jnp.arange(optics.widths[-1]))[1]
    return jnp.stack([by_width[width - 1] for width in optics.widths], 1)


def _capped(noise: Array) -> Array:
    """`min(noise, MOST)` as an integer. A cast would check every element for overflow and NaN."""
    shifted = jnp.floor(jnp.where(noise < MOST, noise, MOST)) + 2**23
    return lax.bitcast_convert_type(shifted, jnp.int32) & (2**23 - 1)


def noise_on(optics: Optics, fibre: Array, qot: QotState, pick: Pick) -> Array:
    """What signals would get on one fibre, given its `qot`.

    `pick` takes the wanted ones out of a table [..., widths, slots].
    """
    floor, link, coupling = of_fibre((optics.floor, optics.link, optics.coupling), fibre)
    interference = pick(qot.interference) * pick(optics.gain) * link
    noise = pick(floor) + _capped(interference)
    if optics.beside:
        noise += coupling * pick(lit_beside(optics, qot.power > 0))
    return jnp.minimum(noise + 1, MOST)


def _measured(optics: Optics, fibre: Array, qot: QotState) -> QotState:
    def own(table: Array) -> Array:
        return by_row(qot.row, [table[..., row, :] for row in range(table.shape[-2])])

    noise = noise_on(optics, fibre, qot, own)
    return qot._replace(noise=jnp.where(qot.limit > 0, noise, 0))


def _spread(optics: Optics, row: Array, first: Array) -> Array:
    """The interference that one signal gives any other in its core: int32[widths, slots]."""
    start = row, 0, optics.gain.shape[-1] - first
    spread = lax.dynamic_slice(optics.spreads, start, (1, *optics.gain.shape))[0]
    return optics.power[row, first] * spread


def with_lightpath(
    optics: Optics, backend: Backend, qot: QotState, lightpath: Lightpath, row: Array, limit: Array
) -> QotState:
    """Light a cell on each fibre of the lightpath's route, which may have no hops."""
    (fibres, cores, slots), first = qot.power.shape, lightpath.first_slot
    signal = lightpath._replace(slots=jnp.array(optics.widths)[row])

    def light(fibre: Array, on: QotState) -> QotState:
        in_core = (jnp.arange(cores) == lightpath.core)[:, None]
        here = in_core & (jnp.arange(slots) == first)
        lit = QotState(
            on.interference + jnp.where(in_core[..., None], _spread(optics, row, first), 0),
            jnp.where(in_core & signal.covers(slots), optics.power[row, first], on.power),
            on.cells | jnp.where(in_core, spectrum.block(first, 1, on.cells.shape[-1]), 0),
            jnp.where(here, row, on.row),
            jnp.where(here, limit, on.limit),
            on.noise,
        )
        return _measured(optics, fibre, lit)

    return backend.update_where(lightpath.route.crosses(fibres), light, qot)


def within(optics: Optics, backend: Backend, qot: QotState, used: Array) -> QotState:
    """Without the lightpaths whose slots are no longer `used`."""
    slot = jnp.arange(qot.power.shape[-1])

    def without(core: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        """One core's interference, and 1 at each slot that goes dark."""
        interference, gone, rows = core

        def relief(first: Array) -> tuple[Array, Array]:
            signal = (first <= slot) & (slot < first + jnp.array(optics.widths)[rows[first]])
            return -_spread(optics, rows[first], first), jnp.int32(signal)

        return backend.reduce_over(jnp.add, gone, relief, (interference, 0 * slot))

    def darken(fibre: Array, on: QotState) -> QotState:
        still = of_fibre(used, fibre)
        interference, dark = backend.map(without, (on.interference, on.cells & ~still, on.row))
        # Rows are cleared too, since XLA copies a table that is written back unchanged.
        power, row, limit = (jnp.where(dark > 0, 0, x) for x in (on.power, on.row, on.limit))
        left = QotState(interference, power, on.cells & still, row, limit, on.noise)
        return _measured(optics, fibre, left)

    return backend.update_where((qot.cells & ~used).any((1, 2)), darken, qot)
