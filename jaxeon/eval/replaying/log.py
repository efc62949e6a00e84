"""What a replay keeps of each request, and how that becomes its decisions on the host."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxeon.eval.replaying.decisions import Backup, Decision, Moved, Replay, Signal
from jaxeon.eval.replaying.gsnr import gsnr_of
from jaxeon.network import FibreRoute, Network
from jaxeon.network.routes import Footprint, RouteBuilder
from jaxeon.simulator import Outcome, State
from jaxeon.simulator.features.defragmentation import Defragmentation, Move
from jaxeon.simulator.features.protection import protection_of


class Entry(NamedTuple):
    """One request. What its scenario does not have is None."""

    outcome: Outcome
    gsnr: Array | None
    moves: Move | None
    backup: Footprint | None
    lightpath: Array | None  # with grooming: the request that lit it


def entry_of(network: Network, before: State, after: State, outcome: Outcome) -> Entry:
    """A replay's `Record`."""
    moving, protection, table = (
        after.feature(Defragmentation),
        protection_of(after),
        after.connections,
    )
    assert table
    holder = table.holders[outcome.route.fibres[0], outcome.core, outcome.first_slot]
    return Entry(
        outcome,
        gsnr_of(network, after, outcome) if network.rates is not None else None,
        moving.moves if moving else None,
        protection.latest if protection else None,
        table.at(holder).number if network.seats else None,
    )


class Log:
    """Collects the entries of one block after another."""

    def __init__(self, network: Network) -> None:
        self._network, self._names = network, network.scenario.topology.nodes
        fibres = RouteBuilder(network.scenario).fibre
        self._far_end = {(near, fibre): far for (near, far), fibre in fibres.items()}
        self._blocks: list[tuple[np.ndarray, Entry]] = []

    def add(self, sources: np.ndarray, entries: Entry) -> None:
        """A block's, of which only as many count as there are `sources`."""
        kept = jax.tree.map(lambda column: np.asarray(column)[: len(sources)].copy(), entries)
        self._blocks.append((sources, kept))

    def replay(self, state: State, down_times: list[float]) -> Replay:
        """All of them."""
        sources, entries = jax.tree.map(lambda *blocks: np.concatenate(blocks), *self._blocks)
        accepted = entries.outcome.accepted.tolist()

        def if_accepted(values: list[Any]) -> list[Any]:
            return [value if kept else None for value, kept in zip(values, accepted, strict=False)]

        return Replay(
            self._decisions(sources, entries.outcome),
            self._network,
            state,
            signals=[] if entries.gsnr is None else _signals(entries.outcome, entries.gsnr),
            moves=self._moves(entries.moves) if entries.moves else [],
            backups=self._backups(sources, entries.backup) if entries.backup else [],
            down_times=if_accepted(down_times),
            lightpaths=[] if entries.lightpath is None else if_accepted(entries.lightpath.tolist()),
        )

    def _decisions(self, sources: Any, outcomes: Outcome) -> list[Decision]:
        columns = sources, *outcomes.route[:2], outcomes.core, outcomes.first_slot, outcomes.slots
        decisions = []
        for node, fibres, hops, *block in zip(*(x.tolist() for x in columns), strict=True):
            nodes = [node]
            for fibre in fibres[:hops]:
                nodes.append(self._far_end[nodes[-1], fibre])
            path = tuple(self._names[node] for node in nodes)
            decisions.append(Decision(True, path, *block) if hops else Decision(False))
        return decisions

    def _backups(self, sources: np.ndarray, backups: Footprint) -> list[Backup]:
        crossed = np.unpackbits(
            np.asarray(backups.fibres, "<u4").view(np.uint8), 1, bitorder="little"
        )
        found = []
        for node, flags, *block in zip(
            sources.tolist(), crossed, *(x.tolist() for x in backups[1:]), strict=True
        ):
            nodes, fibres = [node], flags.nonzero()[0].tolist()
            while fibres:
                fibres.remove(fibre := next(f for f in fibres if (nodes[-1], f) in self._far_end))
                nodes.append(self._far_end[nodes[-1], fibre])
            path = tuple(self._names[node] for node in nodes)
            found.append(Backup(path, *block) if len(nodes) > 1 else Backup())
        return found

    def _moves(self, made: Any) -> list[Moved]:
        requests = np.nonzero(made.moved >= 0)[0]
        made = Move(*(column[made.moved >= 0] for column in made))
        index = made.source, made.target, made.path
        routes = FibreRoute(*(np.asarray(x)[index] for x in self._network.routes))
        outcomes = Outcome(made.moved, routes, made.core, made.first_slot, made.slots)
        places = self._decisions(made.source, outcomes)
        rows = zip(requests.tolist(), made.moved.tolist(), places, strict=True)
        return [Moved(request, moved, *place[1:]) for request, moved, place in rows]  # type: ignore[arg-type]


def _signals(outcomes: Outcome, gsnr: Array) -> list[Signal]:
    columns = (column.tolist() for column in (outcomes.accepted, outcomes.route.rate, gsnr))
    return [
        Signal(rate / 1000, round(db, 4)) if accepted else Signal()
        for accepted, rate, db in zip(*columns, strict=True)
    ]
