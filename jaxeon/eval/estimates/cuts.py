"""The cuts of a network that fill first."""

import numpy as np

from jaxeon.network import Network
from jaxeon.network.routes import RouteBuilder

_CUTS, _STARTS = 256, 24


def tightest_cuts(network: Network, need: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which pairs cross each of the cuts, bool[source, target, cuts], and the slots in each.

    `need` is the slots that each pair asks for on average: [source, target]. The cuts are found by
    local search, from sets that grow round a node, so a tighter one may be missed.
    """
    scenario, nodes = network.scenario, len(need)
    slots, failed = np.zeros((nodes, nodes)), np.asarray(network.failed)
    for arc, fibre in RouteBuilder(scenario).fibre.items():
        slots[arc] = scenario.cores * scenario.slots * (not failed[fibre])
    if shared := scenario.spectrum == "shared":
        need = need + need.T
    seen: dict[bytes, float] = {}

    def pressures(sets: np.ndarray) -> np.ndarray:
        """Of what leaves each set of nodes, the slots wanted over those that there are."""
        wanted, there = (((sets @ table) * ~sets).sum(-1) for table in (need, slots))
        found = wanted / np.maximum(there, 1e-9)
        for place in np.argsort(-found)[:8]:
            seen[(sets[place] ^ (shared and sets[place, 0])).tobytes()] = found[place]
        return found

    flips = np.eye(nodes, dtype=bool)
    for seed in np.unique(np.linspace(0, nodes - 1, _STARTS).astype(int)):
        inside = flips[seed]
        while (~inside).sum() > 1:
            grown = inside | flips[~inside]
            pressures(~grown)
            inside = climbed = grown[pressures(grown).argmax()]
            while (near := pressures(climbed ^ flips)).max() > pressures(climbed[None])[0] * (
                1 + 1e-9
            ):
                climbed = climbed ^ flips[near.argmax()]
    tightest = sorted(seen, key=lambda cut: -seen[cut])[:_CUTS]
    sets = np.vstack([*(np.frombuffer(cut, bool) for cut in tightest), flips, ~flips])
    leaving = sets.T[:, None] & ~sets.T[None]
    crossing = leaving | (shared & leaving.swapaxes(0, 1))
    return crossing, (leaving * slots[..., None]).sum((0, 1)).astype(np.int64)
