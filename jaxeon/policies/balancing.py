"""The load that each link would carry under the most even routing."""

import numpy as np

from jaxeon.network import Network
from jaxeon.network.traffic import demand_shares, pair_shares

_BALANCED_PATHS, _BALANCING_ROUNDS = 12, 300


def balanced_load(network: Network) -> np.ndarray:
    """Each fibre's load over the highest, were the traffic spread evenly over its paths.

    It shows the links that no routing can spare. Frank-Wolfe steps lower the loads' ninth powers.
    """
    scenario, shares = network.scenario, pair_shares(network.scenario)
    fibres, hops, rates = (np.asarray(x)[shares > 0][:, :_BALANCED_PATHS] for x in network.routes)
    rates = np.maximum(rates.reshape(*hops.shape, -1).max(-1), 1)
    distinct, which = np.unique(rates, return_inverse=True)
    widths = -(-np.asarray(network.traffic.sizes) // distinct[:, None]) + scenario.guard
    needs = (widths @ demand_shares(scenario))[which.reshape(hops.shape)] * shares[shares > 0, None]
    needs = needs[..., None] * (np.arange(fibres.shape[-1]) < hops[..., None])
    usable = (hops > 0) & ~np.asarray(network.failed)[fibres].any(-1)
    load, pairs = np.ones(scenario.fibres), np.arange(len(hops))
    for number in range(_BALANCING_ROUNDS):
        costs = np.einsum("pkh,pkh->pk", needs, ((load / load.max()) ** 8)[fibres])
        best = pairs, np.where(usable, costs, np.inf).argmin(1)
        routed = np.bincount(fibres[best].ravel(), needs[best].ravel(), scenario.fibres)
        load += (routed + 1e-12 - load) / (number + 1)
    return load / load.max()
