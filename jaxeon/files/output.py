"""Output files, which appear whole or not at all."""

import csv
import json
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from jaxeon.errors import InputError

FORMULA = re.compile(r"'*[=+\-@\t\r]")


def check_writable(flag: str, path: str | Path | None) -> None:
    """Refuse an output file that cannot be written, before any work is spent on it."""
    if path is None:
        return
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{flag}: {path} is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise InputError(f"{flag}: no permission to write {path}")
    if path.is_file() or not path.exists():  # `atomic` makes a new file, even to replace one
        _check_room(flag, (Path(os.path.realpath(path)) if path.is_symlink() else path).parent)


def check_folder(flag: str, path: str | Path) -> None:
    """Refuse an output folder that cannot be written to, or made."""
    path = Path(path)
    _check_room(flag, next(folder for folder in (path, *path.parents) if os.path.lexists(folder)))


def _check_room(flag: str, folder: Path) -> None:
    if not folder.exists():
        raise InputError(f"{flag}: the folder {folder} does not exist")
    if not folder.is_dir():
        raise InputError(f"{flag}: {folder} is a file, not a folder")
    try:  # permissions do not tell of quotas, network mounts or what root may do
        tempfile.TemporaryFile(dir=folder, suffix=".partial").close()
    except OSError as error:
        raise InputError(f"{flag}: cannot write in the folder {folder}: {error.strerror}") from None


def is_stream(path: str | Path) -> bool:
    """Whether it is a pipe, a device or the like, which can be written only once."""
    path = Path(path)
    return path.exists() and (not path.is_file() or str(path.parent) in ("/dev", "/dev/fd"))


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a scratch file that takes the place of `path` if the block ends without an error."""
    path = Path(path)
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        yield path
        return
    path = path.resolve()
    scratch = path.with_name(f".{path.stem}.{os.getpid()}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_json(path: str | Path, content: object) -> None:
    """Write strict JSON in UTF-8."""
    text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
    with atomic(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a CSV in UTF-8. Text that a spreadsheet would run as a formula gets a leading `'`."""
    with atomic(path) as scratch, open(scratch, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for row in rows:
            writer.writerow(f"'{c}" if isinstance(c, str) and FORMULA.match(c) else c for c in row)
