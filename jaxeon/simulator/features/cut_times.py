"""When links are cut and repaired. That depends on a replica's key alone, whatever it serves."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxeon.network import Network
from jaxeon.network.cuts import CutRates
from jaxeon.network.traffic import LONGEST, exponential_ticks
from jaxeon.support.threefry import random_words

_LONGEST_WAIT = LONGEST // 2
_FIRST_STREAM = 2**31  # the traffic's counters stay far under it


def rates_of(network: Network) -> CutRates:
    """Those of a network that is cut."""
    assert network.cuts
    return network.cuts


class CutTimes(NamedTuple):
    """A timer for each cause of `CutRates`.

    One that would outlast the clock rings earlier, to no effect, and is drawn anew. That changes
    nothing, since exponential times have no memory.
    """

    cut: Array  # bool[causes]
    due: Array  # int32[causes]: when its timer rings, in ticks
    changes: Array  # bool[causes]: it is then cut or repaired
    drawn: Array  # uint32[causes]: its timers so far
    next: Array  # int32: the earliest of `due`

    @classmethod
    def first(cls, network: Network, key: Array) -> Self:
        """At time 0, when each cause is cut with the chance that it is in the long run."""
        share = rates_of(network).cut_share
        drawn, now = jnp.zeros(share.shape, jnp.uint32), jnp.int32(0)
        cut = _random_words(key, drawn)[1] < share
        unset = cls(cut, jnp.int32(drawn), jnp.zeros_like(cut), drawn, now)
        return unset._set(network, key, jnp.ones_like(cut))

    def fibres(self, network: Network) -> Array:
        """Those that are cut: bool[fibres]."""
        return (rates_of(network).fibres & self.cut[:, None]).any(0)

    def rung(self, network: Network, key: Array, wanted: Array) -> Self:
        """After the `next` instant's repairs, or its cuts if it has none. Or, unwanted, itself."""
        ringing = wanted & (self.due == self.next)
        ringing &= self.cut | ~(ringing & self.cut).any()
        return self._replace(cut=self.cut ^ (ringing & self.changes))._set(network, key, ringing)

    def _set(self, network: Network, key: Array, which: Array) -> Self:
        rates, now = rates_of(network), self.next
        ticks = exponential_ticks(network.traffic, _random_words(key, self.drawn)[0])
        wait = jnp.float32(jnp.maximum(ticks, 1)) * jnp.where(
            self.cut, rates.cut_for, rates.whole_for
        )
        due = jnp.where(which, now + jnp.int32(wait.clip(1, _LONGEST_WAIT)), self.due)
        changes = jnp.where(which, wait < _LONGEST_WAIT, self.changes)
        return type(self)(self.cut, due, changes, self.drawn + which, now + (due - now).min())


def _random_words(key: Array, drawn: Array) -> tuple[Array, Array]:
    streams = jnp.uint32(_FIRST_STREAM) + jnp.arange(len(drawn), dtype=jnp.uint32)
    return random_words(key, drawn, [streams])[0]
