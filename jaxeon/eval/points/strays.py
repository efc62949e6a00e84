"""Telling a user that their policy names a path or a core that does not exist."""

import jax.numpy as jnp
from jax import Array

from jaxeon.network import FibreRoute, Network
from jaxeon.simulator import Placement
from jaxeon.simulator.figures import Figure, Served


def is_stray(network: Network, placement: Placement) -> Array:
    """Whether its path or its core is too high, although it is not a way to refuse a request.

    Those ways are a negative number, a first slot beyond the band such as `spectrum.NONE`, and the
    last action of `slot_action`, which is slot 0 of core 0 on path k.
    """
    path = jnp.int32(0 if isinstance(placement.path, FibreRoute) else placement.path)
    core, first = jnp.int32(placement.core), jnp.int32(placement.first_slot)
    refuses = (path < 0) | (core < 0) | (first < 0) | (first >= network.slots)
    refuses |= (path == network.k) & (core == 0) & (first == 0)
    return ((path >= network.k) | (core >= network.cores)) & ~refuses


def strays(network: Network, served: Served) -> Array:
    """1 for each request whose placement `is_stray`."""
    return served.counted & served.noted(is_stray)


STRAYS = Figure("stray placements", "", strays)
"""It is measured for a user's policy, and is no part of a result."""


def stray_warning(policy: str, network: Network) -> str:
    """What to say of a policy that has any."""
    return (
        f"policy {policy} chose a path above {network.k - 1} or a core above {network.cores - 1}, "
        "which does not exist, so those requests were blocked. Both are numbered from 0 in "
        "Placement(path, core, first_slot). To refuse a request on purpose, give the path -1"
    )
