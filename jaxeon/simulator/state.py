"""The simulator's state, what goes into a step and comes out of it, and what a feature is."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from jax import Array
from jax.typing import ArrayLike

from jaxeon.backend import Backend
from jaxeon.backend.departures.interface import Departures
from jaxeon.network import FibreRoute, Lightpath, Network
from jaxeon.network.traffic import Request, Stream
from jaxeon.simulator.connections import Connections
from jaxeon.simulator.figures import Figure

Kind = TypeVar("Kind", bound="Feature")


class Placement(NamedTuple):
    """Where a policy puts a request. One that is not feasible blocks the request."""

    path: ArrayLike | FibreRoute  # the number of one of the request's k paths, or a route
    core: ArrayLike
    first_slot: ArrayLike


class Outcome(NamedTuple):
    """What became of a request. A blocked one has a route of no hops and 0 slots."""

    accepted: Array  # bool
    route: FibreRoute  # with the rate that was lit; 0 if it was blocked for too little quality
    core: Array  # int32
    first_slot: Array  # int32
    slots: Array  # int32: guard included

    @property
    def lightpath(self) -> Lightpath:
        """What was lit."""
        return Lightpath(self.route, self.core, self.first_slot, self.slots)


class State(NamedTuple):
    """A network at the instant when `request` arrives, all earlier departures done."""

    used: Array  # uint32[fibres, cores, words]: occupied slots; a failed fibre is full
    request: Request
    now: Array  # int32: the arrival in ticks; it wraps round
    departures: Departures
    stream: Stream
    in_service: Array  # uint32[fibres, cores, words]: all but failed fibres and gaps between bands
    backend: Backend
    features: tuple["Feature", ...] = ()
    connections: Connections | None = None  # if a feature needs them
    memory: Any = None  # what the policy keeps between requests, and decides by
    cache: Any = None  # what the policy keeps only to decide faster

    @property
    def batched(self) -> bool:
        """Whether it is for `vmap`. Only a policy that has two algorithms needs to ask."""
        return self.backend.batched

    @property
    def lit(self) -> Array:
        """The slots that carry a lightpath."""
        return self.used & self.in_service

    @property
    def closed(self) -> Array:
        """What `used` would be with no lightpath."""
        return self.used & ~self.in_service

    def feature(self, kind: type[Kind]) -> Kind | None:
        """Its feature of that kind, if it has one."""
        return next((feature for feature in self.features if type(feature) is kind), None)

    def with_feature(self, changed: "Feature") -> "State":
        """With that in place of its feature of the same kind."""
        features = (changed if type(old) is type(changed) else old for old in self.features)
        return self._replace(features=tuple(features))


Light = Callable[[State, Lightpath, Array], tuple[State, Outcome]]
"""Lights a lightpath for the waiting request if it is feasible, and else blocks the request."""


class Feature:
    """Rules that only some runs have. A subclass is a pytree, which holds the feature's state.

    It overrides those stages of a step that it takes part in. They are listed here in their order.
    """

    needs_connections: ClassVar[bool] = False
    needs_end_times: ClassVar[bool] = False  # it reads them, or removes lightpaths before they end
    figures: ClassVar[tuple[Figure, ...]] = ()

    @classmethod
    def wanted(cls, network: Network, moves: int) -> bool:
        """Whether a run has it, given how many lightpaths a request may move."""
        raise NotImplementedError

    @classmethod
    def empty(cls, network: Network, moves: int) -> Self:
        """Its state while nothing is lit."""
        return cls()

    @classmethod
    def begin(cls, network: Network, state: State, moves: int) -> Self:
        """`empty`, for a feature that depends on a run's layout or its key."""
        return cls.empty(network, moves)

    def open_block(self, now: Array, waiting: Request, following: Request, count: Array) -> Self:
        """As `Departures.open_block`, for a feature that has departures of its own."""
        return self

    def close_block(self) -> Self:
        """As `Departures.close_block`."""
        return self

    def starts(self, network: Network, state: State, routes: FibreRoute, starts: Array) -> Array:
        """Where the request may start on the routes, given where it may without this feature."""
        return starts

    def make_room(
        self, network: Network, state: State, placement: Placement
    ) -> tuple[State, Placement]:
        """Change the network or the placement before that is checked."""
        return state, placement

    def admit(self, network: Network, state: State, lightpath: Lightpath) -> Lightpath:
        """The lightpath that a placement may light. To refuse it, give it no hops."""
        return lightpath

    def establish(
        self, network: Network, light: Light, state: State, lightpath: Lightpath, feasible: Array
    ) -> tuple[State, Outcome]:
        """Serve or block the request, by calling `light` once."""
        return light(state, lightpath, feasible)

    def served(self, network: Network, state: State, outcome: Outcome) -> tuple[State, Outcome]:
        """Follow the spectrum once the request is served or blocked."""
        return state, outcome

    def withdrawn(self, network: Network, state: State) -> State:
        """Take out of the spectrum what `overlaid` lays over it, of which no departure knows."""
        return state

    def elapse(self, network: Network, state: State, until: Array) -> State:
        """Whatever happens between this arrival and the next, in the `withdrawn` spectrum."""
        return state

    def released(self, network: Network, state: State) -> State:
        """Follow the spectrum once the lightpaths that end before the next request are gone."""
        return state

    def overlaid(self, network: Network, state: State) -> State:
        """Close further slots to new lightpaths, until they are `withdrawn` again."""
        return state

    # The rest are no stages of a step.

    def cleared(self, wanted: Array) -> Self:
        """Its state once every lightpath is taken away if `wanted`, and otherwise as it is."""
        return self

    def time_left(self, network: Network, state: State, left: Array) -> Array:
        """The ticks until each slot falls free, given those of the lightpaths' own departures."""
        return left

    def extra_slot_ticks(self, before: State, after: State, outcome: Outcome) -> Array | None:
        """The spectrum that a step commits, less the outcome's slots for the holding time."""
        return None
