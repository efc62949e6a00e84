"""Runs on either layout, most of them on the scenarios of `released/write_decisions.py`."""

import functools

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.agents.actions import slot_action, slot_mask
from jaxeon.backend import backend_for
from jaxeon.eval import Trace
from jaxeon.eval.replaying.log import Log, entry_of
from jaxeon.network.traffic import size_unit
from jaxeon.simulator.compiling import Runner
from jaxeon.simulator.connections import Connections
from jaxeon.simulator.rollout import serve_with, served_in_block
from jaxeon.simulator.rules import allocate, upcoming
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


def masks_and_acceptances(network, states):
    """For each state and slot action: whether the mask allows it, and whether it is served."""

    def both(state):
        mask = slot_mask(network, state, boundary=False)[:-1]
        served = jax.vmap(lambda a: allocate(network, state, slot_action(network, a))[1].accepted)
        return mask, served(np.arange(len(mask)))

    return jax.jit(jax.vmap(both))(states)


_COUNTS = np.array([64, 50, 0, 64, 61])


def blocks_of_replicas(network, name, load, batched, note):
    """For two replicas that are served in uneven blocks: the key, the traffic as a trace in ticks,
    the decisions as a replay, and what `note(network, before, after, outcome)` gave."""
    policy = jaxeon.load_policy(name, network)

    def block(state, count):
        following = upcoming(network, state.stream, 64)
        requests = served_in_block(state.request, following)
        state, kept = serve_with(
            network, policy, state, following, count, lambda *x: (entry_of(*x), note(*x))
        )
        return state._replace(stream=state.stream.skip(count)), (requests, *kept)

    def replica(key):
        state = policy.start(network, key, load, batched)
        state = state._replace(connections=state.connections or Connections.empty(network))
        return jax.lax.scan(block, state, _COUNTS)[1]

    keys = jax.random.split(jax.random.key(5), 2)
    found = jax.jit(lambda keys: backend_for(batched).map(replica, keys))(keys)
    counted, names = np.arange(64) < _COUNTS[:, None], np.array(network.scenario.topology.nodes)
    for n, key in enumerate(keys):
        requests, entries, noted = jax.tree.map(lambda x, n=n: np.asarray(x)[n][counted], found)
        arrival, log = requests.gap.cumsum() - requests.gap[0], Log(network)
        ends = names[requests.source].tolist(), names[requests.target].tolist()
        demand = requests.size / size_unit(network.scenario)
        log.add(requests.source, entries)
        yield key, Trace(arrival, requests.duration, *ends, demand), log.replay(None, []), noted
