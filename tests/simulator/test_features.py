"""A feature that the simulator knows nothing of takes part in a run, on both layouts."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon import spectrum
from jaxeon.simulator import features
from jaxeon.simulator.figures import Figure
from jaxeon.simulator.state import Feature
from tests.support.networks import one_link


def _in_service(network, before, after, outcome):
    return spectrum.count(before.in_service.ravel())


def _slots_in_service(network, served):
    return served.noted(_in_service)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Maintenance(Feature):
    """No lightpath starts in slot 0, and after 100 have been lit only four slots are in service."""

    figures = (Figure("slots_in_service", "Slots in service", _slots_in_service, note=_in_service),)

    lit: jax.Array

    @classmethod
    def wanted(cls, network, moves):
        return True

    @classmethod
    def empty(cls, network, moves):
        return cls(jnp.int32(0))

    def starts(self, network, state, routes, starts):
        return starts & ~np.uint32(1)

    def admit(self, network, state, lightpath):
        return lightpath.only_if(lightpath.first_slot > 0)

    def served(self, network, state, outcome):
        return state.with_feature(Maintenance(self.lit + outcome.accepted)), outcome

    def released(self, network, state):
        closing = jnp.where(self.lit >= 100, state.in_service & ~np.uint32(15), 0)
        closed = ~(state.in_service ^ closing) & spectrum.below(network.slots, network.words)
        return state._replace(in_service=state.in_service ^ closing, used=state.used | closed)


@pytest.mark.parametrize("batched", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_its_limit_its_update_and_its_figure_all_count(monkeypatch, batched):
    monkeypatch.setattr(features, "FEATURES", [*features.FEATURES, Maintenance])
    size = {"replicas": 4, "requests": 4000, "warmup": 300, "batched": batched}
    (result,) = jaxeon.evaluate(one_link(slots=13), "ksp-ff", 3, **size).results
    assert result.metrics == {"slots_in_service": 4, "slots_in_service_ci": 0}
    assert result.blocking == pytest.approx(9 / 26, abs=0.02)  # Erlang B with three slots
