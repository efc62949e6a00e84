import gc
import os
import tempfile
from pathlib import Path

import psutil
import pytest
from hypothesis import settings

# Tests share compiled code with each other and with the commands they start, not with the user.
os.environ.setdefault(
    "JAX_COMPILATION_CACHE_DIR", str(Path(tempfile.gettempdir()) / "jaxeon-tests")
)
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "1")
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # no test reads a program's sources

_OWN_FLAGS = os.environ.get("XLA_FLAGS", "")
_MOST_BYTES = 3 * 10**9

# Tracing makes many lasting objects, which the collector would go over and over.
gc.set_threshold(200_000, 20, 50)

settings.register_profile("jaxeon", deadline=None, derandomize=True, max_examples=30, database=None)
settings.load_profile("jaxeon")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run the slow tests too")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--all"):
        config.hook.pytest_deselected(items=[i for i in items if i.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most tests compile for far longer than they simulate, and get the quickest machine code.

    XLA's passes over the program, which decide what is updated in place, run in all of them.
    """
    import jax

    optimized = bool(item.get_closest_marker("optimized"))
    jax.config.update("jax_disable_most_optimizations", not optimized)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = str(not optimized)  # for commands that it starts
    if jax.__version_info__ < (0, 11):  # later ones have only one code generator
        generator = f"--xla_cpu_use_fusion_emitters={str(optimized).lower()}"
        whole = "--xla_cpu_parallel_codegen_split_count=1"  # every core has a worker already
        os.environ["XLA_FLAGS"] = f"--xla_flags_reset=true {generator} {whole} {_OWN_FLAGS}"


@pytest.fixture(scope="module", autouse=True)
def bounded_memory():
    """JAX keeps all that it has compiled, which over many files comes to several gigabytes."""
    yield
    if psutil.Process().memory_info().rss > _MOST_BYTES:
        import jax

        jax.clear_caches()
        gc.collect()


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
