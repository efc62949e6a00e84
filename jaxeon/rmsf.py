"""Root mean square fragmentation, as Johari et al. (IEEE TNSM 2023) use it."""

import jax.numpy as jnp
from jax import Array

from jaxeon import spectrum

__all__ = ["link_rmsf", "network_rmsf"]


def free_blocks(used: Array, slots: int) -> tuple[Array, Array]:
    """The number of free blocks in each row, and the sum of their squared lengths: int32[...]."""
    free, zero = spectrum.complement(used, slots), jnp.zeros(used.shape[:-1], jnp.int32)
    squares = spectrum.fold_runs(free, lambda total, _, length: total + length * length, zero)
    return spectrum.count(spectrum.run_starts(free)), squares


def rmsf(top: Array, blocks: Array, squares: Array) -> Array:
    """Equation 2 from the highest used slot, counted from 1, and the figures of `free_blocks`."""
    return top * blocks * jnp.sqrt(blocks / jnp.maximum(squares, 1))


def link_rmsf(used: Array, slots: int) -> Array:
    """Equation 2: uint32[..., words] → float32[...]. An empty or a full link scores 0."""
    return rmsf(spectrum.highest(used) + 1, *free_blocks(used, slots))


def network_rmsf(used: Array, slots: int) -> Array:
    """Equation 1: the links' mean, times the highest used slot's share of the band."""
    return link_rmsf(used, slots).mean(-1) * (spectrum.highest(used).max(-1) + 1) / slots
