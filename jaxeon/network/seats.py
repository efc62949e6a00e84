"""What grooming needs to know of a scenario: how many requests one lightpath may have to carry."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import numpy as np
from jax import Array

from jaxeon.errors import InputError
from jaxeon.network.routes import RouteBuilder
from jaxeon.scenario import Scenario

_MOST_SEATS = 100_000_000  # in the whole network


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Seating:
    """A lightpath has a seat for each request that it carries."""

    seats: int = field(metadata={"static": True})  # no lightpath needs more
    least_width: Array  # int32: slots, guard included


def build_seating(scenario: Scenario, sizes: Sequence[int]) -> Seating:
    """For requests of those sizes, in the unit of `Request.size`."""
    rates = RouteBuilder(scenario).formats[:, 1].astype(np.int64)
    widths = np.clip(-(-max(sizes) // rates) + scenario.guard, scenario.least_width, scenario.slots)
    capacity = int(((widths - scenario.guard) * rates).max())
    seats = max(capacity // min(sizes), 1)
    if capacity >= 2**31 or seats * scenario.fibres * scenario.cores * scenario.slots > _MOST_SEATS:
        raise InputError(
            f"grooming: a lightpath could carry {seats:,} of the smallest demands, too many for a "
            "network of this size; raise the smallest demand, or lower lightpath_slots"
        )
    return Seating(seats, jax.device_put(np.int32(scenario.least_width)))
