"""The risks of a path, and the backup routes of each candidate path, as constant tables."""

import itertools
import math
from dataclasses import dataclass, field

import jax
import networkx as nx
import numpy as np
from jax import Array

from jaxeon import spectrum
from jaxeon.errors import InputError
from jaxeon.network.graph import CLOSED, Graph, build_graph
from jaxeon.network.paths import Path, PathFinder, Rows, as_rows, by_pair, links_of, metres
from jaxeon.network.routes import FibreRoute, RouteBuilder, in_path_order, search_order
from jaxeon.network.traffic import pair_shares
from jaxeon.scenario import Scenario
from jaxeon.scenario.model import MAX_PATHS

_MOST_ROWS, _MOST_CELLS = 2**18 - 1, 50_000_000  # of the reservations for all risks together
_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Backups:
    """Risks are numbered: the links, then the risk groups, then with `disjoint=node` the nodes."""

    shared: bool = field(metadata=_STATIC)
    risks: int = field(metadata=_STATIC)  # how many there are
    most_risks: int = field(metadata=_STATIC)  # of one candidate path
    routes: FibreRoute  # [source, target, working path, k]
    fibre_risks: Array  # uint32[fibres, words]: packed as slots are, those of both ends included
    node_risks: Array  # uint32[nodes, words]: what is no risk to a path that ends there
    # The rest is for the backups of a route that is no candidate, which are searched for.
    graph: Graph
    arc_weights: Array | None  # int32[nodes, degree]: in search order; None if they would overflow
    node_sums: Array  # int32[fibres]: the numbers of its two ends, added
    mean_widths: Array | None  # int32[formats]: of the mean demand, for the order `resources`


class _Risks:
    """Which links each risk takes down."""

    def __init__(self, scenario: Scenario) -> None:
        topology = scenario.topology
        links, nodes = np.array(topology.links), np.arange(len(topology.nodes))
        self.of_nodes = scenario.disjoint == "node"
        self.first_node = len(links) + len(scenario.risk_groups)
        numbers = np.arange(len(links))
        parts = [
            numbers == numbers[:, None],
            *(np.isin(numbers, g) for g in scenario.grouped_links),
        ]
        at_nodes = (links == nodes[:, None, None]).any(-1)
        self.links = np.vstack([*parts, *[at_nodes] * self.of_nodes])
        """bool[risks, links]"""
        self._numbers = {link: number for number, link in enumerate(topology.links)}

    def of(self, path: Path) -> np.ndarray:
        """bool[risks]"""
        crossed = [self._numbers[link] for link in links_of(path)]
        risks = self.links[:, crossed].sum(1) > 0
        if self.of_nodes:
            risks[[self.first_node + path[0], self.first_node + path[-1]]] = False
        return risks


def build_backups(scenario: Scenario, candidates: Rows) -> Backups:
    """Each candidate's first k paths in the network less all that shares a risk with it."""
    topology, k, risks = scenario.topology, scenario.k, _Risks(scenario)
    nodes, count = len(topology.nodes), len(risks.links)
    _check_size(scenario, count)
    finder, builder = PathFinder(topology, search_order(scenario)), RouteBuilder(scenario)
    found: list[Path | None] = [None] * (nodes * nodes * k * k)
    most_risks = 1
    for (source, target), paths in by_pair(candidates).items():
        for number, path in enumerate(paths):
            own = risks.of(path)
            rest = finder.without([*itertools.compress(topology.links, risks.links[own].any(0))])
            backups = [*itertools.islice(rest.in_order(source, target), k)]
            place = ((source * nodes + target) * k + number) * k
            found[place : place + len(backups)] = backups
            most_risks = max(most_risks, int(own.sum()))
    routes = builder.table(in_path_order(scenario, as_rows(found).reshape(nodes, nodes, k, k, -1)))

    graph, each_fibre = build_graph(scenario), scenario.fibres // len(topology.links)
    own_node = np.eye(nodes, count, risks.first_node, bool)
    by_resources = scenario.path_order == "resources"
    return Backups(
        scenario.recovery == "shared",
        count,
        most_risks,
        routes,
        *jax.device_put(
            (
                spectrum.pack_on_host(risks.links.T.repeat(each_fibre, 0)),
                spectrum.pack_on_host(own_node),
                graph,
                _arc_weights(scenario, graph),
                np.sum(topology.links, 1, np.int32).repeat(each_fibre),
                builder.mean_width(builder.formats[:, 1]).astype(np.int32)
                if by_resources
                else None,
            )
        ),
    )


def _check_size(scenario: Scenario, risks: int) -> None:
    nodes, rows = len(scenario.topology.nodes), risks * scenario.fibres
    sizes = {"k² × node pairs": (scenario.k**2 * nodes * (nodes - 1), MAX_PATHS)}
    if scenario.recovery == "shared":
        cells = rows * scenario.cores * scenario.slots
        sizes["risks × fibres"] = rows, _MOST_ROWS
        sizes["risks × fibres × cores × slots"] = cells, _MOST_CELLS
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise InputError(
                f"{what} is {size:,}; the limit with {scenario.recovery} protection is {limit:,}"
            )


def _arc_weights(scenario: Scenario, graph: Graph) -> np.ndarray | None:
    """Metres, or for an order by hops a toll on each that outweighs any path's metres."""
    arcs = np.asarray(graph.metres).astype(np.int64)
    if search_order(scenario) == "km":
        return arcs.astype(np.int32)
    lengths, hops = metres(scenario.topology), len(arcs) - 1
    unit = math.gcd(*lengths) or 1
    toll = sum(sorted(lengths)[-hops:]) // unit + 1
    if toll * (hops + 3) >= CLOSED:
        return None
    return np.where(arcs < CLOSED, arcs // unit + toll, CLOSED).astype(np.int32)


def unprotected_pairs(scenario: Scenario, routes: FibreRoute, backups: Backups) -> str | None:
    """A warning that counts the pairs with traffic and a usable path, but no backup for any."""
    topology, risks = scenario.topology, _Risks(scenario)
    usable, sends = np.asarray(routes.hops) > 0, pair_shares(scenario) > 0
    protected = (usable & (np.asarray(backups.routes.hops) > 0).any(-1)).any(-1)
    lacking = sends & usable.any(-1) & ~protected
    if not lacking.any():
        return None
    first_group, left, causes = len(topology.links), lacking.copy(), []
    for name, numbers in (
        ("a bridge, a link that all their paths cross", range(first_group)),
        ("one risk group, which all their paths cross", range(first_group, risks.first_node)),
        ("one node, which all their paths cross", range(risks.first_node, len(risks.links))),
    ):
        apart = {risk: left & _separated(scenario, risks, risk) for risk in numbers}
        if guilty := [risk for risk, pairs in apart.items() if pairs.any()]:
            pairs = np.any([apart[risk] for risk in guilty], 0)
            example = _risk_name(scenario, risks, guilty[0])
            causes.append(f"{pairs.sum():,} depend on {name} (such as {example})")
            left &= ~pairs
    if left.any():
        a, b = (topology.nodes[node] for node in np.argwhere(left)[0])
        causes.append(
            f"{left.sum():,} have no backup within reach for any of their k = {scenario.k} paths "
            f"(such as {a} to {b}), so a larger k may help"
        )
    return (
        f"{topology.name}: {lacking.sum():,} of {sends.sum():,} pairs cannot be protected, so all "
        f"their requests are blocked: {'; '.join(causes)}"
    )


def _separated(scenario: Scenario, risks: _Risks, risk: int) -> np.ndarray:
    """The pairs that no path joins if that risk strikes: bool[source, target]."""
    nodes = np.arange(len(scenario.topology.nodes))
    graph = nx.empty_graph(len(nodes))
    graph.add_edges_from(itertools.compress(scenario.topology.links, ~risks.links[risk]))
    parts = np.zeros(len(nodes), int)
    for number, part in enumerate(nx.connected_components(graph)):
        parts[list(part)] = number
    others = nodes != risk - risks.first_node  # a node is no risk to its own requests
    return (parts[:, None] != parts) & others[:, None] & others


def _risk_name(scenario: Scenario, risks: _Risks, risk: int) -> str:
    names, links = scenario.topology.nodes, scenario.topology.links
    if risk < len(links):
        return "–".join(names[node] for node in links[risk])
    if risk < risks.first_node:
        return f"group {risk - len(links) + 1}"
    return names[risk - risks.first_node]
