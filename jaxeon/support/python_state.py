"""The Python state that a function can change: the global generators, and what it refers to."""

import inspect
import random
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import count
from types import CodeType
from typing import Any

import numpy as np

_SHOWN = (int, float, str, list, dict, set, deque, count)


def python_state(function: Any) -> dict[str, str]:
    """A description of each such thing, by its name. Two differ if the thing has changed."""
    state = {"the state of random": repr(random.getstate())}
    state["the state of numpy.random"] = _legacy(np.random.get_state())
    for name, value in _referents(function):
        if isinstance(value, random.Random) and not isinstance(value, random.SystemRandom):
            state[name] = repr(value.getstate())
        elif isinstance(value, np.random.Generator):
            state[name] = repr(value.bit_generator.state)
        elif isinstance(value, np.random.RandomState):
            state[name] = _legacy(value.get_state())
        elif isinstance(value, (*_SHOWN, np.ndarray)):
            state[name] = repr(value)
    return state


def _legacy(state: Any) -> str:
    return repr((state[1].tobytes(), state[2:]) if isinstance(state, tuple) else state)


def _referents(function: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(function, partial):
        yield from function.keywords.items()
        yield from ((f"argument {n}", value) for n, value in enumerate(function.args))
        yield from _referents(function.func)
        return
    yield from getattr(getattr(function, "__self__", function), "__dict__", {}).items()
    function = getattr(function, "__func__", function)
    if inspect.isfunction(function):
        code, known = function.__code__, function.__globals__
        yield from ((name, known[name]) for name in _names(code) if name in known)
        yield from inspect.getclosurevars(function).nonlocals.items()
        parameters = inspect.signature(function).parameters.values()
        yield from ((parameter.name, parameter.default) for parameter in parameters)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)
