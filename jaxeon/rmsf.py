"""Root mean square fragmentation (Johari et al., IEEE TNSM 2023, equations 1 and 2)."""

import jax.numpy as jnp
from jax import Array

from jaxeon import spectrum

__all__ = ["link_rmsf", "network_rmsf"]


def free_run_counts(used: Array, slots: int) -> tuple[Array, Array, Array]:
    """All that RMSF needs to know of each row: uint32[..., words] → three of int32[...].

    They are the number of maximal free runs, the sum of their squared lengths, and the highest
    used slot counted from 1.
    """
    free = spectrum.complement(used, slots)
    squares = (spectrum.run_lengths(free) ** 2).sum(-1, dtype=jnp.int32)
    return spectrum.count(spectrum.run_starts(free)), squares, spectrum.highest(used) + 1


def rmsf_of_counts(runs: Array, squares: Array, top: Array) -> Array:
    """Equation 2 from what `free_run_counts` gives."""
    return top * runs * jnp.sqrt(runs / jnp.maximum(squares, 1))


def link_rmsf(used: Array, slots: int) -> Array:
    """Equation 2: highest used slot × free runs / their root mean square length.

    uint32[..., words] → float32[...]. An empty link and a full one score 0.
    """
    return rmsf_of_counts(*free_run_counts(used, slots))


def network_rmsf(used: Array, slots: int) -> Array:
    """Equation 1: the links' mean RMSF × the highest slot used on any / `slots`.

    uint32[links, words] → a float32 scalar.
    """
    runs, squares, top = free_run_counts(used, slots)
    return rmsf_of_counts(runs, squares, top).mean() * top.max() / slots
