"""A policy as the simulator runs it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxeon.network import Network
from jaxeon.simulator.env import Outcome, Placement, State, allocate, empty_state
from jaxeon.support.modes import in_32_bits, jit_disabled

PolicyFunction = Callable[[Network, State], Placement]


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

    @in_32_bits
    def __call__(self, network: Network, state: State) -> Placement:
        return self.decide(network, state)

    @property
    def compiled(self) -> bool:
        """Whether it runs inside compiled code. If not, Python calls it for each request."""
        return not (self.in_python or jit_disabled())

    def start(self, network: Network, key: Array, load: ArrayLike, batched: bool) -> State:
        """`reset`, in the layout that suits this policy and with its memory."""
        reads_ends = self.reads_ends or not self.compiled
        state = empty_state(network, key, load, batched=batched, reads_ends=reads_ends)
        return self.remembering(network, state)

    def turn(self, network: Network, state: State) -> tuple[State, Outcome]:
        """Decide the waiting request and serve it."""
        state = self.remembering(network, state)
        return allocate(network, state, self(network, state))

    @in_32_bits
    def remembering(self, network: Network, state: State) -> State:
        """The state with the policy's memory brought up to date."""
        return state._replace(memory=self.remember(network, state)) if self.remember else state
