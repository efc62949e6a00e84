"""What a run tells of a physical layer: why requests were blocked, and how the rest were lit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxeon.network import Network
from jaxeon.physical import links, noise
from jaxeon.physical.noise import Channels
from jaxeon.simulator import Outcome, State
from jaxeon.simulator.features.qot_state import by_row
from jaxeon.support.loops import total
from jaxeon.support.statistics import mean_interval


@dataclass(frozen=True)
class Signals:
    """The part of a `Result` that only a physical layer has. The blockings add up to its own."""

    spectrum_blocking: float
    spectrum_blocking_ci: float | None
    quality_blocking: float
    quality_blocking_ci: float | None
    carried_tbps: float
    carried_tbps_ci: float | None
    formats: dict[str, float]  # by Gb/s per slot: the share of the lightpaths


def _rates(network: Network) -> list[int]:
    assert network.scenario.physical
    return [rate for _, rate in links.limits(network.scenario.physical)]


def totals(
    network: Network, accepted: Array, rates: Array, size: Array, ticks: Array
) -> dict[str, Array]:
    """Sums over a block of outcomes, and their requests. A row of no `size` is no request."""
    return {
        "poor": ((rates == 0) & (size > 0)).sum(),
        "formats": (accepted & (rates == jnp.array(_rates(network))[:, None])).sum(-1),
        "volume": total(size * ticks * accepted),
    }


def summarise(
    network: Network, sums: Mapping[str, np.ndarray], requests: int, confidence: float
) -> Signals:
    """From each replica's `totals`."""
    figures: dict[str, Any] = {}
    for name, samples in {
        "spectrum_blocking": (requests - sums["accepted"] - sums["poor"]) / requests,
        "quality_blocking": sums["poor"] / requests,
        "carried_tbps": sums["volume"] / np.maximum(sums["ticks"], 1) / 1e6,
    }.items():
        figures[name], figures[f"{name}_ci"] = mean_interval(samples, confidence)
    shares = (sums["formats"].sum(0) / max(sums["accepted"].sum(), 1)).tolist()
    names = (f"{rate / 1000:g}" for rate in _rates(network))
    return Signals(**figures, formats=dict(zip(names, shares, strict=True)))


def gsnr_of(network: Network, after: State, outcome: Outcome) -> Array:
    """The GSNR in dB of the lightpath that has just been lit. Under `full`, its worst."""
    scenario, (fibres, _, _), line = network.scenario, outcome.route, network.scenario.physical
    assert line
    on_links = fibres // network.fibres_per_link
    if not (network.optics and (light := after.light)):
        band = sum(outcome.first_slot >= band.start for band in scenario.bands) - 1
        by_hop = links.UNIT * jnp.asarray(links.full_load_noise(scenario))[on_links, band]
        return -10 * jnp.log10(jnp.where(outcome.route.real, by_hop, 0).sum())

    optics, core, slot = network.optics, outcome.core, jnp.arange(scenario.slots)
    own = Channels(outcome.first_slot[None], (outcome.slots - scenario.guard)[None])
    counts, km = jnp.array([links.spans(line, km) for km in scenario.topology.km]).T
    coupling, beside = jnp.float32(links.coupling(scenario)), jnp.array(links.adjacency(scenario))

    def on_hop(fibre: Array, link: Array) -> Array:
        widths = by_row(light.row[fibre, core], optics.widths) * (light.owner[fibre, core] >= 0)
        ase, nli = noise.span_noise(jnp, line, km[link], own, Channels(slot, widths))
        lit_cores = ((light.power[fibre] > 0) & beside[core, :, None]).sum(0)
        worst = jnp.where((slot >= own.first) & (slot < own.first + own.slots), lit_cores, 0).max()
        return counts[link] * (ase + nli)[0] + coupling[link] * worst

    by_hop = jax.vmap(on_hop)(fibres, on_links)
    return -10 * jnp.log10(jnp.where(outcome.route.real, by_hop, 0).sum())
