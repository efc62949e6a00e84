"""Restoration: a connection whose route is cut moves, for good, to the first fit on its k paths."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxeon import spectrum
from jaxeon.network import Network
from jaxeon.simulator.features.cuts import GONE, WORKING, Cuts, Record, cuts_of, oldest_first
from jaxeon.simulator.fitting import first_fit_among
from jaxeon.simulator.state import Outcome, State


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Restoration(Cuts):
    """One that finds no room is down, and tries again after each repair and each cut."""

    needs_end_times = True

    @classmethod
    def wanted(cls, network: Network, moves: int) -> bool:
        return network.cuts is not None and network.cuts.restores

    @staticmethod
    def _recover(network: Network, instant: Array, state: State) -> State:
        departures, used = state.departures.release_early(state.used, state.in_service, instant)
        state, restore = (
            state._replace(departures=departures, used=used),
            partial(_restore, network, instant),
        )
        state = oldest_first(network, state, cuts_of(state).broken(), restore, state)
        return state.with_feature(cuts_of(state).with_status(cuts_of(state).broken()))

    def extra_slot_ticks(self, before: State, after: State, outcome: Outcome) -> Array:
        return cuts_of(before).tally.slot_ticks


def _restore(network: Network, instant: Array, row: Array, due: Array, state: State) -> State:
    cuts, table, backend = cuts_of(state), state.connections, state.backend
    assert table
    connection, (_, end, old, _) = table.at(row), cuts.record(row)
    routes, own_slots = (
        partial(network.route, connection.request(state.request)),
        old.occupied(network),
    )
    taken = cuts.with_cuts(network, state.used & ~own_slots)
    path, core, first = first_fit_among(network, backend, taken, routes, connection.size, network.k)
    moves = due & (first < spectrum.NONE)
    new = network.lightpath(routes(path), core, first, connection.size).only_if(moves)

    departures, used = state.departures.remove(state.used, jnp.where(moves, own_slots, 0), end)
    departures, used = departures.add(network, used, new, end)
    record, nowhere = Record(jnp.int32(GONE), end, new.footprint(network), None), network.cells
    cuts = cuts.entered(jnp.where(moves, row, nowhere), record)
    record = record._replace(status=WORKING * jnp.int32(moves))
    cuts = cuts.entered(jnp.where(moves, new.cell(network), nowhere), record)
    more = new.route.hops * new.slots - moves * spectrum.count(old.fibres) * old.slots
    cuts = cuts.counted(slot_ticks=jnp.float32(more) * (end - instant))
    table = table.entered(network, backend, new, connection)
    return state.with_feature(cuts)._replace(used=used, departures=departures, connections=table)
