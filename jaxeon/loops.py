"""Data-dependent loops that are cheap both alone, on a CPU, and under `vmap`."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import Jaxpr, jaxpr_as_fun, subjaxprs

try:
    from jax.experimental.xla_metadata import xla_metadata_call  # type: ignore[attr-defined,unused-ignore]
except ImportError:  # its place in JAX 0.10
    from jax.experimental.scheduling_groups import xla_metadata_call  # type: ignore[no-redef,unused-ignore]

Carry = TypeVar("Carry")
Result = TypeVar("Result")

_NOT_NATIVE = (
    *("scatter", "sort", "top_k", "approx_top_k", "dot_general", "conv_general", "fft"),
    *("debug_", "pure_callback", "io_callback", "ffi_call", "axis_index", "psum", "all_gather"),
    *("cholesky", "eig", "lu", "qr", "svd", "triangular_solve"),
)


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


def _compiles_natively(jaxpr: Jaxpr) -> bool:
    own = not any(equation.primitive.name.startswith(_NOT_NATIVE) for equation in jaxpr.eqns)
    return own and all(map(_compiles_natively, subjaxprs(jaxpr)))


def native(function: Callable[..., Result]) -> Callable[..., Result]:
    """Inside `jit` on a CPU, compile `function` whole into one native routine with real branches.

    Otherwise XLA dispatches each operation of a loop on its own, which for small arrays is many
    times slower. A function that needs XLA's runtime (a scatter, a sort, a matrix product, a
    callback) is left as it is.
    """

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Result:
        if jax.default_backend() != "cpu":
            return function(*args, **kwargs)
        traced, shapes = jax.make_jaxpr(lambda: function(*args, **kwargs), return_shape=True)()
        run = jaxpr_as_fun(traced)
        if _compiles_natively(traced.jaxpr):
            run = xla_metadata_call(run, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(jax.tree.structure(shapes), run())

    return call


def native_jit(function: Callable[..., Any], **options: Any) -> Any:
    """`jax.jit(native(function))`."""
    return jax.jit(native(function), **options)
