"""A block of steps whose departures are listed by step, against the heap alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon.backend import select
from jaxeon.backend.departures.due_steps import due_steps
from jaxeon.simulator.rollout import serve_with
from jaxeon.simulator.rules import advance, upcoming
from tests.support.networks import mesh

LENGTH = 700


def test_blocks_of_any_count_equal_the_heaps_at_any_load():
    scenario = jaxeon.load_scenario(
        "mask-jpn25", topology=mesh(3, 5, 7), slots=45, cores=2, demand="1..9"
    )
    network = jaxeon.build_network(scenario)
    policy = jaxeon.load_policy("ksp-ff", network)

    def seen(network, before, after, outcome):
        return outcome.slots, before.used, jaxeon.time_left(network, after).sum(-1)

    def by_the_heap(state, following, count):
        def one(state, row):
            after, outcome = policy.turn(network, state)
            found = advance(network, after, row[0]), seen(network, state, after, outcome)
            return select(row[1], found, (state, jax.tree.map(jnp.zeros_like, found[1])))

        return jax.lax.scan(one, state, (following, jnp.arange(LENGTH) < count))

    listed = jax.jit(lambda *block: serve_with(network, policy, *block, seen))
    plain = jax.jit(by_the_heap)
    for load in (0.3, 1, 4, 30, 3000):  # at the lowest, a block outlasts the clock
        one = other = policy.start(network, jax.random.key(1), load, batched=False)
        stream = one.stream
        for count in (1, 0, LENGTH, LENGTH // 3, LENGTH):
            block, stream = (upcoming(network, stream, LENGTH), count), stream.skip(count)
            (one, found), (other, wanted) = listed(one, *block), plain(other, *block)
            ends = [(s.used, s.now, s.departures.size, *s.request) for s in (one, other)]
            np.testing.assert_equal(*jax.device_get([(found, ends[0]), (wanted, ends[1])]))
        assert wanted[0].any()


@pytest.mark.parametrize(("load", "least"), [(0.3, 0.01), (30, 0.9), (250, 0.6)])
@pytest.mark.parametrize("tick", [1, 2**19])  # with the coarse one, many instants tie
def test_a_lightpath_is_listed_under_the_first_arrival_that_it_does_not_outlast(load, least, tick):
    network = jaxeon.build_network(jaxeon.load_scenario())
    state = jaxeon.reset(network, jax.random.key(2), load, batched=False)
    drawn = jax.device_get(upcoming(network, state.stream, LENGTH + 1))
    drawn = drawn._replace(gap=drawn.gap // tick * tick, duration=drawn.duration // tick * tick)
    due = np.asarray(jax.jit(due_steps)(drawn.gap[1:], drawn.duration[:-1]))
    due = np.where(due < LENGTH, due, -1)

    arrivals = drawn.gap.astype(np.int64).cumsum()
    right = np.searchsorted(arrivals[1:], (arrivals + drawn.duration)[:-1])
    np.testing.assert_array_equal(due[due >= 0], np.maximum(right, np.arange(LENGTH))[due >= 0])
    assert (due >= 0).mean() > (least if tick == 1 else 0.01)
