"""Keeps every command from writing over a file that it reads, or writing one file twice.

A command needs to do nothing for this. Its outputs are told by their flags. Its inputs are the
files that its other arguments name, and whatever the process opens while it runs.
"""

import functools
import os
import re
import stat
import sys
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from jaxeon.errors import InputError
from jaxeon.files.output import check_folder, check_writable

_OUTPUT = re.compile(r"--(json|csv|latex|html|plot|map|picture|(.+-)?out)")
# With one of these flags, --json is read and then replaced on purpose.
_REWRITING = ("snapshot", "resume")
# What training keeps in its folder. Results that a user put there may be written again.
_OF_A_RUN = ("run.json", "arrays/**/*", "metrics.csv", "learning_curve.png", "tensorboard/*")

_Identity = tuple[int, int, int]
_watched: dict[_Identity, str] = {}


class _Overwrite(BaseException):
    """Raised inside `open`, so it must get past whatever the caller catches."""


@contextmanager
def guard_files(parser: ArgumentParser, args: Namespace) -> Iterator[None]:
    """Refuse outputs that cannot be written, or that would destroy an input or each other."""
    existing = _check_outputs(parser, args)
    rewritten = "--json" if any(getattr(args, name, None) for name in _REWRITING) else None
    for action in parser._actions if existing else ():
        for path in () if _is_output(action) else _named_files(action, args):
            flag, output = existing.get(_identity(path), (None, None))
            if flag and not (flag == rewritten and action.dest in _REWRITING):
                name = action.option_strings[0] if action.option_strings else path
                raise InputError(f"{flag}: {output} is also the input {name}; choose another file")
    for identity, (flag, output) in existing.items():
        if identity and flag != rewritten:
            _watched[identity] = f"{flag}: {output} is also read as an input; choose another file"
            _watch_opening()
    try:
        yield
    except _Overwrite as refusal:
        raise InputError(str(refusal)) from None
    finally:
        _watched.clear()


def _is_output(action: Action) -> bool:
    said = action.metavar == "FILE" and (action.help or "").startswith(("write ", "draw "))
    return said or any(map(_OUTPUT.fullmatch, action.option_strings))


def _check_outputs(
    parser: ArgumentParser, args: Namespace
) -> dict[_Identity | None, tuple[str, str]]:
    """The flag and path of each output that would replace a file."""
    flags: dict[object, str] = {}
    existing: dict[_Identity | None, tuple[str, str]] = {}
    for action in filter(_is_output, parser._actions):
        flag = (action.option_strings or [action.dest])[0]
        for path in _words(getattr(args, action.dest, None)):
            if action.metavar == "FOLDER":
                check_folder(flag, path)
                continue
            check_writable(flag, path)
            if identity := _identity(path):
                existing[identity] = flag, path
            elif os.path.exists(path):  # a pipe or a device takes any number of writers
                continue
            first = flags.setdefault(identity or os.path.normcase(os.path.realpath(path)), flag)
            if first != flag:
                raise InputError(f"{flag}: {path} is also the output {first}; choose another file")
    return existing


def _words(value: object) -> list[str]:
    if isinstance(value, list | tuple):
        return [word for item in value for word in _words(item)]
    return [os.fspath(value)] if isinstance(value, str | Path) else []


def _named_files(action: Action, args: Namespace) -> Iterator[str | Path]:
    """The files in an argument, such as `mine.py:policy`, `topology=a.csv,b.csv` or a run."""
    for word in _words(getattr(args, action.dest, None)):
        for part in {word, word.rpartition(":")[0], *re.split("[=,]", word)} - {""}:
            if os.path.isdir(part):
                for depth in range(3):
                    for pattern in _OF_A_RUN:
                        yield from Path(part).glob("*/" * depth + pattern)
            elif action.metavar == "FILE" or re.search(r"[./\\]", part):
                yield part  # a bare word may be a built-in name; if not, it is caught on opening


def _identity(path: Any) -> _Identity | None:
    """What all names of a regular file share. The time tells it from an heir to its inode."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None
    return (found.st_dev, found.st_ino, found.st_mtime_ns) if stat.S_ISREG(found.st_mode) else None


@functools.cache  # a hook cannot be removed, so there is only ever one
def _watch_opening() -> None:
    def on_event(event: str, details: tuple[Any, ...]) -> None:
        if event == "open" and _watched and not details[2] & os.O_WRONLY:
            path = details[0]
            if isinstance(path, str) and path.endswith(".pyc"):  # it stands in for its source
                with suppress(ValueError):
                    path = source_from_cache(path)
            if (identity := _identity(path)) and identity in _watched:
                raise _Overwrite(_watched[identity])

    sys.addaudithook(on_event)
