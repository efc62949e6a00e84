"""From a name, a file or a graph to a `Topology`."""

import os
from pathlib import Path

import networkx as nx

from jaxeon.errors import InputError, check_number, unknown_name
from jaxeon.topology.draft import finish
from jaxeon.topology.formats import read_draft
from jaxeon.topology.formats.attributes import from_attributes
from jaxeon.topology.formats.hub import is_topohub_name, read_topohub
from jaxeon.topology.graph import Topology

ROUTE_FACTORS = (1, 100)  # no fibre is shorter than the great circle


def builtin_files() -> dict[str, Path]:
    """The link list of each built-in network, by name."""
    package = Path(__file__).parent
    folder = package / "data" if (package / "data").is_dir() else package.parents[1] / "topologies"
    return {path.stem: path for path in sorted(folder.glob("*.csv")) if "." not in path.stem}


def load_topology(source: str | Path | nx.Graph | Topology, route_factor: float = 1.0) -> Topology:
    """Load a network.

    Args:
        source: A built-in name, a TopoHub name such as `sndlib/polska`, a file in any supported
            format, or a NetworkX graph. A `Topology` is returned as it is.
        route_factor: Fibre length over great-circle distance, for links that state no length.

    Raises:
        InputError: If it cannot be read, is disconnected, or has a self loop or a bad length.
    """
    check_number("route factor", route_factor, *ROUTE_FACTORS)
    if isinstance(source, Topology):
        return source
    if isinstance(source, nx.Graph):
        name = str(source.name or "graph")
        draft = from_attributes(source.nodes(data=True), source.edges(data=True), name)
        return finish(draft, name, name, route_factor)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a topology is a name, a file or a NetworkX graph, not {source!r:.60}")
    path, builtin = Path(source), builtin_files()
    if isinstance(source, str) and not os.path.isfile(source):
        if source.lower() in builtin:
            path = builtin[source.lower()]
        elif is_topohub_name(source):
            return finish(read_topohub(source), source, source, route_factor)
        elif not path.suffix and not os.path.exists(source):
            raise unknown_name("topology", source, builtin)
    return finish(read_draft(path), path.stem, str(source), route_factor)
