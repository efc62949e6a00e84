"""The points that a sweep is to measure."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxeon.eval.records import Point
from jaxeon.eval.variants import Variant, key_of
from jaxeon.registry import PolicySource
from jaxeon.simulator.figures import Note
from jaxeon.simulator.rollout import default_warmup


class Curve(NamedTuple):
    """One policy on one scenario, which is compiled once for all of its loads."""

    variant: Variant
    policy: str
    points: list[Point]

    @property
    def key(self) -> tuple[str, str]:
        """What tells it from the other curves."""
        return key_of(self.variant.varied), self.policy


class Plan(NamedTuple):
    """The checked arguments of `evaluate` that its `Report` does not hold."""

    variants: Sequence[Variant]
    policies: Mapping[str, PolicySource]
    loads: Sequence[float]
    requests: int
    warmup: int | None
    metrics: Sequence[str]  # the built-in ones
    own_metrics: Mapping[str, Note]
    by: Sequence[str]
    at_blocking: float | None
    batched: bool | None

    def warmup_at(self, load: float) -> int:
        """The requests of each replica that come before the measured ones."""
        return default_warmup(load) if self.warmup is None else int(self.warmup)

    def curves(self) -> list[Curve]:
        """In the order of a report's results."""
        return [
            Curve(v, policy, [Point(key_of(v.varied), policy, float(x)) for x in self.loads])
            for v in self.variants
            for policy in self.policies
        ]
