"""Runs of the awkward scenarios of `released/write_decisions.py`, which tests share."""

import functools

import jax
import numpy as np
import pytest

from jaxeon.backend import backend_for
from jaxeon.simulator.compiling import Runner
from jaxeon.simulator.rollout import serve_with
from jaxeon.simulator.rules import upcoming
from jaxeon.simulator.start import empty_state
from tests.released.write_decisions import BLOCK, BLOCKS, REPLICAS, arguments

LAYOUTS = pytest.mark.parametrize("batched", [False, True], ids=["sequential", "batched"])


@functools.partial(jax.jit, static_argnames=("reads_ends", "moves"))
def _beginnings(network, load, backend, reads_ends, moves):
    """Apart from the policy, so that it is compiled once for all of them."""

    def begin(number):
        state = empty_state(network, jax.random.key(number), load, backend, reads_ends, moves)
        return state, upcoming(network, state.stream, BLOCKS * BLOCK)

    return jax.vmap(begin)(np.arange(REPLICAS))


def _serve(network, policy, states, following):
    def replica(own):
        def block(state, requests):
            return serve_with(network, policy, state, requests, BLOCK)

        return jax.lax.scan(block, policy.remembering(network, own[0]), own[1])[1]

    return states.backend.map(replica, (states, following))


@functools.cache
def served(setting, name, batched):
    """The requests and their outcomes. Each field is [replicas, blocks, requests, ...]."""
    network, policy, load = arguments(setting, name)
    layout = backend_for(batched), policy.reads_ends and not batched, policy.moves
    states, following = jax.device_get(_beginnings(network.tables_only(), load, *layout))
    requests = jax.tree.map(lambda *x: np.column_stack(x)[:, :-1], states.request, following)
    requests, following = jax.tree.map(
        lambda x: x.reshape(REPLICAS, BLOCKS, BLOCK), (requests, following)
    )
    return requests, jax.device_get(Runner(network, policy).bind(_serve)(states, following))
