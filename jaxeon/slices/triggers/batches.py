"""Many episodes: a thread to each CPU core, or a `vmap` to each device."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxeon.errors import InputError
from jaxeon.slices.triggers.episode import Task
from jaxeon.support.memory import available_bytes, gigabytes, needed_bytes
from jaxeon.support.modes import in_32_bits, on_accelerator
from jaxeon.support.parallel import in_threads

Play = Callable[[Task, Array, Any], Any]
"""From a task, a key and a parameter to a pytree. It is hashable, so that it is compiled once."""


def is_batched(wish: bool | None) -> bool:
    """Unless the user says, episodes are batched on an accelerator."""
    return on_accelerator() if wish is None else wish


def devices_for(batched: bool, episodes: int) -> int:
    """The devices of this process that so many episodes keep busy."""
    return min(jax.local_device_count(), episodes) if batched else 1


@functools.partial(jax.jit, static_argnums=(0, 1))
def _together(play: Play, task: Task, key: Array, numbers: Array, parameter: Any) -> Any:
    return jax.vmap(lambda number: play(task, jax.random.fold_in(key, number), parameter))(numbers)


def _turns(play: Play, task: Task, key: Array, parameter: Any, share: int, devices: int) -> int:
    """The groups, all of one size, in which a device's `share` of episodes fits in its memory."""
    room = available_bytes(jax.local_devices()[0]) // (1 if on_accelerator() else devices)
    size = share
    while True:
        numbers = jax.ShapeDtypeStruct((size,), np.int32)
        needed = needed_bytes(_together.lower(play, task, key, numbers, parameter).compile())
        if needed <= room:
            return -(-share // size)
        if size == 1:
            raise InputError(
                f"one batched episode needs {gigabytes(needed)}, and {gigabytes(room)} is free; "
                "pass --no-batched, or make the network or the episode smaller"
            )
        turns = -(-share // max(size * room // needed, 1))
        size = -(-share // turns)


@in_32_bits
def play_all(play: Play, task: Task, key: Array, numbers: Any, parameter: Any) -> Any:
    """What `play` gives for the episodes of those `numbers` in the stream of `key`, stacked."""
    if not task.backend.batched:

        @in_32_bits
        def alone(number: int) -> Any:
            return jax.device_get(play(task, jax.random.fold_in(key, number), parameter))

        played = in_threads(alone, np.asarray(numbers).tolist())
        return jax.tree.map(lambda *each: np.stack(each), *played)
    if isinstance(numbers, jax.core.Tracer):  # the caller's `jit` places and sizes it
        return _together(play, task, key, numbers, parameter)
    parameter = jax.device_get(parameter)  # weights from a checkpoint are bound to one device
    devices = jax.local_devices()[: devices_for(True, len(numbers))]
    share = -(-len(numbers) // len(devices))
    turns = _turns(play, task, key, parameter, share, len(devices))
    size = -(-share // turns)
    groups = np.resize(np.asarray(numbers), (len(devices), turns, size))  # all of one shape

    @in_32_bits
    def on_device(index: int) -> list[Any]:
        with jax.default_device(devices[index]):
            return [jax.device_get(_together(play, task, key, g, parameter)) for g in groups[index]]

    parts = [
        part for own in in_threads(on_device, range(len(devices)), len(devices)) for part in own
    ]
    return jax.tree.map(lambda *each: np.concatenate(each)[: len(numbers)], *parts)
