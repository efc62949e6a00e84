"""One policy on one network, compiled once and run at any load, in constant memory.

On a CPU each core runs replicas one after another, as native loops. On an accelerator each device
steps a batch of them under `vmap`. Either way a replica advances a block of requests per call.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon.eval.metrics import METRICS
from jaxeon.network import Network
from jaxeon.simulator import Policy, State, time_left
from jaxeon.simulator.rollout import replica_key, rollout
from jaxeon.support.hosts import sum_over_processes
from jaxeon.support.parallel import in_threads

_LONG_BLOCK, _SHORT_BLOCK = 8192, 256
_BATCH_CELLS, _BATCH_LANES = 2**25, 8192  # bound a batch's memory, however many replicas there are

Totals = dict[str, np.ndarray]
"""Sums over the measured requests: float64, the first axis being the replica."""


def _start(
    batched: bool, network: Network, policy: Policy, seed: Array, load: Array, replica: Array
) -> State:
    return policy.start(network, replica_key(seed, replica), load, batched)


def _block(
    length: int,
    metrics: tuple[str, ...],
    network: Network,
    policy: Policy,
    count: Array,
    state: State,
) -> tuple[State, dict[str, Array]]:
    def turn(state: State) -> tuple[State, tuple[Array, ...]]:
        request = state.request
        state, outcome = policy.turn(network, state)
        return state, (
            outcome.route.hops,
            outcome.slots,
            request.size,
            request.duration,
            request.gap,
        )

    before = state.request.gap
    state, records = rollout(network, state, turn, length, count)
    hops, slots, size, duration, gap = (record.astype(jnp.float32) for record in records)
    totals = {
        "accepted": (hops > 0).sum(),
        "hops": hops.sum(),
        "offered": size.sum(),
        "refused": jnp.where(hops > 0, 0, size).sum(),
        "slot_ticks": (hops * slots * duration).sum(),
        "ticks": gap.sum() + (state.request.gap - before),
    }
    return state, totals | {name: count * METRICS[name](network, state.used) for name in metrics}


def _backlog(network: Network, state: State) -> Array:
    """The slot-ticks that live lightpaths have still to use."""
    return time_left(network, state).sum(dtype=jnp.float32)


def _compile(
    function: Callable[..., Any], lanes: int, *arguments: Any, donate: bool = False
) -> Any:
    """Compile for one replica, or with `lanes` for a batch of them in the last argument."""
    last = len(arguments) - 1
    if lanes:
        function = jax.vmap(function, (None,) * last + (0,))
    return jax.jit(function, donate_argnums=(last,) if donate else ()).lower(*arguments).compile()


class _Worker:
    """The compiled functions and constants of one device."""

    def __init__(
        self,
        device: Any,
        network: Network,
        policy: Policy,
        lanes: int,
        length: int,
        metrics: tuple[str, ...],
    ) -> None:
        self.constants = constants = jax.device_put((network, policy), device)
        replicas = np.zeros((lanes,) if lanes else (), np.int32)
        self.start = _compile(
            partial(_start, lanes > 0), lanes, *constants, np.uint32(0), np.float32(1), replicas
        )
        state = self.start(*constants, np.uint32(0), np.float32(1), replicas)
        block = partial(_block, length, metrics)
        self.block = _compile(block, lanes, *constants, np.int32(0), state, donate=True)
        self.backlog = _compile(_backlog, lanes, constants[0], state)


class Simulation:
    """Runs `replicas` independent replicas of a policy."""

    def __init__(
        self,
        network: Network,
        policy: Policy,
        replicas: int,
        batched: bool | None,
        metrics: Sequence[str] = (),
    ) -> None:
        started, scenario = time.perf_counter(), network.scenario
        batched = jax.default_backend() != "cpu" if batched is None else batched
        devices = jax.local_devices() if batched else jax.local_devices()[:1]
        own = np.arange(replicas, dtype=np.int32)[jax.process_index() :: jax.process_count()]
        cells = scenario.fibres * scenario.cores * scenario.slots
        most = max(min(_BATCH_CELLS // cells, _BATCH_LANES), 1)
        batches = -(-max(len(own), 1) // (most * len(devices))) * len(devices)
        lanes = -(-max(len(own), 1) // batches) if batched else 0
        self._replicas, self._lanes, self._metrics = replicas, lanes, tuple(metrics)
        self._length = _SHORT_BLOCK if batched or metrics else _LONG_BLOCK
        self._groups = [own[i : i + max(lanes, 1)] for i in range(0, len(own), max(lanes, 1))]
        self._workers = [
            _Worker(device, network, policy, lanes, self._length, self._metrics)
            for device in devices
        ]
        self.compile_seconds = time.perf_counter() - started

    def _counts(self, requests: int) -> Iterator[np.int32]:
        return (np.int32(min(self._length, requests - n)) for n in range(0, requests, self._length))

    def run(
        self, load: float, requests: int, warmup: int, seed: int, advanced: Callable[[int], None]
    ) -> Totals:
        """Simulate every replica. `advanced(n)` is called as each n requests are done."""
        abandoned = threading.Event()

        def run_group(index: int) -> Totals:
            group, worker = self._groups[index], self._workers[index % len(self._workers)]
            network, lanes = worker.constants[0], np.resize(group, self._lanes or ())
            state = worker.start(*worker.constants, np.uint32(seed), np.float32(load), lanes)
            for phase in (warmup, requests):  # the totals of the last are kept
                totals = {"slot_ticks": np.asarray(worker.backlog(network, state), np.float64)}
                for count in self._counts(phase):
                    if abandoned.is_set():
                        return {}
                    state, sums = worker.block(*worker.constants, count, state)
                    for name, value in sums.items():
                        totals[name] = totals.get(name, 0) + np.asarray(value, np.float64)
                    advanced(int(count) * len(group) * jax.process_count())
            totals["slot_ticks"] -= np.asarray(worker.backlog(network, state))
            return {k: v[: len(group)] if self._lanes else v[None] for k, v in totals.items()}

        try:
            threads = len(self._workers) if self._lanes else None
            parts = in_threads(run_group, range(len(self._groups)), threads)
        finally:
            abandoned.set()
        return self._gathered(parts)

    def _gathered(self, parts: list[Totals]) -> Totals:
        totals = {}
        for name, shape in sorted(self._workers[0].block.out_info[1].items()):
            values = np.zeros((self._replicas, *shape.shape[bool(self._lanes) :]))
            for group, part in zip(self._groups, parts, strict=True):
                values[group] = part[name]
            totals[name] = sum_over_processes(values)
        return totals
