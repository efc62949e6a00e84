"""Small matrix products as plain loops, so that a model can be part of a native routine."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import eval_jaxpr
from jax.extend.core import JaxprEqn, Literal

from jaxeon.support.loops import at, native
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
    if left.ndim == 1 and matrix.size >= _LARGEST:
        return _sparse_product(left, matrix)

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


def _sparse_product(vector: Array, matrix: Array) -> Array:
    """The same sums in the same order, less the rows whose factor is 0, as half are after a ReLU.

    Reading a large matrix takes longer than multiplying by it.
    """

    def add_rows(total: Array, first: Array, factors: Array) -> Array:
        def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            total, bits = carry
            for _ in range(_ROWS):
                place = lax.population_count(~bits & (bits - 1)).astype(jnp.int32)  # of the lowest
                total += jnp.where(bits != 0, at(factors, place), 0) * at(matrix, first + place)
                bits &= bits - 1
            return total, bits

        bits = jnp.where(factors != 0, np.uint32(1) << np.arange(32, dtype=np.uint32), 0).sum()
        return lax.while_loop(lambda carry: carry[1] != 0, add, (total, bits))[0]

    groups = jnp.pad(vector, (0, -len(vector) % 32)).reshape(-1, 32)
    firsts, total = 32 * lax.iota(jnp.int32, len(groups)), jnp.zeros_like(matrix[0])
    return lax.scan(lambda total, x: (add_rows(total, *x), None), total, (firsts, groups))[0]
