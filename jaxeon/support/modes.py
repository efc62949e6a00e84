"""Working alike in every mode of JAX."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def in_32_bits(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run or trace `function` as if x64 were off: clocks must wrap, and floats round, as ever."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with jax.enable_x64(False):
            return function(*args, **kwargs)

    return call


def on_accelerator() -> bool:
    """Whether JAX computes on a GPU or the like."""
    return jax.default_backend() != "cpu"


def jit_disabled() -> bool:
    """Whether the user has asked for every operation to run at once, as for debugging."""
    return bool(jax.config.jax_disable_jit)  # type: ignore[attr-defined]
