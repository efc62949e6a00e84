"""Many steps in one loop. Evaluation, replay and training all run on this."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxeon.backend import select
from jaxeon.network import Network
from jaxeon.network.traffic import Request
from jaxeon.simulator.policy import Policy
from jaxeon.simulator.rules import advance, allocate, upcoming, withdrawn
from jaxeon.simulator.state import Outcome, Placement, State
from jaxeon.support.loops import at
from jaxeon.support.modes import in_32_bits

Turn = Callable[..., tuple[State, Any]]
"""From a state, and the step's inputs if there are any: the state once the waiting request is
served, and whatever is to be recorded."""

Record = Callable[[Network, State, State, Outcome], Any]
"""What is to be kept of a request. It takes what a reward does."""

Watch = Callable[[Network, Placement], Any]
"""What is to be kept of a placement, as the policy gave it."""

EVALUATION, TRAINING = 0, 1


def default_warmup(load: float) -> int:
    """Requests enough for about twenty mean holding times."""
    return max(3000, math.ceil(20 * load))


@in_32_bits
def replica_key(seed: ArrayLike, replica: ArrayLike, purpose: ArrayLike = EVALUATION) -> Array:
    """The key of a replica's traffic. Training never sees evaluation's, whatever the seeds."""
    key = jax.random.key(seed, impl="threefry2x32")
    return jax.random.fold_in(jax.random.fold_in(key, purpose), replica)


@in_32_bits
def serve(
    network: Network, state: State, turn: Turn, following: Request, count: ArrayLike, *inputs: Any
) -> tuple[State, Any]:
    """Serve the waiting request and `count - 1` of those `following`; the next one then waits.

    A turn allocates once. Each of `inputs` has a row for every step. Returns the state and the
    records, stacked to the length of `following`, zero past `count`.
    """
    return state.backend.routine(_serve)(network, state, turn, following, jnp.int32(count), inputs)


def _serve(
    network: Network, state: State, turn: Turn, following: Request, count: Array, inputs: Any
) -> tuple[State, Any]:
    first = state.request
    # In any steps past `count` the clock stands still, and nothing is lit.
    gaps = jnp.where(jnp.arange(len(following.gap)) < count, following.gap, 0)
    following = following._replace(gap=gaps)
    block = state.now, first, following, count
    departures = state.departures.open_block(withdrawn(network, state).lit, *block)
    features = tuple(feature.open_block(*block) for feature in state.features)

    # The request is looked up, not carried: all that a loop carries is copied at every step.
    def one(before: Any, row: tuple[Request, Request, Any], due: ArrayLike) -> tuple[Any, Any]:
        waiting, next_one, given = row
        after, record = turn(before._replace(request=waiting), *given)
        after = after._replace(memory=select(due, after.memory, before.memory))
        return _unasked(advance(network, after, next_one)), record

    rows = served_in_block(first, following), following, inputs
    state = _unasked(state._replace(departures=departures, features=features))
    state, records = state.backend.scan(count, one, state, rows)
    waiting = select(count > 0, jax.tree.map(lambda x: at(x, count - 1), following), first)
    departures = state.departures.close_block(state.used)
    features = tuple(feature.close_block() for feature in state.features)
    return state._replace(request=waiting, departures=departures, features=features), records


def served_in_block(waiting: Request, following: Request) -> Request:
    """The request of each step."""
    return jax.tree.map(lambda first, rest: jnp.append(first, rest[:-1]), waiting, following)


def _unasked(state: Any) -> Any:
    return state._replace(request=None)


def rollout(
    network: Network,
    state: State,
    turn: Turn,
    length: int,
    count: ArrayLike | None = None,
    *inputs: Any,
) -> tuple[State, Any]:
    """`serve` on the state's own random traffic: `count` requests, of at most `length`."""
    count = length if count is None else count
    following = upcoming(network, state.stream, length)
    state, records = serve(network, state, turn, following, count, *inputs)
    return state._replace(stream=state.stream.skip(count)), records


def serve_with(
    network: Network,
    policy: Policy,
    state: State,
    following: Request,
    count: ArrayLike,
    record: Record = lambda network, before, after, outcome: outcome,
) -> tuple[State, Any]:
    """`serve` with a policy. If that is not `compiled`, this must not be traced."""
    state, (records, _) = serve_watching(network, policy, state, following, count, record, None)
    return state, records


def serve_watching(
    network: Network,
    policy: Policy,
    state: State,
    following: Request,
    count: ArrayLike,
    record: Record,
    watch: Watch | None,
) -> tuple[State, tuple[Any, Any]]:
    """`serve_with`, which gives what `watch` makes of each placement beside the records."""

    def turn(before: State) -> tuple[State, Any]:
        ready = policy.remembering(network, before)
        after, outcome = allocate(network, ready, placement := policy(network, ready))
        return after, (record(network, before, after, outcome), watch and watch(network, placement))

    if policy.compiled:
        return serve(network, state, turn, following, count)
    requests, records = jax.tree.map(np.asarray, following), []
    for index in range(int(count)):  # type: ignore[arg-type]
        state = policy.remembering(network, state)
        placement, request = policy(network, state), Request(*(field[index] for field in requests))
        with jax.disable_jit(False):  # it is the policy that someone wants to watch
            state, kept = _serve_one(network, state, placement, request, record, watch)
        records.append(kept)

    def stacked(*rows: Array) -> np.ndarray:
        return np.array([*rows, *[np.zeros_like(rows[0])] * (len(requests.gap) - len(rows))])

    return state, jax.tree.map(stacked, *records)


@partial(jax.jit, static_argnames=("record", "watch"))
def _serve_one(
    network: Network,
    before: State,
    placement: Placement,
    request: Request,
    record: Record,
    watch: Watch | None,
) -> tuple[State, Any]:
    after, outcome = allocate(network, before, placement)
    kept = record(network, before, after, outcome), watch and watch(network, placement)
    return advance(network, after, request), kept
