"""A policy as the simulator runs it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import jax
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxeon.errors import InputError, check_integer
from jaxeon.network import Network
from jaxeon.simulator.connections import Connections
from jaxeon.simulator.features.defragmentation import settle
from jaxeon.simulator.rules import Outcome, Placement, State, empty_state
from jaxeon.support.modes import in_32_bits, jit_disabled

PolicyFunction = Callable[[Network, State], Placement]

_MOST_MOVES = 16


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Policy:
    """A policy made for one network. Call it as `policy(network, state)`.

    It is a pytree, so its tables or weights are arguments of compiled code, not part of it.
    """

    decide: Partial  # (network, state) → placement
    remember: Partial | None = None  # (network, state) → the next `state.memory`, from None too
    reads_ends: bool = field(default=False, metadata={"static": True})  # calls `time_left`
    in_python: bool = field(default=False, metadata={"static": True})  # cannot be traced
    moves: int = field(default=0, metadata={"static": True})  # the most for a blocked request

    @in_32_bits
    def __call__(self, network: Network, state: State) -> Placement:
        return self.decide(network, state)

    @property
    def compiled(self) -> bool:
        """Whether it runs inside compiled code. If not, Python calls it for each request."""
        return not (self.in_python or jit_disabled())

    def moving(self, network: Network, moves: int) -> "Policy":
        """The same, but a request that it would block may move so many lightpaths."""
        check_integer("moves", moves, 0, _MOST_MOVES)
        if moves and network.scenario.live:
            raise InputError("moves: a lightpath cannot be moved under `live` loading; use `full`")
        return replace(self, moves=int(moves))

    def start(self, network: Network, key: Array, load: ArrayLike, batched: bool) -> State:
        """`reset`, in the layout that suits this policy and with its memory."""
        reads_ends = self.reads_ends or not self.compiled or self.moves > 0
        state = empty_state(network, key, load, batched=batched, reads_ends=reads_ends)
        roster = Connections.empty(network, self.moves) if self.moves else None
        return self.remembering(network, state._replace(roster=roster))

    def turn(self, network: Network, state: State) -> tuple[State, Outcome]:
        """Decide the waiting request and serve it."""
        state = self.remembering(network, state)
        return settle(network, state, self(network, state))

    @in_32_bits
    def remembering(self, network: Network, state: State) -> State:
        """The state with the policy's memory brought up to date."""
        return state._replace(memory=self.remember(network, state)) if self.remember else state
