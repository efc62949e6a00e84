"""A policy's decisions on given requests: a whole trace, or one request in a given state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.errors import InputError, check_integer, check_seed
from jaxeon.eval.traces import Trace, load_requests
from jaxeon.files.output import write_csv
from jaxeon.network import Network, build_network
from jaxeon.network.tables import RouteBuilder, widest_request
from jaxeon.network.traffic import Request
from jaxeon.registry import PolicySource, load_policy
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.simulator import Outcome, Policy, State
from jaxeon.simulator.env import upcoming
from jaxeon.simulator.rollout import replica_key, serve_with

_BLOCK = 4096


class Decision(NamedTuple):
    """What became of a request. If it was blocked, the path is empty and the rest None."""

    accepted: bool
    path: tuple[str, ...] = ()
    core: int | None = None
    first_slot: int | None = None
    slots: int | None = None


@dataclass(frozen=True)
class Replay:
    """A decision per request, and the network just after the last was served."""

    decisions: list[Decision]
    network: Network
    state: State

    def write_csv(self, path: str | Path) -> None:
        """Write a row per request, counted from 0."""
        rows = (
            (number, int(accepted), ">".join(nodes), *rest)
            for number, (accepted, nodes, *rest) in enumerate(self.decisions)
        )
        write_csv(path, ["request", *Decision._fields], rows)


_compiled = jax.jit(serve_with)
_start = jax.jit(Policy.start, static_argnames="batched")


def _serve(
    network: Network, policy: Policy, state: State, following: Request, count: np.int32
) -> tuple[State, Outcome]:
    return (_compiled if policy.compiled else serve_with)(network, policy, state, following, count)


def _run(
    network: Network,
    policy: Policy,
    state: State,
    requests: Request,
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    count, decisions = len(requests.gap), []
    if (widest := widest_request(network.scenario, int(requests.size.max()))) > network.widest:
        network = replace(network, widest=widest)
    # A last request that takes no time to come leaves the state as the last real one left it.
    requests = jax.tree.map(lambda field: np.pad(field, (0, _BLOCK)), requests)
    state = state._replace(request=jax.tree.map(lambda field: field[0], requests))
    for done in range(0, count, _BLOCK):
        following = Request(*(field[done + 1 : done + 1 + _BLOCK] for field in requests))
        size = min(_BLOCK, count - done)
        state, outcomes = _serve(network, policy, state, following, np.int32(size))
        decisions += _decisions(network, requests.source[done : done + size], outcomes)
        if progress:
            progress(done + size, count)
    return Replay(decisions, network, state)


def _decisions(network: Network, sources: Array, outcomes: Outcome) -> list[Decision]:
    names = network.scenario.topology.nodes
    far_end = {
        (near, fibre): far for (near, far), fibre in RouteBuilder(network.scenario).fibre.items()
    }
    columns = sources, *outcomes.route[:2], outcomes.core, outcomes.first_slot, outcomes.slots
    decisions = []
    for node, fibres, hops, *block in zip(*(column.tolist() for column in columns), strict=False):
        nodes = [node]
        for fibre in fibres[:hops]:
            nodes.append(far_end[nodes[-1], fibre])
        path = tuple(names[node] for node in nodes)
        decisions.append(Decision(True, path, *block) if hops else Decision(False))
    return decisions


def replay(
    scenario: str | Path | Scenario,
    policy: PolicySource,
    trace: str | Path | Trace,
    *,
    limit: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    """Serve a trace, or its first `limit` requests, on an empty network.

    `seed` matters only to a policy that chooses at random.
    """
    check_seed(seed)
    check_integer("limit", 1 if limit is None else limit, 1)
    scenario = load_scenario(scenario)
    requests = jax.tree.map(lambda field: field[:limit], load_requests(trace, scenario, seed))
    network = build_network(scenario)
    loaded = load_policy(policy, network)
    state = _start(loaded, network, replica_key(0, 0), scenario.training_load, batched=False)
    return _run(network, loaded, state, requests, progress)


def state_after(
    scenario: str | Path | Scenario,
    policy: PolicySource,
    load: float,
    requests: int,
    *,
    seed: int = 0,
) -> State:
    """The state of an evaluation's first replica after that many requests, warm-up included."""
    check_integer("requests", requests, 0)
    network = build_network(load_scenario(scenario))
    loaded = load_policy(policy, network)
    state = _start(loaded, network, replica_key(np.uint32(seed), 0), load, batched=False)
    for done in range(0, requests, _BLOCK):
        size = np.int32(min(_BLOCK, requests - done))
        state, _ = _serve(network, loaded, state, upcoming(network, state.stream, _BLOCK), size)
        state = state._replace(stream=state.stream.skip(size))
    return state


def decide(
    network: Network,
    policy: PolicySource,
    occupied: ArrayLike,
    source: str,
    target: str,
    demand: float,
    *,
    holding: float = 1.0,
    seed: int = 0,
) -> Decision:
    """Decide one request. For many, pass a policy from `load_policy`, so it is compiled once.

    `occupied` is bool[fibres, cores, slots], or [fibres, slots] for one core. `demand` is in the
    scenario's unit, and `holding` in mean holding times. A policy that reads when lightpaths end
    is told that each has one mean holding time left. `seed` is for one that chooses at random.
    """
    scenario, loaded = network.scenario, load_policy(policy, network)
    shape, flags = (scenario.fibres, scenario.cores, scenario.slots), np.asarray(occupied, bool)
    if flags.shape != shape and (scenario.cores > 1 or flags.shape != shape[::2]):
        raise InputError(f"occupied has the shape {flags.shape}; this scenario's is {shape}")
    trace = Trace(np.zeros(1), np.array([holding]), [source], [target], np.array([demand]))
    ticks = 2**16
    request = load_requests(trace, scenario, seed)._replace(
        holding=jnp.float32([holding]), duration=jnp.int32([min(holding * ticks + 1, 2**30)])
    )
    with_ends = replace(loaded, reads_ends=True)
    state = _start(with_ends, network, replica_key(0, 0), scenario.training_load, batched=False)
    state = state._replace(
        used=state.used | spectrum.pack(flags.reshape(shape)),
        departures=jax.tree.map(lambda ends: ends + ticks, state.departures),
    )
    return _run(network, loaded, state, request).decisions[0]
