"""RMSF kept up to date link by link, so that a candidate costs only the links that it touches."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.rmsf import free_run_counts, network_rmsf, rmsf_of_counts
from jaxeon.slices.embedding.routes import Routes
from jaxeon.slices.embedding.state import Split, at, hops_of, put

compiled_rmsf = jax.jit(network_rmsf, static_argnums=1)


class Tally(NamedTuple):
    """The spectrum, with what equation 2 needs of each link."""

    used: Array  # uint32[links, words]
    counts: Array  # int32[links, 3]: as `free_run_counts` gives them
    total: Array  # float32: the sum of the links' RMSF


def _total(counts: Array) -> Array:
    return rmsf_of_counts(counts[:, 0], counts[:, 1], counts[:, 2]).sum()


def take_tally(used: Array, slots: int) -> Tally:
    """Count every link afresh."""
    counts = jnp.stack(free_run_counts(used, slots), -1)
    return Tally(used, counts, _total(counts))


def resummed(tally: Tally) -> Tally:
    """The tally without the rounding errors that its running total has gathered."""
    return tally._replace(total=_total(tally.counts))


def tally_rmsf(tally: Tally, slots: int) -> Array:
    """Equation 1."""
    return tally.total * tally.counts[:, 2].max() / (len(tally.used) * slots)


def _run_around(words: Array, slot: Array, slots: int) -> tuple[Array, Array]:
    """The first slot of the free run that holds `slot`, and the one past its last."""
    under = spectrum.below(slot, len(words))
    return spectrum.highest(words & under) + 1, jnp.minimum(spectrum.lowest(words & ~under), slots)


def _cut(low: Array, high: Array, first: Array, width: Array) -> tuple[Array, Array]:
    """What a block in the free run from `low` to `high` adds to the runs and to their squares."""
    left, right = first - low, high - first - width
    return jnp.sign(left) + jnp.sign(right) - 1, left**2 + right**2 - (high - low) ** 2


def switch(routes: Routes, tally: Tally, pair: Array, split: Split, lit: Array | bool) -> Tally:
    """The tally after lighting a split, or after putting it out."""
    block = spectrum.block(split.first, split.width, tally.used.shape[-1])
    end, sign = split.first + split.width, jnp.where(lit, 1, -1)

    def on_link(hop: Array, tally: Tally) -> Tally:
        link = at(routes.links, pair, split.route, hop)
        words, (runs, squares, top) = at(tally.used, link), at(tally.counts, link)
        low, high = _run_around(words & ~block, split.first, routes.slots)
        more_runs, more_squares = _cut(low, high, split.first, split.width)
        new_top = jnp.where(lit, jnp.maximum(top, end), jnp.where(top == end, low, top))
        new = (runs + sign * more_runs, squares + sign * more_squares, new_top)
        return Tally(
            put(tally.used, link, words ^ block),
            put(tally.counts, link, jnp.stack(new)),
            tally.total + rmsf_of_counts(*new) - rmsf_of_counts(runs, squares, top),
        )

    return lax.fori_loop(0, hops_of(routes, pair, split), on_link, tally)


def score(
    routes: Routes, tally: Tally, pair: Array, route: Array, width: Array, starts: Array
) -> Array:
    """The network's RMSF if a split were lit at each of `starts`, which share one free block."""

    def on_link(hop: Array, totals: Array) -> Array:
        link = at(routes.links, pair, route, hop)
        runs, squares, top = at(tally.counts, link)
        low, high = _run_around(at(tally.used, link), starts[0], routes.slots)
        more_runs, more_squares = _cut(low, high, starts, width)
        new = (runs + more_runs, squares + more_squares, jnp.maximum(top, starts + width))
        return totals + rmsf_of_counts(*new) - rmsf_of_counts(runs, squares, top)

    totals = jnp.full(starts.shape, tally.total)
    totals = lax.fori_loop(0, at(routes.hops, pair, route), on_link, totals)
    top = jnp.maximum(tally.counts[:, 2].max(), starts + width)
    return jnp.maximum(totals, 0) * top / (len(tally.used) * routes.slots)
