"""One policy on one network, compiled once and run at any load, in constant memory.

On a CPU each core runs replicas one after another, as native loops. On an accelerator each device
steps a batch of them under `vmap`. Either way a replica advances a block of requests at a time,
and how replicas and blocks are grouped into calls changes no result.
"""

import threading
from collections.abc import Callable, Sequence
from itertools import cycle, islice
from typing import Any

import jax
import numpy as np

from jaxeon.errors import InputError
from jaxeon.eval.points.filling import INCREMENTAL_FIGURES, FillingWorker, at_the_end
from jaxeon.eval.points.groups import Grouping
from jaxeon.eval.points.metrics import OCCUPANCY
from jaxeon.eval.points.worker import Job, Shape, Totals, Worker
from jaxeon.network import Network
from jaxeon.simulator import Policy
from jaxeon.simulator.compiling import Runner
from jaxeon.simulator.features import features_of
from jaxeon.simulator.figures import FIGURES, Figure
from jaxeon.support.hosts import sum_over_processes
from jaxeon.support.memory import available_bytes, gigabytes, refusing_exhaustion
from jaxeon.support.modes import on_accelerator
from jaxeon.support.parallel import core_count, in_threads

_LONG_BLOCK, _MIDDLE_BLOCK, _SHORT_BLOCK = 8192, 2048, 256
_FEWEST_SAMPLES = 16  # of a replica's occupancy, unless they are short blocks apart
_ACCELERATOR_LANES = 16_384  # enough to fill any
_MANY_REPLICAS = 256  # from which the calls from Python are worth saving
_GROUP = 16  # of those, that a thread takes at a time
_CPU_LANES = 64  # more would only fall out of the caches
_AnyWorker = Worker | FillingWorker


class _Abandoned(Exception):
    """Stops a thread, because another has failed or the run was interrupted."""


class Simulation:
    """Runs `replicas` independent replicas of a policy, as many at once as memory allows.

    `requests` and `warmup` are the most that `run` will be given, if that is known. `metrics` are
    figures to give besides those of every run and of its features, and `groupings` what to count
    the blocking by. With `incremental`, no request leaves and the load and warm-up are not used; an
    episode then has the requests of `run`, or goes on `until` it has blocked over that share.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy,
        replicas: int,
        batched: bool | None,
        metrics: Sequence[Figure] = (),
        requests: int | None = None,
        warmup: int | None = None,
        *,
        groupings: tuple[Grouping, ...] = (),
        incremental: bool = False,
        until: float | None = None,
    ) -> None:
        batched = (on_accelerator() if batched is None else batched) and policy.compiled
        devices = jax.local_devices() if batched else jax.local_devices()[:1]
        own = np.arange(replicas, dtype=np.int32)[jax.process_index() :: jax.process_count()]
        of_features = (f for kind in features_of(network, policy.moves) for f in kind.figures)
        metrics = [at_the_end(f) if incremental and f.sampled else f for f in metrics]
        usual = INCREMENTAL_FIGURES if incremental else FIGURES
        self._replicas, self.figures = replicas, (*usual, *of_features, *metrics)
        length, many = _SHORT_BLOCK, replicas >= _MANY_REPLICAS
        if batched and requests and warmup is not None:  # it takes every step, needed or not
            length = min(max(warmup, requests), _SHORT_BLOCK)
        elif policy.compiled and not batched and until is None:
            # All of a block's traffic is drawn, needed or not. That tells only on many replicas.
            needed = 1 << max(requests - 1, 255).bit_length() if many and requests else _LONG_BLOCK
            length = min(
                needed, _MIDDLE_BLOCK if incremental else _longest_block(metrics, requests)
            )

        def worker_on(device: Any, lanes: int) -> _AnyWorker:
            runner = Runner(network, policy, device, reads_scenario=bool(metrics))
            shape = Shape(self.figures, length, lanes, jax.process_count(), groupings)
            return FillingWorker(runner, shape, until) if incremental else Worker(runner, shape)

        # On a CPU the threads share one memory. A policy in Python keeps to the caller's thread.
        shared = devices[0].platform == "cpu"
        self._threads = (core_count() if shared else len(devices)) if policy.compiled else 1
        most = _CPU_LANES if shared else _ACCELERATOR_LANES
        while True:
            lanes = _even_share(len(own), self._threads, most) if batched else 0
            first = worker_on(devices[0], lanes)
            need, room = first.bytes_needed(), min(map(available_bytes, devices))
            if need <= room:
                break
            if lanes <= 1:
                raise InputError(
                    f"one replica needs {gigabytes(need)}, and {gigabytes(room)} are free"
                    + ("; it needs less if it is not batched" if batched else "")
                )
            most = max(lanes * room // need, 1)
        if shared:
            self._threads = min(self._threads, room // need)

        size = lanes or _even_share(len(own), self._threads, _GROUP if many else 1)
        # A process with no replica still runs a group, to learn the shapes that the others send.
        self._groups = [own[i : i + size] for i in range(0, max(len(own), 1), size)]
        self._workers = [first, *(worker_on(d, lanes) for d in devices[1 : len(self._groups)])]
        self.devices = len(self._workers) * jax.process_count()

    def run(
        self, load: float, requests: int, warmup: int, seed: int, advanced: Callable[[int], None]
    ) -> Totals:
        """Simulate every replica. `advanced(n)` is called as each n requests are done."""
        job, abandoned = Job(seed, load, warmup, requests), threading.Event()

        def run_group(worker: _AnyWorker, group: np.ndarray) -> Totals:
            def served(count: int) -> None:
                if abandoned.is_set():
                    raise _Abandoned
                advanced(count * jax.process_count())

            return {name: x[: len(group)] for name, x in worker.run(job, group, served).items()}

        waiting, parts = iter(self._groups), []

        def work(worker: _AnyWorker) -> None:
            try:
                parts.extend([(group, run_group(worker, group)) for group in waiting])
            except _Abandoned:
                pass
            except BaseException:
                abandoned.set()
                raise

        workers = list(islice(cycle(self._workers), min(self._threads, len(self._groups))))
        try:
            with refusing_exhaustion("lower the number of replicas"):
                if len(workers) > 1:
                    in_threads(work, workers, len(workers))
                else:
                    work(workers[0])
        finally:
            abandoned.set()
        return self._gathered(parts)

    def _gathered(self, parts: list[tuple[np.ndarray, Totals]]) -> Totals:
        totals = {}
        for name, example in sorted(parts[0][1].items()):
            values = np.zeros((self._replicas, *example.shape[1:]))
            for group, part in parts:
                values[group] = part[name]
            totals[name] = sum_over_processes(values)
        return totals


def _longest_block(metrics: Sequence[Figure], requests: int | None) -> int:
    """The state is sampled as a block ends, and short blocks halve the speed on a large network.

    The occupancy comes with every breakdown, so a long run samples it more seldom.
    """
    sampled = {figure.name for figure in metrics if figure.sampled}
    if sampled == {OCCUPANCY} and requests:
        power_of_two = 2 ** (requests // _FEWEST_SAMPLES).bit_length() // 2
        return min(max(power_of_two, _SHORT_BLOCK), _MIDDLE_BLOCK)
    return _SHORT_BLOCK if sampled else _LONG_BLOCK


def _even_share(count: int, threads: int, most: int) -> int:
    """The size, at most `most`, of equal groups that give each thread as many as the others."""
    count = max(count, 1)
    return -(-count // (-(-count // (most * threads)) * threads))
