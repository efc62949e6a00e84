"""Control flow in two forms, so that one set of rules serves a CPU and an accelerator.

Alone on a CPU, a loop does just the work that is due. `batched`, it does all the work that could
be due, up to the static bound `most`, and masks the rest: no loop has an unknown length, so an
accelerator never waits for the host. Both forms give the same result, to the last bit.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import Tracer
from jax.typing import ArrayLike

Value = TypeVar("Value")


def select(flag: ArrayLike, chosen: Value, other: Value) -> Value:
    """`jnp.where` on pytrees."""
    return jax.tree.map(functools.partial(jnp.where, flag), chosen, other)


def when(batched: bool, flag: ArrayLike, step: Callable[[Value], Value], carry: Value) -> Value:
    """`step(carry) if flag else carry`. Outside `jit` and not batched, `step` is plain Python."""
    if batched:
        return select(flag, step(carry), carry)
    if not isinstance(flag, Tracer):
        return step(carry) if flag else carry
    # Unlike a conditional, a loop that runs once or never does not copy what it carries.
    once = lax.while_loop(lambda c: c[0], lambda c: (jnp.bool_(False), step(c[1])), (flag, carry))
    return once[1]


def repeat(
    batched: bool,
    most: int,
    unfinished: Callable[[Value], ArrayLike],
    step: Callable[[Value], Value],
    carry: Value,
) -> Value:
    """Take `step` while `unfinished`. Outside `jit` and not batched, `step` is plain Python."""
    if batched:
        return lax.fori_loop(0, most, lambda _, c: when(True, unfinished(c), step, c), carry)
    while not isinstance(flag := unfinished(carry), Tracer):
        if not flag:
            return carry
        carry = step(carry)
    return lax.while_loop(unfinished, step, carry)


def _row(rows: Value, index: ArrayLike) -> Value:
    return jax.tree.map(lambda array: array[index], rows)


def first_of(
    batched: bool,
    count: ArrayLike,
    most: int,
    attempt: Callable[[Array], tuple[Array, Value]],
    nothing: Value,
) -> tuple[Array, Value]:
    """Whether any of `count` attempts succeeds, and what the first one gives, or `nothing`."""
    if batched:
        succeeds, values = jax.vmap(attempt)(jnp.arange(most))
        succeeds &= jnp.arange(most) < count
        found, value = succeeds.any(), _row(values, succeeds.argmax())
    else:
        _, found, value = lax.while_loop(
            lambda c: (c[0] < count) & ~c[1],
            lambda c: (c[0] + 1, *attempt(c[0])),
            (jnp.int32(0), jnp.bool_(False), nothing),
        )
    return found, select(found, value, nothing)


def best_of(
    batched: bool, count: ArrayLike, most: int, visit: Callable[[Array, Any], Any], best: Any
) -> Any:
    """`count` visits in turn. Batched, each must keep `best` unless it can lower `best[0]`."""
    if not batched:
        return lax.fori_loop(0, count, visit, best)
    rivals = jax.vmap(lambda i: select(i < count, visit(i, best), best))(jnp.arange(most))
    return _row(rivals, rivals[0].argmin()) if most else best


def joined(
    batched: bool,
    count: ArrayLike,
    most: int,
    term: Callable[[Array], Value],
    join: Callable[[Value, Value], Value],
    start: Value,
    unroll: bool = True,
) -> Value:
    """`start` joined with a few terms, strictly in order, so that floats round alike.

    Costly terms should not `unroll`, or XLA works them out again for each use of the result.
    """
    if not batched:
        return lax.fori_loop(0, count, lambda i, whole: join(whole, term(i)), start)
    if not unroll:
        return lax.fori_loop(0, most, lambda i, w: select(i < count, join(w, term(i)), w), start)
    terms = jax.vmap(term)(jnp.arange(most))
    for i in range(most):
        start = select(jnp.less(i, count), join(start, _row(terms, i)), start)
    return start


def summed(batched: bool, count: ArrayLike, most: int, term: Callable[[Array], Array]) -> Array:
    """The sum of many integer terms."""
    if batched:
        return jax.vmap(lambda i: term(i) * (i < count))(jnp.arange(most)).sum(0)
    zero = jnp.zeros_like(jax.eval_shape(term, jnp.int32(0)))
    return lax.fori_loop(0, count, lambda i, total: total + term(i), zero)
