"""A policy as the simulator runs it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import jax
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxeon.backend import backend_for
from jaxeon.errors import InputError, check_integer
from jaxeon.network import Network, build_network
from jaxeon.scenario import Scenario
from jaxeon.simulator.rules import allocate
from jaxeon.simulator.start import empty_state
from jaxeon.simulator.state import Outcome, Placement, State
from jaxeon.support.modes import in_32_bits, jit_disabled

PolicyFunction = Callable[[Network, State], Placement]

_MOST_MOVES = 16
_STATIC: Any = {"static": True}


@dataclass(frozen=True)
class Origin:
    """What a policy's tables or weights are for, and what becomes of it on another network.

    `renew(source, network)` gives the policy for that one, gives None if the same fits it too, or
    refuses it.
    """

    scenario: Scenario
    renew: Callable[[Any, Network], "Policy | None"]
    source: Hashable


@lru_cache(maxsize=8)
def _renewed(origin: Origin, scenario: Scenario) -> "Policy | None":
    with jax.ensure_compile_time_eval():  # the caller may be traced
        return origin.renew(origin.source, build_network(scenario))


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Policy:
    """A policy that was made for one network by `load_policy` or `load_checkpoint`.

    It is a pytree, so its tables or weights are arguments of compiled code, and not part of it. On
    another network a heuristic's tables are made anew, and weights that do not fit are refused.

    Example:
        >>> policy = jaxeon.load_policy("ksp-ff", network)
        >>> after, outcome = jaxeon.step(network, state, policy(network, state))
    """

    decide: Partial  # (network, state) → placement
    remember: Partial | None = None  # (network, state) → the next `state.memory`, from None too
    refresh: Partial | None = None  # the same for `state.cache`
    reads_ends: bool = field(default=False, metadata=_STATIC)  # calls `time_left`
    in_python: bool = field(default=False, metadata=_STATIC)  # cannot be traced
    moves: int = field(default=0, metadata=_STATIC)  # the most for a blocked request
    tables_only: bool = field(default=False, metadata=_STATIC)  # reads no scenario or Python state
    by_user: bool = field(default=False, metadata=_STATIC)  # so its placements are watched
    origin: Origin | None = field(default=None, metadata=_STATIC)  # None if it fits any network

    @in_32_bits
    def __call__(self, network: Network, state: State) -> Placement:
        """The placement of the request that waits in `state`."""
        return self.on(network).decide(network, state)

    @property
    def compiled(self) -> bool:
        """Whether it runs inside compiled code. If not, Python calls it for each request."""
        return not (self.in_python or jit_disabled())

    def on(self, network: Network) -> "Policy":
        """The policy as it runs on that network."""
        if self.origin is None or self.origin.scenario == network.scenario:
            return self
        origin = replace(self.origin, scenario=network.scenario)
        renewed = _renewed(self.origin, network.scenario) or self
        return replace(renewed, moves=self.moves, origin=origin)

    def moving(self, network: Network, moves: int) -> "Policy":
        """The same, but a request that it would block may move so many lightpaths."""
        check_integer("moves", moves, 0, _MOST_MOVES)
        if moves and network.scenario.live:
            raise InputError("moves: a lightpath cannot be moved under `live` loading; use `full`")
        if moves and (setting := network.scenario.beyond_plain):
            raise InputError(f"moves cannot be combined with {setting}")
        return replace(self, moves=int(moves))

    def start(self, network: Network, key: Array, load: ArrayLike, batched: bool) -> State:
        """`reset`, with the departures that suit this policy and with what it keeps."""
        reads_ends, backend = self.reads_ends or not self.compiled, backend_for(batched)
        state = empty_state(network.tables_only(), key, load, backend, reads_ends, self.moves)
        return self.remembering(network, state)

    def turn(self, network: Network, state: State) -> tuple[State, Outcome]:
        """Decide the waiting request and serve it."""
        state = self.remembering(network, state)
        return allocate(network, state, self(network, state))

    @in_32_bits
    def remembering(self, network: Network, state: State) -> State:
        """The state with the policy's memory and cache brought up to date."""
        own = self.on(network)
        state = state._replace(memory=own.remember(network, state)) if own.remember else state
        return state._replace(cache=own.refresh(network, state)) if own.refresh else state
