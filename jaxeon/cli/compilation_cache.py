"""JAX's cache of compiled code on disk, which the command line turns on."""

import glob
import os
import re
from contextlib import suppress
from pathlib import Path

from jaxeon.errors import InputError
from jaxeon.files.output import check_folder

_FOLDER = "JAX_COMPILATION_CACHE_DIR"
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^']+)': (.*)")


def keep_compiled_code() -> None:
    """Keep compiled code on disk, so a second run compiles nothing. Call before importing JAX."""
    if folder := _own_folder():
        os.environ.setdefault(_FOLDER, str(folder))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def _own_folder() -> Path | None:
    """None if there is no home, or it cannot be written: JAX would warn of every program."""
    with suppress(RuntimeError, InputError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxeon"
        check_folder("cache", folder)
        return folder
    return None


def mend_cache(warning: str) -> str:
    """Act on JAX's warning of an unreadable entry, and return what to say. Others are unchanged.

    JAX never replaces an entry, so one that a killed run cut short would warn in every later run.
    The warning names only the function, so all of that function's entries go.
    """
    if not ((found := _UNREADABLE.match(warning)) and os.environ.get(_FOLDER)):
        return warning
    folder, (function, cause) = Path(os.environ[_FOLDER]), found.groups()
    if not os.access(folder, os.R_OK | os.X_OK):
        return warning
    if folder == _own_folder():  # one that the user chose may serve other programs too
        with suppress(OSError):
            for entry in list(folder.glob(f"{glob.escape(function)}-*")):
                entry.unlink(missing_ok=True)
            return f"damaged compiled code in {folder} was removed; results are not affected"
    return (
        f"JAX's cache has a damaged entry ({cause}), so every run compiles it again; "
        f"delete {folder / function}-*, or the whole folder"
    )
