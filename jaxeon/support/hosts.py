"""Running as one of several processes, joined by `jax.distributed`."""

import jax
import numpy as np
from jax.experimental import multihost_utils


def is_main_process() -> bool:
    """Whether this is the one process that prints and writes."""
    return jax.process_index() == 0


def sum_over_processes(values: np.ndarray) -> np.ndarray:
    """The sum of every process's float64 array, in full precision."""
    if jax.process_count() == 1:
        return values
    words = multihost_utils.process_allgather(np.ascontiguousarray(values).view(np.uint32))
    return np.ascontiguousarray(words).view(np.float64).sum(0)
