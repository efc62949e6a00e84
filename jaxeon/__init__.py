"""A JAX-native simulator and reinforcement-learning toolkit for elastic optical networks."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # what editors and type checkers see; a test holds it to the lists below
    from jaxeon import eval as eval
    from jaxeon import fragmentation as fragmentation
    from jaxeon import multidomain as multidomain
    from jaxeon import physical as physical
    from jaxeon import rmsf as rmsf
    from jaxeon import slices as slices
    from jaxeon import spectrum as spectrum
    from jaxeon import topology as topology
    from jaxeon.env import make_env as make_env
    from jaxeon.errors import InputError as InputError
    from jaxeon.errors import InputWarning as InputWarning
    from jaxeon.eval import decide as decide
    from jaxeon.eval import evaluate as evaluate
    from jaxeon.eval import replay as replay
    from jaxeon.network import Network as Network
    from jaxeon.network import build_network as build_network
    from jaxeon.policies.user import python_policy as python_policy
    from jaxeon.policies.user import with_memory as with_memory
    from jaxeon.registry import load_policy as load_policy
    from jaxeon.runs import train as train
    from jaxeon.scenario import Scenario as Scenario
    from jaxeon.scenario import load_scenario as load_scenario
    from jaxeon.simulator import Outcome as Outcome
    from jaxeon.simulator import Placement as Placement
    from jaxeon.simulator import Policy as Policy
    from jaxeon.simulator import State as State
    from jaxeon.simulator import feasible_starts as feasible_starts
    from jaxeon.simulator import reset as reset
    from jaxeon.simulator import step as step
    from jaxeon.simulator import time_left as time_left
    from jaxeon.topology import Topology as Topology
    from jaxeon.topology import load_topology as load_topology
    from jaxeon.training.stored import load_checkpoint as load_checkpoint
    from jaxeon.tuning import tune as tune

# Each name's module is imported when the name is first used, so that `--help` need not load JAX.
_HOMES = {
    "errors": ["InputError", "InputWarning"],
    "topology": ["Topology", "load_topology"],
    "scenario": ["Scenario", "load_scenario"],
    "network": ["Network", "build_network"],
    "simulator": [
        "Outcome",
        "Placement",
        "Policy",
        "State",
        "feasible_starts",
        "reset",
        "step",
        "time_left",
    ],
    "policies.user": ["python_policy", "with_memory"],
    "env": ["make_env"],
    "registry": ["load_policy"],
    "eval": ["decide", "evaluate", "replay"],
    "training.stored": ["load_checkpoint"],
    "runs": ["train"],
    "tuning": ["tune"],
}
_NAMES = [name for names in _HOMES.values() for name in names]
_MODULES = (
    "eval",
    "fragmentation",
    "multidomain",
    "physical",
    "rmsf",
    "slices",
    "spectrum",
    "topology",
)


def _load(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"jaxeon.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxeon.{home}"), name)
    raise AttributeError(f"module 'jaxeon' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_NAMES, *_MODULES])


if not TYPE_CHECKING:  # a checker that saw these would take any name, however misspelt
    __all__, __getattr__ = _NAMES, _load
