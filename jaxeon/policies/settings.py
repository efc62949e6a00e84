"""A heuristic's settings: which it has, their text after its name, and their way into a program."""

import functools
import inspect
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, fields, is_dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxeon.errors import InputError, check_choice
from jaxeon.network import Network
from jaxeon.simulator import Policy
from jaxeon.support.settings import Settings, changed

REQUIRED = inspect.Parameter.empty
"""The default of a setting that has none."""

_BY_NAME = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY


class Setting(NamedTuple):
    """A keyword of a heuristic."""

    default: Any
    range: tuple[float, float] | None = None  # what a built-in one allows, and `tune` searches


def with_settings(kind: type[Settings]) -> Callable[..., Callable[..., Policy]]:
    """Decorate `make(network, settings)`, so that it takes the fields of `kind` as keywords.

    `kind` is a dataclass whose fields are made by `support.settings.setting`.
    """

    def decorate(make: Callable[[Network, Settings], Policy]) -> Callable[..., Policy]:
        @functools.wraps(make)
        def checked(network: Network, **changes: Any) -> Policy:
            return make(network, changed(kind(), changes))

        checked.settings_class = kind  # type: ignore[attr-defined]
        return checked

    return decorate


def as_array(settings: Any) -> Array:
    """The fields of a dataclass of numbers, as one argument of a program: float32[fields]."""
    return jnp.array(astuple(settings), jnp.float32)


def settings_of(function: Any, leading: int) -> dict[str, Setting]:
    """The keywords of a function that follow its `leading` arguments."""
    if is_dataclass(kind := getattr(function, "settings_class", None)):
        return {f.name: Setting(f.default, _range(f.metadata["range"])) for f in fields(kind)}
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # Python cannot tell of every callable
        return {}
    own = (p for n, p in enumerate(parameters) if n >= leading or p.kind is p.KEYWORD_ONLY)
    return {p.name: Setting(p.default) for p in own if p.kind in _BY_NAME}


def _range(limits: tuple[float, float]) -> tuple[float, float] | None:
    return limits if math.isfinite(limits[1]) else None


def is_number(value: Any) -> bool:
    """Whether it is an int or a float, and no truth value."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def read_settings(name: str, text: str, known: Mapping[str, Setting]) -> dict[str, Any]:
    """The values in a text such as `weight=0.3,period=500`, for the policy of that name."""
    if text and not known:
        raise InputError(f"policy {name} has no settings")
    found = {}
    for item in filter(None, text.split(",")):
        key, _, word = (part.strip() for part in item.partition("="))
        check_choice(f"setting of {name}", key, known)
        if key in found:
            raise InputError(f"policy {name}: {key} is given twice")
        default = known[key].default
        found[key] = _value(word, default)
        if found[key] is None:
            example = json.dumps(default) if isinstance(default, int | float) else 1
            raise InputError(f"policy {name}: write {item!r} like {key}={example}")
    return found


def _value(word: str, default: Any) -> Any:
    """What the word stands for, or None if that is not of the default's kind."""
    if isinstance(default, str):
        return word or None
    truth = {"true": True, "false": False}.get(word.lower())
    if isinstance(default, bool) or (truth is not None and not is_number(default)):
        return truth
    for kind in (float,) if isinstance(default, float) else (int, float):
        try:
            return kind(word) if math.isfinite(kind(word)) else None
        except (ValueError, OverflowError):
            continue
    return None


def written(name: str, settings: Mapping[str, Any]) -> str:
    """The text from which `read_settings` gives those settings, after the policy's name."""
    words = (str(v).lower() if isinstance(v, bool) else str(v) for v in settings.values())
    return f"{name}:{','.join(map('='.join, zip(settings, words, strict=True)))}".rstrip(":")
