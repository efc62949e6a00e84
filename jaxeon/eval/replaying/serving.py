"""Serving given requests: a whole trace, or one request in a given state."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.errors import InputError, check_integer
from jaxeon.eval.points.signals import gsnr_of
from jaxeon.eval.replaying.decisions import Decision, Moved, Replay, Signal
from jaxeon.eval.replaying.ticks import requests_of
from jaxeon.eval.replaying.traces import Timeline, Trace, load_trace
from jaxeon.network import FibreRoute, Network, build_network
from jaxeon.network.tables import RouteBuilder
from jaxeon.network.traffic import Request
from jaxeon.registry import PolicySource, load_policy
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.simulator import Outcome, Policy, State
from jaxeon.simulator.connections import Move
from jaxeon.simulator.rollout import replica_key, serve_with
from jaxeon.simulator.rules import upcoming

_BLOCK = 4096


def _record(network: Network, before: State, after: State, outcome: Outcome) -> tuple[Any, ...]:
    gsnr = gsnr_of(network, after, outcome) if network.scenario.physical else None
    return outcome, gsnr, after.roster and after.roster.moves


_plain = partial(serve_with, record=_record)
_compiled = jax.jit(_plain)
_start = jax.jit(Policy.start, static_argnames="batched")


def _serve(
    network: Network, policy: Policy, state: State, following: Request, count: np.int32
) -> tuple[State, Any]:
    return (_compiled if policy.compiled else _plain)(network, policy, state, following, count)


def _run(
    network: Network,
    policy: Policy,
    state: State,
    requests: Request,
    progress: Callable[[int, int], None] | None = None,
) -> Replay:
    count, decisions, signals, moves = len(requests.gap), [], [], []
    # A last request that takes no time to come leaves the state as the last real one left it.
    requests = jax.tree.map(lambda field: np.pad(field, (0, _BLOCK)), requests)
    state = state._replace(request=jax.tree.map(lambda field: field[0], requests))
    for done in range(0, count, _BLOCK):
        following = Request(*(column[done + 1 : done + 1 + _BLOCK] for column in requests))
        size = min(_BLOCK, count - done)
        state, (outcomes, gsnr, made) = _serve(network, policy, state, following, np.int32(size))
        decisions += _decisions(network, requests.source[done : done + size], outcomes)
        if made is not None:
            moves += _moves(network, done, Move._make(np.asarray(column)[:size] for column in made))
        if gsnr is not None:
            lit = (
                column.tolist()[:size] for column in (outcomes.accepted, outcomes.route.rate, gsnr)
            )
            signals += [
                Signal(rate / 1000, round(db, 4)) if accepted else Signal()
                for accepted, rate, db in zip(*lit, strict=True)
            ]
        if progress:
            progress(done + size, count)
    return Replay(decisions, network, state, signals, moves)


def _moves(network: Network, first_request: int, made: Any) -> list[Moved]:
    requests = np.nonzero(made.moved >= 0)[0] + first_request
    made = Move(*(column[made.moved >= 0] for column in made))
    routes = FibreRoute(
        *(np.asarray(x)[made.source, made.target, made.path] for x in network.routes)
    )
    outcomes = Outcome(made.moved, routes, made.core, made.first_slot, made.slots)
    rows = zip(
        requests.tolist(),
        made.moved.tolist(),
        _decisions(network, made.source, outcomes),
        strict=True,
    )
    return [Moved(request, moved, *place[1:]) for request, moved, place in rows]  # type: ignore[arg-type]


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


def serve_timeline(
    network: Network,
    policy: Policy,
    timeline: Timeline,
    limit: int | None,
    mean_holding: float | None,
    seed: int,
    progress: Callable[[int, int], None] | None,
) -> Replay:
    """Serve the first `limit` requests of a checked trace on an empty network."""
    scenario = network.scenario
    requests = jax.tree.map(lambda field: field[:limit], requests_of(timeline, scenario, seed))
    network = network.for_sizes(requests.size.tolist())
    state = _start(policy, network, replica_key(0, 0), scenario.training_load, batched=False)
    return _run(network, policy, state, requests, progress)


def state_after(
    scenario: str | Path | Scenario,
    policy: PolicySource,
    load: float,
    requests: int,
    *,
    seed: int = 0,
    moves: int = 0,
) -> State:
    """The state of an evaluation's first replica after that many requests, warm-up included."""
    check_integer("requests", requests, 0)
    network = build_network(load_scenario(scenario))
    loaded = load_policy(policy, network).moving(network, moves)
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
    if scenario.live:
        raise InputError(
            "decide: occupied slots do not show the signals that `live` needs; use replay"
        )
    shape, flags = (scenario.fibres, scenario.cores, scenario.slots), np.asarray(occupied, bool)
    if flags.shape != shape and (scenario.cores > 1 or flags.shape != shape[::2]):
        raise InputError(f"occupied has the shape {flags.shape}; this scenario's is {shape}")
    trace = Trace(np.zeros(1), np.array([holding]), [source], [target], np.array([demand]))
    ticks = 2**16
    request = requests_of(load_trace(trace, scenario), scenario, seed)._replace(
        holding=jnp.float32([holding]), duration=jnp.int32([min(holding * ticks + 1, 2**30)])
    )
    network = network.for_sizes(request.size.tolist())
    with_ends = replace(loaded, reads_ends=True)
    state = _start(with_ends, network, replica_key(0, 0), scenario.training_load, batched=False)
    state = state._replace(
        used=state.used | spectrum.pack(flags.reshape(shape)),
        departures=jax.tree.map(lambda ends: ends + ticks, state.departures),
    )
    return _run(network, loaded, state, request).decisions[0]
