"""One run to a folder. The lock is the system's, so it ends with its process, however that ends."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from jaxeon.errors import InputError, InputWarning

LOCK_FILE = ".lock"
_PATIENCE_SECONDS = 1.0  # another process may hold the lock for a moment, to see if it is free


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Have the folder, which is made if need be, to this run alone."""
    folder.mkdir(parents=True, exist_ok=True)
    # A soft lock is the file's mere existence, which a killed run would leave behind.
    lock = FileLock(folder / LOCK_FILE, _PATIENCE_SECONDS, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"out: another run is training in {folder}; stop it, or choose another folder"
        ) from None
    except OSError as error:  # some clusters' file systems have no locks
        advice = "see that no other run uses it"
        warnings.warn(f"out: cannot lock {folder} ({error}); {advice}", InputWarning, stacklevel=3)
    try:
        yield
    finally:
        lock.release()


def check_unclaimed(folder: Path) -> None:
    """Refuse the folder of a live run. Nothing is written."""
    if (folder / LOCK_FILE).exists():
        with claimed(folder):
            pass
