"""Running several variants of one policy on the same traffic, with one compiled program."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon.errors import InputError
from jaxeon.network import Network
from jaxeon.network.traffic import Request
from jaxeon.simulator import Outcome, Policy, State
from jaxeon.simulator.rollout import replica_key, serve_with
from jaxeon.simulator.rules import upcoming
from jaxeon.support.memory import available_bytes, refusing_exhaustion
from jaxeon.support.modes import in_32_bits
from jaxeon.support.parallel import in_threads
from jaxeon.support.programs import LoadedCode, Program, program
from jaxeon.tuning.objectives import Episodes, Objective

_LONG_BLOCK, _SHORT_BLOCK = 2048, 256  # a batch takes every step of a block, needed or not


class Traffic(NamedTuple):
    """Whose requests are offered: those of the replicas from `first` on. See `replica_key`."""

    seed: int
    purpose: int
    first: int


class _Shape(NamedTuple):
    """What a program is compiled for."""

    offered: Callable[[Request], Request]
    batched: bool


def _start(shape: _Shape, network: Network, policy: Policy, key: Array, load: Array) -> State:
    state = policy.start(network, replica_key(*key), load, shape.batched)
    return state._replace(request=shape.offered(state.request))


def _accepted(network: Network, before: State, after: State, outcome: Outcome) -> Array:
    return outcome.accepted


@in_32_bits
def _serve(
    shape: _Shape, network: Network, policy: Policy, state: State, count: Array
) -> tuple[State, Array]:
    """The state after `count` requests, and how many of them were blocked."""
    length = _SHORT_BLOCK if shape.batched else _LONG_BLOCK
    following = shape.offered(upcoming(network, state.stream, length))
    state, accepted = serve_with(network, policy, state, following, count, _accepted)
    return state._replace(stream=state.stream.skip(count)), count - jnp.sum(accepted)


def _in_lanes(
    function: Callable[..., Any],
    shape: _Shape,
    axes: tuple[int | None, ...],
    network: Network,
    policy: Policy,
    each: Any,
    common: Any,
) -> Any:
    """The function for each of a policy's variants, and for each of that one's replicas."""
    arrays, tree = jax.tree.flatten(policy)

    def variant(arrays: list[Array], replicas: Any) -> Any:
        own = partial(function, shape, network, jax.tree.unflatten(tree, arrays))
        return jax.vmap(own, (0, None))(replicas, common)

    return jax.vmap(variant, (list(axes), 0))(arrays, each)


class Trials:
    """On a CPU each core runs one episode after another. In a batch they all step together."""

    def __init__(self, network: Network, objective: Objective, batched: bool) -> None:
        self._network, self._objective, self._batched = network, objective, batched
        self._programs: dict[Any, tuple[Program, Program]] = {}

    def blocking(
        self,
        policies: Sequence[Policy],
        episodes: Episodes,
        traffic: Traffic,
        served: Callable[[int], None],
    ) -> np.ndarray:
        """The share that is blocked: float64[policies, episodes]. Tells what it has served."""
        policies = [replace(policy, origin=None) for policy in policies]
        numbers = range(traffic.first, traffic.first + episodes.count)
        keys = np.array([(traffic.seed, n, traffic.purpose) for n in numbers], np.uint32)
        run = self._together if self._batched and policies[0].compiled else self._in_turn
        with refusing_exhaustion("tune on a CPU, or with a smaller budget"):
            return run(policies, keys, partial(_blocked, episodes), served) / episodes.requests

    def _in_turn(
        self, policies: list[Policy], keys: np.ndarray, play: Any, served: Callable[[int], None]
    ) -> np.ndarray:
        shape = _Shape(self._objective.offered, batched=False)

        def bound(policy: Policy) -> list[Any]:
            if policy.compiled:
                return self._compiled((), (shape,), policy, keys[0])
            return [partial(f, shape, self._network, policy) for f in (_start, _serve)]

        def episode(both: tuple[list[Any], np.ndarray]) -> Any:
            (start, serve), key = both
            return play(start(key, self._load), serve, _LONG_BLOCK, served)

        waiting = [(functions, key) for functions in map(bound, policies) for key in keys]
        run: Any = in_threads if policies[0].compiled else map  # Python keeps to one thread
        found = list(run(episode, waiting))
        return np.reshape(found, (len(policies), len(keys)))

    def _together(
        self, policies: list[Policy], keys: np.ndarray, play: Any, served: Callable[[int], None]
    ) -> np.ndarray:
        """A table that all the variants share is passed once, and the others are stacked."""
        columns = list(zip(*map(jax.tree.leaves, policies), strict=True))
        axes = tuple(None if all(x is column[0] for x in column) else 0 for column in columns)
        arrays = [c[0] if a is None else np.stack(c) for c, a in zip(columns, axes, strict=True)]
        stacked = jax.device_put(jax.tree.unflatten(jax.tree.structure(policies[0]), arrays))
        static, lanes = (_Shape(self._objective.offered, batched=True), axes), len(keys)
        while True:
            each = np.tile(keys[:lanes], (len(policies), 1, 1))
            start, serve = self._compiled((_in_lanes,), static, stacked, each)
            if serve.func.bytes_needed() <= available_bytes(jax.local_devices()[0]):
                break
            if lanes == 1:
                raise InputError("the candidates of a generation do not fit the memory as a batch")
            lanes = -(-lanes // 2)

        def group(first: int) -> np.ndarray:
            some = keys.take(range(first, first + lanes), 0, mode="clip")
            real = min(lanes, len(keys) - first)
            state = start(np.tile(some, (len(policies), 1, 1)), self._load)
            return play(state, serve, _SHORT_BLOCK, lambda n: served(n * len(policies) * real))

        return np.hstack(list(map(group, range(0, len(keys), lanes))))[:, : len(keys)]

    @property
    def _load(self) -> np.float32:
        return np.float32(self._objective.load)

    def _compiled(
        self, wrapper: tuple[Any, ...], static: tuple[Any, ...], policy: Policy, key: np.ndarray
    ) -> list[Any]:
        """`_start` and `_serve` for the policy, each perhaps inside the `wrapper`."""
        network = self._network.tables_only() if policy.tables_only else self._network
        arrays, tree = jax.tree.flatten((policy, key))
        if (kind := (static, tree, *(x.shape for x in arrays))) not in self._programs:
            code = LoadedCode() if policy.tables_only else None

            def made(function: Any, *arguments: Any) -> Program:
                outer, *inner = *wrapper, function
                return program(outer, (*inner, *static), (network, policy, *arguments), code=code)

            start = made(_start, key, self._load)
            serve = made(_serve, start.results, np.int32(0))
            self._programs[kind] = start.compile(), serve.compile()
        return [partial(each, network, policy) for each in self._programs[kind]]


def _blocked(
    episodes: Episodes, state: Any, serve: Any, length: int, served: Callable[[int], None]
) -> np.ndarray:
    """The requests that are blocked after the warm-up, in one episode or in each of a batch."""
    for requests in (episodes.warmup, episodes.requests):
        total = np.zeros((), np.int64)
        for left in range(requests, 0, -length):
            state, blocked = serve(state, np.int32(min(left, length)))
            total = total + np.asarray(blocked)
            served(min(left, length))
    return total
