"""What `tune` gives, and its JSON file."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from jaxeon.errors import InputError
from jaxeon.files.output import write_json
from jaxeon.files.text import read_text

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Generation:
    """One round of a search."""

    requests: int  # simulated up to its end
    blocking: list[float]  # of each candidate, all on the same traffic
    centre: dict[str, float]  # what the next candidates lie around


@dataclass(frozen=True)
class Check:
    """The answer beside the start on one scenario. A `_ci` is the half-width of a 95 % interval."""

    scenario: str
    load: float | None  # None under incremental loading
    replicas: int
    requests: int  # measured in each
    blocking: float
    blocking_ci: float
    start_blocking: float
    start_blocking_ci: float
    difference: float
    difference_ci: float


@dataclass(frozen=True)
class Tuned:
    """A search, and its answer as measured on traffic that the search never saw.

    With several scenarios the figures are their mean. They are None until the search has ended.
    """

    policy: str  # the answer, as `--policy` takes it
    settings: dict[str, Any]  # the same, as keywords
    start_settings: dict[str, Any]
    blocking: float | None = None
    start_blocking: float | None = None
    difference: float | None = None  # the first less the second, so a gain is negative
    difference_ci: float | None = None  # the half-width of its 95 % interval
    checks: list[Check] = field(default_factory=list)
    search: dict[str, Any] = field(default_factory=dict)  # all that decides its course
    generations: list[Generation] = field(default_factory=list)

    @property
    def verdict(self) -> str | None:
        """`better`, `worse` or `within the noise`: the answer beside the start."""
        if self.difference is None or self.difference_ci is None:
            return None
        if abs(self.difference) <= self.difference_ci:
            return "within the noise"
        return "better" if self.difference < 0 else "worse"

    def write_json(self, path: str | Path) -> None:
        """Write it whole."""
        write_json(path, {"format_version": FORMAT_VERSION, "verdict": self.verdict} | asdict(self))

    @classmethod
    def read_json(cls, path: str | Path) -> Self:
        """Read what `write_json` wrote."""
        text = read_text(Path(path))
        try:
            data = json.loads(text)
            version, _ = data.pop("format_version"), data.pop("verdict")
            if version == FORMAT_VERSION:
                data |= {key: dict(data[key]) for key in ("settings", "start_settings", "search")}
                data["checks"] = [Check(**row) for row in data["checks"]]
                data["generations"] = [
                    Generation(row["requests"], list(map(float, row["blocking"])), row["centre"])
                    for row in data["generations"]
                ]
                return cls(**data)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path} is not a whole result of tune") from None
        raise InputError(f"{path} has format {version}, which needs another release of jaxeon")
