"""Noise over signal in one span, in km, ps, THz and W.

Each function takes `xp`, which is NumPy for the tables and `jax.numpy` in compiled code. Channels
run along the last axis, and one of no slots is not there.
"""

import math
from typing import Any, NamedTuple

from jaxeon.scenario.physical import SLOT_THZ, Line

_LIGHT = 299_792.458  # nm/ps
_NM = 1550.0
_THZ = _LIGHT / _NM
_PLANCK = 6.62607015e-10  # W/THz²
_CORE_UM2 = math.pi * 4.2**2


class Channels(NamedTuple):
    """Rectangles of signal at one power per slot."""

    first: Any
    slots: Any

    @property
    def centre(self) -> Any:
        """In THz above the start of slot 0, so that float32 keeps the distances between them."""
        return (self.first + self.slots / 2) * SLOT_THZ

    @property
    def width(self) -> Any:
        """In THz."""
        return self.slots * SLOT_THZ


def attenuation(line: Line) -> Any:
    """α, of power, in 1/km."""
    return line.loss_db_per_km * math.log(10) / 10


def density(line: Line) -> Any:
    """G, in W/THz."""
    return 1e-3 * 10 ** (line.dbm_per_slot / 10) / SLOT_THZ


def dispersion(line: Line, centre: Any) -> Any:
    """|β₂| in ps²/km. It has a slope only with Raman scattering."""
    scale = _NM**2 / (2 * math.pi * _LIGHT)
    third = scale**2 * (line.dispersion_slope + 2 * line.dispersion / _NM)
    offset = (line.start_thz - _THZ + centre) * line.raman
    return abs(scale * line.dispersion - 2 * math.pi * third * offset)


def strength(xp: Any, line: Line, centre: Any) -> Any:
    """(γ G)², in (1/km/THz)²."""
    ratio, area = (line.start_thz + centre) / _THZ, line.effective_area_um2
    gamma = line.n2 * (2 * math.pi * 1e24 / _NM) / area
    return (gamma * ratio * (1 + area * xp.log(ratio) / _CORE_UM2) * density(line)) ** 2


def filled(xp: Any, line: Line, km: Any) -> Any:
    """α × the effective length: how near a span is to one without end."""
    return -xp.expm1(-attenuation(line) * km)


def tilt(xp: Any, line: Line, km: Any, width: Any) -> Any:
    """The Raman exponent at a span's end for `width` THz of signal, in 1/THz."""
    return line.raman_gain_slope * density(line) * width * filled(xp, line, km) / attenuation(line)


def amplifier_noise(xp: Any, line: Line, km: Any, centre: Any) -> Any:
    """ASE over signal, if a channel loses no more than the fibre's attenuation."""
    gain = 10 ** ((line.noise_figure_db + line.loss_db_per_km * km) / 10)
    return _PLANCK * (line.start_thz + centre) * gain / density(line)


def raman_loss(xp: Any, line: Line, km: Any, centre: Any, lit: Channels) -> Any:
    """The factor by which a channel at `centre` ends a span weaker for Raman scattering."""
    if not line.raman:
        return 1.0
    total = lit.width.sum(-1, keepdims=True)
    exponent = tilt(xp, line, km, total)
    mean = (lit.width * xp.exp(-exponent * lit.centre)).sum(-1, keepdims=True) / total
    return mean * xp.exp(exponent * centre)


def pumping(line: Line, centre: Any, lit: Channels) -> Any:
    """Semrau's T / α², which is 4 for a channel that neither gains nor loses by Raman."""
    above = centre * lit.width.sum() - (lit.width * lit.centre).sum()
    return (2 - line.raman_gain_slope * density(line) * above / attenuation(line)) ** 2


def poggiolini(xp: Any, line: Line, width: Any, low: Any, high: Any) -> Any:
    """ψ of an endless span, on a channel of `width`, from signal `low` to `high` off its centre."""
    alpha, beta = attenuation(line), dispersion(line, 0)
    kappa = math.pi**2 * beta * width / alpha
    return (xp.arcsinh(kappa * high) - xp.arcsinh(kappa * low)) / (4 * math.pi * beta * alpha)


def _two_decays(function: Any, phase: Any, pumped: Any) -> Any:
    return ((pumped - 1) * function(phase) + (4 - pumped) / 2 * function(phase / 2)) / 3


def self_interference(xp: Any, line: Line, channel: Channels, pumped: Any) -> Any:
    """What a channel does to itself in an endless span, over `strength`."""
    if not line.raman:
        return 16 / 27 * poggiolini(xp, line, channel.width, -channel.width / 2, channel.width / 2)
    alpha, phi = attenuation(line), 1.5 * math.pi**2 * dispersion(line, channel.centre)
    phase = phi * channel.width**2 / (math.pi * alpha)
    return 4 / 9 * math.pi / (phi * alpha) * _two_decays(xp.arcsinh, phase, pumped)


def cross_interference(
    xp: Any, line: Line, width: Any, apart: Any, other: Any, beta: Any, pumped: Any
) -> Any:
    """The same for a channel of the width `other`, centred `apart` THz away."""
    if not line.raman:
        return 32 / 27 * poggiolini(xp, line, width, apart - other / 2, apart + other / 2)
    alpha, phi = attenuation(line), 2 * math.pi**2 * beta * apart
    return 32 / 27 * other / (phi * alpha) * _two_decays(xp.arctan, phi * width / alpha, pumped)


def interference(xp: Any, line: Line, victims: Channels, lit: Channels) -> Any:
    """NLI over signal in an endless span; in a real one, that × `filled`².

    Without Raman scattering it is Poggiolini's (arXiv 1209.0394, equations 120 and 123), and with
    it Semrau, Killey and Bayvel's (JLT 2019). What is lit within a victim is taken as itself.
    """
    centre, width = victims.centre[:, None], victims.width[:, None]
    others = abs(lit.centre - centre) > width / 2
    apart = xp.where(others, abs(lit.centre - centre), 1)
    beta, pumped = dispersion(line, (lit.centre + centre) / 2), pumping(line, lit.centre, lit)
    cross = cross_interference(xp, line, width, apart, lit.width, beta, pumped)
    own = self_interference(xp, line, victims, pumping(line, victims.centre, lit))
    return strength(xp, line, victims.centre) * (own + xp.where(others, cross, 0).sum(-1))


def span_noise(xp: Any, line: Line, km: Any, victims: Channels, lit: Channels) -> tuple[Any, Any]:
    """ASE and NLI over signal in a span of `km`, or in each of an array [spans, 1]."""
    ase = amplifier_noise(xp, line, km, victims.centre)
    nli = filled(xp, line, km) ** 2 * interference(xp, line, victims, lit)
    return ase * raman_loss(xp, line, km, victims.centre, lit), nli
