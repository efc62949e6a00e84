"""Many steps in one loop. Evaluation, replay and training all run on this."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxeon.backend.departures.block_end_times import BlockEndTimes
from jaxeon.backend.departures.block_event_queue import BlockEventQueue
from jaxeon.backend.departures.end_times import EndTimes
from jaxeon.backend.departures.event_queue import EventQueue
from jaxeon.network import Network
from jaxeon.network.traffic import Request
from jaxeon.simulator.features.defragmentation import settle
from jaxeon.simulator.policy import Policy
from jaxeon.simulator.rules import Outcome, Placement, State, advance, upcoming
from jaxeon.support.loops import at, native, put
from jaxeon.support.modes import in_32_bits

Turn = Callable[..., tuple[State, Any]]
"""From a state, and the step's inputs if there are any: the state once the waiting request is
served, and whatever is to be recorded."""

Record = Callable[[Network, State, State, Outcome], Any]
"""What is to be kept of a request. It takes what a reward does."""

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

    Each of `inputs` has a row for every step. Returns the state and the records, stacked to the
    length of `following`, zero past `count`.
    """
    loop = _serve_batched if state.batched else native(_serve_in_turn)
    return loop(network, state, turn, following, count, inputs)


def _serve_in_turn(
    network: Network, state: State, turn: Turn, following: Request, count: ArrayLike, inputs: Any
) -> tuple[State, Any]:
    requests = jax.tree.map(jnp.append, state.request, following)

    def row(rows: Any, index: ArrayLike) -> Any:
        return jax.tree.map(lambda field: at(field, index), rows)

    # The request is looked up, not carried: all that a loop carries is copied at every step.
    def one(index: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state, records = carry
        state, record = turn(state._replace(request=row(requests, index)), *row(inputs, index))
        records = jax.tree.map(
            lambda rows, row: put(rows, jnp.asarray(row), index), records, record
        )
        return _unasked(advance(network, state, row(following, index))), records

    shapes = jax.eval_shape(turn, state, *row(inputs, 0))[1]
    records = jax.tree.map(lambda x: jnp.zeros((len(following.gap), *x.shape), x.dtype), shapes)
    state, records = lax.fori_loop(0, count, one, (_unasked(state), records))
    return state._replace(request=row(requests, count)), records


def _unasked(state: Any) -> Any:
    return state._replace(request=None)


def _serve_by_agenda(
    network: Network, state: State, turn: Turn, following: Request, count: ArrayLike
) -> tuple[State, Any]:
    """For a turn that does no more than serve its request."""
    assert isinstance(state.departures, EventQueue)
    agenda = BlockEventQueue.open(state.departures, state.request, following, jnp.int32(count))
    state = state._replace(departures=agenda)
    state, records = _serve_in_turn(network, state, turn, following, count, ())
    assert isinstance(state.departures, BlockEventQueue)
    return state._replace(departures=state.departures.heap), records


def _serve_batched(
    network: Network, state: State, turn: Turn, following: Request, count: ArrayLike, inputs: Any
) -> tuple[State, Any]:
    """A loop of fixed length, so that an accelerator never waits for the host.

    In the steps past `count` the clock stands still and nothing is lit.
    """
    assert isinstance(state.departures, EndTimes)
    real = jnp.arange(len(following.gap)) < count
    padded = following._replace(gap=jnp.where(real, following.gap, 0))
    calendar = BlockEndTimes.open(
        network, state.departures, state.used, state.now, padded.gap, jnp.int32(count)
    )

    def one(before: State, step: tuple[Array, Request, Any]) -> tuple[State, Any]:
        counts, request, given = step
        state, record = turn(before, *given)
        memory = jax.tree.map(partial(jnp.where, counts), state.memory, before.memory)
        return advance(network, state._replace(memory=memory), request), record

    def blanked(rows: Array) -> Array:
        return jnp.where(real.reshape(-1, *(1,) * (rows.ndim - 1)), rows, jnp.zeros_like(rows))

    after, records = lax.scan(one, state._replace(departures=calendar), (real, padded, inputs))
    assert isinstance(after.departures, BlockEndTimes)
    waiting = jax.tree.map(lambda *fields: jnp.append(*fields)[count], state.request, following)
    after = after._replace(request=waiting, departures=after.departures.close(after.used))
    return after, jax.tree.map(blanked, records)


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

    def turn(before: State) -> tuple[State, Any]:
        after, outcome = policy.turn(network, before)
        return after, record(network, before, after, outcome)

    if policy.compiled and isinstance(state.departures, EventQueue):
        return native(_serve_by_agenda)(network, state, turn, following, count)
    if policy.compiled:
        return serve(network, state, turn, following, count)
    requests, records = jax.tree.map(np.asarray, following), []
    for index in range(int(count)):  # type: ignore[arg-type]
        state = policy.remembering(network, state)
        placement, request = policy(network, state), Request(*(field[index] for field in requests))
        with jax.disable_jit(False):  # it is the policy that someone wants to watch
            state, kept = _serve_one(network, state, placement, request, record)
        records.append(kept)

    def stacked(*rows: Array) -> np.ndarray:
        return np.array([*rows, *[np.zeros_like(rows[0])] * (len(requests.gap) - len(rows))])

    return state, jax.tree.map(stacked, *records)


@partial(jax.jit, static_argnames="record")
def _serve_one(
    network: Network, before: State, placement: Placement, request: Request, record: Record
) -> tuple[State, Any]:
    after, outcome = settle(network, before, placement)
    return advance(network, after, request), record(network, before, after, outcome)
