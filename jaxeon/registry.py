"""From whatever names a policy to the policy."""

import inspect
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jax

from jaxeon.agents.settings import SHIPPED
from jaxeon.errors import InputError, check_choice, unknown_name
from jaxeon.network import Network
from jaxeon.policies import HEURISTICS
from jaxeon.policies.user import policy_from_function
from jaxeon.simulator import Policy
from jaxeon.simulator.policy import Origin, PolicyFunction
from jaxeon.support.user_code import load_function, names_a_file


@dataclass(frozen=True)
class WithCode:
    """A policy's name or folder, and functions for it if it is a checkpoint that needs them."""

    source: str
    observation: str | None
    actor: str | None

    def __str__(self) -> str:
        return self.source


PolicySource = str | Path | Policy | PolicyFunction | WithCode

ESTIMATES = ("cut-set-estimate", "repacking-estimate")
"""What a sweep takes as if it were a policy."""


def load_policy(source: PolicySource, network: Network) -> Policy:
    """A policy for the network, from any of:

    - a heuristic's name, with any settings: `"ksp-ff"`, `"lb:weight=0.3,period=500"`;
    - the name of an agent whose weights ship for the scenario, or a checkpoint folder;
    - `"file.py:function"`, or the function itself: `(network, state)` → `Placement`;
    - a `Policy`. One that was loaded for another network is made anew, or refused.
    """
    if isinstance(source, Policy):
        return source.on(network)
    if callable(source):
        return policy_from_function(source, network)
    offered = {}
    if isinstance(source, WithCode):
        offered = {"observation": source.observation, "actor": source.actor}
        source = source.source
    name = str(source).partition(":")[0]
    if isinstance(source, str) and name in HEURISTICS:
        return _heuristic(source, network)
    if names_a_file(source):
        return policy_from_function(load_function("policy", str(source)), network)

    if source in SHIPPED or Path(source).exists():
        from jaxeon.training import stored  # Flax and Orbax take seconds to import

        if isinstance(source, str) and source in SHIPPED:
            return stored.shipped_policy(source, network)
        return stored.checkpoint_policy(source, network, **offered)
    if source in ESTIMATES:
        raise InputError(f"policy: {source} decides nothing, so it only gives blocking in a sweep")
    if len(Path(source).parts) > 1:
        raise InputError(f"policy: there is no checkpoint folder {source}")
    raise unknown_name("policy", name, [*HEURISTICS, *SHIPPED, *ESTIMATES])


def _heuristic(text: str, network: Network) -> Policy:
    name, _, settings = text.partition(":")
    policy = HEURISTICS[name](network, **_settings(name, settings))
    origin = Origin(network.scenario, _heuristic, text) if jax.tree.leaves(policy) else None
    return replace(policy, tables_only=True, origin=origin)


def policy_label(source: PolicySource) -> str:
    """What results call a policy."""
    return (
        str(source)
        if isinstance(source, str | Path | WithCode)
        else getattr(source, "__name__", "policy")
    )


def _settings(name: str, text: str) -> dict[str, Any]:
    _, *parameters = inspect.signature(HEURISTICS[name]).parameters.values()
    defaults, settings = {p.name: p.default for p in parameters}, {}
    if text and not defaults:
        raise InputError(f"policy {name} has no settings")
    for item in filter(None, text.split(",")):
        key, _, value = item.partition("=")
        check_choice(f"setting of {name}", key, defaults)
        try:
            settings[key] = json.loads(value.lower())
        except ValueError:
            settings[key] = None
        if settings[key] is None or isinstance(settings[key], bool) != isinstance(
            defaults[key], bool
        ):
            raise InputError(
                f"policy {name}: write {item!r} like {key}={json.dumps(defaults[key])}"
            )
    return settings
