"""Users' functions: loading them from files, and checking them before they are compiled."""

import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxeon.errors import InputError, unknown_name, warn_caller
from jaxeon.support.python_state import python_state
from jaxeon.support.user_modules import run_file

FunctionSource = str | Callable[..., Any]
"""A function, or `file.py:function`."""

_NEEDS_A_VALUE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)
_FURTHER_TRACES = 8


def name_of(function: Any) -> str:
    """What messages and checkpoints call a function."""
    return str(getattr(function, "__name__", "a function"))


def names_a_file(text: object) -> bool:
    """Whether it has the form `file.py` or `file.py:function`."""
    return bool(re.fullmatch(r".+\.py(:.*)?", str(text)))


def load_function(role: str, source: FunctionSource | None) -> Any:
    """The function itself. For `file.py:function`, the file is run first."""
    if source is None or callable(source):
        return source
    if not (parts := re.fullmatch(r"(.+\.py)(?::(.*))?", str(source))):
        raise InputError(f"{role} must be a function, or file.py:function, not {source!r}")
    file, name = parts.groups()
    if not name:
        raise InputError(f"{role}: name the function too, as in {file}:my_{role}")
    path = Path(file).resolve()
    if not path.is_file():
        raise InputError(f"{role}: there is no file {file}")
    try:
        module = run_file(f"_jaxeon_{role}_{path.stem}", path)
    except Exception as error:
        raise _located(error, str(path), "") from error
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise unknown_name(f"function in {file}", name, functions)
    return functions[name]


def _located(error: Exception, file: str, advice: str) -> InputError:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    line = frames[-1].lineno if frames else getattr(error, "lineno", None)
    cause = (str(error).splitlines() or [""])[0]
    if isinstance(error, _NEEDS_A_VALUE):
        mend = "choose with jnp.where or jnp.argmax, not with `if`, and loop with jax.lax"
        if isinstance(error, jax.errors.TracerArrayConversionError):
            mend = "use jax.numpy in place of NumPy, even for an array that you only index"
        cause = f"{cause.rstrip('.')}. It is compiled: {mend}. {advice}".rstrip()
    return InputError(f"{file}{f', line {line}' if line else ''}: {type(error).__name__}: {cause}")


@contextmanager
def blaming(function: Any, advice: str = "") -> Iterator[None]:
    """Report a failure as bad input, with the line of `function`'s file at which it came."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        code = getattr(function, "__code__", None)
        raise _located(error, code.co_filename if code else repr(function), advice) from error


def check_array(what: str, value: Any, shape: Any, whole: bool = False) -> None:
    """Refuse all but an array of real, or `whole`, numbers. `shape` is as chex takes it."""
    import chex  # it takes a fifth of a second, which most commands need not spend

    found, got = None, type(value).__name__
    if isinstance(value, int | float) or hasattr(value, "dtype"):
        dtype = value.dtype if hasattr(value, "dtype") else np.result_type(type(value))
        got = f"{dtype} of the shape {np.shape(value)}"
        if any(jnp.issubdtype(dtype, kind) for kind in (jnp.bool_, jnp.integer, jnp.floating)):
            found = np.broadcast_to(np.zeros((), dtype), np.shape(value))  # chex wants an array
    try:
        chex.assert_equal(found is None, False)
        chex.assert_shape(found, shape)
        if whole:
            chex.assert_type(found, int)
    except AssertionError:
        wanted = "any shape" if shape == (...,) else f"the shape {shape}"
        kind = "whole" if whole else "real"
        numbers = f"one {kind} number" if shape == () else f"{kind} numbers of {wanted}"
        raise InputError(f"{what} must be {numbers}, not {got}") from None


def check_compiles(
    role: str, function: Any, call: Callable[..., Any], *arguments: Any, advice: str = ""
) -> Any:
    """Trace `call`, which uses `function`, and return the shapes of its result.

    Compiled code is one trace, replayed. So a function whose traces differ is refused, and one that
    only changes Python's state as it runs gets a warning.
    """

    def trace() -> tuple[Any, Any]:
        with blaming(function, advice), jax.disable_jit(False):
            traced, shapes = jax.make_jaxpr(lambda *a: call(*a), return_shape=True)(*arguments)
        values = [np.asarray(c).tobytes() for c in traced.consts if _is_plain_array(c)]
        return (re.sub(r"0x[0-9a-f]+", "", str(traced)), values), shapes

    shapes = trace()[1]  # the first call may fill caches, which is harmless
    before, first = python_state(function), trace()[0]
    changed = [name for name, now in python_state(function).items() if now != before.get(name)]
    cause = f"changes {', '.join(changed)}" if changed else "does something else"
    message = (
        f"{role} {name_of(function)} {cause} each time it is called, but it is compiled, so that "
        f"one call serves every request. For random bits use state.request.noise. {advice}"
    ).rstrip()
    if any(trace()[0] != first for _ in range(_FURTHER_TRACES if changed else 1)):
        raise InputError(message)
    if changed:
        warn_caller(message)
    return shapes


def _is_plain_array(value: Any) -> bool:
    traced = isinstance(value, jax.core.Tracer)
    return not (traced or jnp.issubdtype(jnp.result_type(value), jax.dtypes.prng_key))
