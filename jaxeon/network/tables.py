"""A scenario as constant arrays: the path tables, and the look-ups that policies make in them."""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.network.paths import Path, k_shortest_paths, link_of, metres
from jaxeon.network.traffic import Request, Traffic, build_traffic, demand_sizes
from jaxeon.scenario import Scenario


class FibreRoute(NamedTuple):
    """A path as the simulator needs it. A table of routes has leading axes on every field."""

    fibres: Array  # int16[longest path]: from the source on, the last one repeated to fill the row
    hops: Array  # int32: 0 if there is no such path, or it is beyond every reach
    rate: Array  # int32: what a slot carries, in the unit of `Request.size`

    def at(self, index: ArrayLike | tuple[ArrayLike, ...]) -> "FibreRoute":
        """Look a route up in a table."""
        return FibreRoute(self.fibres[index], self.hops[index], self.rate[index])

    @property
    def real(self) -> Array:
        """Which entries of `fibres` are hops, not filling: bool[..., longest path]."""
        return jnp.arange(self.fibres.shape[-1]) < self.hops[..., None]

    def crosses(self, fibres: int) -> Array:
        """Which of the network's fibres are on the route: bool[..., fibres]."""
        hit = self.fibres[..., None] == jnp.arange(fibres)
        return hit.any(-2) & (self.hops[..., None] > 0)

    def rows(self, used: Array, core: Array) -> Array:
        """Which rows of the spectrum one route occupies in that core: bool[fibres, cores, 1]."""
        fibres, cores, _ = used.shape
        return (self.crosses(fibres)[:, None] & (jnp.arange(cores) == core))[..., None]


class RouteBuilder:
    """Turns paths of nodes into routes, on the host."""

    def __init__(self, scenario: Scenario) -> None:
        topology, directed = scenario.topology, scenario.spectrum == "directed"
        self._guard = scenario.guard
        self._metres = dict(zip(topology.links, metres(topology), strict=True))
        self.fibre: dict[tuple[int, int], int] = {}
        """The spectrum's row for each (from, to) pair of neighbours."""
        for link, (a, b) in enumerate(topology.links):
            self.fibre[a, b], self.fibre[b, a] = (
                (2 * link, 2 * link + 1) if directed else (link,) * 2
            )
        self.formats = [
            (round(min(reach * 1000, 2**31 - 1)), round(rate * 1000))
            for reach, rate in scenario.formats
        ] or [(2**31 - 1, 1)]
        """(reach in metres, rate) pairs."""

    def rate(self, path: Path) -> int:
        """The best rate per slot whose reach covers the path, or 0."""
        length = sum(self._metres[link_of(*hop)] for hop in itertools.pairwise(path))
        return max((rate for reach, rate in self.formats if length <= reach), default=0)

    def resources(self, path: Path, size: float) -> float:
        """Hops × the slots that a demand of that size needs."""
        rate = self.rate(path)
        return (len(path) - 1) * (-(-size // rate) + self._guard) if rate else float("inf")

    def table(self, paths: Sequence[Path | None], *shape: int) -> FibreRoute:
        """The paths as a table of that shape."""
        longest = max((len(path) - 1 for path in paths if path), default=1)
        fibres = np.zeros((len(paths), longest), np.int16)
        hops, rates = np.zeros(len(paths), np.int32), np.ones(len(paths), np.int32)
        for row, path in enumerate(paths):
            if path and (rate := self.rate(path)):
                crossed = [self.fibre[hop] for hop in itertools.pairwise(path)]
                fibres[row] = crossed + crossed[-1:] * (longest - len(crossed))
                hops[row], rates[row] = len(crossed), rate
        table = fibres.reshape(*shape, longest), hops.reshape(shape), rates.reshape(shape)
        return FibreRoute(*jax.device_put(table))

    def pair_table(
        self, paths: dict[tuple[int, int], list[Path]], nodes: int, k: int
    ) -> FibreRoute:
        """Up to `k` paths per pair as a table [source, target, k]."""
        rows = (paths.get((a, b), []) for a in range(nodes) for b in range(nodes))
        padded = [row[j] if j < len(row) else None for row in rows for j in range(k)]
        return self.table(padded, nodes, nodes, k)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Network:
    """All that is constant in a scenario. It is a pytree: close over it or pass it through `jit`.

    The spectrum has a row per fibre. Shared, fibre `l` is link `l` of the topology. Directed,
    fibre `2 l` runs from the link's first node to its second and fibre `2 l + 1` runs back.
    """

    scenario: Scenario = field(metadata={"static": True})
    widest: int = field(metadata={"static": True})  # no request that fits needs more slots
    routes: FibreRoute  # [source, target, k]
    failed: Array  # bool[fibres]: out of service
    traffic: Traffic

    @property
    def words(self) -> int:
        """The 32-bit words that hold one core's slots."""
        return spectrum.word_count(self.scenario.slots)

    @property
    def fibres_per_link(self) -> int:
        """Two if the spectrum is directed, else one."""
        return self.scenario.fibres // len(self.scenario.topology.links)

    def route(self, request: Request, path: ArrayLike) -> FibreRoute:
        """The request's candidate number `path` (int[...]). Outside 0..k-1 it has no hops."""
        index = jnp.clip(path, 0, self.scenario.k - 1)
        route = self.routes.at((request.source, request.target, index))
        return route._replace(hops=jnp.where(index == path, route.hops, 0))

    def candidates(self, request: Request) -> FibreRoute:
        """All the request's candidate routes: a table [k]."""
        return self.routes.at((request.source, request.target))

    def width(self, route: FibreRoute, size: ArrayLike) -> Array:
        """The slots that a demand of `size` needs on the route, guard included: int32[...]."""
        size = jnp.asarray(size, jnp.int32)
        rounded_up, rate = jnp.broadcast_arrays(size + route.rate - 1, route.rate)
        return jax.lax.div(rounded_up, rate) + self.scenario.guard

    def free(self, used: Array, route: FibreRoute) -> Array:
        """The slots that are free on all of the route: uint32[..., cores, words]."""
        free = spectrum.complement(spectrum.union(used[route.fibres], -3), self.scenario.slots)
        return jnp.where(route.hops[..., None, None] > 0, free, 0)

    def starts(self, used: Array, route: FibreRoute, size: ArrayLike) -> Array:
        """The slots at which a demand fits on the route: uint32[..., cores, words]."""
        width = self.width(route, size)[..., None]
        return spectrum.fitting_starts(self.free(used, route), width, self.widest)


def candidate_paths(scenario: Scenario) -> dict[tuple[int, int], list[Path]]:
    """The k paths of each pair of nodes, in the scenario's order."""
    order = "km" if scenario.path_order == "km" else "hops"
    paths = k_shortest_paths(scenario.topology, scenario.k, order)
    if scenario.path_order == "resources":
        builder, mean = RouteBuilder(scenario), statistics.mean(demand_sizes(scenario))
        for candidates in paths.values():
            candidates.sort(key=lambda path: builder.resources(path, mean))
    return paths


def widest_request(scenario: Scenario, size: int) -> int:
    """The most slots that a demand of `size` can need, up to one more than the band has."""
    slowest = min(rate for _, rate in RouteBuilder(scenario).formats)
    return min(-(-size // slowest) + scenario.guard, scenario.slots + 1)


@lru_cache(maxsize=8)
def build_network(scenario: Scenario) -> Network:
    """Work out the scenario's tables. The latest few are kept, so a repeated call is free."""
    topology = scenario.topology
    failed = np.zeros(len(topology.links), bool)
    failed[[topology.link_number(*ends) for ends in scenario.failed_links]] = True
    with jax.ensure_compile_time_eval():
        return Network(
            scenario,
            widest_request(scenario, max(demand_sizes(scenario))),
            RouteBuilder(scenario).pair_table(
                candidate_paths(scenario), len(topology.nodes), scenario.k
            ),
            jax.device_put(failed.repeat(scenario.fibres // len(failed))),
            build_traffic(scenario),
        )
