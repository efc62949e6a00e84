"""Small matrix products as plain loops, so that a model can be part of a native routine."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import eval_jaxpr
from jax.extend.core import JaxprEqn, Literal

from jaxeon.support.loops import native
from jaxeon.support.modes import jit_disabled, on_accelerator

Result = TypeVar("Result")

_LARGEST = 4096  # numbers in a result; beyond it they leave the cache, and XLA's library is faster
_ROWS = 4  # of the matrix, in one round of the loop


def looped(function: Callable[[], Result]) -> Result:
    """Call `function` with each small `x @ matrix` at its top level as a loop. It has no gradient.

    XLA hands a product to a library, which `native` code cannot call.
    """
    if on_accelerator() or jit_disabled():
        return function()
    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    jaxpr = traced.jaxpr
    values: dict[Any, Any] = dict(zip(jaxpr.constvars, traced.consts, strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else values[variable]

    for equation in jaxpr.eqns:
        if _is_small_product(equation):
            results = [native(_product)(*map(read, equation.invars))]
        else:
            inputs = list(dict.fromkeys(v for v in equation.invars if not isinstance(v, Literal)))
            alone = jaxpr.replace(
                constvars=inputs,
                outvars=equation.outvars,
                eqns=[equation],
                debug_info=jaxpr.debug_info.with_unknown_names(),
            )
            results = eval_jaxpr(alone, list(map(read, inputs)))
        values.update(zip(equation.outvars, results, strict=True))
    return jax.tree.unflatten(jax.tree.structure(shapes), list(map(read, jaxpr.outvars)))


def _is_small_product(equation: JaxprEqn) -> bool:
    if equation.primitive.name != "dot_general":
        return False
    arrays: list[Any] = [variable.aval for variable in (*equation.invars, *equation.outvars)]
    left, matrix, result = arrays
    return (
        equation.params["dimension_numbers"] == (((left.ndim - 1,), (0,)), ((), ()))
        and matrix.ndim == 2
        and 0 < result.size <= _LARGEST
        and all(array.dtype == jnp.float32 for array in arrays)
    )


def _product(left: Array, matrix: Array) -> Array:
    def add(total: Array, first: Array | int, count: int) -> Array:
        factors, rows = (
            lax.dynamic_slice_in_dim(array, first, count, axis, allow_negative_indices=False)
            for array, axis in ((left, left.ndim - 1), (matrix, 0))
        )
        return sum((factors[..., row, None] * rows[row] for row in range(count)), total)

    rounds, rest = divmod(len(matrix), _ROWS)
    total = jnp.zeros((*left.shape[:-1], matrix.shape[1]), jnp.float32)
    if rounds:
        total = lax.fori_loop(0, rounds, lambda i, total: add(total, i * _ROWS, _ROWS), total)
    return add(total, rounds * _ROWS, rest)
