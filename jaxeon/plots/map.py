"""A map of a network, with a value on each link."""

from collections.abc import Sequence
from pathlib import Path

import networkx
import numpy as np
from matplotlib.collections import LineCollection

from jaxeon.plots.figure import figure
from jaxeon.topology import Topology


def plot_map(
    topology: Topology, path: str | Path, link_values: Sequence[float], label: str
) -> None:
    """Save the map. Without coordinates the nodes are laid out by their distances in hops."""
    if topology.coordinates:
        places = np.array(topology.coordinates)
        places[:, 0] *= np.cos(np.radians(places[:, 1].mean()))
    else:
        layout = networkx.kamada_kawai_layout(networkx.Graph(topology.links))
        places = np.array([layout[node] for node in range(len(topology.nodes))])
    with figure(path, width=6.4, height=5) as drawing:
        axes = drawing.subplots()
        links = LineCollection(
            list(places[np.array(topology.links)]), cmap="plasma_r", linewidth=2.5
        )
        links.set_array(np.asarray(link_values))
        links.set_clim(0, None)
        axes.add_collection(links)
        axes.scatter(*places.T, s=18, color="black", zorder=3)
        for name, place in zip(topology.nodes, places, strict=True) if len(places) <= 100 else ():
            axes.annotate(name, place, xytext=(3, 3), textcoords="offset points", size=7)
        axes.set(aspect="equal", title=topology.name)
        axes.axis("off")
        drawing.colorbar(links, ax=axes, label=label, shrink=0.7)
