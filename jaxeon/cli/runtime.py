"""Process-wide JAX settings that the command line makes, and the library does not."""

import os
import re
from argparse import ArgumentParser, Namespace
from pathlib import Path

from jaxeon.errors import InputError, check_integer
from jaxeon.support.parallel import core_count


def keep_compiled_code() -> None:
    """Keep compiled code on disk, so a second run compiles nothing. Call before importing JAX."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(home / "jaxeon"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def device_per_core() -> None:
    """Make each CPU core a JAX device, for training to shard over. Call before importing JAX."""
    if "xla_force_host_platform_device_count" not in os.environ.get("XLA_FLAGS", ""):
        os.environ.setdefault("JAX_NUM_CPU_DEVICES", str(core_count()))


def add_host_flags(parser: ArgumentParser) -> None:
    """Add the flags that join several processes into one run."""
    group = parser.add_argument_group("several processes (under Slurm's srun, found by themselves)")
    group.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    group.add_argument("--processes", type=int, help="how many there are")
    group.add_argument("--process-id", type=int, help="this one's number, from 0")


def join_hosts(args: Namespace) -> None:
    """Connect to the other processes, if the flags or Slurm say that there are any."""
    given = [args.coordinator, args.processes, args.process_id]
    explicit = any(value is not None for value in given)
    if not explicit and int(os.environ.get("SLURM_STEP_NUM_TASKS", "1")) < 2:
        return
    if explicit:
        if None in given:
            raise InputError("--coordinator, --processes and --process-id go together")
        if not re.fullmatch(r".+:\d{1,5}", args.coordinator):
            raise InputError(f"--coordinator must be HOST:PORT, not {args.coordinator!r}")
        check_integer("--processes", args.processes, 1)
        check_integer("--process-id", args.process_id, 0, args.processes - 1)
    import jax

    jax.distributed.initialize(
        args.coordinator, args.processes, args.process_id, coordinator_bind_address=args.coordinator
    )
