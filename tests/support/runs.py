"""Runs of the awkward scenarios of `released/write_decisions.py`, which tests share."""

import functools

import jax
import pytest

from jaxeon.simulator.compiling import Runner
from tests.released.write_decisions import arguments, replicas

LAYOUTS = pytest.mark.parametrize("batched", [False, True], ids=["sequential", "batched"])


@functools.cache
def served(setting, name, batched):
    """The requests and their outcomes. Each field is [replicas, blocks, requests, ...]."""
    network, policy, load = arguments(setting, name)
    return jax.device_get(Runner(network, policy).bind(replicas, batched)(load))
