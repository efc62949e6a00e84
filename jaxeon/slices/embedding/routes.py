"""Candidate paths and the slots that each rate needs on them (the paper's section III-B)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxeon import spectrum
from jaxeon.backend import BATCHED, SEQUENTIAL, Backend
from jaxeon.network.paths import Path, links_of, metres
from jaxeon.slices.embedding.reach import ReachTable, megabits
from jaxeon.topology import Topology

_BY_PAIR = ("links", "hops", "widths", "divided")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Routes:
    """The tables that the compiled code reads. A route is one of a node pair's candidate paths."""

    links: Array  # int32[pairs, routes, most hops]
    hops: Array  # int32[pairs, routes]; 0 where a pair has fewer routes
    rates: Array  # int32[rates]: the reach table's, in Mb/s, rising
    widths: Array  # int32[pairs, routes, rates + 1]: `spectrum.NONE` out of reach, and at the end
    divided: Array  # int32[pairs, routes, rates]: see `_fewest_divided`
    slots: int = field(metadata={"static": True})
    widest: int = field(metadata={"static": True})  # a bound on any split's slots
    backend: Backend = SEQUENTIAL

    def for_batches(self) -> "Routes":
        """The tables for the batched backend, without the padding that it would work through."""
        arrays = {name: np.asarray(getattr(self, name)) for name in _BY_PAIR}
        arrays["links"] = arrays["links"][..., : arrays["hops"].max()]
        pairs = np.count_nonzero(arrays["hops"][:, 0])
        cut: dict[str, Any] = {name: array[:pairs] for name, array in arrays.items()}
        return replace(self, **jax.device_put(cut), backend=BATCHED)


def path_lengths(topology: Topology, paths: Sequence[Path]) -> list[float]:
    """Each path's length in km, summed in whole metres so that a reach is met exactly."""
    lengths = dict(zip(topology.links, metres(topology), strict=True))
    return [sum(lengths[link] for link in links_of(path)) / 1000 for path in paths]


def padded(size: int, least: int) -> int:
    """The next power of two, so that inputs of like size share their compiled code."""
    return max(least, 1 << (size - 1).bit_length())


def _fewest_divided(rates: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """A bound on the slots of two splits on a route, if they carry from each rate to the next."""
    fewest = [
        widths[..., : index + 1] + widths[..., rates.searchsorted(rate - rates[: index + 1])]
        for index, rate in enumerate(rates)
    ]
    return np.stack([sums.min(-1) for sums in fewest], -1)


def build_routes(
    topology: Topology,
    candidates: Sequence[Sequence[Path]],
    table: ReachTable,
    slots: int,
    widest: int = 1,
) -> Routes:
    """The tables for each pair's `candidates`. `widest` is the widest split that is lit already."""
    paths = [path for row in candidates for path in row]
    shape = (padded(len(candidates), 256), max(map(len, candidates), default=1))
    places = [(pair, route) for pair, row in enumerate(candidates) for route in range(len(row))]
    rows = np.array([(megabits(row.gbps), row.slots, row.reach_km) for row in table]).reshape(-1, 3)
    rates = np.unique(rows[:, 0]) if table else np.ones(1)
    able = (rows[:, 0] >= rates[:, None]) & (rows[:, 1] <= slots)
    links = np.zeros((*shape, padded(max(map(len, paths), default=1), 16)), np.int32)
    hops = np.zeros(shape, np.int32)
    widths = np.full((*shape, len(rates) + 1), spectrum.NONE, np.int32)
    numbers = {link: number for number, link in enumerate(topology.links)}
    for place, path, km in zip(places, paths, path_lengths(topology, paths), strict=True):
        hops[place] = len(path) - 1
        links[place][: len(path) - 1] = [numbers[link] for link in links_of(path)]
        needed = np.where(able & (rows[:, 2] >= km), rows[:, 1], spectrum.NONE)
        widths[place][:-1] = needed.min(1, initial=spectrum.NONE)
    widest = max(widest, int(widths.max(where=widths < spectrum.NONE, initial=1)))
    arrays = {"links": links, "hops": hops, "rates": rates.astype(np.int32), "widths": widths}
    arrays["divided"] = _fewest_divided(rates, widths)
    return Routes(**jax.device_put(arrays), slots=slots, widest=padded(widest, 8))
