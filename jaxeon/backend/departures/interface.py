"""What every store of departures offers."""

from abc import ABC, abstractmethod

from jax import Array
from jax.typing import ArrayLike

from jaxeon.network import Lightpath, Network
from jaxeon.network.traffic import Request


class Departures(ABC):
    """When each lightpath ends. A store is a pytree, and none can overflow.

    Its methods light and free the spectrum too: `used` is uint32[fibres, cores, words], as is
    `in_service`. Times are in ticks, on a clock that wraps round.
    """

    @property
    def accepting(self) -> ArrayLike:
        """Whether anything may be added or removed. In the idle steps of a block it may not."""
        return True

    def open_block(
        self, lit: Array, now: Array, waiting: Request, following: Request, count: Array
    ) -> "Departures":
        """The store for `count` steps, which serve the waiting request and those that follow.

        It is then known which arrival each departure precedes. Each step must release once.
        """
        return self

    def close_block(self, used: Array) -> "Departures":
        """The store as it is kept between blocks."""
        return self

    @abstractmethod
    def add(
        self, network: Network, used: Array, lightpath: Lightpath, end: Array
    ) -> tuple["Departures", Array]:
        """Light the slots until `end`. A route of no hops changes nothing."""

    def remove(self, used: Array, slots: Array, end: Array) -> tuple["Departures", Array]:
        """Free a lightpath's `slots`, in the shape of `used`, before its `end`."""
        raise TypeError("only departures that are kept by slot can be removed")

    def prolong(
        self, network: Network, used: Array, lightpath: Lightpath, end: Array, later: Array
    ) -> tuple["Departures", Array]:
        """Have a lit lightpath end `later`. Its route may be reversed, or have no hops to idle."""
        store, used = self.remove(used, lightpath.footprint(network).occupied(network), end)
        return store.add(network, used, lightpath, later)

    def release_early(
        self, used: Array, in_service: Array, instant: Array
    ) -> tuple["Departures", Array]:
        """`release` up to an instant within a step, which must still release once after it."""
        return self.release(used, in_service, instant)

    @abstractmethod
    def release(self, used: Array, in_service: Array, now: Array) -> tuple["Departures", Array]:
        """Free the slots of every lightpath that ends at or before `now`."""

    def cleared(self, wanted: Array) -> "Departures":
        """The store for a spectrum with no lightpath if `wanted`, and otherwise as it is."""
        return self

    @abstractmethod
    def slot_ends(self, network: Network, used: Array) -> Array:
        """The end of the lightpath on each used slot: int32[fibres, cores, slots]."""

    def with_slot_ends(self, ends: Array) -> "Departures":
        """The store with other `slot_ends`."""
        raise TypeError("only departures that are kept by slot can be given other ends")
