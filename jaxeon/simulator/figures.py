"""The figures of a run. Each is declared once, and its sums, interval and columns follow."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon.network import Network
from jaxeon.network.traffic import Request
from jaxeon.support.loops import total

Note = Callable[..., Any]
"""`(network, before, after, outcome)` → a number, or a few, that are kept of each request."""


class Served(NamedTuple):
    """A block of requests that has been served. Arrays have an entry each, and then zeros."""

    counted: Array  # bool: it is a request, and not filling
    request: Request
    ticks: Array  # float32: until the next arrival
    hops: Array  # float32: 0 if it was blocked
    slots: Array  # float32: guard included
    notes: dict[str, Any]
    state: Any  # the `State` in which the block ended

    def noted(self, note: Note) -> Any:
        """What a figure's `note` gave."""
        return self.notes[note.__name__]


Amount = Callable[[Network, Served], Array]
"""What is summed over a run, the requests along the last axis. Its sum goes by its `__name__`."""


def requests(network: Network, served: Served) -> Array:
    """1 for each request."""
    return served.counted


class Figure(NamedTuple):
    """In each replica, the sum of `amount` over the sum of `per`, times `scale`."""

    name: str
    heading: str  # of its column and its axis
    amount: Amount
    per: Amount = requests
    scale: Callable[[Network], float] | None = None  # on the host
    note: Note | None = None  # what the amounts need of each request, beyond `Served`
    sampled: bool = False  # it looks at the state, so blocks must be short
    complement: bool = False  # it is 1 less that, which keeps the digits of a figure near 1


def accepted(network: Network, served: Served) -> Array:
    """1 for each request that was given a lightpath."""
    return served.hops > 0


def blocked(network: Network, served: Served) -> Array:
    """1 for each that was not."""
    return served.counted & (served.hops == 0)


def hops(network: Network, served: Served) -> Array:
    """The links of its lightpath."""
    return served.hops


def offered(network: Network, served: Served) -> Array:
    """Its demand."""
    return served.request.size


def refused(network: Network, served: Served) -> Array:
    """Its demand, if it was blocked."""
    return jnp.where(served.hops > 0, 0, served.request.size)


def volume(network: Network, served: Served) -> Array:
    """Its demand times its holding time, if it was accepted."""
    request = served.request
    return jnp.float32(request.size) * jnp.float32(request.duration) * accepted(network, served)


def _extra_slot_ticks(network: Network, before: Any, after: Any, outcome: Any) -> Any:
    return [feature.extra_slot_ticks(before, after, outcome) for feature in after.features]


def slot_ticks(network: Network, served: Served) -> Array:
    """All the spectrum that it commits. What falls outside the measured time is corrected for."""
    extras = (extra for extra in served.noted(_extra_slot_ticks) if extra is not None)
    return sum(extras, served.hops * served.slots * jnp.float32(served.request.duration))


def ticks(network: Network, served: Served) -> Array:
    """The time until the next request."""
    return served.ticks


def per_slot(network: Network) -> float:
    """1 over the slots that are in service."""
    return 1 / int(np.bitwise_count(network.in_service).sum())


FIGURES = (
    Figure("blocking", "Request blocking", blocked),
    Figure("bandwidth_blocking", "Bandwidth blocking", refused, offered),
    Figure("utilization", "Spectrum utilization", slot_ticks, ticks, per_slot, _extra_slot_ticks),
    Figure("mean_hops", "Mean hops", hops, accepted),
)
"""Those of every run."""


def block_sums(figures: Iterable[Figure], network: Network, served: Served) -> dict[str, Array]:
    """The sum over one block of each amount that the figures need."""
    amounts = {amount for figure in figures for amount in (figure.amount, figure.per)}
    by_name = sorted(amounts, key=lambda amount: amount.__name__)
    values = {amount.__name__: amount(network, served) for amount in by_name}
    assert len(values) == len(amounts), "two amounts have the same name"
    return {
        name: x.sum(-1) if x.dtype == bool else total(jnp.float32(x)) for name, x in values.items()
    }
