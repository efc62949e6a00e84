"""Policies that users write: a function `policy(network, state)` that returns a `Placement`."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxeon.errors import InputError
from jaxeon.network import FibreRoute, Network
from jaxeon.simulator import Placement, Policy, State
from jaxeon.simulator.policy import PolicyFunction
from jaxeon.simulator.start import reads_ends, state_shapes
from jaxeon.support.modes import jit_disabled
from jaxeon.support.user_code import blaming, check_array, check_compiles, name_of

_ADVICE = "For plain Python, called once for each request, decorate it with jaxeon.python_policy."
_REFUSAL = Placement(-1, -1, -1)


class PythonPolicy:
    """What `python_policy` makes of a function."""

    def __init__(self, function: Callable[[Network, State], Placement | None]) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function = function

    def __call__(self, network: Network, state: State) -> Placement:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(state)):
            raise InputError(
                f"{name_of(self)} is a python_policy, so it cannot run under jit, vmap or scan; "
                "call it from a Python loop, or give it to evaluate or replay"
            )
        placement = self.function(*jax.tree.map(np.asarray, (network, state)))
        return _REFUSAL if placement is None else placement


def python_policy(function: Callable[[Network, State], Placement | None]) -> PythonPolicy:
    """Mark a policy as plain Python, which may use `if`, loops, `random` and state of its own.

    It is called exactly once for each request, one replica after another, with NumPy arrays in
    `network` and `state`. It returns a `Placement`, or None to block the request.
    """
    if not callable(function):
        raise InputError(f"python_policy takes a function, not {function!r}")
    return PythonPolicy(function)


def with_memory(
    remember: Callable[[Network, State], Any],
) -> Callable[[PolicyFunction], PolicyFunction]:
    """Decorate a compiled policy, so that it keeps a pytree between requests in `state.memory`.

    `remember(network, state)` gives the next memory. It is called once on the empty network, where
    `state.memory` is None, and then before each decision. Its arrays must keep their shapes.
    """
    if not callable(remember):
        raise InputError(f"with_memory takes a function, not {remember!r}")

    def decorate(function: PolicyFunction) -> PolicyFunction:
        if isinstance(function, PythonPolicy):
            raise InputError("with_memory is for compiled policies; a python_policy keeps its own")
        return _RememberingPolicy(function, remember)

    return decorate


class _RememberingPolicy:
    def __init__(self, function: PolicyFunction, remember: Callable[[Network, State], Any]) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function, self.remember = function, remember

    def __call__(self, network: Network, state: State) -> Placement:
        if state.memory is None:  # the caller steps the simulator, which then keeps no memory
            state = state._replace(memory=self.remember(network, state))
        return self.function(network, state)


def _checked_memory(remember: Any, x64: bool, network: Network, state: State) -> Any:
    with jax.enable_x64(x64), blaming(remember, _ADVICE):
        memory = remember(network, state)
    with blaming(remember):
        memory = jax.tree.map(lambda x: jnp.array(x, jnp.result_type(x)), memory)
    was, now = (
        jax.tree.map(lambda x: f"{x.dtype}{list(x.shape)}", m) for m in (state.memory, memory)
    )
    if state.memory is not None and now != was:
        raise InputError(f"{name_of(remember)} must keep the memory's shapes, {was}, not {now}")
    return memory


def first_decision(network: Network, policy: Policy, state: State) -> tuple[Any, Placement]:
    """The memory and the placement, which between them take all of a policy's code."""
    state = policy.remembering(network, policy.remembering(network, state))
    return state.memory, policy(network, state)


def _checked(function: PolicyFunction, x64: bool, network: Network, state: State) -> Placement:
    advice = "" if isinstance(function, PythonPolicy) else _ADVICE
    with jax.enable_x64(x64), blaming(getattr(function, "function", function), advice):
        found: Any = function(network, state)
    what = f"policy {name_of(function)} must return Placement(path, core, first_slot)"
    what += ", three whole numbers"
    if not (isinstance(found, tuple | list) and len(found) == 3):
        raise InputError(f"{what}, not {type(found).__name__}")
    for name, value in zip(Placement._fields, found, strict=True):
        if not isinstance(value, FibreRoute):
            check_array(f"{what}: its {name}", value, (), whole=True)
    return Placement(*found)


def policy_from_function(function: PolicyFunction, network: Network) -> Policy:
    """A user's function as a policy. One that is to be compiled is checked now."""
    in_python = isinstance(function, PythonPolicy)
    x64, remember = jnp.result_type(float) == np.float64, None
    if isinstance(function, _RememberingPolicy):
        remember = Partial(functools.partial(_checked_memory, function.remember, x64))
    policy = Policy(
        Partial(functools.partial(_checked, function, x64)), remember, in_python=in_python
    )
    if in_python or jit_disabled():  # a trace would stop at the user's breakpoints
        return policy

    def decide(network: Network, state: State) -> Any:
        return first_decision(network, policy, state)

    check_compiles("policy", function, decide, network, state_shapes(network), advice=_ADVICE)
    return replace(policy, reads_ends=reads_ends(decide, network))
