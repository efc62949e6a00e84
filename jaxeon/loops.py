"""Data-dependent loops that are cheap both alone, on a CPU, and under `vmap`."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax
from jax.custom_batching import custom_vmap

Carry = TypeVar("Carry")


@custom_vmap
def _in_any_lane(flag: Array) -> Array:
    return flag


@_in_any_lane.def_vmap
def _reduce_lanes(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _in_any_lane(flags.any()), False


def repeat_while(
    unfinished: Callable[[Carry], Array], body: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    """`lax.while_loop` for a `body` that changes nothing once the loop is finished.

    Under `vmap`, `lax.while_loop` selects between the old and new carry in every iteration, which
    copies all of it. This loop just runs every lane until the last one is finished.
    """
    return lax.while_loop(lambda c: _in_any_lane(unfinished(c)), body, carry)


def native_jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit`, with loops compiled to native code on a CPU.

    XLA does that only for loops under a size threshold, and otherwise dispatches each operation on
    its own, many times slower. A loop with a scatter, a sort or a custom call is never native.
    """
    if jax.default_backend() == "cpu":
        threshold = f"xla_cpu_small_while_loop_byte_threshold={2**40}"
        options["compiler_options"] = {"xla_backend_extra_options": threshold}
    return jax.jit(function, **options)
