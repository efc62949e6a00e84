"""Routes over fibres, lightpaths on them, and the candidate paths of each pair of nodes."""

import itertools
import statistics
from typing import TYPE_CHECKING, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.network.paths import Path, Rows, as_rows, by_pair, k_shortest_paths, metres
from jaxeon.network.traffic import Request, demand_sizes
from jaxeon.physical import links
from jaxeon.scenario import Scenario
from jaxeon.support.loops import at_each

if TYPE_CHECKING:
    from jaxeon.network.tables import Network


class FibreRoute(NamedTuple):
    """A path as the simulator needs it. A table of routes has leading axes on every field."""

    fibres: Array  # int16[longest path]: from the source on, the last one repeated to fill the row
    hops: Array  # int32: 0 if there is no such path, or it is beyond every reach
    rate: Array  # int32: what a slot carries, in the unit of `Request.size`; [bands] if several

    def at(self, index: ArrayLike | tuple[ArrayLike, ...]) -> Self:
        """Look a route up in a table."""
        return type(self)(self.fibres[index], self.hops[index], self.rate[index])

    def of(self, request: Request, path: ArrayLike) -> Self:
        """The request's route number `path` (int[...]) in a table [source, target, k]."""
        return type(self)(*(at_each(x, request.source, request.target, path) for x in self))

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

    def fibre_set(self, fibres: int) -> Array:
        """`crosses` for one route, packed as slots are: uint32[words for so many fibres]."""
        fibre, words = jnp.uint32(self.fibres)[:, None], spectrum.word_count(fibres)
        bits = jnp.where(fibre >> 5 == np.arange(words), np.uint32(1) << (fibre & 31), 0)
        return jnp.where(self.hops > 0, spectrum.union(bits, 0), 0)


class CandidateRoute(FibreRoute):
    """A route from `Network.routes`, in a scenario whose rules treat those apart from others.

    Its type tells them so when code is traced, which spares a batch the work for other routes.
    """


class Footprint(NamedTuple):
    """The slots of a lightpath, in a shape that does not depend on its route's table."""

    fibres: Array  # `FibreRoute.fibre_set`: empty if there is no lightpath
    core: Array  # int32
    first_slot: Array  # int32
    slots: Array  # int32

    @classmethod
    def none(cls, network: "Network", *shape: int) -> Self:
        """No lightpath, or a table of that shape with none."""
        fibres = jnp.zeros((*shape, spectrum.word_count(network.fibres)), jnp.uint32)
        return cls(fibres, *(jnp.zeros(shape, jnp.int32) for _ in range(3)))

    def meets(self, fibres: Array) -> Array:
        """Whether it is on any of a packed set of fibres: bool[...]."""
        return spectrum.union(self.fibres & fibres, -1) != 0

    def occupied(self, network: "Network") -> Array:
        """The slots of one: uint32[fibres, cores, words]."""
        crossed = spectrum.unpack(self.fibres, network.fibres)
        rows = crossed[:, None] & (jnp.arange(network.cores) == self.core)
        block = spectrum.block(self.first_slot, self.slots, network.words)
        return jnp.where(rows[..., None], block, 0)


class Lightpath(NamedTuple):
    """A block of slots in one core along a route. With a route of no hops it is none."""

    route: FibreRoute
    core: Array  # int32
    first_slot: Array  # int32
    slots: Array  # int32: guard included

    def only_if(self, wanted: ArrayLike) -> "Lightpath":
        """Itself if `wanted`, and otherwise none."""
        return self._replace(route=self.route._replace(hops=self.route.hops * wanted))

    def block(self, words: int) -> Array:
        """Its slots on one fibre: uint32[words]."""
        return spectrum.block(self.first_slot, self.slots, words)

    def covers(self, slots: int) -> Array:
        """The same as flags: bool[slots]."""
        slot = jax.lax.iota(jnp.int32, slots)
        return (self.first_slot <= slot) & (slot < self.first_slot + self.slots)

    def cell(self, network: "Network") -> Array:
        """What tells it from any other that is lit: its first fibre, core and slot as a number."""
        row = self.route.fibres[0].astype(jnp.int32) * network.cores + self.core
        return row * network.slots + self.first_slot

    def footprint(self, network: "Network") -> Footprint:
        """Its slots."""
        return Footprint(self.route.fibre_set(network.fibres), *self[1:])


class RouteBuilder:
    """Turns paths of nodes into routes, on the host.

    Each link has a cost in each band, and a format works on a path that costs no more than its
    limit. Costs are metres and limits reaches or, with a physical layer, both are noise.
    """

    def __init__(self, scenario: Scenario) -> None:
        topology, directed = scenario.topology, scenario.spectrum == "directed"
        self._scenario = scenario
        self.fibre: dict[tuple[int, int], int] = {}
        """The spectrum's row for each (from, to) pair of neighbours."""
        for link, (a, b) in enumerate(topology.links):
            self.fibre[a, b], self.fibre[b, a] = (
                (2 * link, 2 * link + 1) if directed else (link,) * 2
            )
        costs = np.array(metres(topology))[:, None]
        formats = [
            (round(min(reach * 1000, 2**31 - 1)), round(rate * 1000))
            for reach, rate in scenario.formats
        ]
        if scenario.physical:
            costs, formats = links.full_load_noise(scenario), links.limits(scenario.physical)
        if scenario.live:  # any path may be good enough while little is lit
            formats[0] = 2**31 - 1, formats[0][1]
        self.costs = costs.repeat(scenario.fibres // len(costs), 0).astype(np.int64)
        """[fibres, bands]"""
        self.formats = np.array(formats or [(2**31 - 1, 1)], np.int32)
        """Rows of (limit, rate)."""

    def usable(self, path: Path) -> bool:
        """Whether some format works on the path."""
        crossed = [self.fibre[hop] for hop in itertools.pairwise(path)]
        return bool(self.costs[crossed].sum(0).min() <= self.formats[:, 0].max())

    def arrays(self, paths: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The paths' fibres, their hops, and their best rates [paths, bands], which may be 0."""
        paths = paths.reshape(-1, paths.shape[-1])
        hops = (paths[:, 1:] >= 0).sum(-1, dtype=np.int32)
        between = np.zeros((len(self._scenario.topology.nodes),) * 2, np.int16)
        between[*np.array(list(self.fibre)).T] = list(self.fibre.values())
        fibres = np.zeros((len(paths), hops.max(initial=1)), np.int16)
        costs = np.zeros((len(paths), self.costs.shape[1]), np.int64)
        for hop in range(fibres.shape[1]):
            on = np.flatnonzero(hop < hops)
            fibres[:, hop] = fibres[:, max(hop - 1, 0)]
            fibres[on, hop] = crossed = between[paths[on, hop], paths[on, hop + 1]]
            costs[on] += self.costs[crossed]
        rates = np.where(costs[..., None] <= self.formats[:, 0], self.formats[:, 1], 0).max(-1)
        return fibres, hops, rates * (hops > 0)[:, None]

    def mean_width(self, rates: np.ndarray) -> np.ndarray:
        """The slots that the mean demand needs at each of some rates, guard included."""
        scenario = self._scenario
        mean = statistics.fmean(demand_sizes(scenario), scenario.demand_weights or None)
        return -(-mean // np.maximum(rates, 1)) + scenario.guard

    def resources(self, paths: Rows) -> np.ndarray:
        """For each path, its hops × the slots that the mean demand needs."""
        _, hops, rates = self.arrays(paths)
        slots = self.mean_width(rates.max(-1))
        return np.where(rates.any(-1), hops * slots, np.inf).reshape(paths.shape[:-1])

    def table(self, paths: Rows) -> FibreRoute:
        """The paths as a table, with their leading axes."""
        shape, (fibres, hops, rates) = paths.shape[:-1], self.arrays(paths)
        usable = rates.max(-1, keepdims=True) > 0
        # One that is too noisy keeps its fibres, which show whether it had room.
        kept = usable | ((hops > 0)[:, None] & bool(self._scenario.physical))
        rates = np.where(usable, rates, np.where(kept, self.formats[:, 1].min(), 1))
        table = fibres * kept, hops * usable[:, 0], rates[:, 0] if rates.shape[1] == 1 else rates
        return FibreRoute(*jax.device_put([x.reshape(*shape, *x.shape[1:]) for x in table]))

    def pair_table(
        self, paths: dict[tuple[int, int], list[Path]], nodes: int, k: int
    ) -> FibreRoute:
        """Up to `k` paths per pair as a table [source, target, k]."""
        rows = (paths.get((a, b), []) for a in range(nodes) for b in range(nodes))
        padded = [row[j] if j < len(row) else None for row in rows for j in range(k)]
        return self.table(as_rows(padded).reshape(nodes, nodes, k, -1))


def search_order(scenario: Scenario) -> str:
    """The order in which k paths are found: `km` or `hops`. `in_path_order` may then change it."""
    return "km" if scenario.path_order == "km" else "hops"


def in_path_order(scenario: Scenario, paths: Rows) -> Rows:
    """A table [..., k] of paths that are in `search_order`, in the scenario's own."""
    if scenario.path_order != "resources":
        return paths
    places = RouteBuilder(scenario).resources(paths).argsort(kind="stable")
    return np.take_along_axis(paths, places[..., None], -2)


def candidate_rows(scenario: Scenario) -> Rows:
    """The k paths of each pair of nodes, as a table [source, target, k]."""
    found = k_shortest_paths(scenario.topology, scenario.k, search_order(scenario))
    return in_path_order(scenario, found)


def candidate_paths(scenario: Scenario) -> dict[tuple[int, int], list[Path]]:
    """The k paths of each pair of nodes, in the scenario's order."""
    return by_pair(candidate_rows(scenario))
