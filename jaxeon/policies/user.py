"""Policies that users write: a function `policy(network, state)` that returns a `Placement`."""

import functools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxeon.errors import InputError, check_number
from jaxeon.network import FibreRoute, Network
from jaxeon.policies.settings import is_number, settings_of
from jaxeon.simulator import Placement, Policy, State
from jaxeon.simulator.policy import PolicyFunction
from jaxeon.simulator.start import reads_ends, state_shapes
from jaxeon.support.modes import jit_disabled
from jaxeon.support.user_code import blaming, check_array, check_compiles, name_of

Values = dict[str, Any]
"""Of settings, by their names."""

_ADVICE = "For plain Python, called once for each request, decorate it with jaxeon.python_policy."
_REFUSAL = Placement(-1, -1, -1)


class PythonPolicy:
    """What `python_policy` makes of a function."""

    def __init__(self, function: Callable[..., Placement | None]) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function = function

    def __call__(self, network: Network, state: State, /, **settings: Any) -> Placement:
        if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(state)):
            raise InputError(
                f"{name_of(self)} is a python_policy, so it cannot run under jit, vmap or scan; "
                "call it from a Python loop, or give it to evaluate or replay"
            )
        placement = self.function(*jax.tree.map(np.asarray, (network, state)), **settings)
        return _REFUSAL if placement is None else placement


def python_policy(function: Callable[..., Placement | None]) -> PythonPolicy:
    """Mark a policy as plain Python, which may use `if`, loops, `random` and state of its own.

    Args:
        function: A function of `(network, state)` that returns a `Placement`, or None to block the
            request. It is called exactly once for each request, for one replica after another, and
            the arrays that it is given are NumPy's.

    Example:
        >>> @jaxeon.python_policy
        ... def small_only(network, state):
        ...     return jaxeon.Placement(0, 0, 0) if state.request.size <= 50_000 else None
        >>> jaxeon.decide(network, small_only, np.zeros((44, 100), bool), "1", "2", 100).accepted
        False
    """
    if not callable(function):
        raise InputError(f"python_policy takes a function, not {function!r}")
    return PythonPolicy(function)


def with_memory(
    remember: Callable[..., Any],
) -> Callable[[Callable[..., Placement]], Callable[..., Placement]]:
    """Decorate a compiled policy, so that it keeps a pytree between requests in `state.memory`.

    Args:
        remember: A function of `(network, state)` that returns the next memory. It is called once
            on the empty network, where `state.memory` is None, and then before each decision. Its
            arrays must keep their shapes. It is given those of the policy's settings for which it
            has a keyword.

    Example:
        >>> def count(network, state):
        ...     return 0 if state.memory is None else state.memory + 1
        >>> @jaxeon.with_memory(count)
        ... def in_turn(network, state):
        ...     return actions.path_action(network, state, state.memory % network.scenario.k)
        >>> policy = jaxeon.load_policy(in_turn, network)
    """
    if not callable(remember):
        raise InputError(f"with_memory takes a function, not {remember!r}")

    def decorate(function: PolicyFunction) -> PolicyFunction:
        if isinstance(function, PythonPolicy):
            raise InputError("with_memory is for compiled policies; a python_policy keeps its own")
        return _RememberingPolicy(function, remember)

    return decorate


class _RememberingPolicy:
    def __init__(self, function: Callable[..., Placement], remember: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function, updated=())
        self.function, self.remember = function, remember

    def __call__(self, network: Network, state: State, /, **settings: Any) -> Placement:
        if state.memory is None:  # the caller steps the simulator, which then keeps no memory
            memory = self.remember(network, state, **_taken_by(self.remember, settings))
            state = state._replace(memory=memory)
        return self.function(network, state, **settings)


def _taken_by(remember: Any, settings: Values) -> Values:
    return {name: settings[name] for name in settings_of(remember, 2) if name in settings}


def _checked_memory(
    remember: Any, x64: bool, fixed: Values, numbers: Values, network: Network, state: State
) -> Any:
    with jax.enable_x64(x64), blaming(remember, _ADVICE):
        memory = remember(network, state, **_taken_by(remember, fixed | numbers))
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


def _checked(
    function: Any, x64: bool, fixed: Values, numbers: Values, network: Network, state: State
) -> Placement:
    advice = "" if isinstance(function, PythonPolicy) else _ADVICE
    with jax.enable_x64(x64), blaming(getattr(function, "function", function), advice):
        found = function(network, state, **fixed, **numbers)
    what = f"policy {name_of(function)} must return Placement(path, core, first_slot)"
    what += ", three whole numbers"
    if not (isinstance(found, tuple | list) and len(found) == 3):
        raise InputError(f"{what}, not {type(found).__name__}")
    for name, value in zip(Placement._fields, found, strict=True):
        if not isinstance(value, FibreRoute):
            check_array(f"{what}: its {name}", value, (), whole=True)
    return Placement(*found)


def policy_maker(
    function: PolicyFunction, network: Network, example: Values
) -> Callable[[Values], Policy]:
    """From settings to a user's function as a policy. One that is to be compiled is checked now.

    Numbers are arguments of its program, so other values than the `example`'s compile nothing.
    The exception is a function that needs the values of its whole numbers, as for a shape.
    """
    if isinstance(function, PythonPolicy) or jit_disabled():  # a trace would stop at breakpoints
        return lambda settings: _policy(function, settings)
    # With no setting given it is called with none, so that it rounds as it does anywhere else.
    known = settings_of(function, 2) if example else {}
    defaults = {n: s.default for n, s in known.items() if isinstance(s.default, float)}
    given = {name: value for name, value in example.items() if is_number(value)}
    fractions = {name: value for name, value in given.items() if isinstance(value, float)}
    for arguments in (defaults | given, given):
        if arguments != fractions:
            with suppress(InputError):
                return _compiled_maker(function, network, example, arguments)
    return _compiled_maker(function, network, example, fractions)


def _policy(function: PolicyFunction, fixed: Values) -> Policy:
    """The policy, with the settings that are part of its code and, as yet, no others."""

    def bound(check: Callable[..., Any], own: Any) -> Partial:
        return Partial(
            functools.partial(check, own, jnp.result_type(float) == np.float64, fixed), {}
        )

    remember = None
    if isinstance(function, _RememberingPolicy):
        remember = bound(_checked_memory, function.remember)
    in_python = isinstance(function, PythonPolicy)
    return Policy(bound(_checked, function), remember, in_python=in_python, by_user=True)


def _compiled_maker(
    function: PolicyFunction, network: Network, example: Values, arguments: Values
) -> Callable[[Values], Policy]:
    fixed = {name: value for name, value in example.items() if name not in arguments}
    plain = _policy(function, fixed)

    def given(numbers: Values) -> Policy:
        remember = plain.remember and Partial(plain.remember.func, numbers)
        return replace(plain, decide=Partial(plain.decide.func, numbers), remember=remember)

    def decide(numbers: Values, network: Network, state: State) -> Any:
        return first_decision(network, given(numbers), state)

    def arrays(settings: Values) -> Values:
        return {
            name: _array(function, name, settings.get(name, x)) for name, x in arguments.items()
        }

    shapes = arrays(example), network, state_shapes(network)
    check_compiles("policy", function, decide, *shapes, advice=_ADVICE)
    ends = reads_ends(functools.partial(decide, arrays(example)), network)

    def make(settings: Values) -> Policy:
        if other := [name for name, value in fixed.items() if settings[name] != value]:
            raise InputError(
                f"policy {name_of(function)} needs the value of a whole number to be compiled, so "
                f"{other[0]} cannot be tuned; compare its values with eval"
            )
        return replace(given(arrays(settings)), reads_ends=ends)

    return make


def _array(function: PolicyFunction, name: str, value: Any) -> Array:
    kind, most = (np.int32, 2**31 - 1) if isinstance(value, int) else (np.float32, 3e38)
    check_number(f"policy {name_of(function)}: {name}", value, -most, most)
    return jnp.asarray(kind(value))
