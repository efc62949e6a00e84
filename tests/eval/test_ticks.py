"""What a policy sees of time in a replay."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxeon
from jaxeon.eval import Trace
from jaxeon.eval.replaying.ticks import clocked
from jaxeon.eval.replaying.traces import load_trace
from jaxeon.network.traffic import LONGEST, TICKS
from tests.support.networks import one_link, random_trace, trace_of, triangle
from tests.support.plain import POLICIES, Plain


def watching(seen):
    """First fit, which notes the request's duration and what is left of the first slots."""

    @jaxeon.python_policy
    def watch(network, state):
        left = np.asarray(jaxeon.time_left(network, state))[0, 0]
        seen.append((int(state.request.duration), float(state.request.holding), left[:3].tolist()))
        return jaxeon.Placement(0, 0, int(left.argmin()))

    return watch


@pytest.mark.parametrize("mean", [None, 100])
def test_a_policy_sees_time_in_parts_of_the_mean_holding_time(mean):
    rows, seen = [(0, 1000), (1, 10), (2, 500), (3, 90)], []
    trace = trace_of(*((t, h, "a", "b", 1) for t, h in rows))
    jaxeon.replay(one_link(slots=10), watching(seen), trace, mean_holding=mean)
    duration, holding, left = seen[-1]
    tick = (mean or 400) / TICKS
    assert [duration, *left] == pytest.approx([90 / tick, 997 / tick, 8 / tick, 499 / tick], abs=1)
    assert holding == pytest.approx(90 / (mean or 400))


def test_decide_counts_in_the_same_ticks():
    network, seen = jaxeon.build_network(one_link(slots=10)), []
    jaxeon.decide(network, watching(seen), [[1, 0, 1, *[0] * 7]], "a", "b", 1, holding=0.25)
    assert seen == [(TICKS // 4, 0.25, [TICKS, 0, TICKS])]


def test_a_lightpath_that_outlasts_the_clock_has_the_most_left_until_its_end_comes_near():
    rows, seen = [(0, 1000), (500, 1), (990, 1), (1000, 1)], []
    trace = trace_of(*((t, h, "a", "b", 1) for t, h in rows))
    jaxeon.replay(one_link(slots=10), watching(seen), trace, mean_holding=1)
    assert [left[0] for *_, left in seen] == [0, LONGEST, 10 * TICKS, 0]


@pytest.mark.parametrize("mean", [1e-9, 0.05, 1e12])  # most outlast the clock; all within a tick
def test_the_order_of_events_is_exact_whatever_the_mean(mean):
    trace = random_trace(triangle(), 1, 300, load=14)
    expected = Plain(triangle()).run(POLICIES["ksp-ff"], trace)
    assert jaxeon.replay(triangle(), "ksp-ff", trace, mean_holding=mean).decisions == expected
    assert {decision[0] for decision in expected} == {True, False}


TIMES = st.sampled_from([0, 1e-12, 1e-7, 0.1, 0.2, 0.3, 1, 127.9, 128, 1e6])


@given(st.lists(st.tuples(TIMES, TIMES), min_size=1, max_size=30), st.sampled_from([None, 1.0]))
def test_ticks_keep_the_order_of_any_trace(rows, mean):
    (gaps, holding), count = np.array(rows).T, len(rows)
    trace = Trace(gaps.cumsum(), holding, ["a"] * count, ["b"] * count, np.ones(count))
    timeline = load_trace(trace, triangle())
    _, arrivals, ends, _ = clocked(timeline, triangle(), mean, 0)
    assert (np.diff(arrivals) >= 0).all() and (ends >= arrivals).all()
    due = np.maximum(np.searchsorted(arrivals, ends), np.arange(count) + 1)
    np.testing.assert_array_equal(due, timeline.due)


def test_a_users_policy_that_reads_end_times_is_known_to():
    def blind(network, state):
        return jaxeon.Placement(0, 0, state.request.duration % 2)

    def reading(network, state):
        return jaxeon.Placement(0, 0, jnp.argmin(jaxeon.time_left(network, state)))

    network = jaxeon.build_network(triangle())
    assert [jaxeon.load_policy(p, network).reads_ends for p in (blind, reading)] == [False, True]
