"""A scenario as constant arrays: the path tables, and the look-ups that policies make in them."""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.network.paths import Path, Rows, as_rows, by_pair, k_shortest_paths, metres
from jaxeon.network.traffic import Request, Traffic, build_traffic, demand_sizes
from jaxeon.physical import links
from jaxeon.physical.optics import Optics, build_optics
from jaxeon.scenario import Scenario
from jaxeon.support.loops import at_each

_USUAL_GUARD = 2


class FibreRoute(NamedTuple):
    """A path as the simulator needs it. A table of routes has leading axes on every field."""

    fibres: Array  # int16[longest path]: from the source on, the last one repeated to fill the row
    hops: Array  # int32: 0 if there is no such path, or it is beyond every reach
    rate: Array  # int32: what a slot carries, in the unit of `Request.size`; [bands] if several

    def at(self, index: ArrayLike | tuple[ArrayLike, ...]) -> "FibreRoute":
        """Look a route up in a table."""
        return FibreRoute(self.fibres[index], self.hops[index], self.rate[index])

    def of(self, request: Request, path: ArrayLike) -> "FibreRoute":
        """The request's route number `path` (int[...]) in a table [source, target, k]."""
        return FibreRoute(*(at_each(x, request.source, request.target, path) for x in self))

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

    def resources(self, paths: Rows, size: float) -> np.ndarray:
        """For each path, its hops × the slots that a demand of that size needs."""
        _, hops, rates = self.arrays(paths)
        slots = -(-size // np.maximum(rates.max(-1), 1)) + self._scenario.guard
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


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Network:
    """All that is constant in a scenario. It is a pytree: close over it or pass it through `jit`.

    The spectrum has a row per fibre. Shared, fibre `l` is link `l` of the topology. Directed,
    fibre `2 l` runs from the link's first node to its second and fibre `2 l + 1` runs back.
    """

    scenario: Scenario = field(metadata={"static": True})
    widest: int = field(metadata={"static": True})  # no request that fits needs more slots
    width_bound: int = field(metadata={"static": True})  # at least `widest`: see `_width_bound`
    bands: tuple[range, ...] = field(metadata={"static": True})  # the slots of each
    fibres_per_link: int = field(metadata={"static": True})  # two if the spectrum is directed
    guard: Array  # int32: slots
    routes: FibreRoute  # [source, target, k]
    in_service: Array  # uint32[fibres, cores, words]: at the start; no gap, and no failed fibre
    traffic: Traffic
    rates: Array | None = None  # int32[formats]: with a physical layer, Mb/s a slot, rising
    optics: Optics | None = None  # under `live` loading

    def tables_only(self) -> "Network":
        """Without `scenario` and `widest`, so that networks of one shape share compiled code."""
        return replace(self, scenario=None, widest=None)  # type: ignore[arg-type]

    @property
    def nodes(self) -> int:
        """How many there are."""
        return self.routes.hops.shape[-2]

    @property
    def k(self) -> int:
        """The candidate paths of a pair."""
        return self.routes.hops.shape[-1]

    @property
    def fibres(self) -> int:
        """The rows of the spectrum."""
        return self.in_service.shape[-3]

    @property
    def cores(self) -> int:
        """In each fibre."""
        return self.in_service.shape[-2]

    @property
    def slots(self) -> int:
        """In each core, those in a gap between bands included."""
        return self.bands[-1].stop

    @property
    def words(self) -> int:
        """The 32-bit words that hold one core's slots."""
        return spectrum.word_count(self.slots)

    @property
    def failed(self) -> Array:
        """Which fibres are out of service from the start: bool[fibres]."""
        return ~self.in_service.any((-2, -1))

    def route(self, request: Request, path: ArrayLike) -> FibreRoute:
        """The request's candidate number `path` (int[...]). Outside 0..k-1 it has no hops."""
        index = jnp.clip(path, 0, self.k - 1)
        route = self.routes.of(request, index)
        return route._replace(hops=jnp.where(index == path, route.hops, 0))

    def candidates(self, request: Request) -> FibreRoute:
        """All the request's candidate routes: a table [k]."""
        return self.routes.at((request.source, request.target))

    def width(self, route: FibreRoute, size: ArrayLike) -> Array:
        """The slots that a demand of `size` needs on the route, guard included: int32[...].

        With a physical layer, that is at full load and in the route's worst band.
        """
        size, rate = jnp.asarray(size, jnp.int32), route.rate
        if jnp.ndim(rate) > jnp.ndim(route.hops):
            rate = jnp.where(rate > 0, rate, 2**30).min(-1)
        # Unsigned, the division needs fewer guards.
        rounded_up, rate = map(jnp.uint32, jnp.broadcast_arrays(size + rate - 1, rate))
        return jnp.int32(jax.lax.div(rounded_up, rate)) + self.guard

    def vacant(self, used: Array) -> Array:
        """The slots of the bands that are not in `used`: uint32[..., words]."""
        blocks = (spectrum.block(band.start, len(band), self.words) for band in self.bands)
        return ~used & reduce(jnp.bitwise_or, blocks)

    def free(self, used: Array, route: FibreRoute) -> Array:
        """The slots that are free on all of the route: uint32[..., cores, words]."""
        free = self.vacant(spectrum.union(at_each(used, route.fibres), -3))
        return free & jnp.uint32(-route.hops >> 31)[..., None, None]  # none, if it has no hops

    def starts(self, used: Array, route: FibreRoute, size: ArrayLike) -> Array:
        """The slots at which a demand fits on the route: uint32[..., cores, words].

        Under `live` loading that is only an estimate; `feasible_starts` is the rule.
        """
        free = self.free(used, route)
        if jnp.ndim(route.rate) == jnp.ndim(route.hops):
            return spectrum.fitting_starts(
                free, self.width(route, size)[..., None], self.width_bound
            )
        found = jnp.zeros_like(free)
        for number, band in enumerate(self.bands):
            rate = route.rate[..., number]
            width = self.width(route._replace(rate=jnp.maximum(rate, 1)), size)[..., None]
            inside = spectrum.block(band.start, len(band) * (rate > 0), self.words)[..., None, :]
            found |= spectrum.fitting_starts(free & inside, width, self.width_bound)
        return found

    def in_band(self, route: FibreRoute, first: Array) -> FibreRoute:
        """One route with the rate of the band at slot `first`. It has no hops if there is none."""
        if jnp.ndim(route.rate) == 0:
            return route
        starts, stops = np.array([(band.start, band.stop) for band in self.bands]).T
        rate = jnp.where((starts <= first) & (first < stops), route.rate, 0).max()
        return FibreRoute(route.fibres, route.hops * (rate > 0), jnp.maximum(rate, 1))

    def lightpath(self, route: FibreRoute, core: Array, first: Array, size: Array) -> Lightpath:
        """What a demand of `size` would take on one route, from slot `first` up."""
        route = self.in_band(route, first)
        return Lightpath(route, core, first, self.width(route, size))

    def for_sizes(self, sizes: Sequence[int]) -> "Network":
        """The network, able to serve requests of those sizes as well as its own."""
        scenario = self.scenario
        if set(sizes) <= set(own := demand_sizes(scenario)):
            return self
        widest = max(self.widest, widest_request(scenario, max(sizes)))
        optics = self.optics and build_optics(scenario, [*own, *sizes])
        bound = _width_bound(scenario, widest)
        return replace(self, widest=widest, width_bound=bound, optics=optics)


def _candidates(scenario: Scenario) -> Rows:
    order = "km" if scenario.path_order == "km" else "hops"
    paths = k_shortest_paths(scenario.topology, scenario.k, order)
    if scenario.path_order != "resources":
        return paths
    mean = statistics.fmean(demand_sizes(scenario), scenario.demand_weights or None)
    places = RouteBuilder(scenario).resources(paths, mean).argsort(kind="stable")
    return np.take_along_axis(paths, places[..., None], 2)


def candidate_paths(scenario: Scenario) -> dict[tuple[int, int], list[Path]]:
    """The k paths of each pair of nodes, in the scenario's order."""
    return by_pair(_candidates(scenario))


def widest_request(scenario: Scenario, size: int) -> int:
    """The most slots that a demand of `size` can need, up to one more than the band has."""
    slowest = int(RouteBuilder(scenario).formats[:, 1].min())
    return min(-(-size // slowest) + scenario.guard, scenario.slots + 1)


def _width_bound(scenario: Scenario, widest: int) -> int:
    """The bound on widths that code is compiled for. All the usual guards share one."""
    return min(widest + max(_USUAL_GUARD - scenario.guard, 0), scenario.slots + 1)


def _in_service(scenario: Scenario) -> np.ndarray:
    topology, words = scenario.topology, spectrum.word_count(scenario.slots)
    flags = np.zeros((len(topology.links), scenario.cores, words * spectrum.WORD), bool)
    flags[..., list(itertools.chain(*scenario.bands))] = True
    flags[[topology.link_number(*ends) for ends in scenario.failed_links]] = False
    packed = np.packbits(flags, -1, "little").view("<u4")
    return packed.repeat(scenario.fibres // len(packed), 0)


@lru_cache(maxsize=8)
def build_network(scenario: Scenario) -> Network:
    """Work out the scenario's tables. The latest few are kept, so a repeated call is free."""
    widest, physical = widest_request(scenario, max(demand_sizes(scenario))), scenario.physical
    builder = RouteBuilder(scenario)
    with jax.ensure_compile_time_eval():
        return Network(
            scenario,
            widest,
            _width_bound(scenario, widest),
            tuple(scenario.bands),
            scenario.fibres // len(scenario.topology.links),
            jax.device_put(np.int32(scenario.guard)),
            builder.table(_candidates(scenario)),
            jax.device_put(_in_service(scenario)),
            build_traffic(scenario),
            jax.device_put(builder.formats[:, 1]) if physical else None,
            build_optics(scenario, demand_sizes(scenario)) if scenario.live else None,
        )
