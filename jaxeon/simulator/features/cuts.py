"""Fibre cuts during a run: who is down, who runs on a backup, and for how long.

A cut fibre is out of service, and full in `used`. The lightpaths on it keep their slots beneath.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxeon import spectrum
from jaxeon.backend import select
from jaxeon.backend.interface import Value
from jaxeon.network import Network
from jaxeon.network.routes import Footprint
from jaxeon.simulator.features.cut_times import CutTimes
from jaxeon.simulator.features.protection import SharedProtection, protection_of
from jaxeon.simulator.figures import Figure, Served, accepted
from jaxeon.simulator.state import Feature, Outcome, State
from jaxeon.support.loops import at, put, repeat_while

GONE, WORKING, ON_BACKUP, DOWN = range(4)

_FIRST_OF_ALL = 2**30  # over any age, in requests


class Record(NamedTuple):
    """What cuts need to know of a connection, in its row of the connection table."""

    status: Array  # int32. That of one which has ended is stale until the next timer rings
    end: Array  # int32: in ticks
    working: Footprint
    backup: Footprint | None


class Tally(NamedTuple):
    """What has happened since the last request. Each field is float32."""

    down_ticks: Array  # summed over connections
    cuts: Array
    disruptions: Array  # the cuts that took some connection down
    slot_ticks: Array  # what restoration has added to the spectrum that is committed


def cuts_of(state: State) -> "Cuts":
    """The feature, with restoration or without, of a state that has it."""
    return next(feature for feature in state.features if isinstance(feature, Cuts))


def _tally(network: Network, before: State, after: State, outcome: Outcome) -> Tally:
    return cuts_of(before).tally


def down_ticks(network: Network, served: Served) -> Array:
    """The time that connections were down since the request before."""
    return served.noted(_tally).down_ticks


def holding_ticks(network: Network, served: Served) -> Array:
    """The holding time of a request that was accepted."""
    return served.request.duration * accepted(network, served)


def cuts_seen(network: Network, served: Served) -> Array:
    """The cuts since the request before."""
    return served.noted(_tally).cuts


def disruptions(network: Network, served: Served) -> Array:
    """Those of them that took some connection down."""
    return served.noted(_tally).disruptions


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Cuts(Feature):
    """Links are cut and repaired. A connection that is protected then switches to its backup."""

    needs_connections = True
    figures = (
        Figure(
            "availability", "Availability", down_ticks, holding_ticks, note=_tally, complement=True
        ),
        Figure("cuts", "Cuts", cuts_seen, note=_tally),
        Figure("disruptions", "Cuts that took a connection down", disruptions, note=_tally),
    )

    times: CutTimes
    cut: Array  # bool[fibres]
    beneath: Array  # uint32[fibres, cores, words]: what `used` would be if nothing were cut
    records: Record  # [cells + 1]
    any_down: Array  # bool: when the last timer rang
    tally: Tally

    @classmethod
    def wanted(cls, network: Network, moves: int) -> bool:
        return network.cuts is not None and not network.cuts.restores

    @classmethod
    def begin(cls, network: Network, state: State, moves: int) -> Self:
        times, rows = CutTimes.first(network, state.stream.key), network.cells + 1
        backups = Footprint.none(network, rows) if network.backups else None
        status, ends = (jnp.zeros(rows, jnp.int32) for _ in range(2))
        records = Record(status, ends, Footprint.none(network, rows), backups)
        tally = Tally(*(jnp.float32(0) for _ in Tally._fields))
        return cls(times, times.fibres(network), state.used, records, jnp.bool_(False), tally)

    def served(self, network: Network, state: State, outcome: Outcome) -> tuple[State, Outcome]:
        lightpath, protection = outcome.lightpath, protection_of(state)
        row = jnp.where(outcome.accepted, lightpath.cell(network), network.cells)
        status, end = WORKING * jnp.int32(outcome.accepted), state.now + state.request.duration
        backup = protection.latest if protection else None
        changed = self.entered(row, Record(status, end, lightpath.footprint(network), backup))
        tally = select(
            state.departures.accepting, jax.tree.map(jnp.zeros_like, self.tally), self.tally
        )
        return state.with_feature(replace(changed, tally=tally)), outcome

    def entered(self, row: Array, record: Record) -> Self:
        """With a record in that row."""
        records = jax.tree.map(lambda rows, own: put(rows, own, row), self.records, record)
        return replace(self, records=records)

    def record(self, row: Array) -> Record:
        """The one in that row."""
        return jax.tree.map(lambda rows: at(rows, row), self.records)

    def counted(self, **amounts: Array) -> Self:
        """With those amounts added to its tally."""
        sums = {name: getattr(self.tally, name) + amount for name, amount in amounts.items()}
        return replace(self, tally=self.tally._replace(**sums))

    def withdrawn(self, network: Network, state: State) -> State:
        cut = self.cut[:, None, None]
        used = jnp.where(cut, self.beneath, state.used)
        in_service = jnp.where(cut, network.in_service, state.in_service)
        return state._replace(used=used, in_service=in_service)

    def overlaid(self, network: Network, state: State) -> State:
        in_service = jnp.where(self.cut[:, None, None], 0, state.in_service)
        state = state.with_feature(replace(self, beneath=state.used))
        return state._replace(used=self.with_cuts(network, state.used), in_service=in_service)

    def with_cuts(self, network: Network, used: Array) -> Array:
        """The spectrum with the cut fibres full."""
        return jnp.where(
            self.cut[:, None, None], spectrum.below(network.slots, network.words), used
        )

    def elapse(self, network: Network, state: State, until: Array) -> State:
        def rings(carry: tuple[State, Array]) -> Array:
            return cuts_of(carry[0]).times.next - until <= 0

        def ring(carry: tuple[State, Array]) -> tuple[State, Array]:
            (state, since), due, cuts = carry, rings(carry), cuts_of(carry[0])
            instant = jnp.where(due, cuts.times.next, since)
            times = cuts.times.rung(network, state.stream.key, due)
            cuts = cuts._with_time_down(state, since, instant)
            cuts = replace(cuts, times=times).counted(cuts=(times.cut & ~cuts.times.cut).sum())
            changes = (times.cut != cuts_of(state).times.cut).any()
            cut = jnp.where(changes, times.fibres(network), cuts.cut)
            return cuts.change(network, state, cut, instant), instant

        state, since = repeat_while(rings, ring, (state, state.now))
        return state.with_feature(cuts_of(state)._with_time_down(state, since, until))

    def _with_time_down(self, state: State, since: Array, until: Array) -> Self:
        def add(ticks: Array) -> Array:
            down = (self.records.end - since).clip(0, until - since) * (self.records.status == DOWN)
            return ticks + down.sum(dtype=jnp.uint32)

        ticks = state.backend.when(self.any_down, add, self.tally.down_ticks)
        return replace(self, tally=self.tally._replace(down_ticks=ticks))

    def change(self, network: Network, state: State, cut: Array, instant: Array) -> State:
        """The `withdrawn` state once just those fibres are cut, and connections have recovered."""
        before = jnp.where(self.records.end - instant > 0, self.records.status, GONE)
        cuts = replace(self, cut=cut, records=self.records._replace(status=before))
        recover = partial(type(self)._recover, network, instant)
        state = state.backend.when((cut != self.cut).any(), recover, state.with_feature(cuts))
        cuts = cuts_of(state)
        down = cuts.records.status == DOWN
        cuts = cuts.counted(disruptions=(down & (before != DOWN)).any())
        return state.with_feature(replace(cuts, any_down=down.any()))

    def broken(self) -> Array:
        """Whose working route is cut: bool[rows]."""
        return (self.records.status != GONE) & self.records.working.meets(spectrum.pack(self.cut))

    def with_status(self, down: Array, on_backup: Array | bool = False) -> Self:
        """With every other connection working."""
        status = jnp.where(on_backup, ON_BACKUP, jnp.where(down, DOWN, WORKING))
        status = jnp.where(self.records.status == GONE, GONE, jnp.int32(status))
        return replace(self, records=self.records._replace(status=status))

    @staticmethod
    def _recover(network: Network, instant: Array, state: State) -> State:
        cuts = cuts_of(state)
        broken, backups = cuts.broken(), cuts.records.backup
        if backups is None:
            return state.with_feature(cuts.with_status(broken))
        switched = broken & ~backups.meets(spectrum.pack(cuts.cut))
        if state.feature(SharedProtection):

            def claim(row: Array, due: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
                running, won = carry
                slots = jax.tree.map(lambda rows: at(rows, row), backups).occupied(network)
                wins = due & ~(running & slots).any()
                row = jnp.where(wins, row, network.cells)
                return jnp.where(wins, running | slots, running), put(won, wins, row)

            start = jnp.zeros_like(state.used), jnp.zeros_like(switched)
            already = cuts.records.status == ON_BACKUP
            switched = oldest_first(network, state, switched, claim, start, already)[1]
        return state.with_feature(cuts.with_status(broken, switched))

    def cleared(self, wanted: Array) -> Self:
        status = jnp.where(wanted, GONE, self.records.status)
        return replace(self, records=self.records._replace(status=status))


def oldest_first(
    network: Network,
    state: State,
    chosen: Array,
    visit: Callable[[Array, Array, Value], Value],
    carry: Value,
    ahead: Array | bool = False,
) -> Value:
    """`visit(row, due, carry)` for the chosen connections, beginning with those that are `ahead`.

    Under `vmap` there are further visits that are not due, and those must change nothing.
    """
    assert state.connections
    ages = state.connections.ages() % _FIRST_OF_ALL + _FIRST_OF_ALL * jnp.int32(ahead)
    # In rows of one core each, with the greatest of each row apart, so that a visit reads few.
    ages = jnp.where(chosen, ages, -1)[:-1].reshape(-1, network.slots)

    def visit_next(loop: tuple[Array, Array, Value]) -> tuple[Array, Array, Value]:
        ages, oldest, carry = loop
        row = oldest.argmax()
        slot = at(ages, row).argmax()
        ages = put(ages, jnp.int32(-1), row, slot)
        carry = visit(row * network.slots + slot, oldest.max() >= 0, carry)
        return ages, put(oldest, at(ages, row).max(), row), carry

    return repeat_while(lambda loop: loop[1].max() >= 0, visit_next, (ages, ages.max(1), carry))[2]
