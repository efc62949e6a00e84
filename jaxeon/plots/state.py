"""A picture of the spectrum in one state of the simulator."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxeon.network import Network
from jaxeon.network.routes import RouteBuilder
from jaxeon.plots.spectrum import plot_spectrum
from jaxeon.simulator import State, time_left


def plot_state(
    network: Network,
    state: State,
    path: str | Path | None = None,
    title: str = "",
    *,
    ax: Axes | None = None,
) -> Figure:
    """Draw a row per fibre and core, a column per slot, coloured by lightpath."""
    scenario, names = network.scenario, network.scenario.topology.nodes
    left = np.asarray(time_left(network, state)).reshape(-1, scenario.slots)
    # With no connection table, a lightpath is known by its end: random traffic has hardly any ties.
    marks = np.asarray(state.connections.holders) if state.connections else left
    owners = np.unique(marks, return_inverse=True)[1].reshape(left.shape)
    joint = "→" if scenario.spectrum == "directed" else "–"
    fibres: dict[int, str] = {}
    for (near, far), fibre in RouteBuilder(scenario).fibre.items():
        note = " (failed)" if network.failed[fibre] else ""
        fibres.setdefault(fibre, f"{names[near]}{joint}{names[far]}{note}")
    cores = [f" core {core}" for core in range(scenario.cores)] if scenario.cores > 1 else [""]
    labels = [fibres[fibre] + core for fibre in sorted(fibres) for core in cores]
    return plot_spectrum(np.where(left > 0, owners, -1), labels, path, title, ax)
