"""The states that one of the actions R1 to R5 (the paper's table I) makes of one split."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.slices.defragmentation.scoring import Tally, switch
from jaxeon.slices.embedding.routes import Routes
from jaxeon.slices.embedding.state import (
    Split,
    free_along,
    hops_of,
    open_starts,
    starts_in,
    widths_for,
)
from jaxeon.support.loops import at

MOVE, REROUTE, MERGE, MERGE_IN_PLACE, DIVIDE = range(1, 6)

# An action is int32[ACTION_SIZE]: its kind, the virtual link, two lanes, and the `Split` that each
# then holds. The lanes are the same one in R1 and R2.
KIND, VLINK, LANE, OTHER, NEW, FIRST, OTHER_NEW, ACTION_SIZE = 0, 1, 2, 3, 4, 5, 8, 12

_ANY_USAGE = 2**30  # slots × hops: more than any split takes


class Choice(NamedTuple):
    """The split to act on, and what may be done to it."""

    vlink: Array
    lane: Array
    pair: Array
    lanes: Array  # int32[q, 4]: all the virtual link's splits
    slot_limit: Array  # δ, as a fraction of the slots that the action frees
    spare_slots: Array  # how many more slots the whole network may take
    may_act: Array
    may_regroup: Array  # R3 to R5
    may_disrupt: Array  # R4


class Offer(NamedTuple):
    """Neighbours that differ only in the first slot of one new split."""

    action: Array  # with that first slot left at 0
    route: Array  # as in the action, but apart from it, so that a batched R3 and R4 share a score
    width: Array
    tally: Tally  # after all of the action but lighting that split
    starts: Array  # uint32[words]


Visit = Callable[[Any, Offer], Any]


def most_offers(routes: Routes, lanes: int) -> int:
    """A bound on the offers for one split."""
    return routes.hops.shape[1] * (2 * lanes - 1) + len(routes.rates)


def _action(kind: ArrayLike, choice: Choice, other: Array, *splits: tuple) -> Array:
    fields = [kind, choice.vlink, choice.lane, other, *(x for split in splits for x in split)]
    return jnp.array(fields + [0] * (ACTION_SIZE - len(fields)), jnp.int32)


def _most_usage(choice: Choice, freed: Array) -> Array:
    """The slot usage limit: the most slots × hops that an action may take if it frees so many."""
    extra = jnp.minimum(jnp.ceil(choice.slot_limit * freed) - 1, choice.spare_slots)
    return freed + jnp.clip(extra, 0, _ANY_USAGE).astype(jnp.int32)


def _affordable(width: Array, hops: Array, most_usage: Array) -> Array:
    return (width < spectrum.NONE) & (width * hops <= most_usage)


def fold_offers(routes: Routes, tally: Tally, choice: Choice, visit: Visit, carry: Any) -> Any:
    """Call `visit(carry, offer)` on all the chosen split's neighbours.

    The order, which settles ties, is moves, merges, divisions.
    Starts are looked for while the old splits are lit, except in R4, and scored once they are out.
    Batched, all offers are visited side by side, so `visit` must suit `Backend.best_of`.
    """
    backend, pair, old = routes.backend, choice.pair, Split(*at(choice.lanes, choice.lane))
    hops, freed = at(routes.hops, pair), old.width * hops_of(routes, pair, old)
    most_usage = _most_usage(choice, freed)
    without = switch(routes, tally, pair, old, lit=False)
    regroups, lane_numbers = choice.may_act & choice.may_regroup, jnp.arange(len(choice.lanes))

    def moves(carry: Any) -> Any:
        widths = widths_for(routes, pair, old.rate)
        own = jnp.arange(len(hops)) == old.route
        widths = jnp.where(own, jnp.minimum(widths, old.width), widths)  # what is lit, works

        def on_route(route: Array, carry: Any) -> Any:
            kind, width = jnp.where(route == old.route, MOVE, REROUTE), at(widths, route)
            action = _action(kind, choice, choice.lane, (route, 0, width, old.rate))
            starts = open_starts(routes, tally.used, pair, route, width)
            return visit(carry, Offer(action, route, width, without, starts))

        able = choice.may_act & _affordable(widths, hops, most_usage)
        return backend.best_where(able, on_route, carry)

    def merges(number: Array, carry: Any) -> Any:
        other = number + (number >= choice.lane)
        partner = Split(*at(choice.lanes, other))
        rate, both = old.rate + partner.rate, freed + partner.width * hops_of(routes, pair, partner)
        neither = switch(routes, without, pair, partner, lit=False)
        widths = widths_for(routes, pair, rate)

        def on_route(route: Array, carry: Any) -> Any:
            width = at(widths, route)
            clear = open_starts(routes, tally.used, pair, route, width)
            overlapping = open_starts(routes, neither.used, pair, route, width) & ~clear

            def offer(in_place: Array, carry: Any) -> Any:
                action = _action(MERGE + in_place, choice, other, (route, 0, width, rate))
                starts = jnp.where(in_place, overlapping, clear)
                return visit(carry, Offer(action, route, width, neither, starts))

            return backend.best_of(1 + choice.may_disrupt, 2, offer, carry)

        return backend.best_where(
            _affordable(widths, hops, _most_usage(choice, both)), on_route, carry
        )

    def divisions(carry: Any) -> Any:
        free = free_along(routes, tally.used, pair, old.route)
        vacant = jnp.where(choice.lanes[:, 2] == 0, lane_numbers, -1).max()
        on_own = at(routes.widths, pair, old.route)[:-1]
        # What is left beside each rate needs the least width that carries it.
        enough = routes.rates[:, None] >= old.rate - routes.rates
        rests = jnp.where(enough, on_own[:, None], spectrum.NONE).min(0)

        def at_rate(index: Array, carry: Any) -> Any:
            rate, width, rest = at(routes.rates, index), at(on_own, index), at(rests, index)
            first = spectrum.lowest(starts_in(routes, free, width))

            def beside_it(carry: Any) -> Any:
                part = Split(old.route, first, width, rate)
                clash = spectrum.block(first - rest + 1, width + rest - 1, tally.used.shape[-1])
                starts = starts_in(routes, free, rest) & ~clash
                action = _action(
                    DIVIDE, choice, vacant, (old.route, 0, rest, old.rate - rate), part
                )
                with_part = switch(routes, without, pair, part, True)
                return visit(carry, Offer(action, old.route, rest, with_part, starts))

            return backend.when(first < spectrum.NONE, beside_it, carry)

        able = regroups & (vacant >= 0) & (routes.rates < old.rate)
        able &= _affordable(on_own + rests, at(hops, old.route), most_usage)
        return backend.best_where(able, at_rate, carry)

    earlier = lane_numbers[:-1, None] < choice.lane
    others = Split(*jnp.where(earlier, choice.lanes[:-1], choice.lanes[1:]).T)
    partners = regroups & (others.width > 0) & (old.rate + others.rate <= routes.rates[-1])
    carry = backend.best_where(partners, merges, moves(carry))
    # Two splits mostly need more slots than one, so few divisions are worth looking for.
    fewest = at(routes.divided, pair, old.route, (routes.rates[1:] <= old.rate).sum())
    return backend.when(_affordable(fewest, at(hops, old.route), most_usage), divisions, carry)


def starting_at(action: Array, first: Array) -> Array:
    """An offer's action with its first slot filled in."""
    return jnp.where(jnp.arange(ACTION_SIZE) == FIRST, first, action)


def lanes_after(lanes: Array, action: Array) -> Array:
    """A virtual link's splits once `action` is done."""
    numbers = jnp.arange(len(lanes))[:, None]
    lanes = jnp.where(numbers == action[OTHER], action[OTHER_NEW:], lanes)
    return jnp.where(numbers == action[LANE], action[NEW:OTHER_NEW], lanes)


def tally_after(routes: Routes, tally: Tally, pair: Array, lanes: Array, action: Array) -> Tally:
    """The spectrum once `action` is done to a virtual link that has the splits `lanes`."""
    other = jnp.where(action[OTHER] == action[LANE], 0, at(lanes, action[OTHER]))
    changes = jnp.stack([at(lanes, action[LANE]), other, action[NEW:OTHER_NEW], action[OTHER_NEW:]])
    return lax.fori_loop(
        0, 4, lambda i, tally: switch(routes, tally, pair, Split(*at(changes, i)), i >= 2), tally
    )
