"""The compiled searches: simulated annealing (algorithm 2) and the greedy one (algorithm 3)."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.backend import Backend, select
from jaxeon.slices.defragmentation import neighbours, selection
from jaxeon.slices.defragmentation.neighbours import ACTION_SIZE, DIVIDE, KIND, MERGE, VLINK, Choice
from jaxeon.slices.defragmentation.scoring import Tally, resummed, take_tally, tally_rmsf
from jaxeon.slices.embedding.routes import Routes, padded
from jaxeon.slices.embedding.state import Embedding, put
from jaxeon.slices.settings import Search
from jaxeon.support import loops
from jaxeon.support.loops import at, native
from jaxeon.support.modes import in_32_bits
from jaxeon.support.parallel import core_count, in_threads

UNBOUNDED = 10**9
_TEMPERATURES = 1000
_ITERATIONS = {"greedy": 50_000, "sa": 100_000, "sa-soa": 100_000}
_TRIES = 32  # for each lane, to draw a split
_BETTER = 1 - 1e-5  # a smaller gain may be a rounding error


class Rules(NamedTuple):
    """`Search` as traced values, so that no change of a limit compiles anything."""

    max_actions: Any
    iterations: Any
    slot_limit: Any
    max_slot_ratio: Any
    neighbourhood_limit: Any
    disruption_limit: Any
    temperature: Any
    cooling: Any
    may_regroup: Any
    budgets: Any  # int32[rows]: the actions that each virtual link may undergo
    may_disrupt: Any  # bool[rows]


class Found(NamedTuple):
    """The best state met, which the first `steps` of the `actions` lead to."""

    embedding: Embedding
    actions: Array  # int32[room, ACTION_SIZE]
    rmsf: Array  # float32[room]: after each action
    steps: Array
    best_rmsf: Array


class _Walk(NamedTuple):
    iteration: Array
    draws: Array  # the random numbers used
    tally: Tally
    splits: Array
    budgets: Array
    actions: Array
    trace: Array
    tried: Array  # int32[rows, lanes]: the `steps` at which each split was last drawn, or -1
    # The latest iteration's outcome. The next one writes it to the large arrays above before it
    # reads them; the other way round, XLA would copy them in every iteration.
    taken: Array
    lane: Array
    drawn_at: Array
    action: Array
    lanes: Array
    rmsf: Array
    steps: Array
    split_count: Array
    stalled: Array
    best_rmsf: Array
    best_steps: Array
    best_used: Array
    pool: selection.Pool | None


def make_rules(
    algorithm: str,
    settings: Search,
    rows: int,
    budgets: ArrayLike = UNBOUNDED,
    may_disrupt: ArrayLike = True,
) -> Rules:
    """The rules of an algorithm for an embedding of `rows`, with each virtual link's own terms."""
    iterations, baseline = settings.iterations or _ITERATIONS[algorithm], algorithm == "sa-soa"
    max_actions = settings.max_actions or (500 if algorithm == "greedy" else iterations)
    budgets = np.minimum(budgets, settings.max_vlink_actions or UNBOUNDED)
    return Rules(
        np.int32(min(max_actions, iterations)),
        np.int32(iterations),
        np.float32(UNBOUNDED if baseline else min(settings.slot_limit, UNBOUNDED)),
        np.float32(UNBOUNDED if baseline else min(settings.max_slot_ratio, UNBOUNDED)),
        np.float32(settings.neighbourhood_limit),
        np.float32(settings.disruption_limit),
        np.float32(settings.temperature),
        np.float32(settings.cooling),
        np.bool_(not baseline),
        np.full(rows, budgets, np.int32),
        np.full(rows, np.logical_and(may_disrupt, settings.disruption_limit > 0)),
    )


def _random(seed: Array, index: Array) -> Array:
    """A stream's `index`-th uint32, by MurmurHash3's mixer: threefry costs more than a step."""
    bits = index
    for salt in (seed, ~seed):
        bits = bits ^ salt
        bits = (bits ^ (bits >> 16)) * np.uint32(0x85EBCA6B)
        bits = (bits ^ (bits >> 13)) * np.uint32(0xC2B2AE35)
    return bits ^ (bits >> 16)


def _chance(seed: Array, index: Array) -> Array:
    return (_random(seed, index) >> 8).astype(jnp.float32) / 2**24


def _draw_split(backend: Backend, walk: _Walk, count: Array, seed: Array) -> tuple[Array, tuple]:
    """A uniformly random one of the splits that may still undergo an action.

    Gives whether one was found, its virtual link and lane, and the random numbers now used. Where
    hardly any is left, the tries can run out, and the iteration does nothing.
    """
    lanes, zero = walk.splits.shape[1], jnp.int32(0)
    tries, places = _TRIES * lanes, jnp.maximum(count * lanes, 1).astype(jnp.uint32)

    def attempt(number: Array) -> tuple[Array, tuple]:
        draw = walk.draws + number.astype(jnp.uint32)
        place = (_random(seed, draw) % places).astype(jnp.int32)
        vlink, lane = lax.div(place, lanes), lax.rem(place, lanes)
        able = (at(walk.splits, vlink, lane, 2) > 0) & (at(walk.budgets, vlink) > 0)
        return able, (vlink, lane, draw + 1)

    return backend.first_of(tries, tries, attempt, (zero, zero, walk.draws + tries))


def _recorded(walk: _Walk) -> _Walk:
    """Write the latest outcome. One that was not taken lands past the end of the log."""
    vlink, place = walk.action[VLINK], walk.steps - walk.taken
    return walk._replace(
        splits=put(walk.splits, vlink, walk.lanes),
        budgets=put(walk.budgets, vlink, at(walk.budgets, vlink) - walk.taken),
        actions=put(walk.actions, place, walk.action),
        trace=put(walk.trace, place, walk.rmsf),
        tried=loops.put(walk.tried, walk.drawn_at, vlink, walk.lane),
    )


def _walk(
    routes: Routes, start: Embedding, rules: Rules, seed: Array, walk: _Walk, most: int
) -> _Walk:
    most_slots = jnp.floor(rules.max_slot_ratio * spectrum.count(start.used).sum())

    def iterate(carry: tuple[_Walk, Array]) -> tuple[_Walk, Array]:
        walk, in_use = _recorded(carry[0]), carry[1]
        drawn, (vlink, lane, draws) = _draw_split(routes.backend, walk, start.vlinks, seed)
        pair, lanes = at(start.pair, vlink), at(walk.splits, vlink)
        choice = Choice(
            *(vlink, lane, pair, lanes, rules.slot_limit, most_slots - in_use),
            may_act=drawn & unfinished(carry),  # a batched search idles once it has finished
            may_regroup=rules.may_regroup,
            may_disrupt=at(rules.may_disrupt, vlink),
        )
        if (pool := walk.pool) is None:
            stuck = walk.stalled >= walk.split_count
            bar = jnp.where(stuck, jnp.inf, walk.rmsf * _BETTER)
            # A split that had no better neighbour has none until some action is taken.
            rmsf, action = routes.backend.either(
                stuck | (at(walk.tried, vlink, lane) != walk.steps),
                lambda: selection.best_neighbour(routes, walk.tally, choice, bar),
                lambda: selection.Neighbour(bar, walk.action),
            )
            taken = rmsf < bar
        else:
            pool = selection.fill_pool(routes, walk.tally, choice, pool)
            limits = (rules.neighbourhood_limit, rules.disruption_limit)
            rmsf, action = selection.draw_neighbour(pool, *limits, _chance(seed, draws))
            coolings = jnp.floor(walk.iteration / rules.iterations * _TEMPERATURES)
            temperature = rules.temperature * rules.cooling**coolings
            taken = rmsf - walk.rmsf <= -temperature * jnp.log1p(-_chance(seed, draws + 1))

        def act(carry: tuple) -> tuple:
            tally, _, _, _, best_rmsf, best_steps, best_used = carry
            tally = resummed(neighbours.tally_after(routes, tally, pair, lanes, action))
            rmsf = tally_rmsf(routes, tally)
            best = select(
                rmsf < best_rmsf * _BETTER,
                (rmsf, walk.steps + 1, tally.used),
                (best_rmsf, best_steps, best_used),
            )
            in_use = spectrum.count(tally.used).sum()
            return tally, neighbours.lanes_after(lanes, action), rmsf, in_use, *best

        kept = (
            walk.tally,
            lanes,
            walk.rmsf,
            in_use,
            walk.best_rmsf,
            walk.best_steps,
            walk.best_used,
        )
        tally, lanes, rmsf, in_use, *best = routes.backend.when(taken, act, kept)
        more = jnp.where(action[KIND] == DIVIDE, 1, jnp.where(action[KIND] >= MERGE, -1, 0))
        walk = walk._replace(
            iteration=walk.iteration + 1,
            draws=draws + 2,
            tally=tally,
            taken=taken.astype(jnp.int32),
            action=jnp.where(jnp.arange(ACTION_SIZE) == VLINK, vlink, action),
            lanes=lanes,
            lane=lane,
            drawn_at=jnp.where(drawn, walk.steps, -1),
            rmsf=rmsf,
            steps=walk.steps + taken,
            split_count=walk.split_count + taken * more,
            stalled=jnp.where(taken, 0, walk.stalled + 1),
            best_rmsf=best[0],
            best_steps=best[1],
            best_used=best[2],
            pool=pool,
        )
        return walk, in_use

    def unfinished(carry: tuple[_Walk, Array]) -> Array:
        walk = carry[0]
        within = (walk.iteration < rules.iterations) & (walk.steps < rules.max_actions)
        return within & (walk.best_rmsf > 0)

    first = (walk, spectrum.count(start.used).sum())
    return _recorded(routes.backend.repeat(most, unfinished, iterate, first, idles=True)[0])


@functools.partial(jax.jit, static_argnames=("anneal", "room", "most"))
def compiled_search(
    routes: Routes,
    start: Embedding,
    rules: Rules,
    seed: Array,
    anneal: bool,
    room: int,
    most: int = 0,
) -> Found:
    """Search from `start`. The log has `room` rows, which must be more than `rules.max_actions`.

    The greedy search has a batched form, for which `most` must be `rules.iterations`.
    """
    tally, zero = take_tally(routes, start.used), jnp.int32(0)
    rmsf, live = tally_rmsf(routes, tally), jnp.arange(len(start.pair)) < start.vlinks
    walk = _Walk(
        *(zero, jnp.uint32(0), tally, start.splits, rules.budgets),
        actions=jnp.zeros((room, ACTION_SIZE), jnp.int32),
        trace=jnp.zeros(room, jnp.float32),
        taken=zero,
        lane=zero,
        drawn_at=zero - 1,
        tried=jnp.full(start.splits.shape[:2], -1),
        action=jnp.zeros(ACTION_SIZE, jnp.int32),
        lanes=start.splits[0],
        rmsf=rmsf,
        steps=zero,
        split_count=((start.splits[..., 2] > 0) & live[:, None]).sum(),
        stalled=zero,
        best_rmsf=rmsf,
        best_steps=zero,
        best_used=start.used,
        pool=selection.empty_pool(routes, start.splits.shape[1]) if anneal else None,
    )
    walk = native(_walk)(routes, start, rules, seed, walk, most)

    def replay(index: Array, splits: Array) -> Array:
        action = at(walk.actions, index)
        lanes = at(splits, action[VLINK])
        lanes = jnp.where(index < walk.best_steps, neighbours.lanes_after(lanes, action), lanes)
        return put(splits, action[VLINK], lanes)

    splits = native(routes.backend.for_each)(walk.best_steps, room, replay, start.splits)
    best = start._replace(used=walk.best_used, splits=splits)
    return Found(best, walk.actions, walk.trace, walk.best_steps, walk.best_rmsf)


def greedy_search(
    routes: Routes, start: Embedding, rules: Rules, seed: Array, runs: int, room: int, most: int
) -> Found:
    """The best of `runs` greedy runs, one after another, as one pure function."""

    def run(number: Array) -> Found:
        stream = _random(seed, number.astype(jnp.uint32))
        return compiled_search(routes, start, rules, stream, False, room, most)

    def keep(number: Array, best: Found) -> Found:
        found = run(number)
        return select((number == 0) | (found.best_rmsf < best.best_rmsf), found, best)

    if runs == 1:
        return run(jnp.int32(0))
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(run, jnp.int32(0)))
    return lax.fori_loop(0, runs, keep, blank)


def search(
    routes: Routes, start: Embedding, algorithm: str, rules: Rules, seed: int, runs: int = 1
) -> Found:
    """The best of `runs` runs of one of `ALGORITHMS`, under the rules that `make_rules` gave."""
    anneal = algorithm != "greedy"
    room = padded(int(rules.max_actions) + 1, 2**17 if anneal else 2**10)

    @in_32_bits
    def run(stream: np.uint32) -> Found:
        return jax.block_until_ready(compiled_search(routes, start, rules, stream, anneal, room))

    streams, cores = np.random.SeedSequence(seed).generate_state(runs), core_count()
    groups = (streams[begin : begin + cores] for begin in range(0, runs, cores))
    # A few at a time, as their logs are large.
    found = (each for group in groups for each in in_threads(run, group))
    return min(found, key=lambda each: float(each.best_rmsf))
