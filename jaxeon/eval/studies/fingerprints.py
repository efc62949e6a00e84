"""What tells that a policy is still the one that some stored results were measured with."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import jax
import numpy as np

from jaxeon.agents.settings import SHIPPED
from jaxeon.network import Network
from jaxeon.policies import HEURISTICS
from jaxeon.policies.user import first_decision
from jaxeon.registry import ESTIMATES, PolicySource, WithCode
from jaxeon.simulator import Policy
from jaxeon.simulator.compiling import Runner
from jaxeon.simulator.start import state_shapes
from jaxeon.support.programs import bytes_of, short_digest
from jaxeon.support.user_code import names_a_file

_DEEPEST = 4  # of functions within closures, which may hold each other


def is_built_in(name: str) -> bool:
    """Whether it names a heuristic, with any settings, an agent that ships, or an estimate."""
    return name.partition(":")[0] in HEURISTICS or name in (*SHIPPED, *ESTIMATES)


def fingerprint(source: PolicySource) -> str:
    """A built-in policy's name, or else a digest of the code or weights, wherever they lie."""
    if isinstance(source, str | WithCode) and is_built_in(str(source)):
        return str(source)
    parts = _stored(source) if isinstance(source, str | Path | WithCode) else _live(source, 0)
    return short_digest(parts)


def is_code(source: PolicySource) -> bool:
    """Whether it runs code of a user's, which may read more than its `fingerprint` shows."""
    if not isinstance(source, str | Path | WithCode):
        return True
    offered = isinstance(source, WithCode) and bool(source.observation or source.actor)
    return not is_built_in(str(source)) and (offered or names_a_file(source))


def traced_digest(network: Network, policy: Policy) -> str | None:
    """What traced it, and a digest of its program with all constants. None if it calls Python."""
    if not policy.compiled:
        return None
    traced = Runner(network, policy).program(first_decision, (), state_shapes(network))
    return traced.mark(*jax.tree.leaves(policy))


def _stored(source: str | Path | WithCode) -> Iterator[bytes]:
    with suppress(OSError, SyntaxError, ValueError):  # loading the policy explains these
        if names_a_file(source):
            file, _, function = str(source).rpartition(".py:")
            yield function.encode()
            yield from _with_neighbours(Path(f"{file}.py").resolve(), set())
        elif Path(str(source)).is_dir():
            from jaxeon.training.checkpoint import latest  # Orbax takes seconds to import

            if folder := latest(Path(str(source))):
                yield (folder / "run.json").read_bytes()  # it holds the checksum of the weights


def _with_neighbours(path: Path, seen: set[Path]) -> Iterator[bytes]:
    """A Python file, and the files beside it that it imports."""
    if path in seen or not path.is_file():
        return
    seen.add(path)
    yield (text := path.read_bytes())
    for node in ast.walk(ast.parse(text)):
        modules = [name.name for name in node.names] if isinstance(node, ast.Import) else []
        for module in [node.module] if isinstance(node, ast.ImportFrom) else modules:
            yield from _with_neighbours(path.with_name(f"{module}.py"), seen)


def _live(value: Any, depth: int) -> Iterator[bytes]:
    """A function's code, and the numbers, arrays and functions that are bound to it."""
    inner: list[Any] = []
    if isinstance(value, int | float | str):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) or (isinstance(value, jax.Array) and not value.is_deleted()):
        yield bytes_of(value)
    elif isinstance(value, Policy):
        inner = [value.decide, value.remember]
    elif isinstance(value, partial):
        inner = [value.func, *jax.tree.leaves((value.args, value.keywords))]
    elif isinstance(value, CodeType):
        yield value.co_code + repr(value.co_names).encode()
        inner = list(value.co_consts)
    elif hasattr(value, "__wrapped__"):  # by `jax.jit` or `python_policy`
        inner = [value.__wrapped__]
    elif hasattr(value, "__code__"):
        inner = [value.__code__, *(value.__defaults__ or ())]
        inner += (value.__kwdefaults__ or {}).values()
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                inner.append(cell.cell_contents)
    for part in inner if depth <= _DEEPEST else ():
        yield from _live(part, depth + 1)
