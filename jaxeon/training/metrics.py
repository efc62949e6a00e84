"""A run's metrics, as CSV and TensorBoard events."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tensorboardX import SummaryWriter

from jaxeon.files.output import write_csv
from jaxeon.support.notebooks import data_frame

_ROW_REQUESTS = 10_000


class Metrics(list[dict[str, float]]):
    """The rows of a run's `metrics.csv`."""

    def __repr__(self) -> str:
        last = ", ".join(f"{name} {value:.6g}" for name, value in self[-1].items()) if self else ""
        return f"{len(self):,} rows of metrics" + f"; the last has {last}" * bool(self)

    def to_pandas(self) -> Any:
        """The same as a `DataFrame`."""
        return data_frame(self)


class History:
    """Rows of `requests`, `seconds`, `updates` and each metric's mean over those updates."""

    def __init__(self, rows: list[dict[str, float]], requests_per_update: int) -> None:
        self.rows = rows
        self._updates_per_row = -(-_ROW_REQUESTS // requests_per_update)
        self._logged = max(len(rows) - 1, 0)
        self._events: SummaryWriter | None = None

    def add(self, requests: int, seconds: float, metrics: Mapping[str, float]) -> None:
        """Count an update that took `seconds` and brought the run to `requests`."""
        elapsed = seconds + (self.rows[-1]["seconds"] if self.rows else 0)
        if not self.rows or self.rows[-1]["updates"] >= self._updates_per_row:
            self.rows.append({"requests": 0, "seconds": 0, "updates": 0, **metrics})
        row = self.rows[-1]
        row.update(requests=requests, seconds=elapsed, updates=row["updates"] + 1)
        for name, value in metrics.items():
            row[name] += (value - row[name]) / row["updates"]

    def write(self, folder: Path) -> None:
        """Bring `metrics.csv` and the events up to date, but for a row that is still filling."""
        write_csv(folder / "metrics.csv", list(self.rows[0]), (list(r.values()) for r in self.rows))
        # tensorboardX would take a relative path such as `s3:a` for a bucket.
        self._events = self._events or SummaryWriter(str(folder.absolute() / "tensorboard"))
        self._log(len(self.rows) - 1)

    def _log(self, stop: int) -> None:
        assert self._events
        for row in self.rows[self._logged : stop]:
            for name in list(row)[3:]:
                self._events.add_scalar(name, row[name], row["requests"])
        self._logged = stop
        self._events.flush()

    def finish(self, folder: Path) -> None:
        """Write everything."""
        self.write(folder)
        self._log(len(self.rows))
        assert self._events
        self._events.close()
