"""Incremental traffic: requests that never leave, until the network blocks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon import spectrum
from jaxeon.errors import check_integer, check_number, check_seed
from jaxeon.eval.studies.sweep import DEFAULT_POLICIES, MAX_REPLICAS, labelled
from jaxeon.network import Network, build_network
from jaxeon.network.traffic import TICKS, Request, size_unit
from jaxeon.registry import PolicySource, load_policy
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.scenario.builtin import DEFAULT_SCENARIO
from jaxeon.simulator import Outcome, Policy, State
from jaxeon.simulator.compiling import Runner
from jaxeon.simulator.figures import per_slot
from jaxeon.simulator.rollout import replica_key, serve_with
from jaxeon.simulator.rules import upcoming
from jaxeon.support.statistics import mean_interval

_BLOCK = 256


@dataclass(frozen=True)
class Fill:
    """What a policy had served when it was stopped. A `_ci` is a half-width across replicas."""

    policy: str
    lightpaths: float
    lightpaths_ci: float | None
    carried: float  # in Gb/s, or in slots if the demands are
    carried_ci: float | None
    utilization: float
    utilization_ci: float | None


def _staying(request: Request) -> Request:
    """The clock stands still, and every lightpath has one mean holding time left."""
    ones = jnp.ones_like(request.gap)
    return request._replace(
        gap=0 * ones,
        interval=jnp.float32(0 * ones),
        duration=TICKS * ones,
        holding=jnp.float32(ones),
    )


def _record(network: Network, before: State, after: State, outcome: Outcome) -> Array:
    served = outcome.accepted
    return jnp.stack([served, served * before.request.size, spectrum.count(after.lit.ravel())])


def _start(network: Network, policy: Policy, seed: Array, replica: Array) -> State:
    state = policy.start(network, replica_key(seed, replica), 1.0, batched=False)
    return state._replace(request=_staying(state.request))


def _block(network: Network, policy: Policy, state: State) -> tuple[State, Array]:
    following = _staying(upcoming(network, state.stream, _BLOCK))
    state, records = serve_with(network, policy, state, following, _BLOCK, _record)
    return state._replace(stream=state.stream.skip(_BLOCK)), records


def _replica(
    network: Network, block: Callable[[State], Any], blocking: float, state: State
) -> list[float]:
    rows = np.zeros((0, 3), np.int64)
    while not (over := (1 - rows[:, 0]).cumsum() > blocking * np.arange(1, len(rows) + 1)).any():
        state, records = block(state)
        rows = np.concatenate([rows, records])
    served, sizes, lit = rows[: over.argmax() + 1].T
    return [served.sum(), sizes.sum() / size_unit(network.scenario), lit[-1] * per_slot(network)]


def fill(
    scenario: str | Path | Scenario = DEFAULT_SCENARIO,
    policies: PolicySource | Sequence[PolicySource] | Mapping[str, PolicySource] = DEFAULT_POLICIES,
    blocking: float = 0.0,
    *,
    replicas: int = 100,
    seed: int = 0,
    confidence: float = 0.95,
    moves: int = 0,
) -> list[Fill]:
    """Offer requests that never leave to an empty network, until it has blocked over that share.

    With 0, that is up to the first block. The other arguments are those of `evaluate`.
    """
    check_number("incremental blocking", blocking, 0, 0.9)
    check_integer("replicas", replicas, 1, MAX_REPLICAS)
    check_number("confidence", confidence, 0.5, 0.999999)
    check_seed(seed)
    network, found = build_network(load_scenario(scenario)), []
    loaded = {
        name: load_policy(source, network).moving(network, moves)
        for name, source in labelled(policies).items()
    }
    for name, policy in loaded.items():
        runner = Runner(network, policy)
        start, block = runner.bind(_start), runner.bind(_block)
        states = (start(np.uint32(seed), np.int32(n)) for n in range(replicas))
        samples = np.array([_replica(network, block, blocking, state) for state in states])
        figures: list[Any] = [x for column in samples.T for x in mean_interval(column, confidence)]
        found.append(Fill(name, *figures))
    return found
