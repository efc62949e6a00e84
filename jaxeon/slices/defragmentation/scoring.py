"""RMSF kept up to date link by link, so that a candidate costs only the links that it touches.

A search turns on the last bit of these floats, and must go the same way in both forms and on every
device. So they come from products, and from sums in a fixed order, and from nothing else.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.rmsf import free_run_counts
from jaxeon.slices.embedding.routes import Routes
from jaxeon.slices.embedding.state import Split, over_links, update_links
from jaxeon.support.loops import at


class Tally(NamedTuple):
    """The spectrum, with what equation 2 needs of each link."""

    used: Array  # uint32[links, words]
    counts: Array  # int32[links, 4]: what `free_run_counts` gives, and the bits of the link's RMSF
    total: Array  # float32: the sum of the links' RMSF
    top: Array  # the highest slot that is used on any link, counted from 1


def _product(a: Array, b: ArrayLike) -> Array:
    """For a, b ≥ 0. `abs` keeps a compiler from fusing it with the next step, which rounds less."""
    return jnp.abs(a * b)


def _inverse_root(x: Array) -> Array:
    """1 / √x for x ≥ 1, to 1e-6, by Newton's method: a GPU's own root is not a CPU's."""
    y = (0x5F375A86 - (x.view(jnp.int32) >> 1)).view(jnp.float32)  # halves the exponent
    for three_halves in (1.5 + 8.8e-4, 1.5 + 6e-7):  # plus half of what the step may fall short
        y = _product(y, three_halves - _product(0.5 * x, y * y))
    return y


def _link_rmsf(runs: Array, squares: Array, top: Array) -> Array:
    """Equation 2, as top × runs² / √(runs × squares)."""
    root = _inverse_root(jnp.maximum(runs.astype(jnp.float32) * squares, 1))
    return _product(top * runs, _product(runs, root))


def _network_rmsf(routes: Routes, tally: Tally, total: Array, top: Array) -> Array:
    """Equation 1."""
    scale = np.float32(1 / (len(tally.used) * routes.slots))
    return _product(_product(jnp.maximum(total, 0), top), scale)


def _row(runs: Array, squares: Array, top: Array) -> Array:
    return jnp.stack([runs, squares, top, _link_rmsf(runs, squares, top).view(jnp.int32)], -1)


def _total(counts: Array) -> Array:
    terms = counts[:, 3].view(jnp.float32)
    while len(terms) > 1:
        terms = jnp.pad(terms, (0, len(terms) % 2))
        terms = terms[: len(terms) // 2] + terms[len(terms) // 2 :]
    return terms[0]


def take_tally(routes: Routes, used: Array) -> Tally:
    """Count every link afresh."""
    counts = _row(*free_run_counts(used, routes.slots))
    return Tally(used, counts, _total(counts), counts[:, 2].max())


def resummed(tally: Tally) -> Tally:
    """The tally without the rounding errors that its running total has gathered."""
    return tally._replace(total=_total(tally.counts))


def tally_rmsf(routes: Routes, tally: Tally) -> Array:
    """The network's RMSF."""
    return _network_rmsf(routes, tally, tally.total, tally.top)


@jax.jit
def spectrum_rmsf(routes: Routes, used: Array) -> Array:
    """The network's RMSF, from the spectrum alone."""
    return tally_rmsf(routes, take_tally(routes, used))


def _run_around(words: Array, slot: Array, slots: int) -> tuple[Array, Array]:
    """The first slot of the free run that holds `slot`, and the one past its last."""
    under = spectrum.below(slot, len(words))
    return spectrum.highest(words & under) + 1, jnp.minimum(spectrum.lowest(words & ~under), slots)


def _runs_around(words: Array, slots: int) -> tuple[Array, Array]:
    """`_run_around` for every slot, which looks in its own word first: two of int32[words, 32]."""
    edges = spectrum.WORD * jnp.arange(len(words))[:, None]
    lower = spectrum.highest(words & spectrum.below(edges, len(words))) + 1
    higher = spectrum.lowest(words & ~spectrum.below(edges + spectrum.WORD, len(words)))
    own, under = words[:, None, None], spectrum.below(jnp.arange(spectrum.WORD), 1)
    low, high = spectrum.highest(own & under) + 1, spectrum.lowest(own & ~under)
    low = jnp.where(low > 0, edges + low, lower)
    high = jnp.minimum(edges + high, jnp.minimum(higher, slots))
    return low, high


def _cut(low: Array, high: Array, first: Array, width: Array) -> tuple[Array, Array]:
    """What a block in the free run from `low` to `high` adds to the runs and to their squares."""
    left, right = first - low, high - first - width
    return jnp.sign(left) + jnp.sign(right) - 1, left**2 + right**2 - (high - low) ** 2


def switch(routes: Routes, tally: Tally, pair: Array, split: Split, lit: Array | bool) -> Tally:
    """The tally after lighting a split, or after putting it out."""
    block = spectrum.block(split.first, split.width, tally.used.shape[-1])
    end, sign = split.first + split.width, jnp.where(lit, 1, -1)

    def on_link(rows: tuple[Array, Array]) -> tuple[Array, Array]:
        words, (runs, squares, top, _) = rows
        low, high = _run_around(words & ~block, split.first, routes.slots)
        more_runs, more_squares = _cut(low, high, split.first, split.width)
        new_top = jnp.where(lit, jnp.maximum(top, end), jnp.where(top == end, low, top))
        return words ^ block, _row(runs + sign * more_runs, squares + sign * more_squares, new_top)

    used, counts = update_links(routes, pair, split, on_link, (tally.used, tally.counts))

    def change(link: Array) -> Array:
        return at(counts, link, 3).view(jnp.float32) - at(tally.counts, link, 3).view(jnp.float32)

    total = over_links(routes, pair, split.route, change, jnp.add, tally.total)
    top = jnp.where(lit, jnp.maximum(tally.top, end), tally.top)
    falls = (sign < 0) & (end == top)
    return Tally(used, counts, total, routes.backend.when(falls, lambda _: counts[:, 2].max(), top))


def score(
    routes: Routes, tally: Tally, pair: Array, route: Array, width: Array, starts: Array
) -> Array:
    """The network's RMSF if a split were lit at each of `starts`, where it fits.

    They are a vector within one free block, or all slots, as int32[words, 32].
    """

    def change(link: Array) -> Array:
        words, (runs, squares, top, old) = at(tally.used, link), at(tally.counts, link)
        if starts.ndim == 2:
            low, high = _runs_around(words, routes.slots)
        else:
            low, high = _run_around(words, starts.ravel()[0], routes.slots)
        more_runs, more_squares = _cut(low, high, starts, width)
        new = (runs + more_runs, squares + more_squares, jnp.maximum(top, starts + width))
        return _link_rmsf(*new) - old.view(jnp.float32)

    totals = jnp.full(starts.shape, tally.total)
    totals = over_links(routes, pair, route, change, jnp.add, totals, unroll=False)
    top = jnp.maximum(tally.top, starts + width)
    return _network_rmsf(routes, tally, totals, top)
