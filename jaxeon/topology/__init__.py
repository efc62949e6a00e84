"""Networks of nodes and fibre links: built in, from files, or from NetworkX."""

from jaxeon.topology.graph import Topology
from jaxeon.topology.load import load_topology
from jaxeon.topology.summary import link_betweenness, summarise

__all__ = ["Topology", "link_betweenness", "load_topology", "summarise"]
