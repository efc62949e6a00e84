import os

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

from jaxeon.cli import topology


@pytest.fixture
def compile_in(command, monkeypatch, tmp_path):
    """Run a command that compiles one small function, with that cache. Gives its warnings."""
    before = jax.config.jax_compilation_cache_dir
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "[home]"))
    monkeypatch.setattr(topology, "run", lambda _: jax.jit(lambda x: x + 1)(np.int32(1)))

    def use(folder):
        compilation_cache.set_cache_dir(folder)
        compilation_cache.reset_cache()

    def run(folder):
        monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(folder))
        use(str(folder))
        return command("topology nsfnet")[2]

    yield run
    use(before)


def truncate(folder):
    [entry] = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:50])


def test_a_truncated_entry_is_replaced(compile_in, tmp_path):
    folder = tmp_path / "[home]" / "jaxeon"
    compile_in(folder)
    truncate(folder)
    assert "was removed" in compile_in(folder)
    assert compile_in(folder) == ""


def test_in_a_folder_of_the_users_it_is_named(compile_in, tmp_path):
    compile_in(folder := tmp_path / "shared")
    truncate(folder)
    assert f"delete {folder / 'jit__lambda'}" in compile_in(folder)


def test_a_home_that_cannot_be_written_gets_no_cache(command, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    command("topology --help")
    assert "JAX_COMPILATION_CACHE_DIR" not in os.environ
