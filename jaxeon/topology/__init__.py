"""Networks of nodes and fibre links: built in, from files, or from NetworkX."""

from jaxeon.topology.graph import Topology
from jaxeon.topology.load import load_topology

__all__ = ["Topology", "load_topology"]
