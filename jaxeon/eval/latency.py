"""Service latency: how long a policy takes to decide one request."""

import time
from pathlib import Path

import jax
import numpy as np
from jax import lax

from jaxeon.eval.sweep import default_warmup
from jaxeon.network import Network, build_network
from jaxeon.network.traffic import Request
from jaxeon.registry import PolicySource, load_policy
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.scenario.model import check_load
from jaxeon.simulator import Placement, Policy, State
from jaxeon.simulator.env import upcoming
from jaxeon.simulator.rollout import replica_key, rollout
from jaxeon.support.loops import native

_STATES, _REQUESTS = 20, 1024


@jax.jit
def _move_on(network: Network, policy: Policy, state: State) -> tuple[State, Request]:
    state, _ = rollout(network, state, lambda s: (policy.turn(network, s)[0], None), _REQUESTS)
    return state, upcoming(network, state.stream, _REQUESTS)


@jax.jit
def _decide_all(network: Network, policy: Policy, state: State, requests: Request) -> Placement:
    def decide(request: Request) -> Placement:
        return policy(network, state._replace(request=request))

    return native(lax.map)(decide, requests)


def decision_latency(
    scenario: str | Path | Scenario, policy: PolicySource, load: float, *, seed: int = 0
) -> float:
    """The mean seconds that compiled code takes to decide one request, on one core.

    The policy runs to steady state. In each of 20 states from then on it decides 1024 requests one
    after another without serving them, and only that is timed: no release, and no call from Python.
    """
    check_load("load", load)
    network = build_network(load_scenario(scenario))
    loaded, seconds = load_policy(policy, network), []
    state = loaded.start(network, replica_key(seed, 0), load, batched=False)
    for _ in range(default_warmup(load) // _REQUESTS):
        state, _ = _move_on(network, loaded, state)
    for _ in range(1 + _STATES):  # the first compiles
        state, requests = jax.block_until_ready(_move_on(network, loaded, state))
        started = time.perf_counter()
        jax.block_until_ready(_decide_all(network, loaded, state, requests))
        seconds.append(time.perf_counter() - started)
    return float(np.mean(seconds[1:])) / _REQUESTS
