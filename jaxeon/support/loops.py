"""Data-dependent loops that are cheap both alone, on a CPU, and under `vmap`."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import Tracer, eval_jaxpr
from jax.custom_batching import custom_vmap
from jax.extend.core import Jaxpr, JaxprEqn, subjaxprs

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


def _needs_runtime(equation: JaxprEqn) -> bool:
    name = equation.primitive.name
    if name in ("reduce_sum", "reduce_max", "reduce_min"):  # XLA hands large ones to a library
        operand: Any = equation.invars[0].aval
        return operand.size >= 4096 and operand.dtype.name not in ("int32", "uint32")
    return name.startswith(_NOT_NATIVE)


def _compiles_natively(jaxpr: Jaxpr) -> bool:
    return not any(map(_needs_runtime, jaxpr.eqns)) and all(
        map(_compiles_natively, subjaxprs(jaxpr))
    )


def native(function: Callable[..., Result]) -> Callable[..., Result]:
    """Inside `jit` on a CPU, compile `function` whole into one native routine with real branches.

    Otherwise XLA dispatches each operation of a loop on its own, which for small arrays is many
    times slower. A function that needs XLA's runtime (a scatter, a sort, a matrix product, a
    callback) is left as it is, and so is one under `vmap`.
    """

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Result:
        if jax.default_backend() != "cpu":
            return function(*args, **kwargs)
        traced, shapes = jax.make_jaxpr(lambda: function(*args, **kwargs), return_shape=True)()
        moving = {i: value for i, value in enumerate(traced.consts) if isinstance(value, Tracer)}

        def run(inputs: list[Any]) -> list[Any]:
            passed = dict(zip(moving, inputs, strict=True))
            return eval_jaxpr(traced.jaxpr, [passed.get(i, c) for i, c in enumerate(traced.consts)])

        compiled = _marked(run) if moving and _compiles_natively(traced.jaxpr) else run
        return jax.tree.unflatten(jax.tree.structure(shapes), compiled(list(moving.values())))

    return call


def _marked(run: Callable[[list[Any]], list[Any]]) -> Any:
    # JAX 0.10 aborts on a native routine with a parameter that it does not read. So an extra output
    # reads each of them, and a barrier stops XLA from replacing any with a constant.
    def witnessed(inputs: list[Any]) -> tuple[list[Any], list[Any]]:
        return run(inputs), [jnp.tile(value.ravel()[:1], 2) for value in inputs]

    routine = xla_metadata_call(witnessed, xla_cpu_small_call="true", inlineable="false")
    marked = custom_vmap(routine)

    @marked.def_vmap
    def plain(size: int, batched: list[Any], inputs: list[Any]) -> Any:
        axes = [0 if lanes else None for lanes in batched[0]]
        outputs = jax.vmap(witnessed, [axes], axis_size=size)(inputs)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return lambda inputs: marked(lax.optimization_barrier(inputs))[0]


def native_jit(function: Callable[..., Any]) -> Any:
    """`jax.jit(native(function))`."""
    return jax.jit(native(function))
