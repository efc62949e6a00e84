import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

import jaxeon
from jaxeon.backend import SEQUENTIAL
from jaxeon.network.traffic import LONGEST
from jaxeon.simulator.rules import upcoming
from jaxeon.simulator.start import empty_state
from jaxeon.support.threefry import random_words
from tests.support.networks import mesh

COUNT = 200_000


@jax.jit
def drawn_on(network, load):
    state = empty_state(network, jax.random.key(1), load, SEQUENTIAL)
    return upcoming(network, state.stream, COUNT)


def requests(load=10.0, **changes):
    network = jaxeon.build_network(jaxeon.load_scenario(topology=mesh(0, 4, 5), **changes))
    return jax.device_get(drawn_on(network.tables_only(), float(load)))


@pytest.mark.parametrize(
    ("changes", "law"),
    [
        ({"holding": "exponential"}, stats.expon()),
        ({"holding": "truncated"}, stats.truncexpon(2)),
        ({"holding": "gamma", "holding_shape": 0.5}, stats.gamma(0.5, scale=2)),
        ({"holding": "gamma", "holding_shape": 50}, stats.gamma(50, scale=0.02)),
    ],
)
def test_holding_times_follow_their_law(changes, law):
    assert stats.kstest(requests(**changes).holding, law.cdf).pvalue > 0.001


@pytest.mark.parametrize("load", [0.01, 250, 20_000])
def test_arrivals_are_poisson_at_the_load(load):
    drawn = requests(load, holding="exponential")
    assert drawn.duration.mean() / drawn.interval.mean() == pytest.approx(load, rel=0.01)
    assert drawn.interval.std() / drawn.interval.mean() == pytest.approx(1, rel=0.015)
    np.testing.assert_array_equal(drawn.gap, np.minimum(drawn.interval, LONGEST))
    assert abs(np.corrcoef(drawn.gap, drawn.duration)[0, 1]) < 0.01


def test_pairs_and_demands_are_uniform():
    drawn = requests()
    pairs = np.bincount(4 * drawn.source + drawn.target, minlength=16).reshape(4, 4)
    assert not pairs.diagonal().any()
    assert stats.chisquare(pairs[~np.eye(4, dtype=bool)]).pvalue > 0.001
    sizes, counts = np.unique(drawn.size, return_counts=True)
    assert sizes.tolist() == list(range(25_000, 100_001, 1000))
    assert stats.chisquare(counts).pvalue > 0.001


def test_a_traffic_matrix_sets_the_pairs():
    drawn = requests(traffic=[("11", "2", 3), ("8", "5", 1), ("2", "5", 0)])  # nodes 11, 2, 5, 8
    pairs, counts = np.unique(4 * drawn.source + drawn.target, return_counts=True)
    assert pairs.tolist() == [1, 14]
    assert counts[0] / COUNT == pytest.approx(0.75, abs=0.004)


def test_a_stream_goes_on_past_four_billion_requests():
    network = jaxeon.build_network(jaxeon.load_scenario())
    stream = jaxeon.reset(network, jax.random.key(0)).stream
    late = stream.skip(np.uint32(2**32 - 3))
    across = upcoming(network, late, 8).gap
    np.testing.assert_array_equal(across[4:], upcoming(network, late.skip(4), 8).gap[:4])
    assert not set(across.tolist()) & set(upcoming(network, stream, 8).gap.tolist())


def test_demands_come_as_often_as_their_weights_say():
    network = jaxeon.build_network(jaxeon.load_scenario("ptrnet80-nsfnet"))
    sizes = upcoming(network, jaxeon.reset(network, jax.random.key(0)).stream, 100_000).size
    np.testing.assert_allclose(np.bincount(sizes) / 100_000, [0, 0.7, 0.15, 0.1, 0.05], atol=0.005)


def test_the_unrolled_random_words_are_jaxs_own():
    rng = np.random.default_rng(0)
    key, (low, *highs) = (
        rng.integers(2**32, size=2, dtype="u4"),
        rng.integers(2**32, size=(3, 300), dtype="u4"),
    )
    expected = [threefry_2x32(tuple(key), np.stack([low, high])) for high in highs]
    np.testing.assert_array_equal(jax.jit(random_words)(key, low, highs), expected)
