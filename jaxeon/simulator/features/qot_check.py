"""Under `live` loading: which format a request would get at each slot, and may it be lit there?"""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Network
from jaxeon.physical.optics import Optics
from jaxeon.simulator.features.qot_state import QotState, by_row, lit_beside, noise_on, of_fibre
from jaxeon.support.loops import native


class QotResult(NamedTuple):
    """On one route, for each core and first slot."""

    format: Array  # int32: the best that fits and has its headroom, or -1
    allowed: Array  # bool: there is one, and it would push no lit lightpath under its SNR
    room: Array  # bool: the spectrum is free for it or, where there is none, for the slowest


class _Victims(NamedTuple):
    """The lit lightpaths on one fibre of the route, at their cells: [cores, slots]."""

    bearable: Array  # float32: the most power × `blocks` that each can take; infinite at no cell
    fragile: Array  # int32: where one ends, if it could not bear one more core beside it; else 0


def rows_for(optics: Optics, size: Array) -> Array:
    """For each format, the place in `widths` of a request's signal, or -1: int32[formats]."""
    same = lax.div(size + optics.rates - 1, optics.rates)[:, None] == jnp.array(optics.widths)
    return jnp.where(same, jnp.arange(same.shape[1]), -1).max(-1)


def _victims(
    optics: Optics, light: QotState, crossed: Array, fibre: Array, batched: bool
) -> _Victims:
    here: QotState = of_fibre(light, fibre)

    def shares(other: Array) -> list[Array]:
        """What another fibre adds to each one's noise, and to its share of the route."""
        owner, noise, link, coupling, on = of_fibre(
            (light.owner, light.noise, optics.link, optics.coupling, crossed), other
        )
        terms = [noise + on, link * on, *[coupling * on] * bool(optics.beside)]  # + 1: rounding
        return [jnp.where(owner == here.owner, term, 0) for term in terms]

    if batched:
        sums = [term.sum(0) for term in jax.vmap(shares)(jnp.arange(len(crossed)))]
    else:
        sums = [jnp.zeros_like(here.noise)] * (2 + bool(optics.beside))
        sums = lax.fori_loop(0, len(crossed), lambda f, s: [*map(jnp.add, s, shares(f))], sums)
    spare, lit = here.limit - sums[0], here.owner >= 0
    bearable = jnp.where(lit, spare / (by_row(here.row, optics.gain) * sums[1] + 1e-30), jnp.inf)
    ends = jnp.arange(lit.shape[-1]) + by_row(here.row, optics.widths)
    return _Victims(bearable, jnp.where(lit & (sums[-1] > spare) & bool(optics.beside), ends, 0))


def _harmful_at_once(optics: Optics, light: QotState, route: FibreRoute) -> tuple[Array, Array]:
    """Which signals some lightpath could not bear, bool[cores, widths, slots], and `fragile`."""
    crossed, slot = route.crosses(len(light.power)), jnp.arange(light.power.shape[-1])
    victims = jax.vmap(lambda fibre: _victims(optics, light, crossed, fibre, True))(route.fibres)
    rows = light.row[route.fibres][:, :, None] == jnp.arange(len(optics.widths))[:, None]
    bearable = jnp.where(rows, victims.bearable[:, :, None], jnp.inf).min(0)
    harm = optics.blocks[..., len(slot) + slot - slot[:, None]] * optics.power[:, None]
    return (harm > bearable[:, :, None, :, None]).any((1, 3)), victims.fragile.max(0)


def _harmful_in_turn(
    optics: Optics, light: QotState, route: FibreRoute, loudest: Array
) -> tuple[Array, Array]:
    """The same, from only those that could not bear the `loudest` signal right beside them."""
    (fibres, cores, slots), shape = light.power.shape, optics.gain.shape
    crossed = route.crosses(fibres)

    def on_hop(hop: Array, found: tuple[Array, Array]) -> tuple[Array, Array]:
        fibre = jnp.int32(route.fibres[hop])
        victims = _victims(optics, light, crossed, fibre, False)

        def mark(harmful: Array, cell: Array) -> Array:
            core, first = lax.div(cell, slots), lax.rem(cell, slots)
            at = light.row[fibre, core, first], 0, slots - first
            harm = lax.dynamic_slice(optics.blocks, at, (1, *shape)) * optics.power
            in_core = (jnp.arange(cores) == core)[:, None, None]
            return harmful | (in_core & (harm > victims.bearable[core, first]))

        close = spectrum.pack(victims.bearable.ravel() < loudest)
        return spectrum.fold_slots(close, mark, found[0]), jnp.maximum(found[1], victims.fragile)

    nothing = jnp.zeros((cores, *shape), bool), jnp.zeros((cores, slots), jnp.int32)
    return lax.fori_loop(0, route.hops, on_hop, nothing)


def _route_noise(optics: Optics, light: QotState, route: FibreRoute, batched: bool) -> Array:
    def on_hop(hop: Array) -> Array:
        fibre = route.fibres[hop]
        return noise_on(optics, fibre, of_fibre(light, fibre))

    if batched:
        by_hop = jax.vmap(on_hop)(jnp.arange(len(route.fibres)))
        return jnp.where(route.real[:, None, None, None], by_hop, 0).sum(0)
    start = jnp.zeros(light.interference.shape[1:], jnp.int32)
    return lax.fori_loop(0, route.hops, lambda hop, total: total + on_hop(hop), start)


def check_qot(
    network: Network, used: Array, light: QotState, route: FibreRoute, size: Array, batched: bool
) -> QotResult:
    """Weigh every core and slot of one route for a request of `size`."""
    return (_check if batched else native(_check))(network, used, light, route, size, batched)


def _check(
    network: Network, used: Array, light: QotState, route: FibreRoute, size: Array, batched: bool
) -> QotResult:
    optics, scenario = network.optics, network.scenario
    assert optics
    rows, noise = rows_for(optics, size), _route_noise(optics, light, route, batched)
    likely = noise
    if optics.unpumped:
        unpumped = replace(optics, floor=optics.unpumped[0], gain=optics.unpumped[1])
        likely = _route_noise(unpumped, light, route, batched)
    widths = jnp.where(rows >= 0, jnp.array(optics.widths)[rows] + scenario.guard, 1)
    starts = spectrum.fitting_starts(network.free(used, route), widths[:, None], network.widest)
    starts = jnp.where(rows[:, None, None] >= 0, starts, 0)

    def upgrade(best: tuple[Array, Array], number: Array) -> tuple[tuple[Array, Array], None]:
        good = spectrum.unpack(starts[number], scenario.slots)
        for table, most in ((noise, optics.limits), (likely, optics.wanted)):
            good &= lax.dynamic_index_in_dim(table, rows[number], 1, False) <= most[number]
        return (jnp.where(good, number, best[0]), jnp.where(good, rows[number], best[1])), None

    none = jnp.full(light.power.shape[1:], -1, jnp.int32)
    best, row = lax.scan(upgrade, (none, none), jnp.arange(len(rows)), unroll=batched)[0]

    def allowed() -> Array:
        if batched:
            harmful, fragile = _harmful_at_once(optics, light, route)
        else:
            harmful, fragile = _harmful_in_turn(optics, light, route, optics.loudest[row.max()])
        if optics.beside:
            ends = jnp.pad(fragile, ((0, 0), (optics.widths[-1], 0)))
            earlier = (ends[:, n:][:, : scenario.slots] for n in range(1, optics.widths[-1] + 1))
            harmful |= (
                lit_beside(optics, reduce(jnp.maximum, earlier) > jnp.arange(scenario.slots)) > 0
            )
        return by_row(row, ~harmful.swapaxes(0, 1)) > 0

    may = allowed() if batched else lax.cond(row.max() >= 0, allowed, lambda: row >= 0)
    return QotResult(best, may, (best >= 0) | spectrum.unpack(starts[0], scenario.slots))
