"""The two layouts: one replica at a time on a CPU, or many at once under `vmap`."""

from jaxeon.backend.batched import Batched
from jaxeon.backend.interface import Backend, select
from jaxeon.backend.sequential import Sequential

SEQUENTIAL, BATCHED = Sequential(), Batched()


def backend_for(batched: bool) -> Backend:
    """The backend of a layout."""
    return BATCHED if batched else SEQUENTIAL


__all__ = ["BATCHED", "SEQUENTIAL", "Backend", "backend_for", "select"]
