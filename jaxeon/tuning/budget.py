"""How a budget of requests is shared among generations, candidates and scenarios."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxeon.errors import InputError
from jaxeon.tuning.objectives import Episodes, Objective

_LEAST_POPULATION, _MOST_POPULATION = 6, 64
_LEAST_GENERATIONS, _MOST_GENERATIONS = 6, 100
_SHORTEST = 50  # requests of an episode that is cut short
_CHECKED, _MOST_CHECKED = 0.1, 2_000_000  # for each scenario: of the budget, and in all


class Budget(NamedTuple):
    """What a search will run."""

    generations: int
    population: int
    search: list[Episodes]  # of each candidate, on each scenario
    check: list[Episodes]  # of the start and of the answer

    @property
    def per_generation(self) -> int:
        """The requests that are simulated for one."""
        return self.population * sum(episodes.cost for episodes in self.search)

    @property
    def total(self) -> int:
        """The same for the search and the check."""
        return self.generations * self.per_generation + 2 * sum(e.cost for e in self.check)


def divided(requests: int, objectives: Sequence[Objective]) -> Budget:
    """About as many generations as candidates in each: a large population averages noise out."""
    usual = sum(objective.usual_length for objective in objectives)
    trials = requests // usual
    population = min(max(math.isqrt(trials), _LEAST_POPULATION), _MOST_POPULATION)
    generations = min(max(trials // population, _LEAST_GENERATIONS), _MOST_GENERATIONS)
    share = requests / (generations * population * usual)
    search = [objective.for_search(share) for objective in objectives]
    for objective, episodes in zip(objectives, search, strict=True):
        if episodes.cost < min(_SHORTEST, objective.usual_length):
            least = _LEAST_GENERATIONS * _LEAST_POPULATION * usual
            raise InputError(f"requests: {requests:,} are too few for a search; give {least:,}")
    checked = min(int(_CHECKED * requests / len(objectives)), _MOST_CHECKED)
    return Budget(generations, population, search, [o.for_check(checked) for o in objectives])
