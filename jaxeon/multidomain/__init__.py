"""Routing and spectrum assignment on multi-domain networks too large for path tables."""

from jaxeon.multidomain.demands import Demand, read_demands, write_demands
from jaxeon.multidomain.generate import generate_demands, generate_network
from jaxeon.multidomain.network import MultiDomainNetwork, load_network
from jaxeon.multidomain.router import Route, Router
from jaxeon.multidomain.serving import Served, serve

__all__ = [
    "Demand",
    "MultiDomainNetwork",
    "Route",
    "Router",
    "Served",
    "generate_demands",
    "generate_network",
    "load_network",
    "read_demands",
    "serve",
    "write_demands",
]
