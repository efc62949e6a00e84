"""Functions that Numba compiles, and keeps on disk for as long as all that they read is the same.

Numba's own cache looks only at a function's file, though the functions that it calls, their
constants and the order of a named tuple's fields are compiled into it from other files too.
"""

import functools
import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache, NullCache
from numba.extending import is_jitted

from jaxeon.errors import warn_caller


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit(cache=True, **options)`, which also works with no cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled: Any = njit(**options)(function)
        try:
            compiled._cache = _Cache(function)
        except (RuntimeError, OSError):  # no folder can be written
            compiled._cache = _NoCache()
        return compiled

    return decorate


class _Cache(FunctionCache):
    def _index_key(self, signature: Any, codegen: Any) -> Any:
        parts = [*_read_by(self._py_func, set()), *_fields(signature)]
        digest = hashlib.sha256(repr(parts).encode()).hexdigest()
        return super()._index_key(signature, codegen), digest

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged file fails to unpickle in many ways
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # a full disk, or a damaged index that could not be replaced
            _warn_of_no_cache()


class _NoCache(NullCache):
    def save_overload(self, signature: Any, compiled: Any) -> None:
        _warn_of_no_cache()


@functools.cache
def _warn_of_no_cache() -> None:
    warn_caller(
        "Numba cannot keep its compiled code, so every run compiles it again; set NUMBA_CACHE_DIR "
        "to a folder that can be written",
        RuntimeWarning,
    )


def _read_by(function: Any, seen: set[Any]) -> Iterator[object]:
    """A function's code, and the values and functions that it names, as they are now."""
    if function in seen:
        return
    seen.add(function)
    codes = list(_codes(function.__code__))
    names = [name for code in codes for name in code.co_names]
    for code in codes:
        constants = [value for value in code.co_consts if not isinstance(value, CodeType)]
        yield code.co_code, code.co_names, code.co_varnames, constants
    spaces = [function.__globals__]
    spaces += [vars(m) for name in names if isinstance(m := spaces[0].get(name), ModuleType)]
    for value in (function.__defaults__, *(s[name] for s in spaces for name in names if name in s)):
        yield from _described(value, seen)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)


def _described(value: Any, seen: set[Any]) -> Iterator[object]:
    if is_jitted(value):
        yield sorted(value.targetoptions.items())
        yield from _read_by(value.py_func, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        yield getattr(value, "_fields", len(value))
        for item in value:
            yield from _described(item, seen)
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        yield type(value).__name__, value
    else:  # a class, a module or a library's function, whose address must stay out of the key
        yield getattr(value, "__name__", None), getattr(value, "_fields", None)


def _fields(types: Any) -> Iterator[object]:
    """The field names of the named tuples among Numba's types."""
    for kind in types:
        yield getattr(kind, "fields", None)
        yield from _fields(getattr(kind, "types", ()))
