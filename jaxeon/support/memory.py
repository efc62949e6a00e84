"""How much memory there is, and how much compiled code needs."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import psutil

from jaxeon.errors import InputError

_USABLE = 0.85  # the rest is for fragmentation, and for what Python goes on to allocate
_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def available_bytes(device: Any) -> int:
    """What a run may take on a device, or with None on the host, which CPU devices share."""
    stats = device.memory_stats() if device and device.platform != "cpu" else None
    if stats and "bytes_limit" in stats:
        return int(_USABLE * (stats["bytes_limit"] - stats.get("bytes_in_use", 0)))
    room = [psutil.virtual_memory().available, *_under_ulimits(), *_under_cgroups()]
    return max(int(_USABLE * min(room)), 0)


def _under_ulimits() -> Iterator[int]:
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        taken = process.memory_info()
        for kind, used in ((psutil.RLIMIT_AS, taken.vms), (psutil.RLIMIT_DATA, taken.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - used


def _under_cgroups() -> Iterator[int]:
    """The limits that containers and Slurm set, in cgroups of version 1 or 2."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controller, group = line.split(":", 2)
            if controller in ("", "memory"):
                name = "memory.limit_in_bytes" if controller else "memory.max"
                own = Path(group.lstrip("/"))
                for folder in (own, *own.parents):
                    with suppress(OSError, ValueError):  # no such file, or no limit
                        limit = int((_CGROUPS / controller / folder / name).read_text())
                        yield limit - psutil.Process().memory_info().rss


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
