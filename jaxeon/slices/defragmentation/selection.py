"""Picking among a split's neighbours: the best one, or one drawn as in the paper's algorithm 1."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.backend import select
from jaxeon.slices.defragmentation import neighbours
from jaxeon.slices.defragmentation.neighbours import (
    ACTION_SIZE,
    FIRST,
    KIND,
    MERGE_IN_PLACE,
    Choice,
    Offer,
)
from jaxeon.slices.defragmentation.scoring import Tally, score, tally_rmsf
from jaxeon.slices.embedding.routes import Routes
from jaxeon.slices.embedding.state import put
from jaxeon.support.loops import at

_SURELY_MORE = 1 + 1e-4  # than any error of rounding
_BATCH = 16  # adjacent starts that are scored at once


class Neighbour(NamedTuple):
    """An action and the RMSF that it leads to, which is infinite, or the bar, if there is none."""

    rmsf: Array
    action: Array


class Pool(NamedTuple):
    """Room for all of a split's neighbours, a batch to a row. It is reused, never cleared."""

    rmsf: Array  # float32[rows, batch]
    actions: Array  # int32[rows, ACTION_SIZE]: of each row's first neighbour
    rows: Array
    size: Array


def _score(routes: Routes, choice: Choice, offer: Offer, starts: Array) -> Array:
    return score(routes, offer.tally, choice.pair, offer.route, offer.width, starts)


def _alone_in_their_words(starts: Array) -> Array:
    """The starts of exact fits, and now and then one more at a word's edge."""
    return starts & ~(starts << 1) & ~(starts >> 1)


def best_neighbour(
    routes: Routes, tally: Tally, choice: Choice, bar: ArrayLike = np.inf
) -> Neighbour:
    """The neighbour of least RMSF among those at either end of a free block, if it is under `bar`.

    A split in the middle of a block leaves two free runs on every link, so those are not scored.
    """

    def at_start(offer: Offer, rmsf: Array, first: Array) -> Neighbour:
        return Neighbour(rmsf, neighbours.starting_at(offer.action, first))

    def one_by_one(best: Neighbour, offer: Offer) -> Neighbour:
        def on_block(best: Neighbour, first: Array, length: Array) -> Neighbour:
            low, high = _score(routes, choice, offer, first + jnp.arange(2) * (length - 1))
            rmsf, first = jnp.minimum(low, high), first + (high < low) * (length - 1)
            return lax.cond(rmsf < best.rmsf, lambda: at_start(offer, rmsf, first), lambda: best)

        # Lighting a split raises a link's RMSF unless it fills a free run exactly. So if RMSF is
        # too high before that, as it mostly is, a block with room to spare cannot win.
        too_high = tally_rmsf(routes, offer.tally) > best.rmsf * _SURELY_MORE
        starts = lax.cond(too_high, _alone_in_their_words, lambda starts: starts, offer.starts)
        return spectrum.fold_runs(starts, on_block, best)

    def all_at_once(best: Neighbour, offer: Offer) -> Neighbour:
        slots = jnp.arange(len(offer.starts) * spectrum.WORD).reshape(-1, spectrum.WORD)
        ends = spectrum.unpack(spectrum.run_edges(offer.starts)[:, None], spectrum.WORD)
        rmsf = jnp.where(ends, _score(routes, choice, offer, slots), jnp.inf)
        least = rmsf.min()
        first = jnp.where(rmsf == least, slots, spectrum.NONE).min()
        return select(least < best.rmsf, at_start(offer, least, first), best)

    visit = all_at_once if routes.backend.batched else one_by_one
    none = Neighbour(jnp.float32(bar), jnp.zeros(ACTION_SIZE, jnp.int32))
    return neighbours.fold_offers(routes, tally, choice, visit, none)


def empty_pool(routes: Routes, lanes: int) -> Pool:
    """A pool that cannot overflow: an offer has at most a batch for every other slot."""
    rows = neighbours.most_offers(routes, lanes) * (routes.slots // 2 + 1)
    actions = jnp.zeros((rows, ACTION_SIZE), jnp.int32)
    return Pool(jnp.zeros((rows, _BATCH), jnp.float32), actions, jnp.int32(0), jnp.int32(0))


def fill_pool(routes: Routes, tally: Tally, choice: Choice, pool: Pool) -> Pool:
    """Score every neighbour of the chosen split."""

    def visit(pool: Pool, offer: Offer) -> Pool:
        def on_block(pool: Pool, first: Array, length: Array) -> Pool:
            def on_batch(batch: Array, pool: Pool) -> Pool:
                starts = first + batch * _BATCH + jnp.arange(_BATCH)
                rmsf = _score(routes, choice, offer, starts)
                return pool._replace(
                    rmsf=put(
                        pool.rmsf, pool.rows, jnp.where(starts < first + length, rmsf, np.inf)
                    ),
                    actions=put(
                        pool.actions, pool.rows, neighbours.starting_at(offer.action, starts[0])
                    ),
                    rows=pool.rows + 1,
                )

            pool = lax.fori_loop(0, (length + _BATCH - 1) // _BATCH, on_batch, pool)
            return pool._replace(size=pool.size + length)

        return spectrum.fold_runs(offer.starts, on_block, pool)

    cleared = pool._replace(rows=jnp.int32(0), size=jnp.int32(0))
    return neighbours.fold_offers(routes, tally, choice, visit, cleared)


def _ranked(pool: Pool, rank: Array) -> Array:
    """The `rank`-th lowest RMSF, from 1. Floats of one sign order as their bits do: bisect them."""

    def settle(bit: Array, found: Array) -> Array:
        trial = found | (1 << (30 - bit))
        under = lax.fori_loop(
            0,
            pool.rows,
            lambda row, under: under + (at(pool.rmsf, row).view(jnp.int32) < trial),
            jnp.zeros(_BATCH, jnp.int32),
        )
        return jnp.where(under.sum() < rank, trial, found)

    return lax.fori_loop(0, jnp.where(rank > 0, 31, 0), settle, jnp.int32(0)).view(jnp.float32)


def _share(fraction: Array, size: Array) -> Array:
    return jnp.ceil(fraction * size * (1 - 1e-6)).astype(jnp.int32)  # 0.1 × 30 must not give 4


def draw_neighbour(pool: Pool, kept: Array, kept_disruptive: Array, chance: Array) -> Neighbour:
    """Algorithm 1 from line 5 on, with Γ and Γ′ as fractions and `chance` uniform in [0, 1)."""
    size = _share(kept, pool.size)
    cutoff = _ranked(pool, size)
    limited = kept_disruptive < 1
    strict = _ranked(pool, jnp.where(limited, _share(kept_disruptive, size), 0))

    def over_rows(step: Callable[[Any, Array, Array, Array], Any], carry: Any) -> Any:
        def on_row(row: Array, carry: Any) -> Any:
            rmsf, disrupts = at(pool.rmsf, row), at(pool.actions, row, KIND) == MERGE_IN_PLACE
            return step(carry, row, rmsf, rmsf <= jnp.where(disrupts & limited, strict, cutoff))

        return lax.fori_loop(0, pool.rows, on_row, carry)

    zeros = jnp.zeros(_BATCH, jnp.float32)
    worst = over_rows(
        lambda most, _, rmsf, inside: jnp.maximum(most, jnp.where(inside, rmsf, 0)), zeros
    ).max()

    def gains(rmsf: Array, inside: Array) -> Array:
        # The floor makes the draw uniform where all gains are 0, as in a pool of one.
        return jnp.where(inside, (worst - rmsf) ** 2 + 1e-20, 0)

    total = over_rows(lambda total, _, rmsf, inside: total + gains(rmsf, inside), zeros).sum()

    def pass_row(carry: tuple, row: Array, rmsf: Array, inside: Array) -> tuple:
        passed, found, rest = carry
        weight = gains(rmsf, inside).sum()
        here = (weight > 0) & (passed <= chance * total)
        rest = jnp.where(here, chance * total - passed, rest)
        return passed + weight, jnp.where(here, row, found), rest

    _, row, rest = over_rows(pass_row, (jnp.float32(0), jnp.int32(0), jnp.float32(0)))
    rmsf, action = at(pool.rmsf, row), at(pool.actions, row)
    inside = rmsf <= jnp.where((action[KIND] == MERGE_IN_PLACE) & limited, strict, cutoff)
    earlier = jnp.where(np.tri(_BATCH, k=-1, dtype=bool), gains(rmsf, inside), 0).sum(1)
    place = jnp.where(inside & (earlier <= rest), jnp.arange(_BATCH), 0).max()
    action = neighbours.starting_at(action, action[FIRST] + place)
    return Neighbour(jnp.where(pool.size > 0, at(rmsf, place), jnp.inf), action)
