"""Estimates of what any policy could reach, run in a sweep as policies are. They are no bounds."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxeon.errors import InputError
from jaxeon.eval.estimates.cuts import tightest_cuts
from jaxeon.eval.points.worker import Totals
from jaxeon.network import Network
from jaxeon.network.traffic import Stream, demand_shares, pair_shares
from jaxeon.registry import ESTIMATES
from jaxeon.simulator.figures import FIGURES
from jaxeon.simulator.rollout import replica_key
from jaxeon.simulator.rules import upcoming
from jaxeon.support.parallel import core_count, in_threads

_BLOCK = 4096


def is_estimate(source: object) -> bool:
    """Whether it names one of the estimates."""
    return str(source) in ESTIMATES


class Estimation:
    """Takes the place of a `Simulation`, and sees the same requests. It runs on the host."""

    devices, figures = 1, FIGURES

    def __init__(self, name: str, network: Network, replicas: int) -> None:
        scenario = network.scenario
        if scenario.physical:
            raise InputError(f"policy: {name} knows only reaches, not a physical layer")
        if scenario.beyond_plain:
            raise InputError(f"policy: {name} cannot be combined with {scenario.beyond_plain}")
        from jaxeon.eval.estimates import relaxations  # Numba takes a second to import
        from jaxeon.multidomain.layers import empty_band

        self._network, self._replicas = network, replicas
        self._sizes, failed = np.unique(network.traffic.sizes), np.asarray(network.failed)
        fibres, hops, rates = (np.concatenate(np.asarray(x, np.int64)) for x in network.routes)
        widths = -(-self._sizes // rates[..., None]) + scenario.guard
        widths = np.maximum(widths, scenario.lightpath_slots)
        self._extra: np.ndarray
        self._loop: Any
        if name == "repacking-estimate":
            self._loop, band = relaxations.with_repacking, empty_band(scenario.slots)
            self._spare = self._extra = np.tile(band * ~failed[:, None], (scenario.cores, 1, 1))
            hops = hops * (widths[..., 0] <= scenario.slots)
        else:  # of each pair's paths, only the best format's counts
            best = np.arange(len(hops))[:, None], (rates * (hops > 0)).argmax(1)[:, None]
            fibres, hops, widths = fibres[best], hops[best], widths[best]
            sizes = np.searchsorted(self._sizes, network.traffic.sizes)
            mean = widths[:, 0, sizes] @ demand_shares(scenario) * (hops[:, 0] > 0)
            shares = pair_shares(scenario)
            crossing, self._spare = tightest_cuts(network, shares * mean.reshape(shares.shape))
            self._loop, self._extra = relaxations.through_cuts, np.concatenate(crossing)
        self._tables = relaxations.Tables(*map(np.ascontiguousarray, (fibres, hops, widths)))
        self._held = relaxations.Held
        self._replica(1.0, (0, 1), 0, 0, lambda n: None)

    def run(
        self, load: float, requests: int, warmup: int, seed: int, advanced: Callable[[int], None]
    ) -> Totals:
        """As `Simulation.run`."""
        rows = in_threads(
            lambda replica: self._replica(load, (warmup, requests), seed, replica, advanced),
            list(range(self._replicas)),
            core_count(),
        )
        return {name: np.array([row[name] for row in rows], np.float64) for name in rows[0]}

    def _replica(
        self,
        load: float,
        phases: tuple[int, int],
        seed: int,
        replica: int,
        advanced: Callable[[int], None],
    ) -> dict[str, float]:
        scenario, key = self._network.scenario, replica_key(np.uint32(seed), replica)
        stream = Stream(jax.random.key_data(key), np.zeros(2, np.uint32), np.float32(load))  # type: ignore[arg-type]
        most = min(scenario.fibres * scenario.cores * scenario.slots, sum(phases)) + 1
        held = self._held(np.zeros(3, np.int64), np.zeros((most, 6), np.int64), self._spare.copy())
        for phase in phases:  # the totals of the last are kept
            totals: dict[str, float] = {}
            for done in range(0, phase, _BLOCK):
                count = min(_BLOCK, phase - done)
                drawn = upcoming(self._network, stream, _BLOCK)
                source, target, size, _, gap, duration, _, interval = (
                    np.asarray(x, np.int64)[:count] for x in drawn
                )
                pairs, outcomes = (
                    source * len(scenario.topology.nodes) + target,
                    np.zeros((count, 2), np.int64),
                )
                rows = np.stack([pairs, np.searchsorted(self._sizes, size), gap, duration], 1)
                use = self._loop(self._tables, held, rows, outcomes, self._extra)
                hops, stream = outcomes[:, 0], stream.skip(count)
                sums = {"accepted": hops > 0, "hops": hops, "offered": size, "ticks": interval}
                sums |= {"blocked": hops == 0, "refused": size[hops == 0], "slot_ticks": use}
                for name, values in (sums | {"requests": count}).items():
                    totals[name] = totals.get(name, 0) + np.sum(values)
                advanced(count)
        return totals
