"""How much memory there is, and how much compiled code needs."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import psutil

from jaxeon.errors import InputError
from jaxeon.support.slurm import tasks_on_this_node

_USABLE = 0.85  # the rest is for fragmentation, and for what Python goes on to allocate
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
# A cgroup's limit, its use, and the part of its use that is files which the kernel can drop.
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_(?:in)?active_file"
_VERSION_2 = "memory.max", "memory.current", "(?:in)?active_file"


def available_bytes(device: Any) -> int:
    """What a run may take on a device, or with None on the host, which CPU devices share."""
    stats = device.memory_stats() if device and device.platform != "cpu" else None
    if stats and "bytes_limit" in stats:
        return int(_USABLE * (stats["bytes_limit"] - stats.get("bytes_in_use", 0)))
    tasks = tasks_on_this_node()  # they start together, so each sees the same memory as free
    free = psutil.virtual_memory().available // tasks
    room = [free, *_under_ulimits(), *_under_cgroups(tasks)]
    return max(int(_USABLE * min(room)), 0)


def _under_ulimits() -> Iterator[int]:
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        taken = process.memory_info()
        for kind, used in ((psutil.RLIMIT_AS, taken.vms), (psutil.RLIMIT_DATA, taken.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - used


def _under_cgroups(tasks: int) -> Iterator[int]:
    """The limits that containers and Slurm set, in cgroups of version 1 or 2."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller in ("", "memory"):
                own = Path(group.lstrip("/"))
                for folder in (own, *own.parents):
                    sharing = 1 if any(part.startswith("task_") for part in folder.parts) else tasks
                    files = _VERSION_1 if controller else _VERSION_2
                    with suppress(OSError, ValueError):  # no such file, or no limit
                        yield _room_in(_CGROUPS / controller / folder, sharing, *files)


def _room_in(cgroup: Path, tasks: int, limit_file: str, use_file: str, droppable: str) -> int:
    """What is left of this task's share of the limit, and at most what all have left of it."""
    limit = int((cgroup / limit_file).read_text())
    room = limit // tasks - psutil.Process().memory_info().rss
    with suppress(OSError, ValueError):
        used = int((cgroup / use_file).read_text())
        room = min(room, limit - used + _statistic(cgroup, droppable))
    return int(room)


def _statistic(cgroup: Path, names: str) -> int:
    with suppress(OSError):
        text = (cgroup / "memory.stat").read_text()
        return sum(map(int, re.findall(rf"^{names} (\d+)$", text, re.MULTILINE)))
    return 0


def needed_bytes(compiled: Any) -> int:
    """What one call of compiled code holds on each of its devices, its arguments included."""
    sizes = compiled.memory_analysis()
    held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    return int(held + sizes.temp_size_in_bytes)


def gigabytes(size: float) -> str:
    """A size in bytes, for a message."""
    return f"{size / 1e9:.3g} GB"


@contextmanager
def refusing_exhaustion(advice: str) -> Iterator[None]:
    """Say what to do if memory runs out all the same, as when another program takes it."""
    try:
        yield
    except (MemoryError, ValueError, jax.errors.JaxRuntimeError) as error:
        texts = "RESOURCE_EXHAUSTED", "Out of memory"
        if isinstance(error, MemoryError) or any(text in str(error) for text in texts):
            raise InputError(f"memory ran out; {advice}") from error
        raise
