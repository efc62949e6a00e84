"""A scenario's links as noise over signal, worked out once on the host.

Noise is counted in whole units, so that it adds up alike in any order and on any device.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from jaxeon.physical import noise
from jaxeon.physical.noise import Channels
from jaxeon.scenario.model import Scenario
from jaxeon.scenario.physical import Physical

UNIT = 2.0**-22
MOST = 2**22 + 1
"""A link that adds so much noise carries no format. Its noise is counted no further."""

_PLACES, _WIDTHS = 97, (1, 2, 4, 8, 32)  # noise is smooth in both, so these hold its worst


def in_units(ratio: np.ndarray) -> np.ndarray:
    """Noise over signal as int32, rounded up."""
    return np.minimum(np.ceil(ratio / UNIT), MOST).astype(np.int32)


def limits(physical: Physical, spare_db: float = 0) -> list[tuple[int, int]]:
    """Each format's (most noise, Mb/s per slot), the slowest first."""
    return [
        (int(10 ** (-(snr_db + physical.margin_db + spare_db) / 10) / UNIT), round(rate * 1000))
        for snr_db, rate in sorted(physical.formats, key=lambda row: row.gbps_per_slot)
    ]


def spans(physical: Physical, km: float) -> tuple[int, float]:
    """A link as the fewest equal spans: how many, and the length of one."""
    count = max(math.ceil(round(km / physical.span_km, 9)), 1)
    return count, km / count


def over_spans(scenario: Scenario, in_one: Callable[[float], np.ndarray]) -> np.ndarray:
    """For each link, `in_one(km of a span)` × its spans: [links, ...]."""
    assert scenario.physical
    cut = [spans(scenario.physical, km) for km in scenario.topology.km]
    each = {km: in_one(km) for km in {km for _, km in cut}}
    return np.array([count * each[km] for count, km in cut])


def coupling(scenario: Scenario) -> np.ndarray:
    """What one lit neighbouring core adds on each link: float64[links]."""
    level = scenario.physical and scenario.physical.crosstalk_db_per_km
    return np.array(scenario.topology.km) * (10 ** (level / 10) if level else 0)


def adjacency(scenario: Scenario) -> np.ndarray:
    """Which cores disturb each other: bool[cores, cores]."""
    assert scenario.physical
    beside = np.zeros((scenario.cores,) * 2, bool)
    for one, other in scenario.physical.neighbours(scenario.cores):
        beside[one, other] = beside[other, one] = True
    return beside


def every_slot(scenario: Scenario) -> Channels:
    """All the slots of all bands, each as a channel."""
    first = np.concatenate(scenario.bands)
    return Channels(first, np.ones_like(first))


@lru_cache(maxsize=8)
def full_load_noise(scenario: Scenario) -> np.ndarray:
    """Each link's noise in the worst place of each band, with all lit: int32[links, bands]."""
    line, lit = scenario.physical, every_slot(scenario)
    assert line

    def worst_in(band: range) -> np.ndarray:
        widths = np.minimum(_WIDTHS, len(band))
        first = np.linspace(band.start, band.stop - widths, _PLACES).round()
        places = Channels(first.ravel(), np.tile(widths, _PLACES))
        endless = noise.interference(np, line, places, lit)

        def in_one(km: float) -> np.ndarray:
            ase = noise.amplifier_noise(np, line, km, places.centre)
            ase = ase * noise.raman_loss(np, line, km, places.centre, lit)
            return (ase + noise.filled(np, line, km) ** 2 * endless).max()

        return over_spans(scenario, in_one)

    crosstalk = coupling(scenario) * adjacency(scenario).sum(1).max()
    return in_units(np.stack([worst_in(band) + crosstalk for band in scenario.bands], -1))
