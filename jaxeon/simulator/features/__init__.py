"""What a network may have beyond the plain rules, a module for each."""

from jaxeon.network import Network
from jaxeon.simulator.features.cuts import Cuts
from jaxeon.simulator.features.defragmentation import Defragmentation
from jaxeon.simulator.features.grooming import Grooming
from jaxeon.simulator.features.protection import DedicatedProtection, SharedProtection
from jaxeon.simulator.features.qot import FullLoading, LiveLoading
from jaxeon.simulator.features.restoration import Restoration
from jaxeon.simulator.state import Feature

FEATURES: list[type[Feature]] = [
    FullLoading,
    LiveLoading,
    Defragmentation,
    DedicatedProtection,
    SharedProtection,
    Cuts,
    Restoration,
    Grooming,
]
"""In the order in which they take each stage. A checkpoint holds them so: add to the end."""


def features_of(network: Network, moves: int) -> list[type[Feature]]:
    """Those that a run has."""
    return [kind for kind in FEATURES if kind.wanted(network, moves)]
