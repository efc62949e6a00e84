"""Many steps in one compiled loop. Evaluation, replay and training all run on this."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxeon.network import Network
from jaxeon.network.traffic import Request
from jaxeon.simulator.env import Outcome, Placement, State, advance, allocate, empty_state, upcoming
from jaxeon.support.loops import native

PolicyFunction = Callable[[Network, State], Placement]
Turn = Callable[[State], tuple[State, Any]]
"""Serves the waiting request, and returns the state after it with whatever is to be recorded."""

EVALUATION, TRAINING = 0, 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Policy:
    """A policy made for one network. Call it as `policy(network, state)`.

    It is a pytree, so its tables or weights are arguments of compiled code, not part of it.
    """

    decide: Partial  # (network, state) → placement
    remember: Partial | None = None  # (network, state) → the next `state.memory`, from None too
    reads_ends: bool = field(default=False, metadata={"static": True})  # calls `time_left`

    def __call__(self, network: Network, state: State) -> Placement:
        return self.decide(network, state)

    def start(self, network: Network, key: Array, load: ArrayLike, batched: bool) -> State:
        """`reset`, in the layout that suits this policy and with its memory."""
        state = empty_state(network, key, load, batched=batched, reads_ends=self.reads_ends)
        return self._remembering(network, state)

    def turn(self, network: Network, state: State) -> tuple[State, Outcome]:
        """Decide the waiting request and serve it."""
        state = self._remembering(network, state)
        return allocate(network, state, self(network, state))

    def _remembering(self, network: Network, state: State) -> State:
        return state._replace(memory=self.remember(network, state)) if self.remember else state


def replica_key(seed: ArrayLike, replica: ArrayLike, purpose: int = EVALUATION) -> Array:
    """The key of a replica's traffic. Training never sees evaluation's, whatever the seeds."""
    key = jax.random.key(seed, impl="threefry2x32")
    return jax.random.fold_in(jax.random.fold_in(key, purpose), replica)


def serve(
    network: Network, state: State, turn: Turn, following: Request, count: ArrayLike
) -> tuple[State, Any]:
    """Serve the waiting request and `count - 1` of those `following`; the next one then waits.

    Returns the state and the records, stacked to the length of `following`, zero past `count`.
    """

    def one(index: Array, carry: tuple[State, Any]) -> tuple[State, Any]:
        state, records = carry
        state, record = turn(state)
        records = jax.tree.map(
            lambda rows, row: lax.dynamic_update_index_in_dim(rows, row, index, 0), records, record
        )
        request = jax.tree.map(lambda x: lax.dynamic_index_in_dim(x, index, 0, False), following)
        return advance(network, state, request), records

    shapes = jax.eval_shape(turn, state)[1]
    records = jax.tree.map(lambda x: jnp.zeros((len(following.gap), *x.shape), x.dtype), shapes)

    def loop() -> tuple[State, Any]:
        return lax.fori_loop(0, count, one, (state, records))

    return loop() if state.batched else native(loop)()


def rollout(
    network: Network, state: State, turn: Turn, length: int, count: ArrayLike | None = None
) -> tuple[State, Any]:
    """`serve` on the state's own random traffic: `count` requests, of at most `length`."""
    count = length if count is None else count
    state, records = serve(network, state, turn, upcoming(network, state.stream, length), count)
    return state._replace(stream=state.stream.skip(count)), records
