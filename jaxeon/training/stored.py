"""Agents by name, and trained ones from checkpoints or from the weights in the package."""

import warnings
from pathlib import Path
from typing import Any

import jax
from jax.tree_util import Partial

from jaxeon.agents.agent import Agent
from jaxeon.agents.mask_rsa import mask_rsa
from jaxeon.agents.path_agent import Observation, path_agent
from jaxeon.agents.scarcity_net import scarcity_net
from jaxeon.agents.settings import AGENTS, Settings
from jaxeon.errors import InputError, InputWarning
from jaxeon.network import Network
from jaxeon.scenario import Scenario
from jaxeon.simulator import Policy
from jaxeon.support.settings import changed
from jaxeon.training.checkpoint import Checkpoint, differences

WEIGHTS = Path(__file__).parents[1] / "weights"

_OWN_DESIGNS = {"mask-rsa": mask_rsa, "scarcity-net": scarcity_net}
_MUST_MATCH = ("topology.links", "k", "path_order", "spectrum", "cores", "slots")
_SHOULD_MATCH = ("guard", "demand", "formats")


def build_agent(
    name: str, settings: Settings, network: Network, observation: Observation | None
) -> Agent:
    """The agent of that name. Only those that choose a path take another observation."""
    if name not in _OWN_DESIGNS:
        return Agent(path_agent(settings, observation), network)
    if observation:
        raise InputError(f"{name} has its own observation, which cannot be replaced")
    return Agent(_OWN_DESIGNS[name](settings), network)


def _unlike(run: dict[str, Any], scenario: Scenario, keys: tuple[str, ...]) -> list[str]:
    if run["agent"] == "scarcity-net":
        return []
    return [key for key in differences(run["scenario"], scenario.to_dict()) if key in keys]


def _policy(checkpoint: Checkpoint, network: Network, observation: Observation | None) -> Policy:
    run, origin = checkpoint.run, checkpoint.origin
    if run.get("agent") not in AGENTS:
        raise InputError(f"{origin} holds the agent {run.get('agent')}, which places no lightpaths")
    trained = f"it was trained on {run['scenario']['name']} with another"
    if unlike := _unlike(run, network.scenario, _MUST_MATCH):
        raise InputError(f"{origin} does not fit this scenario: {trained} {', '.join(unlike)}")
    if unlike := _unlike(run, network.scenario, _SHOULD_MATCH):
        warnings.warn(f"{origin}: {trained} {', '.join(unlike)}", InputWarning, stacklevel=3)
    if bool(run["observation"]) != bool(observation):
        raise InputError(
            f"{origin} was trained on {run['observation'] or 'the built-in observation'}; pass "
            "load_checkpoint the same `observation` that train was given"
        )
    agent = build_agent(run["agent"], changed(Settings(), run["settings"]), network, observation)
    params = checkpoint.fill({"params": jax.eval_shape(agent.init, jax.random.key(0))})["params"]
    return Policy(Partial(agent.greedy, params), reads_ends=agent.reads_ends)


def load_checkpoint(
    folder: str | Path, network: Network, observation: Observation | None = None
) -> Policy:
    """A trained agent as a policy. `observation` is the one given to `train`, if any was."""
    return _policy(Checkpoint.read(folder), network, observation)


def shipped_policy(name: str, network: Network) -> Policy:
    """The agent with the package's weights that fit the scenario."""
    folders = sorted((WEIGHTS / name).glob("*"))
    for checkpoint in map(Checkpoint.read, folders):
        if not _unlike(checkpoint.run, network.scenario, _MUST_MATCH):
            return _policy(Checkpoint(checkpoint.run, checkpoint.arrays, name), network, None)
    raise InputError(
        f"policy: the weights of {name} that ship fit {', '.join(f.name for f in folders)}, not "
        f"this scenario; make your own with `jaxeon train {name}`"
    )
