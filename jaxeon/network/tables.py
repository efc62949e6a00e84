"""A scenario as constant arrays: the path tables, and the look-ups that policies make in them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.errors import warn_caller
from jaxeon.network.cuts import CutRates, build_cut_rates
from jaxeon.network.protection import Backups, build_backups, unprotected_pairs
from jaxeon.network.routes import (
    CandidateRoute,
    FibreRoute,
    Lightpath,
    RouteBuilder,
    candidate_rows,
)
from jaxeon.network.seats import most_seats
from jaxeon.network.traffic import Request, Traffic, build_traffic, demand_sizes
from jaxeon.physical.optics import Optics, build_optics
from jaxeon.scenario import Scenario
from jaxeon.support.loops import at_each

_USUAL_GUARD = 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Network:
    """All that is constant in a scenario. It is a pytree: close over it or pass it through `jit`.

    The spectrum has a row for each fibre. With shared spectrum, fibre `l` is link `l` of the
    topology. With directed spectrum, fibre `2 l` runs from that link's first node to its second,
    and fibre `2 l + 1` runs back.

    A route has `hops`, which are 0 if it cannot be used, and `fibres`, whose last entry is repeated
    to fill the row. Its `real` says which entries are true hops. The methods take one route, or
    several along leading axes.

    Attributes:
        scenario: The `Scenario` that it was built from.
        slots: The slots of each core.
        fibres_per_link: 1 with shared spectrum, and 2 with directed spectrum.

    Example:
        >>> routes = network.candidates(state.request)
        >>> routes.hops.shape, network.starts(state.used, routes, state.request.size).shape
        ((5,), (5, 1, 4))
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
    backups: Backups | None = None  # with protection
    cuts: CutRates | None = None  # if links are cut during a run
    least_width: Array | None = None  # int32: of a lightpath, if the scenario sets one
    seats: int = field(default=0, metadata={"static": True})  # with grooming: see `most_seats`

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
    def cells(self) -> int:
        """The slots of all cores of all fibres."""
        return self.fibres * self.cores * self.slots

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

        With a physical layer, that is at full load and in the route's worst band. With grooming,
        it is the width of a new lightpath.
        """
        size, rate = jnp.asarray(size, jnp.int32), route.rate
        if jnp.ndim(rate) > jnp.ndim(route.hops):
            rate = jnp.where(rate > 0, rate, 2**30).min(-1)
        # Unsigned, the division needs fewer guards.
        rounded_up, rate = map(jnp.uint32, jnp.broadcast_arrays(size + rate - 1, rate))
        needed = jnp.int32(jax.lax.div(rounded_up, rate)) + self.guard
        return needed if self.least_width is None else jnp.maximum(needed, self.least_width)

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

    def in_band(self, route: FibreRoute, first: ArrayLike) -> FibreRoute:
        """One route with the rate of the band at slot `first`. It has no hops if there is none."""
        if jnp.ndim(route.rate) == 0:
            return route
        starts, stops = np.array([(band.start, band.stop) for band in self.bands]).T
        rate = jnp.where((starts <= first) & (first < stops), route.rate, 0).max()
        return route._replace(hops=route.hops * (rate > 0), rate=jnp.maximum(rate, 1))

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
        seats = self.seats and most_seats(scenario, [*own, *sizes])
        return replace(self, widest=widest, width_bound=bound, optics=optics, seats=seats)


def widest_request(scenario: Scenario, size: int) -> int:
    """The most slots that a demand of `size` can need, up to one more than the band has."""
    slowest = int(RouteBuilder(scenario).formats[:, 1].min())
    needed = -(-size // slowest) + scenario.guard
    return min(max(needed, scenario.lightpath_slots), scenario.slots + 1)


def _width_bound(scenario: Scenario, widest: int) -> int:
    """The bound on widths that code is compiled for. All the usual guards share one."""
    return min(widest + max(_USUAL_GUARD - scenario.guard, 0), scenario.slots + 1)


def _in_service(scenario: Scenario) -> np.ndarray:
    topology = scenario.topology
    flags = np.zeros((len(topology.links), scenario.cores, scenario.slots), bool)
    flags[..., list(itertools.chain(*scenario.bands))] = True
    flags[[topology.link_number(*ends) for ends in scenario.failed_links]] = False
    packed = spectrum.pack_on_host(flags)
    return packed.repeat(scenario.fibres // len(packed), 0)


def build_network(scenario: Scenario) -> Network:
    """Work out a scenario's tables of paths and traffic, which policies and the simulator read.

    The latest few networks are kept, so a repeated call takes no time.

    Args:
        scenario: What `load_scenario` returns.

    Example:
        >>> jaxeon.build_network(jaxeon.load_scenario("cala-german")).scenario.cores
        4
    """
    network, warning = _built(scenario)
    if warning:
        warn_caller(warning)
    return network


@lru_cache(maxsize=8)
def _built(scenario: Scenario) -> tuple[Network, str | None]:
    widest, physical = widest_request(scenario, max(demand_sizes(scenario))), scenario.physical
    builder, paths = RouteBuilder(scenario), candidate_rows(scenario)
    with jax.ensure_compile_time_eval():
        routes = builder.table(paths)
        backups = build_backups(scenario, paths) if scenario.protected else None
        network = Network(
            scenario,
            widest,
            _width_bound(scenario, widest),
            tuple(scenario.bands),
            scenario.fibres // len(scenario.topology.links),
            jax.device_put(np.int32(scenario.guard)),
            CandidateRoute(*routes) if backups or scenario.grooming else routes,
            jax.device_put(_in_service(scenario)),
            build_traffic(scenario),
            jax.device_put(builder.formats[:, 1]) if physical else None,
            build_optics(scenario, demand_sizes(scenario)) if scenario.live else None,
            backups,
            build_cut_rates(scenario) if scenario.cuts_per_year else None,
            jax.device_put(np.int32(scenario.lightpath_slots))
            if scenario.lightpath_slots
            else None,
            most_seats(scenario, demand_sizes(scenario)) if scenario.grooming else 0,
        )
    return network, unprotected_pairs(scenario, routes, backups) if backups else None
