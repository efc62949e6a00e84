"""Quality of transmission (QoT) as a feature, under either loading of the physical layer."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxeon import spectrum
from jaxeon.network import FibreRoute, Lightpath, Network
from jaxeon.simulator.features.qot_check import QotResult, check_qot, rows_for
from jaxeon.simulator.features.qot_state import QotState, with_lightpath, within
from jaxeon.simulator.figures import Figure, Served, accepted, blocked, ticks, volume
from jaxeon.simulator.fitting import on_each
from jaxeon.simulator.state import Feature, Outcome, State


def _rate(network: Network, before: State, after: State, outcome: Outcome) -> Array:
    return outcome.route.rate


def _blocked_for_spectrum(network: Network, served: Served) -> Array:
    return blocked(network, served) & (served.noted(_rate) > 0)


def _blocked_for_quality(network: Network, served: Served) -> Array:
    return served.counted & (served.noted(_rate) == 0)


def _by_format(network: Network, served: Served) -> Array:
    assert network.rates is not None
    return accepted(network, served) & (served.noted(_rate) == network.rates[:, None])


QOT_FIGURES = (
    Figure("spectrum_blocking", "Blocking for spectrum", _blocked_for_spectrum, note=_rate),
    Figure("quality_blocking", "Blocking for quality", _blocked_for_quality, note=_rate),
    Figure("carried_tbps", "Carried Tb/s", volume, ticks, lambda network: 1e-6),
    Figure("formats", "Share of each modulation format", _by_format, accepted, note=_rate),
)


class _Loading(Feature):
    """Tells why a request was blocked: if for too little quality, its outcome has the rate 0."""

    figures = QOT_FIGURES

    def lacks_quality(self, network: Network, state: State, routes: FibreRoute) -> Array:
        """Whether the request may be lit on none of the routes, though one of them has room.

        Where no modulation format is good enough, the room is that for the slowest.
        """
        raise NotImplementedError

    def served(self, network: Network, state: State, outcome: Outcome) -> tuple[State, Outcome]:
        lacks = partial(self.lacks_quality, network, state, network.candidates(state.request))
        poor = state.backend.either(outcome.accepted, lambda: jnp.bool_(False), lacks)
        route = outcome.route._replace(rate=jnp.where(poor, 0, outcome.route.rate))
        return state, outcome._replace(route=route)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FullLoading(_Loading):
    """A route's modulation format is that which works with every slot lit, and is in its table."""

    @classmethod
    def wanted(cls, network: Network, moves: int) -> bool:
        return network.rates is not None and network.optics is None

    def lacks_quality(self, network: Network, state: State, routes: FibreRoute) -> Array:
        assert network.rates is not None
        rates = jnp.where(routes.rate > 0, routes.rate, network.rates[0])
        anyhow = FibreRoute(routes.fibres, jnp.maximum(routes.hops, 1), rates)
        allowed, room = (
            network.starts(state.used, table, state.request.size).any()
            for table in (routes, anyhow)
        )
        return room & ~allowed


@partial(jax.jit, inline=True)
def _results(network: Network, state: State, qot: QotState, routes: FibreRoute) -> QotResult:
    def on(route: FibreRoute) -> QotResult:
        return state.backend.routine(check_qot)(network, state, qot, route)

    return on_each(state.backend, on, routes)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LiveLoading(_Loading):
    """The modulation format follows the lightpaths that are lit, and may harm none of them."""

    needs_connections = True

    qot: QotState

    @classmethod
    def wanted(cls, network: Network, moves: int) -> bool:
        return network.optics is not None

    @classmethod
    def empty(cls, network: Network, moves: int) -> Self:
        return cls(QotState.empty(network))

    def starts(self, network: Network, state: State, routes: FibreRoute, starts: Array) -> Array:
        return spectrum.pack(_results(network, state, self.qot, routes).allowed)

    def admit(self, network: Network, state: State, lightpath: Lightpath) -> Lightpath:
        assert network.rates is not None
        route, core, first, _ = lightpath
        result = state.backend.routine(check_qot)(network, state, self.qot, route, first)
        route = route._replace(rate=network.rates[result.format[core, 0]])
        formatted = Lightpath(route, core, first, network.width(route, state.request.size))
        return formatted.only_if(result.allowed[core, 0])

    def lacks_quality(self, network: Network, state: State, routes: FibreRoute) -> Array:
        results = _results(network, state, self.qot, routes)
        return results.room.any() & ~results.allowed.any()

    def served(self, network: Network, state: State, outcome: Outcome) -> tuple[State, Outcome]:
        assert network.optics and network.rates is not None
        chosen = jnp.argmax(network.rates == outcome.route.rate)
        state, outcome = super().served(network, state, outcome)
        # No hops are lost here. It has the tables read before they are written, so none is copied.
        lightpath = outcome.lightpath.only_if(outcome.route.rate > 0)
        row, limit = rows_for(network, state.request.size)[chosen], network.optics.limits[chosen]
        qot = with_lightpath(network.optics, state.backend, self.qot, lightpath, row, limit)
        return state.with_feature(LiveLoading(qot)), outcome

    def released(self, network: Network, state: State) -> State:
        assert network.optics
        qot = within(network.optics, state.backend, self.qot, state.used)
        return state.with_feature(LiveLoading(qot))
