"""Compiled programs kept whole on disk, so that a command run again traces nothing.

JAX's own cache finds a program by its text, which takes longer to write than a short run lasts.
Here one is found by all that the text follows from, so this is only for jaxeon's own heuristics.
"""

import functools
import hashlib
import math
import os
import pickle
import platform
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxeon.files.output import atomic

_DIGEST = hashlib.sha256().digest_size
_SHORTEST_CACHED = "jax_persistent_cache_min_compile_time_secs"


@functools.cache
def _surroundings() -> list[Any]:
    """The code, the libraries and the processor."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    code = hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()
    processor = [platform.node()]
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        processor = [x for x in lines if x.startswith(("flags", "Features"))] or processor
    libraries = [version(name) for name in ("jax", "jaxlib", "numpy", "scipy")]
    return [code, libraries, platform.python_version(), platform.machine(), processor]


def _file(identity: object, arguments: tuple[Any, ...]) -> Path | None:
    settings = jax.config.values
    folder = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    wanted = os.environ.get("JAXEON_KEEP_PROGRAMS") == "1" and folder and "://" not in folder
    if not wanted or identity is None or jax.default_backend() != "cpu" or jax.device_count() > 1:
        return None
    shapes = [(x.shape, str(x.dtype)) for x in jax.tree.leaves(arguments)]
    key = identity, shapes, _surroundings(), sorted(settings.items()), os.environ.get("XLA_FLAGS")
    return Path(folder, f"jaxeon-{hashlib.sha256(repr(key).encode()).hexdigest()}")


def compiled(
    function: Callable[..., Any], arguments: tuple[Any, ...], identity: object, **options: Any
) -> Any:
    """`jax.jit(function, **options)` for those arguments, from the disk if it is there and whole.

    The `repr` of `identity` must tell it from any other program; with None, it is not kept.
    """
    if (path := _file(identity, arguments)) is None:
        return jax.jit(function, **options).lower(*arguments).compile()
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[_DIGEST:]).digest() == stored[:_DIGEST]:
            program, results = pickle.loads(stored[_DIGEST:])
            return deserialize_and_load(program, jax.tree.structure((arguments, {})), results)

    # What JAX loads from its own cache cannot be saved again. It never has one of this name.
    def kept_by_jaxeon(*given: Any) -> Any:
        return function(*given)

    usual = jax.config.values[_SHORTEST_CACHED]
    jax.config.update(_SHORTEST_CACHED, math.inf)
    try:
        made = jax.jit(kept_by_jaxeon, **options).lower(*arguments).compile()
    finally:
        jax.config.update(_SHORTEST_CACHED, usual)
    with suppress(OSError, ValueError, NotImplementedError):  # it is compiled again next time
        program, _, results = serialize(made)
        content = pickle.dumps((program, results))
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic(path) as scratch:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
    return made
