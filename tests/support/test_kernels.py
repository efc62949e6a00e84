import importlib
import sys

import pytest
from numba.core import caching

from jaxeon.support import kernels
from tests.support.networks import python

CALLEE = """
from collections import namedtuple
from jaxeon.support.kernels import kernel
Pair = namedtuple("Pair", "a b")
STEP = 1
@kernel()
def moved(x): return x + STEP
"""
CALLER = """
from jaxeon.support.kernels import kernel
from callee import moved
@kernel()
def answer(pair): return moved(pair.a)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Import both files anew, as another process would. Gives the answer and the cache's hits."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    (tmp_path / "caller.py").write_text(CALLER)

    def run(text=CALLEE, **patched):
        (tmp_path / "callee.py").write_text(text)
        importlib.invalidate_caches()
        try:
            callee, caller = map(importlib.import_module, ("callee", "caller"))
            vars(callee).update(patched)
            return caller.answer(callee.Pair(10, 20)), len(caller.answer.stats.cache_hits)
        finally:
            del sys.modules["callee"], sys.modules["caller"]

    return run


def test_kept_code_is_used_until_something_that_it_reads_changes(run):
    assert run(STEP=5) == (15, 0)
    assert [run(), run()] == [(11, 0), (11, 1)]
    assert run(CALLEE.replace("x + STEP", "x - STEP")) == (9, 0)
    assert run(CALLEE.replace("a b", "b a")) == (21, 0)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_mended(run, tmp_path, suffix):
    run()
    for file in tmp_path.rglob(f"*.{suffix}"):
        file.write_bytes(file.read_bytes()[:40])
    assert [run(), run()] == [(11, 0), (11, 1)]


def test_code_that_cannot_be_kept_runs_with_one_warning(run, monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    kernels._warn_of_no_cache.cache_clear()
    with pytest.warns(RuntimeWarning, match="NUMBA_CACHE_DIR") as caught:
        assert run() == (11, 0)
    assert len(caught) == 1


@pytest.mark.slow
def test_the_router_needs_no_cache_folder():
    code = """
from numba.core import caching
caching.CacheImpl._locator_classes = []
from jaxeon.multidomain import Router
import jaxeon.network.bounded_search
print("imported")
"""
    assert "imported" in python("-c", code)
