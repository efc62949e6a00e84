import itertools

import jax
import numpy as np
import pytest

from jaxeon import spectrum
from jaxeon.slices import slice_model
from jaxeon.slices.defragmentation.search import compiled_search, make_rules
from jaxeon.slices.embedding.admission import admit
from jaxeon.slices.settings import Search
from jaxeon.slices.triggers.episode import Episode


def links_of(model, path):
    return [model.topology.links.index(tuple(sorted(link))) for link in itertools.pairwise(path)]


def plain_split(model, used, pair, left, lanes):
    rates = sorted({row.gbps for row in model.reach_table}, reverse=True)
    for path in model.candidates[pair]:
        links = links_of(model, path)
        km, taken = sum(model.topology.km[link] for link in links), used[links].any(0).tobytes()
        for gbps in (gbps for gbps in rates if left / lanes <= gbps <= left):
            able = [r.slots for r in model.reach_table if r.gbps >= gbps and r.reach_km >= km]
            if able and (first := taken.find(bytes(min(able)))) >= 0:
                return links, slice(first, first + min(able)), gbps
    return None


def plain_slice(model, used, pairs, rates):
    blocks, used = [], used.copy()
    for pair, left in zip(pairs, rates // 1000, strict=True):
        for lanes in range(model.max_splits, 0, -1):
            if left:
                if not (split := plain_split(model, used, pair, left, lanes)):
                    return []
                used[split[:2]], left = True, left - split[2]
                blocks.append(split[:2])
    return blocks


def test_admission_agrees_with_a_plain_simulator(model):
    requests = model.requests(12, 250, [5])
    live, in_use = admit(model.routes, model.empty, requests, 250)
    used, lit, accepted, expected = np.zeros((26, 160), bool), [], 0, []
    for number, (pairs, rates, leaves) in enumerate(zip(*requests, strict=True)):
        for _, block in (entry for entry in lit if entry[0] == number):
            used[block] = False
        blocks = plain_slice(model, used, pairs, rates)
        for block in blocks:
            used[block] = True
        lit += [(leaves, block) for block in blocks]
        accepted += bool(blocks)
        expected.append(used.sum())
    assert 50 < accepted == live.accepted < 200
    np.testing.assert_array_equal(in_use, expected)
    np.testing.assert_array_equal(spectrum.unpack(live.embedding.used, 160), used)


def test_after_operations_the_spectrum_is_what_the_splits_hold_and_drains_to_nothing(model):
    episode = Episode(model, Search(), 12, 200, [1])
    for _ in range(4):
        episode.serve(45)
        episode.reoptimize()
    state, held = jax.device_get(episode.embedding), np.zeros((26, 160), int)
    for pair, lanes in zip(state.pair[: state.vlinks], state.splits, strict=False):
        for route, first, width, _ in lanes:
            held[links_of(model, model.candidates[pair][route]), first : first + width] += 1
    np.testing.assert_array_equal(held, spectrum.unpack(state.used, 160))
    nothing = jax.tree.map(np.zeros_like, model.requests(12, 40, [0]))
    drained, _ = admit(model.routes, episode._live._replace(arrived=np.int32(999)), nothing, 1)
    assert held.any() and not drained.embedding.used.any() and drained.embedding.vlinks == 0


def test_a_network_filled_with_the_narrowest_splits_overflows_no_table():
    table = [{"gbps": 100, "slots": 1, "reach_km": 100}]
    line = {"links": [["A", "B", 100]]}
    model = slice_model(line, table, slots=256, demands=[100], lifetime="exponential:1e9")
    state = admit(model.routes, model.empty, model.requests(10, 600, [0]), 600)[0].embedding
    assert 254 <= state.vlinks == spectrum.count(state.used).sum()
    assert sorted(np.asarray(state.splits)[: state.vlinks, 0, 1]) == list(range(state.vlinks))


def test_episodes_batch_under_vmap(model):
    rules = make_rules("greedy", Search(iterations=60), len(model.empty.leaves))

    def play(requests, seed):
        live, _ = admit(model.routes, model.empty, requests, 40)
        found = compiled_search(model.routes, live.embedding, rules, seed, False, 1024)
        return live.accepted, found.steps, found.embedding.used

    inputs = [(model.requests(12, 40, [seed]), np.uint32(seed)) for seed in range(2)]
    together = jax.jit(jax.vmap(play))(*jax.tree.map(lambda *each: np.stack(each), *inputs))
    for lane, arguments in enumerate(inputs):
        for batched, alone in zip(together, play(*arguments), strict=True):
            np.testing.assert_array_equal(batched[lane], alone)


@pytest.mark.parametrize(("rate", "paper"), [(4, 0.81), (12, 0.40), (20, 0.27)])
def test_acceptance_is_near_the_papers(model, rate, paper):
    episodes = [Episode(model, Search(), rate, rate * 50, [seed]) for seed in range(60)]
    for episode in episodes:
        episode.serve(episode.count)
    assert np.mean([e.accepted / e.count for e in episodes]) == pytest.approx(paper, abs=0.1)
