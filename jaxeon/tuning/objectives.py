"""What a search lowers: the share of an episode's requests that are blocked."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from jaxeon.network.traffic import Request, staying
from jaxeon.simulator.rollout import default_warmup

_FILLING = 4  # mean holding times, after which a network is within 2 % of its steady load
_MEASURED = 10  # times as long as that
_CHECKS = 10  # replicas of the check in steady state


@dataclass(frozen=True)
class Episodes:
    """Independent runs from an empty network. Their first `warmup` requests do not count."""

    count: int
    warmup: int
    requests: int

    @property
    def cost(self) -> int:
        """The requests that are simulated."""
        return self.count * (self.warmup + self.requests)


class Objective(ABC):
    """A kind of traffic, and how much of it a search and its check offer. It is hashable."""

    load: float

    @staticmethod
    def offered(request: Request) -> Request:
        """What a request of the scenario's own traffic becomes."""
        return request

    @property
    @abstractmethod
    def usual_length(self) -> int:
        """The requests of an episode of the search, if the budget allows."""

    @abstractmethod
    def for_search(self, share: float) -> Episodes:
        """What each candidate runs, if it may take that many times the `usual_length`."""

    @abstractmethod
    def for_check(self, requests: int) -> Episodes:
        """What the start and the answer each run, for about so many requests."""


@dataclass(frozen=True)
class SteadyState(Objective):
    """Blocking at a load, in Erlang."""

    load: float

    @property
    def usual_length(self) -> int:
        return (1 + _MEASURED) * self._filling

    @property
    def _filling(self) -> int:
        return max(math.ceil(_FILLING * self.load), 200)

    def for_search(self, share: float) -> Episodes:
        count = max(int(share), 1)
        length = int(share * self.usual_length / count)
        warmup = min(self._filling, length // 2)
        return Episodes(count, warmup, length - warmup)

    def for_check(self, requests: int) -> Episodes:
        return Episodes(_CHECKS, default_warmup(self.load), max(requests // _CHECKS, 2000))


@dataclass(frozen=True)
class Incremental(Objective):
    """The share that is blocked of so many requests that never leave."""

    requests: int
    load: float = 1.0

    @staticmethod
    def offered(request: Request) -> Request:
        return staying(request)

    @property
    def usual_length(self) -> int:
        return self.requests

    def for_search(self, share: float) -> Episodes:
        return Episodes(int(share), 0, self.requests)

    def for_check(self, requests: int) -> Episodes:
        return Episodes(max(requests // self.requests, 2 * _CHECKS), 0, self.requests)
