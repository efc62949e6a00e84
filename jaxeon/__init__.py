"""A JAX-native simulator and reinforcement-learning toolkit for elastic optical networks."""

import importlib
from typing import Any

# Each name's module is imported when the name is first used, so that `--help` need not load JAX.
_HOMES = {
    "errors": ["InputError", "InputWarning"],
    "topology": ["Topology", "load_topology"],
    "scenario": ["Scenario", "load_scenario"],
    "network": ["Network", "build_network"],
    "simulator": ["Outcome", "Placement", "Policy", "State", "reset", "step", "time_left"],
    "registry": ["load_policy"],
    "eval": ["decide", "evaluate", "replay"],
    "training.stored": ["load_checkpoint"],
    "runs": ["train"],
}
_MODULES = ("eval", "fragmentation", "multidomain", "rmsf", "slices", "spectrum", "topology")

__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxeon.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxeon.{home}"), name)
    raise AttributeError(f"module 'jaxeon' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES])
