import itertools
import math

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon import fragmentation, rmsf, spectrum
from tests.support.networks import graph, mesh
from tests.support.plain import perimeter_and_area, runs


@pytest.mark.parametrize("slots", [7, 32, 100, 320])
def test_kernels_equal_plain_loops(slots):
    @jax.jit
    def kernels(flags):
        words = spectrum.pack(flags)
        measures = fragmentation.fragmentation_degree, fragmentation.shannon_entropy
        return [measure(words, slots) for measure in (*measures, rmsf.link_rmsf, rmsf.network_rmsf)]

    for fullness in (0, 0.05, 0.5, 0.95, 1):
        flags = np.random.default_rng(slots).random((6, slots)) < fullness
        degree, entropy, by_link, whole = jax.device_get(kernels(flags))
        perimeter, area = perimeter_and_area(flags)
        assert degree == pytest.approx(1 - perimeter / (4 * area) if area else 1, abs=1e-6)
        blocks = [[length for _, length in runs(~row)] for row in flags]
        expected = [-sum(f / slots * math.log(f / slots) for f in row) for row in blocks]
        np.testing.assert_allclose(entropy, expected, atol=1e-5)
        tops = [max(np.flatnonzero(row), default=-1) + 1 for row in flags]
        expected = [
            top * len(row) / math.sqrt(sum(f * f for f in row) / len(row)) if row else 0
            for top, row in zip(tops, blocks, strict=True)
        ]
        np.testing.assert_allclose(by_link, expected, rtol=1e-5)
        assert whole == pytest.approx(np.mean(expected) * max(tops) / slots, rel=1e-5)


@pytest.mark.parametrize(
    ("blocks", "perimeter", "degree"),
    [([(5, 5), (1, 4)], 30, 0.741), ([(2, 6), (2, 6), *[(1, 1)] * 5], 52, 0.552)],
)
def test_the_papers_worked_numbers(blocks, perimeter, degree):
    flags, left = np.zeros((7, 40), bool), 1
    for height, width in blocks:
        flags[1 : 1 + height, left : left + width] = True
        left += width + 1
    assert perimeter_and_area(flags) == (perimeter, 29)
    assert fragmentation.fragmentation_degree(spectrum.pack(flags), 40) == pytest.approx(
        degree, abs=5e-4
    )


def named(topology, order):
    return ["-".join(topology.nodes[n] for n in topology.links[link]) for link in order]


def test_the_papers_six_node_numbering():
    links = [(1, 2), (1, 6), (2, 4), (2, 5), (3, 4), (3, 5), (4, 5), (5, 6)]
    topology = jaxeon.load_topology(graph(*((a, b, 1) for a, b in links)))
    assert named(topology, fragmentation.tam_order(topology))[:4] == ["1-2", "1-6", "2-4", "2-5"]
    order = fragmentation.bfn_order(topology)
    assert named(topology, order)[:4] == ["1-6", "1-2", "2-4", "2-5"]
    assert all(
        set(topology.links[a]) & set(topology.links[b]) for a, b in itertools.pairwise(order)
    )


@pytest.mark.parametrize("links", [8, 9, 20])
def test_breadth_first_numbering_ends_and_misses_no_link(links):
    topology = jaxeon.load_topology(mesh(links, 9, links))
    assert sorted(fragmentation.bfn_order(topology)) == list(range(links))


def test_high_frequency_links_of_nsfnet_keep_their_breadth_first_order():
    scenario = jaxeon.load_scenario("mfdrl-nsfnet")
    chosen = fragmentation.high_frequency_links(scenario)
    assert len(chosen) in (11, 12)  # the paper has 11; it depends on how ties are broken
    assert chosen == [link for link in fragmentation.bfn_order(scenario.topology) if link in chosen]
