import itertools
import re
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon import Placement, spectrum
from jaxeon.eval import Trace
from jaxeon.simulator.rollout import rollout
from jaxeon.simulator.rules import advance, allocate, upcoming
from tests.support.networks import mesh, one_link, random_trace, trace_of
from tests.support.plain import POLICIES, Plain
from tests.support.runs import LAYOUTS
from tests.support.tiers import slow


def slots_taken(scenario, *rows):
    decisions = jaxeon.replay(
        scenario, "ksp-ff", trace_of(*((t, h, "a", "b", n) for t, h, n in rows))
    ).decisions
    return [decision.first_slot for decision in decisions]


def test_requests_at_the_top_across_a_word_and_filling_the_band():
    rows = [
        (0, 1, 100),
        (1, 9, 30),
        (1, 9, 5),
        (1, 9, 62),
        (1, 9, 4),
        (1, 9, 3),
        (1, 9, 1),
        (10, 1, 101),
    ]
    assert slots_taken(one_link(slots=100), *rows) == [0, 0, 30, 35, None, 97, None, None]


def test_the_guard_must_fit_inside_the_band():
    assert slots_taken(one_link(slots=10, guard=2), (0, 1, 9), (0, 1, 8)) == [None, 0]


@pytest.mark.parametrize("guard", [0, 1, 2])
def test_releasing_the_middle_of_three_leaves_the_others(guard):
    rows = [(0, 9, "a", "b", 3), (0, 1, "a", "b", 3), (0, 9, "a", "b", 3), (2, 1, "a", "b", 99)]
    used = jaxeon.replay(one_link(slots=40, guard=guard), "ksp-ff", trace_of(*rows)).state.used
    width = 3 + guard
    assert np.flatnonzero(spectrum.unpack(used, 40)).tolist() == [
        *range(width),
        *range(2 * width, 3 * width),
    ]


def test_equal_timestamps_are_all_served_after_that_instants_departures():
    rows = [(0, 5, 1), (0, 5, 1), (5, 0, 2), (5, 1, 1), (5, 1, 1), (5, 1, 1)]
    assert slots_taken(one_link(slots=2), *rows) == [0, 1, 0, 0, 1, None]


def test_a_trace_in_unix_time_decides_as_one_in_whole_units():
    scenario = one_link(slots=6, demand="1..3")
    trace = random_trace(scenario, 0, 5000, load=3)  # longer than one block
    unix = replace(trace, arrival=1.79e9 + trace.arrival / 1000, holding=trace.holding / 1000)
    expected = Plain(scenario).run(POLICIES["ksp-ff"], trace)
    assert jaxeon.replay(scenario, "ksp-ff", unix).decisions == expected


@pytest.mark.parametrize("batched", [False, slow(True)], ids=["sequential", "batched"])
def test_generated_traffic_releases_exactly_as_the_clock_wraps_round(batched):
    # The clock wraps every 256 holding times, so this run does all that one of 10^8 requests does.
    scenario = jaxeon.load_scenario(topology=mesh(1, 4, 5), slots=12, holding="exponential", k=2)
    network = jaxeon.build_network(scenario)
    policy, count = jaxeon.load_policy("ksp-ff", network), 6000
    state = jaxeon.reset(network, jax.random.key(3), 8.0, batched=batched)
    drawn = jax.tree.map(np.append, state.request, upcoming(network, state.stream, count - 1))
    outcomes = jax.jit(lambda n, s: rollout(n, s, lambda s: policy.turn(n, s), count)[1])(
        network, state
    )
    names, arrival = np.array(scenario.topology.nodes), drawn.gap.cumsum(dtype=float)
    assert arrival[-1] > 2 * 2**32
    trace = Trace(
        arrival, drawn.duration, names[drawn.source], names[drawn.target], drawn.size / 1000
    )
    expected = [decision[3] for decision in Plain(scenario).run(POLICIES["ksp-ff"], trace)]
    assert np.where(outcomes.accepted, outcomes.first_slot, None).tolist() == expected
    assert None in expected


@pytest.mark.slow
@LAYOUTS
def test_a_network_filled_to_the_last_slot_overflows_nothing_and_drains(batched):
    network = jaxeon.build_network(one_link(slots=70, cores=3, spectrum="directed"))
    policy = jaxeon.load_policy("ksp-ff", network)

    @jax.jit
    def fill_and_drain(network, state):
        full, _ = rollout(network, state, lambda s: (policy.turn(network, s)[0], None), 2000)
        return full.used, advance(network, full, full.request._replace(gap=jnp.int32(2**30))).used

    full, drained = fill_and_drain(
        network, jaxeon.reset(network, jax.random.key(0), 1e6, batched=batched)
    )
    assert spectrum.count(full).sum() >= 2 * 3 * 70 - 1
    assert not drained.any()


@LAYOUTS
def test_an_illegal_placement_changes_nothing(batched):
    network = jaxeon.build_network(one_link(slots=8, demand=[2], cores=2, k=2))
    place = jax.jit(allocate)
    state, _ = place(
        network, jaxeon.reset(network, jax.random.key(0), batched=batched), Placement(0, 0, 3)
    )
    wrong = [(0, 0, 2), (0, 0, 4), (0, 0, 7), (0, 0, -1), (0, 0, 2**31 - 1), (0, 0, -(2**31))]
    for placement in [*wrong, (0, 2, 0), (0, -1, 0), (1, 0, 0), (2, 0, 0), (-1, 0, 0)]:
        after, outcome = place(network, state, Placement(*placement))
        assert not outcome.accepted
        np.testing.assert_array_equal(after.used, state.used)
        np.testing.assert_array_equal(*(jaxeon.time_left(network, s) for s in (after, state)))
    assert place(network, state, Placement(0, 1, 3))[1].accepted


@pytest.mark.slow
def test_step_under_scan_and_vmap_equals_the_native_rollout():
    network = jaxeon.build_network(jaxeon.load_scenario(slots=40))
    policy, keys = jaxeon.load_policy("ksp-ff", network), jax.random.split(jax.random.key(0), 3)

    def episode(key):
        def body(state, _):
            return jaxeon.step(network, state, policy(network, state))

        state, outcomes = jax.lax.scan(body, jaxeon.reset(network, key), length=600)
        return outcomes.slots, jaxeon.time_left(network, state)

    @jax.jit
    def in_turn(key):
        state = jaxeon.reset(network, key, batched=False)
        state, outcomes = rollout(network, state, lambda s: policy.turn(network, s), 600)
        return outcomes.slots, jaxeon.time_left(network, state)

    batch = jax.jit(jax.vmap(episode))(keys)
    for lane, part in itertools.product(range(3), range(2)):
        np.testing.assert_array_equal(batch[part][lane], in_turn(keys[lane])[part])
    assert (batch[0] == 0).any()


@pytest.mark.parametrize("name", ["ksp-ff", *map(slow, ["cala", "lb", "scarcity"])])
def test_the_batched_rollout_lowers_for_cuda_with_no_host_callback(name):
    network = jaxeon.build_network(jaxeon.load_scenario(k=3))
    policy = jaxeon.load_policy(name, network)

    def episode(seed):
        state = policy.start(network, jax.random.key(seed), 250.0, batched=True)
        return rollout(network, state, lambda s: policy.turn(network, s), 64)[1].accepted

    exported = jax.export.export(jax.jit(jax.vmap(episode)), platforms=["cuda"])(jnp.arange(8))
    text = exported.mlir_module()
    assert "stablehlo.while" in text
    assert not re.findall(
        r"custom_call @\w*callback|stablehlo\.(?:send|recv|infeed|outfeed)|xla_cpu", text
    )
