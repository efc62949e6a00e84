"""A scenario as constant tables: its paths, its routes over fibres and its traffic."""

from jaxeon.network.routes import FibreRoute, Lightpath
from jaxeon.network.tables import Network, build_network

__all__ = ["FibreRoute", "Lightpath", "Network", "build_network"]
