"""The built-in agents' designs, by name. `settings.AGENTS` has their hyperparameters."""

from collections.abc import Callable

from jaxeon.agents.agent import Agent, Design
from jaxeon.agents.mask_rsa import mask_rsa
from jaxeon.agents.own import Own, with_own_parts
from jaxeon.agents.path_agent import path_agent
from jaxeon.agents.scarcity_net import scarcity_net
from jaxeon.agents.settings import Settings
from jaxeon.network import Network

DESIGNS: dict[str, Callable[[Settings], Design]] = {
    "deeprmsa": path_agent,
    "deepsf-pce": path_agent,
    "mfdrl": path_agent,
    "mfdrl-all-links": path_agent,
    "mask-rsa": mask_rsa,
    "scarcity-net": scarcity_net,
}


def build_agent(name: str, settings: Settings, network: Network, own: Own | None = None) -> Agent:
    """The agent of that name, with any parts of a user's."""
    return Agent(with_own_parts(name, DESIGNS[name](settings), own or Own(), network), network)
