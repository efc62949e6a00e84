import itertools

import jax
import numpy as np
import pytest
from jax.random import key

from jaxeon import spectrum
from jaxeon.slices import compare_triggers, slice_model
from jaxeon.slices.embedding.admission import admit
from jaxeon.slices.settings import Search
from jaxeon.slices.triggers.episode import make_task
from jaxeon.slices.triggers.rules import periodic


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
    requests = jax.device_get(model.requests(12, 250, key(5)))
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
    episode = periodic(make_task(model, Search(), 12, 1500, False), key(1), None)
    assert episode.operations == 4
    state, held = jax.device_get(episode.live.embedding), np.zeros((26, 160), int)
    for pair, lanes in zip(state.pair[: state.vlinks], state.splits, strict=False):
        for route, first, width, _ in lanes:
            held[links_of(model, model.candidates[pair][route]), first : first + width] += 1
    np.testing.assert_array_equal(held, spectrum.unpack(state.used, 160))
    nothing = jax.tree.map(np.zeros_like, model.requests(12, 40, key(0)))
    drained, _ = admit(model.routes, episode.live._replace(arrived=np.int32(999)), nothing, 1)
    assert held.any() and not drained.embedding.used.any() and drained.embedding.vlinks == 0


@pytest.mark.slow
@pytest.mark.parametrize("batched", [False, True])
def test_a_network_filled_with_the_narrowest_splits_overflows_no_table(batched):
    table = [{"gbps": 100, "slots": 1, "reach_km": 100}]
    line = {"links": [["A", "B", 100]]}
    model = slice_model(line, table, slots=256, demands=[100], lifetime="exponential:1e9")
    routes = model.routes.for_batches() if batched else model.routes
    state = admit(routes, model.empty, model.requests(10, 600, key(0)), 600)[0].embedding
    assert 254 <= state.vlinks == spectrum.count(state.used).sum()
    assert sorted(np.asarray(state.splits)[: state.vlinks, 0, 1]) == list(range(state.vlinks))


def test_both_forms_admit_alike_in_blocks_of_any_length(small):
    requests, forms = small.requests(12, 400, key(2)), (small.routes, small.routes.for_batches())
    states = [small.empty, small.empty]
    for count in [40, 1, 7, 40, 39, 1, 1, 40, 23, 40]:
        start = int(states[0].arrived)
        block = jax.tree.map(lambda array: array[start : start + 40], requests)  # noqa: B023
        served = [admit(form, live, block, count) for form, live in zip(forms, states, strict=True)]
        states, seen = [live for live, _ in served], []
        for live, in_use in jax.device_get(served):
            used, splits, pairs, rows = live.embedding
            seen.append((used, splits[:rows], pairs[:rows], live.leaves[:rows], in_use, live[2:]))
        np.testing.assert_equal(*seen)
    assert 30 < states[0].accepted < 200


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "paper"), [(4, 0.81), (12, 0.40), (20, 0.27)])
def test_acceptance_is_near_the_papers(model, rate, paper):
    (never,) = compare_triggers(["never"], [rate], model, episodes=60)
    assert never["acceptance"] == pytest.approx(paper, abs=0.1)
