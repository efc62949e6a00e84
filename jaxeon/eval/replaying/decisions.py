"""What a replay gives, and its files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from jaxeon.files.output import write_csv
from jaxeon.network import Network
from jaxeon.simulator import State
from jaxeon.support.notebooks import data_frame


class Decision(NamedTuple):
    """What became of a request. If it was blocked, the path is empty and the rest None."""

    accepted: bool
    path: tuple[str, ...] = ()
    core: int | None = None
    first_slot: int | None = None
    slots: int | None = None


class Signal(NamedTuple):
    """A lightpath's format, and its GSNR just after it was lit. None if it was blocked."""

    gbps_per_slot: float | None = None
    gsnr_db: float | None = None


class Moved(NamedTuple):
    """For `request`, the lightpath of the request `moved` went to this place."""

    request: int
    moved: int
    path: tuple[str, ...]
    core: int
    first_slot: int
    slots: int


@dataclass(frozen=True)
class Replay:
    """A decision per request, and the network just after the last was served."""

    decisions: list[Decision]
    network: Network
    state: State
    signals: list[Signal] = field(default_factory=list)  # with a physical layer, one per request
    moves: list[Moved] = field(default_factory=list)  # in the order in which they were made
    requests: list[int] = field(default_factory=list)  # each decision's, unless they are 0, 1, …

    def renumbered(self, numbers: Sequence[int]) -> "Replay":
        """The same replay in the trace's own order, given each served request's number there."""
        order = sorted(range(len(self.decisions)), key=numbers.__getitem__)
        requests = [numbers[served] for served in order]
        return replace(
            self,
            decisions=[self.decisions[served] for served in order],
            signals=self.signals and [self.signals[served] for served in order],
            moves=[
                m._replace(request=numbers[m.request], moved=numbers[m.moved]) for m in self.moves
            ],
            requests=requests if requests[-1] >= len(requests) else [],
        )

    def __repr__(self) -> str:
        blocked = sum(not decision.accepted for decision in self.decisions)
        name = self.network.scenario.name
        return f"Replay on {name}: {len(self.decisions):,} requests, {blocked:,} blocked"

    def write_csv(self, path: str | Path) -> None:
        """Write a row per request, counted from 0."""
        write_csv(path, *self._table())

    def to_pandas(self) -> Any:
        """The rows of `write_csv` as a `DataFrame`. A physical layer adds the `format` by name."""
        header, rows = self._table()
        whole = dict.fromkeys(("core", "first_slot", "slots"), "Int64")
        frame = data_frame(rows, header).astype(whole | {"accepted": bool})
        if self.signals:
            name = self.network.scenario.format_name
            frame["format"] = [rate and name(rate) for rate, _ in self.signals]
        return frame

    def _table(self) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
        signals: list[Any] = self.signals or [()] * len(self.decisions)
        numbers = self.requests or range(len(self.decisions))
        rows = (
            (numbers[row], int(accepted), ">".join(nodes), *rest, *signals[row])
            for row, (accepted, nodes, *rest) in enumerate(self.decisions)
        )
        return ["request", *Decision._fields, *Signal._fields * bool(self.signals)], rows

    def write_moves(self, path: str | Path) -> None:
        """Write a row per move."""
        write_csv(path, Moved._fields, (m._replace(path=">".join(m.path)) for m in self.moves))  # type: ignore[arg-type]
