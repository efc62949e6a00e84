"""The physical layer in plain Python and SI units, and a check of a replay against it.

It shares no code with jaxeon, and knows only the default line.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

SLOT, PLANCK, LIGHT, METRES = 12.5e9, 6.62607015e-34, 299_792_458, 1550e-9
ALPHA, AREA, FIGURE = 0.2e-3 * math.log(10) / 10, 83e-12, 10**0.5
BETA2 = 16.7e-6 * METRES**2 / (2 * math.pi * LIGHT)
BETA3 = (METRES / (2 * math.pi * LIGHT)) ** 2 * (METRES**2 * 58 + 2 * METRES * 16.7e-6)
RAMAN = 0.028e-15
NEEDS = {25: 6.8, 50: 9.8, 75: 13.7, 100: 16.5, 125: 19.5, 150: 22.5}


def span_noise(metres, own, channels, density, raman):
    """Noise over signal for one (centre, width) among `channels`, which hold it."""
    f = own[0]
    ratio = f * METRES / LIGHT
    gamma = 2 * math.pi * 2.6e-20 / (METRES * AREA) * ratio
    gamma *= 1 + AREA * math.log(ratio) / (math.pi * 4.2e-6**2)
    ase, filled = (
        PLANCK * f * FIGURE * math.exp(ALPHA * metres) / density,
        -math.expm1(-ALPHA * metres),
    )
    nli = semrau(own, channels, density) if raman else poggiolini(own, channels)
    if raman:
        total = sum(width for _, width in channels)
        tilt = RAMAN * density * total * filled / ALPHA
        ase *= sum(width * math.exp(tilt * (f - other)) for other, width in channels) / total
    return ase + (gamma * density * filled) ** 2 * nli


def poggiolini(own, channels):
    kappa, total = math.pi**2 * BETA2 * own[1] / ALPHA, 0
    for f, b in channels:
        edges = math.asinh(kappa * (f - own[0] + b / 2)) - math.asinh(kappa * (f - own[0] - b / 2))
        total += (16 if (f, b) == own else 32) / 27 * edges / (4 * math.pi * BETA2 * ALPHA)
    return total


def semrau(own, channels, density):
    power, moment = sum(b for _, b in channels), sum(f * b for f, b in channels)
    total, width = 0, own[1]
    for f, b in channels:
        t = (2 * ALPHA - RAMAN * density * (f * power - moment)) ** 2
        weights = {ALPHA: (t - ALPHA**2) / ALPHA, 2 * ALPHA: (4 * ALPHA**2 - t) / (2 * ALPHA)}
        beta = BETA2 - 2 * math.pi * BETA3 * ((f + own[0]) / 2 - LIGHT / METRES)
        if (f, b) == own:
            phi = 1.5 * math.pi**2 * beta
            terms = sum(w * math.asinh(phi * b**2 / (math.pi * a)) for a, w in weights.items())
            total += 4 / 9 * math.pi / (phi * 3 * ALPHA**2) * terms
        else:
            phi = 2 * math.pi**2 * abs(f - own[0]) * beta
            terms = sum(w * math.atan(phi * width / a) for a, w in weights.items())
            total += 32 / 27 * b / (phi * 3 * ALPHA**2) * terms
    return total


class Lightpath(NamedTuple):
    fibres: tuple
    core: int
    signal: range
    rate: float
    end: float


class Checker:
    def __init__(self, scenario, graph, adjacent=()):
        self.scenario, self.line, self.graph = scenario, scenario.physical, graph
        self.adjacent = {pair for a, b in adjacent for pair in ((a, b), (b, a))}
        self.lit = []

    def lightpath(self, path, core, first, gbps, rate, end=0):
        hops = itertools.pairwise(path)
        fibres = tuple(
            h if self.scenario.spectrum == "directed" else tuple(sorted(h)) for h in hops
        )
        return Lightpath(fibres, core, range(first, first + math.ceil(gbps / rate)), rate, end)

    def channel(self, signal):
        return self.line.start_thz * 1e12 + (signal[0] + len(signal) / 2) * SLOT, len(signal) * SLOT

    def gsnr(self, own, lit):
        noise, density = 0, 1e-3 * 10 ** (self.line.dbm_per_slot / 10) / SLOT
        for fibre in own.fibres:
            km, here = self.graph.edges[fibre]["length_km"], [p for p in lit if fibre in p.fibres]
            channels = [self.channel(p.signal) for p in here if p.core == own.core]
            spans, mine = math.ceil(km / 80), self.channel(own.signal)
            noise += spans * span_noise(1000 * km / spans, mine, channels, density, self.line.raman)
            beside = [p.signal for p in here if (own.core, p.core) in self.adjacent]
            if worst := max(sum(slot in signal for signal in beside) for slot in own.signal):
                noise += km * 10 ** (self.line.crosstalk_db_per_km / 10) * worst
        return -10 * math.log10(noise)

    def spare(self, own, lit):
        return self.gsnr(own, lit) - NEEDS[own.rate] - self.line.margin_db

    def fits(self, new):
        def block(path):
            return set(range(path.signal[0], path.signal.stop + self.scenario.guard))

        near = [p for p in self.lit if p.core == new.core and set(p.fibres) & set(new.fibres)]
        inside = any(block(new) <= set(band) for band in self.scenario.bands)
        return inside and not any(block(new) & block(other) for other in near)

    def best(self, path, core, first, gbps, doubt):
        """The lightpath in the best format that fits and has its headroom and `doubt` more."""
        for rate in sorted(NEEDS, reverse=True):
            new = self.lightpath(path, core, first, gbps, rate)
            if (
                self.fits(new)
                and self.spare(new, [*self.lit, new]) >= self.line.headroom_db + doubt
            ):
                return new
        return None

    def harmless(self, new, doubt):
        near = [p for p in self.lit if set(p.fibres) & set(new.fibres)]
        return all(self.spare(p, [*self.lit, new]) >= doubt for p in near)

    def replay(self, trace, rows, doubt, on_block=None):
        """Check every row. The format must be the best that has `doubt` dB more than it needs."""
        seen = defaultdict(int)
        for number, row in enumerate(rows):
            now, gbps = trace.arrival[number], trace.demand[number]
            for gone in sorted((p for p in self.lit if p.end <= now), key=lambda p: p.end):
                self.lit.remove(gone)
                assert not self.line.raman or all(self.spare(p, self.lit) > -1e-3 for p in self.lit)
            if row["accepted"] == "0":
                assert row["gsnr_db"] == row["gbps_per_slot"] == ""
                seen[
                    on_block(trace.source[number], trace.target[number], gbps) if on_block else 0
                ] += 1
                continue
            place = row["path"].split(">"), int(row["core"]), int(row["first_slot"]), gbps
            new = self.lightpath(*place, float(row["gbps_per_slot"]), now + trace.holding[number])
            assert int(row["slots"]) == len(new.signal) + self.scenario.guard
            assert self.fits(new)
            assert abs(self.gsnr(new, [*self.lit, new]) - float(row["gsnr_db"])) < 0.003
            assert self.spare(new, [*self.lit, new]) > self.line.headroom_db - 1e-3
            assert (best := self.best(*place, doubt)) is None or new.rate >= best.rate
            assert self.harmless(new, -1e-3)
            self.lit.append(new)
            seen[new.rate] += 1
        return seen
