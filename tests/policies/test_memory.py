"""A compiled policy of a user's that keeps a memory."""

import jax
import jax.numpy as jnp
import pytest

import jaxeon
from tests.support.networks import trace_of, triangle


def count(network, state):
    return {"requests": 0 if state.memory is None else state.memory["requests"] + 1}


@jaxeon.with_memory(count)
def counting(network, state):
    """Each request goes one slot further up, and every fourth is refused."""
    return jaxeon.Placement(0, 0, state.memory["requests"] % 4 - 1)


def test_the_memory_is_brought_up_to_date_before_each_decision():
    trace = trace_of(*((t, 0.5, "a", "b", 1) for t in range(6)))
    decisions = jaxeon.replay(triangle(), counting, trace).decisions
    assert [decision.first_slot for decision in decisions] == [0, 1, 2, None, 0, 1]
    network = jaxeon.build_network(triangle())
    state = jaxeon.reset(network, jax.random.key(0))
    assert jaxeon.load_policy(counting, network)(network, state).first_slot == -1


@pytest.mark.slow
def test_each_replica_of_a_batch_has_its_own_and_idle_steps_leave_it():
    size = {"replicas": 3, "requests": 302, "warmup": 6, "batched": True}
    (result,) = jaxeon.evaluate(triangle(), counting, 0.001, **size).results
    assert result.replica_blocking == [76 / 302] * 3


def test_a_memory_that_changes_its_shape_is_refused():
    def growing(network, state):
        return jnp.zeros(1) if state.memory is None else jnp.append(state.memory, 0)

    policy = jaxeon.with_memory(growing)(lambda network, state: jaxeon.Placement(0, 0, 0))
    with pytest.raises(jaxeon.InputError, match=r"shapes, float32\[1\], not float32\[2\]"):
        jaxeon.load_policy(policy, jaxeon.build_network(triangle()))
