"""A block of batched steps against the same steps taken one by one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon.simulator.rollout import rollout
from tests.support.networks import mesh
from tests.support.tiers import slow

TOPOLOGY = mesh(3, 5, 7)


@pytest.mark.parametrize("length", [slow(1), 300])
def test_blocks_of_any_count_equal_single_steps_at_any_load(length):
    failed = [next(iter(TOPOLOGY.edges))]
    scenario = jaxeon.load_scenario(
        "mask-jpn25", topology=TOPOLOGY, slots=45, cores=2, demand="1..40", failed_links=failed
    )
    network = jaxeon.build_network(scenario)
    policy = jaxeon.load_policy("lb:period=7", network)  # it has a memory, and routes of its own

    def seen(state, outcome):
        return outcome.slots, state.used, jaxeon.time_left(network, state).sum(-1)

    def turn(state):
        after, outcome = policy.turn(network, state)
        return after, seen(state, outcome)

    def single(state, _):
        state = policy.remembering(network, state)
        after, outcome = jaxeon.step(network, state, policy(network, state))
        return after, seen(state, outcome)

    loads = jnp.array([0.3, 1, 4, 30, 3000])  # at the lowest, a block outlasts the clock
    start = jax.vmap(lambda load: policy.start(network, jax.random.key(1), load, True))(loads)
    block = jax.jit(jax.vmap(lambda s, count: rollout(network, s, turn, length, count), (0, None)))
    counts, states, parts = [1, 0, length, length // 3, length], start, []
    for count in counts:
        states, records = block(states, count)
        assert not any(field[:, count:].any() for field in jax.device_get(records))
        parts.append([field[:, :count] for field in jax.device_get(records)])
    ends, expected = jax.jit(jax.vmap(lambda s: jax.lax.scan(single, s, length=sum(counts))))(start)
    for found, wanted in zip(zip(*parts, strict=True), expected, strict=True):
        np.testing.assert_array_equal(np.concatenate(found, 1), wanted)
    np.testing.assert_equal(*(jax.tree.leaves(jax.device_get(s)) for s in (states, ends)))
    assert expected[0].any()


def test_a_placement_for_many_states_is_refused():
    network = jaxeon.build_network(jaxeon.load_scenario())
    state = jaxeon.reset(network, jax.random.key(0))
    with pytest.raises(jaxeon.InputError, match=r"path .*vmap.* not int32 of the shape \(4,\)"):
        jaxeon.step(network, state, jaxeon.Placement(jnp.arange(4), 0, 0))
