import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Tests share compiled code with each other and with the commands they start, not with the user.
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(tempfile.gettempdir()) / "jaxeon-tests")
)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")

settings.register_profile("jaxeon", deadline=None, derandomize=True, max_examples=30, database=None)
settings.load_profile("jaxeon")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run a jaxeon command in a scratch folder. Returns (status, stdout, stderr)."""
    from jaxeon.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        try:
            main([*line.split(), *map(str, more)])
            status = 0
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run
