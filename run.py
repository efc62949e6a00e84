#!/usr/bin/env python3
"""Run jaxeon from a checkout, after installing what it needs into `.venv`.

python3 run.py eval --plot blocking.png    any jaxeon command
python3 run.py test [pytest's flags]       the tests
python3 run.py lint                        ruff and mypy
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def module(*words: str, cwd: Path | None = None, stdout: int | None = None) -> None:
    """Run a module in the environment, and stop with its status if it fails."""
    if status := subprocess.call([PYTHON, "-m", *words], cwd=cwd, stdout=stdout):
        sys.exit(status)


def install(extras: str) -> None:
    """Install the project, unless this version of its requirements is there already."""
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = ENVIRONMENT / "installed"
    if stamp.exists() and stamp.read_text() in (wanted + extras, wanted + "[dev]"):
        return
    print(f"installing into {ENVIRONMENT}, which takes a minute or two", file=sys.stderr)
    if not stamp.exists():
        venv.create(ENVIRONMENT, with_pip=True)
    module("pip", "install", "--quiet", "--editable", f".{extras}", cwd=ROOT, stdout=2)
    stamp.write_text(wanted + extras)


def main() -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("jaxeon needs Python 3.11 or later")
    command, *flags = sys.argv[1:] or ["--help"]
    install("[dev]" if command in ("test", "lint") else "")
    if command == "test":
        module("pytest", "--numprocesses", "auto", "--dist", "loadfile", *flags, cwd=ROOT)
    elif command == "lint":
        for tool in ("ruff check", "ruff format --check", "mypy"):
            module(*tool.split(), cwd=ROOT)
    else:
        module("jaxeon", command, *flags)


if __name__ == "__main__":
    main()
