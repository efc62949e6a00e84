"""The states that one of the actions R1 to R5 (the paper's table I) makes of one split."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.slices.defragmentation.scoring import Tally, switch
from jaxeon.slices.embedding.routes import Routes
from jaxeon.slices.embedding.state import Split, hops_of, open_starts, width_of
from jaxeon.support.loops import at

MOVE, REROUTE, MERGE, MERGE_IN_PLACE, DIVIDE = range(1, 6)

# An action is int32[ACTION_SIZE]: its kind, the virtual link, two lanes, and the `Split` that each
# then holds. The lanes are the same one in R1 and R2.
KIND, VLINK, LANE, OTHER, NEW, FIRST, OTHER_NEW, ACTION_SIZE = 0, 1, 2, 3, 4, 5, 8, 12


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


def _affordable(routes: Routes, choice: Choice, route: Array, width: Array, freed: Array) -> Array:
    """The slot usage limit. Usage is slots × hops."""
    extra = width * at(routes.hops, choice.pair, route) - freed
    within = (extra <= 0) | ((extra < choice.slot_limit * freed) & (extra <= choice.spare_slots))
    return within & (width < spectrum.NONE)


def fold_offers(routes: Routes, tally: Tally, choice: Choice, visit: Visit, carry: Any) -> Any:
    """Call `visit(carry, offer)` on all the chosen split's neighbours.

    Starts are looked for while the old splits are lit, except in R4, and scored once they are out.
    Batched, all offers are visited side by side, so `visit` must suit `Backend.best_of`.
    """
    when, each = routes.backend.when, routes.backend.best_of
    pair, route_count, partners = choice.pair, routes.hops.shape[1], len(choice.lanes) - 1
    old = Split(*at(choice.lanes, choice.lane))
    freed = old.width * hops_of(routes, pair, old)
    without = switch(routes, tally, pair, old, lit=False)

    def move(route: Array, carry: Any) -> Any:
        same, width = route == old.route, width_of(routes, pair, route, old.rate)
        width = jnp.where(same, jnp.minimum(width, old.width), width)  # what is lit, works

        def offer(carry: Any) -> Any:
            kind = jnp.where(same, MOVE, REROUTE)
            action = _action(kind, choice, choice.lane, (route, 0, width, old.rate))
            starts = open_starts(routes, tally.used, pair, route, width)
            return visit(carry, Offer(action, route, width, without, starts))

        return when(_affordable(routes, choice, route, width, freed), offer, carry)

    def merge(number: Array, carry: Any) -> Any:
        other = number + (number >= choice.lane)
        partner = Split(*at(choice.lanes, other))
        rate = old.rate + partner.rate

        def with_partner(carry: Any) -> Any:
            both = freed + partner.width * hops_of(routes, pair, partner)
            neither = switch(routes, without, pair, partner, lit=False)

            def on_route(route: Array, carry: Any) -> Any:
                width = width_of(routes, pair, route, rate)

                def offers(carry: Any) -> Any:
                    clear = open_starts(routes, tally.used, pair, route, width)
                    overlapping = open_starts(routes, neither.used, pair, route, width) & ~clear

                    def offer(in_place: Array, carry: Any) -> Any:
                        action = _action(MERGE + in_place, choice, other, (route, 0, width, rate))
                        starts = jnp.where(in_place, overlapping, clear)
                        return visit(carry, Offer(action, route, width, neither, starts))

                    return each(1 + choice.may_disrupt, 2, offer, carry)

                return when(_affordable(routes, choice, route, width, both), offers, carry)

            return each(route_count, route_count, on_route, carry)

        return when((partner.width > 0) & (rate <= routes.rates[-1]), with_partner, carry)

    lane_numbers = jnp.arange(len(choice.lanes))
    vacant = jnp.where(choice.lanes[:, 2] == 0, lane_numbers, -1).max()

    def divide(index: Array, carry: Any) -> Any:
        rate = at(routes.rates, index)
        width = at(routes.widths, pair, old.route, index)
        rest = width_of(routes, pair, old.route, old.rate - rate)

        def offer(carry: Any) -> Any:
            first = spectrum.lowest(open_starts(routes, tally.used, pair, old.route, width))

            def beside_it(carry: Any) -> Any:
                part = Split(old.route, first, width, rate)
                clash = spectrum.block(first - rest + 1, width + rest - 1, tally.used.shape[-1])
                starts = open_starts(routes, tally.used, pair, old.route, rest) & ~clash
                action = _action(
                    DIVIDE, choice, vacant, (old.route, 0, rest, old.rate - rate), part
                )
                with_part = switch(routes, without, pair, part, True)
                return visit(carry, Offer(action, old.route, rest, with_part, starts))

            return when(first < spectrum.NONE, beside_it, carry)

        return when(_affordable(routes, choice, old.route, width + rest, freed), offer, carry)

    regroups = choice.may_act & choice.may_regroup
    divisions = jnp.where(regroups & (vacant >= 0), (routes.rates < old.rate).sum(), 0)
    carry = each(jnp.where(choice.may_act, route_count, 0), route_count, move, carry)
    carry = each(jnp.where(regroups, partners, 0), partners, merge, carry)
    return each(divisions, len(routes.rates), divide, carry)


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
