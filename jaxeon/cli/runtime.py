"""Process-wide JAX settings that the command line makes, and that importing the library does not."""

import os
from pathlib import Path


def keep_compiled_code() -> None:
    """Keep compiled code on disk, so a second run compiles nothing. Call before importing JAX."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(home / "jaxeon"))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
