"""The check of the quality of transmission: which modulation format works at each slot, if any?"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.backend import Backend
from jaxeon.network import FibreRoute, Network
from jaxeon.physical.optics import Optics
from jaxeon.simulator.features.qot_state import (
    Pick,
    QotState,
    by_row,
    lit_beside,
    noise_on,
    of_fibre,
)
from jaxeon.simulator.state import State

_FIBRES_AT_ONCE = 12


class QotResult(NamedTuple):
    """On one route, for each core and first slot."""

    format: Array  # int32: the best that fits and has its headroom, or -1
    allowed: Array  # bool: there is one, and it would push no lit lightpath under its SNR
    room: Array  # bool: the spectrum is free for it or, where there is none, for the slowest


class _Victims(NamedTuple):
    """The lit lightpaths on one fibre of the route, at their cells: [cores, slots]."""

    bearable: Array  # float32: the most power × `blocks` that each can take; infinite at no cell
    fragile: Array  # int32: where one ends, if it could not bear one more core beside it; else 0


def rows_for(network: Network, size: Array) -> Array:
    """For each format, the place in `widths` of a request's signal, or -1: int32[formats]."""
    rates = network.rates
    assert network.optics and rates is not None
    same = lax.div(size + rates - 1, rates)[:, None] == jnp.array(network.optics.widths)
    return jnp.where(same, jnp.arange(same.shape[1]), -1).max(-1)


def _victims(
    optics: Optics, state: State, qot: QotState, route: FibreRoute, fibre: Array
) -> _Victims:
    assert state.connections
    holders, (fibres, _, slots), backend = state.connections.holders, qot.power.shape, state.backend
    here, groups = of_fibre(qot, fibre), -(-fibres // _FIBRES_AT_ONCE)
    at_once = -(-fibres // groups)
    own = jnp.where(here.limit > 0, of_fibre(holders, fibre), -1)

    def noise_from(group: Array) -> Array:
        """What a few fibres add to each one's noise. One pass over them all is the faster."""
        others = (group * at_once + offset for offset in range(at_once))
        parts = ((*of_fibre((holders, qot.noise), other), other < fibres) for other in others)
        return reduce(jnp.add, (jnp.where((on == own) & real, x, 0) for on, x, real in parts))

    def shared(hop: Array) -> list[Array]:
        """For each one that is on a hop of the route too: a unit for rounding, and that link."""
        tables = holders, qot.noise, optics.link, optics.coupling
        holder, noise, link, coupling = of_fibre(tables, route.fibres[hop])
        terms = [1, link, *[coupling] * bool(optics.beside)]
        return [jnp.where((holder == own) & (noise > 0), term, 0) for term in terms]

    zeros = jnp.zeros_like(here.noise)
    noise = backend.reduce(jnp.add, groups, groups, noise_from, zeros)
    start = [zeros] * (2 + bool(optics.beside))
    sums = backend.reduce(jnp.add, route.hops, len(route.fibres), shared, start)
    spare, lit = here.limit - noise - sums[0], own >= 0
    bearable = jnp.where(lit, spare / (by_row(here.row, optics.gain) * sums[1] + 1e-30), jnp.inf)
    ends = jnp.arange(slots) + by_row(here.row, optics.widths)
    return _Victims(bearable, jnp.where(lit & (sums[-1] > spare) & bool(optics.beside), ends, 0))


def _harmful(
    optics: Optics, state: State, qot: QotState, route: FibreRoute, row: Array, pick: Pick
) -> tuple[Array, Array]:
    """1 where some lightpath could not bear the signal of that `row`, and `fragile`.

    `row` is int32[cores, picked slots]. Only those lightpaths count that could not bear the loudest
    of the signals right beside them.
    """
    slots, shape, backend = qot.power.shape[-1], optics.gain.shape, state.backend
    loudest, none = optics.loudest[row.max()], jnp.zeros_like(row)

    def in_core(core: tuple[Array, Array, Array]) -> Array:
        bearable, rows, new_rows = core

        def harmed(first: Array) -> Array:
            harm = lax.dynamic_slice(optics.blocks, (rows[first], 0, slots - first), (1, *shape))
            return jnp.int32(by_row(new_rows, pick(harm[0]) * pick(optics.power)) > bearable[first])

        close = spectrum.pack(bearable < loudest)
        return backend.reduce_over(jnp.maximum, close, harmed, none[0])

    def on_hop(hop: Array) -> tuple[Array, Array]:
        fibre = route.fibres[hop]
        victims = _victims(optics, state, qot, route, fibre)
        by_core = victims.bearable, of_fibre(qot.row, fibre), row
        return backend.map(in_core, by_core), victims.fragile

    nothing = none, jnp.zeros(qot.power.shape[1:], jnp.int32)
    return backend.reduce(jnp.maximum, route.hops, len(route.fibres), on_hop, nothing)


def _route_noise(
    optics: Optics, backend: Backend, qot: QotState, route: FibreRoute, pick: Pick
) -> Array:
    def on_hop(hop: Array) -> Array:
        fibre = route.fibres[hop]
        return noise_on(optics, fibre, of_fibre(qot, fibre), pick)

    none = pick(jnp.zeros(qot.interference.shape[1:], jnp.int32))
    return backend.reduce(jnp.add, route.hops, len(route.fibres), on_hop, none)


def check_qot(
    network: Network, state: State, qot: QotState, route: FibreRoute, first: Array | None = None
) -> QotResult:
    """Weigh every core of one route for the waiting request, at every slot or just at `first`."""
    optics, backend, slots = network.optics, state.backend, network.slots
    assert optics

    def pick(table: Array) -> Array:
        return table if first is None else lax.dynamic_slice_in_dim(table, first, 1, -1)

    rows = rows_for(network, state.request.size)
    widths = jnp.where(rows >= 0, jnp.array(optics.widths)[rows] + network.guard, 1)
    free = network.free(state.used, route)
    starts = spectrum.fitting_starts(free, widths[:, None], network.width_bound)
    starts = jnp.where(rows[:, None, None] >= 0, starts, 0)
    with_room = route._replace(hops=route.hops * starts.any())  # or its noise is of no account
    noise = likely = _route_noise(optics, backend, qot, with_room, pick)
    if optics.unpumped:
        unpumped = replace(optics, floor=optics.unpumped[0], gain=optics.unpumped[1])
        likely = _route_noise(unpumped, backend, qot, with_room, pick)

    def working(number: Array) -> Array:
        """The format's number and its row, in the high and the low bits, where it works."""
        good = pick(spectrum.unpack(starts[number], slots))
        for table, most in ((noise, optics.limits), (likely, optics.wanted)):
            good &= lax.dynamic_index_in_dim(table, rows[number], 1, False) <= most[number]
        return jnp.where(good, number << 8 | rows[number], -1)

    none = jnp.full(noise[:, 0].shape, -1, jnp.int32)
    both = backend.reduce(jnp.maximum, len(rows), len(rows), working, none)
    best, row = both >> 8, jnp.where(both < 0, -1, both & 255)

    def allowed() -> Array:
        harmful, fragile = _harmful(optics, state, qot, route, row, pick)
        if optics.beside:
            ends = jnp.pad(fragile, ((0, 0), (optics.widths[-1], 0)))
            earlier = (ends[:, n:][:, :slots] for n in range(1, optics.widths[-1] + 1))
            beside = lit_beside(optics, reduce(jnp.maximum, earlier) > jnp.arange(slots))
            harmful += by_row(row, pick(beside).swapaxes(0, 1))
        return (row >= 0) & (harmful == 0)

    may = backend.either(row.max() >= 0, allowed, lambda: row >= 0)
    return QotResult(best, may, (best >= 0) | pick(spectrum.unpack(starts[0], slots)))
