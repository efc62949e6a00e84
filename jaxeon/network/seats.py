"""What grooming needs to know of a scenario: how many requests one lightpath may have to carry."""

from collections.abc import Sequence

import numpy as np

from jaxeon.errors import InputError
from jaxeon.network.routes import RouteBuilder
from jaxeon.scenario import Scenario

_MOST_SEATS = 100_000_000  # in the whole network


def most_seats(scenario: Scenario, sizes: Sequence[int]) -> int:
    """The most requests of those sizes, in the unit of `Request.size`, on one lightpath."""
    rates = RouteBuilder(scenario).formats[:, 1].astype(np.int64)
    widths = np.clip(
        -(-max(sizes) // rates) + scenario.guard, scenario.lightpath_slots, scenario.slots
    )
    capacity = int(((widths - scenario.guard) * rates).max())
    seats = max(capacity // min(sizes), 1)
    if capacity >= 2**31 or seats * scenario.fibres * scenario.cores * scenario.slots > _MOST_SEATS:
        raise InputError(
            f"grooming: a lightpath could carry {seats:,} of the smallest demands, too many for a "
            "network of this size; raise the smallest demand, or lower lightpath_slots"
        )
    return seats
