"""What no modulation format can carry: pairs of nodes too far apart, and demands too large."""

import numpy as np

from jaxeon.errors import warn_caller
from jaxeon.scenario.model import Scenario


def largest_demand(scenario: Scenario) -> float:
    """What fills the widest band in the best format, in the unit of the scenario's demands."""
    best = max((rate for _, rate in scenario.modulation_formats), default=1)
    return (max(map(len, scenario.bands)) - scenario.guard) * best


def warn_of_pairs_beyond_reach(scenario: Scenario) -> None:
    """Warn if some pair with traffic has no path that the longest reach covers."""
    topology = scenario.topology
    reach = max((reach for reach, _ in scenario.formats), default=np.inf)
    if sum(topology.km) <= reach:
        return
    count = len(topology.nodes)
    # Floyd and Warshall's, in the whole metres of the path tables. A scenario's nodes are few.
    metres = np.where(np.eye(count), 0, np.inf)
    a, b = np.array(topology.links).T
    metres[a, b] = metres[b, a] = np.round(np.array(topology.km) * 1000)
    for via in range(count):
        np.minimum(metres, metres[:, via, None] + metres[via], out=metres)
    sends = np.logical_and(not scenario.traffic, ~np.eye(count, dtype=bool))
    for source, target, weight in scenario.traffic:
        sends[topology.node_number(source), topology.node_number(target)] = weight > 0
    if beyond := int((sends & (metres > round(reach * 1000))).sum()):
        far = np.unravel_index((metres * sends).argmax(), metres.shape)
        warn_caller(
            f"{topology.name}: {beyond:,} of {sends.sum():,} pairs are beyond every format's reach "
            f"({reach:,g} km), so all their requests are blocked; {topology.nodes[far[0]]} to "
            f"{topology.nodes[far[1]]} is {metres[far] / 1000:,g} km"
        )
