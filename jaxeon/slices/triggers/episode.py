"""One episode: slices arrive, and between them the network may be re-optimized."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np

from jaxeon.errors import InputError, check_number
from jaxeon.slices.defragmentation.search import make_rules, search
from jaxeon.slices.embedding.admission import Requests, admit
from jaxeon.slices.embedding.model import SliceModel
from jaxeon.slices.embedding.state import Embedding
from jaxeon.slices.settings import Search

INTERVAL = 40
"""K: the requests between two decisions."""

_OPERATION_ITERATIONS = 3000
_MOST_REQUESTS = 10**6


def request_count(rate: float, duration: float) -> int:
    """The requests of an episode: as many as arrive in `duration` on average."""
    check_number("rate", rate, 1e-3)
    check_number("duration", duration, 1)
    if (count := rate * duration / 100) > _MOST_REQUESTS:
        raise InputError(f"rate × duration gives {count:,.0f} requests; an episode holds a million")
    return max(round(count), 1)


class Episode:
    """A run from an empty network. Its arrays never change in place, so `fork` is cheap."""

    def __init__(
        self, model: SliceModel, settings: Search, rate: float, count: int, seed: Sequence[int]
    ) -> None:
        self.model, self.count, self.arrived, self.operations = model, count, 0, 0
        self._live, self._runs = model.empty, settings.runs or 1
        settings = replace(settings, iterations=settings.iterations or _OPERATION_ITERATIONS)
        self._rules = jax.device_put(make_rules("greedy", settings, len(model.empty.leaves)))
        self._requests = model.requests(rate, count + INTERVAL, seed)  # so every block is whole
        self._seed = int(np.random.SeedSequence([*seed, 1]).generate_state(1)[0])

    @property
    def embedding(self) -> Embedding:
        """The virtual links that are live, and the spectrum."""
        return self._live.embedding

    @property
    def accepted(self) -> int:
        """The slices embedded so far."""
        return int(self._live.accepted)

    def serve(self, count: int) -> None:
        """Let `count` more slices arrive, or all that are left."""
        stop = min(self.arrived + count, self.count)
        while self.arrived < stop:
            self.serve_from(self._requests, self.arrived, min(INTERVAL, stop - self.arrived))

    def serve_from(self, requests: Requests, start: int, count: int) -> None:
        """Let up to `INTERVAL` slices arrive from any stream, in place of the episode's own."""
        pair, rate, leaves = (array[start : start + INTERVAL] for array in requests)
        block = Requests(pair, rate, leaves + (self.arrived - start))
        self._live, _ = admit(self.model.routes, self._live, block, count)
        self.arrived += count

    def reoptimize(self) -> None:
        """Run the greedy search, and carry out its plan at once."""
        seed, routes = self._seed + self.arrived, self.model.routes
        found = search(routes, self.embedding, "greedy", self._rules, seed, self._runs)
        self._live = self._live._replace(embedding=found.embedding)
        self.operations += 1

    def fork(self) -> "Episode":
        """An episode that goes on from here by itself, with the same requests to come."""
        return copy.copy(self)
