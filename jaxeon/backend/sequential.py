"""One replica at a time on a CPU, where a loop does just the work that is due."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.core import Tracer
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.backend.departures.end_times import EndTimes
from jaxeon.backend.departures.event_queue import EventQueue
from jaxeon.backend.departures.interface import Departures
from jaxeon.backend.interface import NO_RANK, Backend, Function, Value, select
from jaxeon.network import Network
from jaxeon.support.loops import at, native, put
from jaxeon.support.products import looped


def _row(tables: Value, number: ArrayLike) -> Value:
    return jax.tree.map(lambda table: at(table, number), tables)


def _with_row(tables: Value, rows: Value, number: ArrayLike) -> Value:
    return jax.tree.map(lambda x, row: put(x, jnp.asarray(row, x.dtype), number), tables, rows)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Sequential(Backend):
    """Outside `jit`, `when` and `repeat` run their steps as plain Python."""

    batched = False

    def no_departures(self, network: Network, by_slot: bool, most: int | None = None) -> Departures:
        return EndTimes.empty(network) if by_slot else EventQueue.empty(network, most)

    def routine(self, function: Function) -> Function:
        return native(function)  # type: ignore[return-value]

    def infer(self, model: Callable[[], Value]) -> Value:
        return looped(model)

    def bound(self, most: int, otherwise: int) -> int:
        return otherwise

    def map(self, function: Callable[[Any], Value], rows: Any) -> Value:
        if len(jax.tree.leaves(rows)[0]) == 1:  # a loop would copy its one row in and out
            return jax.tree.map(lambda x: jnp.expand_dims(x, 0), function(_row(rows, 0)))
        return lax.map(function, rows)

    def when(self, flag: ArrayLike, step: Callable[[Value], Value], carry: Value) -> Value:
        if not isinstance(flag, Tracer):
            return step(carry) if flag else carry
        # Unlike a conditional, a loop that runs once or never does not copy what it carries.
        once = flag, carry
        return lax.while_loop(lambda c: c[0], lambda c: (jnp.bool_(False), step(c[1])), once)[1]

    def either(
        self, flag: ArrayLike, chosen: Callable[[], Value], other: Callable[[], Value]
    ) -> Value:
        return lax.cond(flag, chosen, other)

    def repeat(
        self,
        most: int,
        unfinished: Callable[[Value], ArrayLike],
        step: Callable[[Value], Value],
        carry: Value,
        idles: bool = False,
    ) -> Value:
        while not isinstance(flag := unfinished(carry), Tracer):
            if not flag:
                return carry
            carry = step(carry)
        return lax.while_loop(unfinished, step, carry)

    def for_each(
        self, count: ArrayLike, most: int, step: Callable[[Array, Value], Value], carry: Value
    ) -> Value:
        return lax.fori_loop(0, count, step, carry)

    def scan(
        self, count: ArrayLike, step: Callable[..., tuple[Value, Any]], carry: Value, rows: Any
    ) -> tuple[Value, Any]:
        once = jax.jit(lambda carry, row: step(carry, row, True), inline=True)  # traced only once

        def one(number: Array, both: tuple[Value, Any]) -> tuple[Value, Any]:
            carry, result = once(both[0], _row(rows, number))
            return carry, _with_row(both[1], result, number)

        length, shapes = len(jax.tree.leaves(rows)[0]), once.eval_shape(carry, _row(rows, 0))[1]
        results = jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), shapes)
        return lax.fori_loop(0, count, one, (carry, results))

    def first_where(
        self,
        count: ArrayLike,
        most: int,
        attempt: Callable[[Array], Value],
        works: Callable[[Value], Array],
        failure: Value,
    ) -> Value:
        return lax.while_loop(
            lambda tried: (tried[0] < count) & ~works(tried[1]),
            lambda tried: (tried[0] + 1, attempt(tried[0])),
            (jnp.int32(0), failure),
        )[1]

    def first_by_rank(
        self,
        ranks: Array,
        most: int,
        attempt: Callable[[Array], tuple[Array, Value]],
        nothing: Value,
    ) -> tuple[Array, Value]:
        def try_next(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            tried, rank = carry[:2]
            return tried + 1, jnp.where(ranks > rank, ranks, NO_RANK).min(), *attempt(rank)

        *_, found, value = lax.while_loop(
            lambda carry: (carry[0] < most) & (carry[1] < NO_RANK) & ~carry[2],
            try_next,
            (jnp.int32(0), ranks.min(), jnp.bool_(False), nothing),
        )
        return found, select(found, value, nothing)

    def best_of(
        self, count: ArrayLike, most: int, visit: Callable[[Array, Any], Any], best: Any
    ) -> Any:
        return lax.fori_loop(0, count, visit, best)

    def best_where(self, flags: Array, visit: Callable[[Array, Any], Any], best: Any) -> Any:
        if not (size := len(flags)):
            return best

        def following(number: ArrayLike) -> Array:
            return jnp.where(flags & (jnp.arange(size) > number), jnp.arange(size), size).min()

        def step(carry: tuple[Array, Any]) -> tuple[Array, Any]:
            return following(carry[0]), visit(*carry)

        return lax.while_loop(lambda carry: carry[0] < size, step, (following(-1), best))[1]

    def reduce(
        self, join: Any, count: ArrayLike, most: int, term: Callable[[Array], Value], start: Value
    ) -> Value:
        return self.fold(count, most, term, lambda *both: jax.tree.map(join, *both), start)

    def reduce_over(
        self, join: Any, members: Array, term: Callable[[Array], Value], start: Value
    ) -> Value:
        return spectrum.fold_slots(members, lambda x, n: jax.tree.map(join, x, term(n)), start)

    def map_over(self, members: Array, term: Callable[[Array], Array], size: int) -> Array:
        none = jnp.zeros(size, jnp.int32)
        return spectrum.fold_slots(members, lambda terms, n: put(terms, term(n), n), none)

    def those_where(self, members: Array, test: Callable[[Array], Array]) -> Array:
        def keep(kept: Array, member: Array) -> Array:
            return kept | spectrum.block(member, jnp.int32(test(member)), len(members))

        return spectrum.fold_slots(members, keep, jnp.zeros_like(members))

    def fold(
        self,
        count: ArrayLike,
        most: int,
        term: Callable[[Array], Value],
        join: Callable[[Value, Value], Value],
        start: Value,
        unroll: bool = True,
    ) -> Value:
        return lax.fori_loop(0, count, lambda number, whole: join(whole, term(number)), start)

    def pack_where(self, test: Callable[[Array], Array], values: Array) -> Array:
        return spectrum.pack_where(test, values)

    def cumsum(self, values: Array) -> Array:
        # On a CPU, this loop takes a fraction of the time of `jnp.cumsum`.
        rows = values.reshape(-1, values.shape[-1])
        spare = -len(rows) % 8 if len(rows) > 8 else 0  # a part of a vector is slow to store
        columns = jnp.pad(rows, ((0, spare), (0, 0))).T
        sums = lax.scan(lambda total, x: (total + x,) * 2, jnp.zeros_like(columns[0]), columns)[1]
        return sums.T[: len(rows)].reshape(values.shape)

    def update_where(
        self, flags: Array, update: Callable[[Array, Value], Value], tables: Value
    ) -> Value:
        def on_row(tables: Value, number: Array) -> Value:
            # A loop of one round makes XLA finish reading before it writes, so it copies no table.
            _, rows = lax.while_loop(
                lambda carry: carry[0] < number + 1,
                lambda carry: (carry[0] + 1, update(number, carry[1])),
                (number, _row(tables, number)),
            )
            return _with_row(tables, rows, number)

        return native(spectrum.fold_slots)(spectrum.pack(flags), on_row, tables)

    def add_where(self, flags: Array, term: Callable[[Array], Array], table: Array) -> Array:
        def on_row(table: Array, number: Array) -> Array:
            row = lax.dynamic_slice_in_dim(table, jnp.uint32(number), 1) + term(number)
            return lax.dynamic_update_slice_in_dim(table, row, jnp.uint32(number), 0)

        return native(spectrum.fold_slots)(spectrum.pack(flags), on_row, table)

    def update_listed(
        self, numbers: Array, count: ArrayLike, update: Callable[[Value], Value], tables: Value
    ) -> Value:
        def on_row(place: Array, changed: Value) -> Value:
            # From the tables as they were: XLA would copy one that is read and written.
            number = at(numbers, place)
            return _with_row(changed, update(_row(tables, number)), number)

        return lax.fori_loop(0, count, on_row, tables)
