"""Under `live` loading: the lightpaths that are lit, and the noise that they give each other.

A lightpath has a cell on each of its fibres, at its core and first slot. `physical/optics.py`
gives the sum that its noise is.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Network
from jaxeon.physical.links import MOST
from jaxeon.physical.optics import Optics
from jaxeon.support.loops import native


class QotState(NamedTuple):
    """Each field is [fibres, cores, slots] unless it says otherwise, or one fibre's part of it."""

    interference: Array  # int32[fibres, cores, widths, slots]: Σ kernel × power, for any signal
    power: Array  # int32: of each signal slot, and 0 where it is dark
    cells: Array  # uint32[fibres, cores, words]: the first slots
    owner: Array  # int32: a cell's lightpath, by its first fibre; -1 where there is no cell
    row: Array  # int32: a cell's place in `Optics.widths`
    limit: Array  # int32: the most noise that its format bears
    noise: Array  # int32: what it gets on this fibre

    @classmethod
    def empty(cls, network: Network) -> "QotState":
        """No lightpath."""
        assert network.optics
        s = network.scenario
        zeros = jnp.zeros((s.fibres, s.cores, s.slots), jnp.int32)
        interference = jnp.zeros_like(zeros, shape=(s.fibres, s.cores, *network.optics.gain.shape))
        cells = jnp.zeros((s.fibres, s.cores, network.words), jnp.uint32)
        return cls(interference, zeros, cells, zeros - 1, zeros, zeros, zeros)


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


def noise_on(optics: Optics, fibre: Array, light: QotState) -> Array:
    """What any signal would get on one fibre, given its `light`: int32[cores, widths, slots]."""
    floor, link, coupling = of_fibre((optics.floor, optics.link, optics.coupling), fibre)
    noise = floor + jnp.minimum(light.interference * optics.gain * link, MOST).astype(jnp.int32)
    if optics.beside:
        noise += coupling * lit_beside(optics, light.power > 0)
    return jnp.minimum(noise + 1, MOST)


def _measured(optics: Optics, fibre: Array, light: QotState) -> QotState:
    return light._replace(noise=by_row(light.row, noise_on(optics, fibre, light).swapaxes(0, 1)))


def _switched(
    optics: Optics,
    cell: tuple[Array, ...],
    owner: Array,
    limit: Array,
    fibre: Array,
    light: QotState,
) -> QotState:
    """One fibre's `light` with a cell (core, first slot, row) lit, or dark if `owner` is -1."""
    (core, first, row), (cores, slots), on = cell, light.power.shape, owner >= 0
    in_core, slot = (jnp.arange(cores) == core)[:, None], jnp.arange(slots)
    here, power = in_core & (slot == first), optics.power[row, first]
    signal = in_core & (slot >= first) & (slot < first + jnp.array(optics.widths)[row])
    spread = lax.dynamic_slice(optics.spreads, (row, 0, slots - first), (1, *optics.gain.shape))
    change = jnp.where(in_core[..., None], jnp.where(on, power, -power) * spread, 0)
    switched = QotState(
        light.interference + change,
        jnp.where(signal, power * on, light.power),
        light.cells ^ jnp.where(in_core, spectrum.block(first, 1, light.cells.shape[-1]), 0),
        jnp.where(here, owner, light.owner),
        jnp.where(here, row, light.row),
        jnp.where(here, limit, light.limit),
        light.noise,
    )
    return _measured(optics, fibre, switched)


def _change_fibre(light: QotState, fibre: Array, change: Any) -> QotState:
    def put(table: Array, row: Array) -> Array:
        return lax.dynamic_update_index_in_dim(table, row, fibre, 0, allow_negative_indices=False)

    # The loop of one round makes XLA finish reading before it writes, so that it copies no table.
    once = lax.while_loop(
        lambda carry: carry[0] < fibre + 1,
        lambda carry: (carry[0] + 1, change(fibre, carry[1])),
        (fibre, of_fibre(light, fibre)),
    )
    return jax.tree.map(put, light, once[1])


def with_lightpath(
    optics: Optics,
    light: QotState,
    route: FibreRoute,
    cell: tuple[Array, ...],
    limit: Array,
    batched: bool,
) -> QotState:
    """Light a cell (core, first slot, row) on each fibre of a route, which may have no hops."""
    switch = partial(_switched, optics, cell, jnp.int32(route.fibres[0]), limit)
    if batched:
        lit, crossed = jax.vmap(switch)(jnp.arange(len(light.power)), light), route.crosses
        return jax.vmap(lambda on, *both: jax.tree.map(partial(jnp.where, on), *both))(
            crossed(len(light.power)), lit, light
        )

    def on_hop(hop: Array, light: QotState) -> QotState:
        return _change_fibre(light, jnp.int32(route.fibres[hop]), switch)

    return native(lax.fori_loop)(0, route.hops, on_hop, light)


def within(optics: Optics, light: QotState, used: Array, batched: bool) -> QotState:
    """Without the lightpaths whose slots are no longer `used`."""
    fibres, cores, slots = light.power.shape
    if batched:  # any number may have gone, so it is all counted again
        still, slot = spectrum.unpack(used, slots), jnp.arange(slots)
        power = jnp.where(still, light.power, 0)
        matrix = optics.kernel[:, slots + slot - slot[:, None]]
        left = light._replace(
            interference=jnp.einsum("fct,wst->fcws", power, matrix, precision="highest"),
            power=power,
            cells=light.cells & used,
            owner=jnp.where(still, light.owner, -1),
        )
        return jax.vmap(partial(_measured, optics))(jnp.arange(fibres), left)

    def darken(light: QotState, number: Array) -> QotState:
        band = spectrum.WORD * used.shape[-1]
        fibre, core, first = number // (band * cores), number // band % cores, number % band

        def switch(fibre: Array, light: QotState) -> QotState:
            cell = core, first, light.row[core, first]
            return _switched(optics, cell, jnp.int32(-1), light.limit[core, first], fibre, light)

        return _change_fibre(light, fibre, switch)

    return native(spectrum.fold_slots)((light.cells & ~used).ravel(), darken, light)
