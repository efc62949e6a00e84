"""The devices of a run, and running as one of several processes joined by `jax.distributed`."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxeon.errors import InputError
from jaxeon.support.parallel import core_count


def devices_used(count: int | None = None) -> dict[str, Any]:
    """The hardware of a run, as JSON data. `count` is the devices at work, by default all."""
    return {
        "device": jax.devices()[0].device_kind,
        "devices": jax.device_count() if count is None else int(count),
        "processes": jax.process_count(),
        "cpu_cores": core_count(),
        "platform": jax.default_backend(),
    }


def describe_devices(used: Mapping[str, Any] | None = None) -> str:
    """What `devices_used` gave, as a line to print."""
    used = used or devices_used()
    cores = f"{used['cpu_cores']} CPU core{'s' * (used['cpu_cores'] != 1)}"
    if used["processes"] > 1:
        cores = f"{used['processes']} processes, {cores} in this one"
    return f"devices: {used['devices']} x {used['device']} ({cores})"


def is_main_process() -> bool:
    """Whether this is the one process that prints and writes."""
    return jax.process_index() == 0


def sum_over_processes(values: np.ndarray) -> np.ndarray:
    """The sum of every process's float64 array, in full precision."""
    if jax.process_count() == 1:
        return values
    words = multihost_utils.process_allgather(np.ascontiguousarray(values).view(np.uint32))
    return np.ascontiguousarray(words).view(np.float64).sum(0)


def on_any_process(*flags: bool) -> list[bool]:
    """For each flag, whether any process has it set. Every process must call it."""
    return (sum_over_processes(np.array(flags, np.float64)) > 0).tolist()


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def from_each_process(data: Any) -> list[Any]:
    """Every process's JSON data, in the processes' order. Every process must call it."""
    text = json.dumps(data, default=_plain).encode()
    if jax.process_count() == 1:
        return [json.loads(text)]
    longest = multihost_utils.process_allgather(np.int32(len(text))).max()
    texts = multihost_utils.process_allgather(np.frombuffer(text.ljust(longest), np.uint8))
    return [json.loads(row.tobytes()) for row in texts]


def check_agreed(description: Mapping[str, Any]) -> None:
    """Refuse, on every process, to go on unless all were given the same JSON `description`."""
    if jax.process_count() == 1:
        return
    counts = [len(jax.local_devices(process)) for process in range(jax.process_count())]
    if len(set(counts)) > 1:  # JAX could gather nothing from them
        raise InputError(
            f"the joined processes have {', '.join(map(str, counts))} devices; give each as many "
            "GPUs as the others, or on CPUs the same JAX_NUM_CPU_DEVICES"
        )
    if keys := _disputed(from_each_process(dict(description))):
        raise InputError(
            f"the joined processes differ in {', '.join(keys)}; give them all the same arguments "
            "and files. Under srun, --independent runs each task by itself"
        )


def _disputed(descriptions: Sequence[dict[str, Any]]) -> list[str]:
    """The keys that are not the same in all, nested ones as `outer.inner`."""
    found = []
    for key in dict.fromkeys(key for description in descriptions for key in description):
        values: list[Any] = [description.get(key) for description in descriptions]
        if all(isinstance(value, dict) for value in values):
            found += [f"{key}.{inner}" for inner in _disputed(values)]
        elif any(value != values[0] for value in values):
            found.append(key)
    return found
