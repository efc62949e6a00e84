"""CMA-ES, set up for an objective that is mostly noise."""

import math
from collections.abc import Mapping, Sequence

import cma
import numpy as np

from jaxeon.tuning.parameters import Parameter

_STEP = 0.1  # of each range, at first
_MANY = 20  # parameters, with which the steps never shrink


class Search:
    """Proposes each generation's candidates. What it does depends on the seed and their losses."""

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        start: Mapping[str, float],
        population: int,
        seed: int,
    ) -> None:
        self._parameters, generator = parameters, np.random.default_rng(seed)
        first = [parameter.position(start[name]) for name, parameter in parameters.items()]
        options = {
            "bounds": [0, 1],
            "popsize": population,
            # Noise leaves too little to learn correlations from. And with no eigenvectors,
            # another machine proposes the same candidates, so it can resume the search.
            "CMA_diagonal": True,
            # Or the steps shrink until noise hides every difference, the sooner the more there are.
            "minstd": _STEP * min(len(first) / _MANY, 1),
            "randn": lambda *shape: generator.standard_normal(shape),
            "seed": math.nan,  # leaves NumPy's global generator alone
            "verbose": -9,
        }
        spare = [0.5] * (len(first) == 1)  # it needs two dimensions
        # A range is mirrored at its ends, so at an end itself no direction is downhill.
        inside = np.clip(first + spare, _STEP / 2, 1 - _STEP / 2)
        self._strategy = cma.CMAEvolutionStrategy(inside, _STEP, options)
        self._centres = [np.array(first + spare)]
        self._asked: list[np.ndarray] = []

    def _values(self, position: np.ndarray) -> dict[str, float]:
        named = zip(self._parameters.items(), position.tolist(), strict=False)
        return {name: parameter.value(x) for (name, parameter), x in named}

    def ask(self) -> list[dict[str, float]]:
        """The next generation."""
        self._asked = self._strategy.ask()
        return list(map(self._values, self._asked))

    def tell(self, losses: Sequence[float]) -> None:
        """Move towards those with the least loss. If all are alike, there is nothing to learn."""
        if min(losses) < max(losses):
            self._strategy.tell(self._asked, list(losses))
            self._centres.append(np.array(self._strategy.result.xfavorite))

    @property
    def centre(self) -> dict[str, float]:
        """What the next candidates will lie around."""
        return self._values(self._centres[-1])

    @property
    def answer(self) -> dict[str, float]:
        """The mean centre of the later half. The best candidate would only be the luckiest."""
        return self._values(np.mean(self._centres[len(self._centres) // 2 :], 0))
