"""Policies that users write: a function `policy(network, state)` that returns a `Placement`."""

import importlib.util
import sys
import traceback
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from jax.tree_util import Partial

from jaxeon.errors import InputError, unknown_name
from jaxeon.network import FibreRoute, Network
from jaxeon.simulator import Placement, Policy, State, reset
from jaxeon.simulator.rollout import PolicyFunction


def _located(error: Exception, file: str) -> InputError:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    line = frames[-1].lineno if frames else getattr(error, "lineno", None)
    cause = (str(error).splitlines() or [""])[0]
    if isinstance(error, jax.errors.ConcretizationTypeError):
        cause += " A policy is compiled: choose with jnp.where or jnp.argmax, not with `if`."
    return InputError(f"{file}{f', line {line}' if line else ''}: {type(error).__name__}: {cause}")


def policy_from_file(file: str, name: str, network: Network) -> Policy:
    """Run a Python file, and take the function of that name as a policy."""
    path = Path(file).resolve()
    spec = importlib.util.spec_from_file_location(f"_jaxeon_policy_{path.stem}", path)
    if not (path.is_file() and spec and spec.loader):
        raise InputError(f"policy: there is no file {file}")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent))  # it may import its neighbours, as a script can
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise _located(error, str(path)) from error
    finally:
        sys.path.remove(str(path.parent))
    functions = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in functions:
        raise unknown_name(f"function in {file}", name, functions)
    return policy_from_function(functions[name], network)


def _as_placement(function: PolicyFunction, network: Network, state: State) -> Placement:
    found: Any = function(network, state)
    if isinstance(found, tuple | list) and len(found) == 3:
        numbers = found[1:] if isinstance(found[0], FibreRoute) else found
        if all(
            jnp.ndim(n) == 0 and jnp.issubdtype(jnp.result_type(n), jnp.integer) for n in numbers
        ):
            return Placement(*found)
    raise TypeError("a policy must return Placement(path, core, first_slot), three whole numbers")


def policy_from_function(function: PolicyFunction, network: Network) -> Policy:
    """Check that a function compiles and returns a placement."""
    policy = Policy(Partial(partial(_as_placement, function)))
    try:
        jax.eval_shape(lambda n: policy(n, reset(n, jax.random.key(0), batched=False)), network)
    except Exception as error:
        code = getattr(function, "__code__", None)
        raise _located(error, code.co_filename if code else repr(function)) from error
    return policy
