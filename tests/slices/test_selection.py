import itertools

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

from jaxeon.slices import generate_snapshot, slice_model
from jaxeon.slices.defragmentation import selection
from jaxeon.slices.defragmentation.encoding import Encoded
from jaxeon.slices.defragmentation.neighbours import (
    ACTION_SIZE,
    FIRST,
    KIND,
    MERGE_IN_PLACE,
    Choice,
)
from jaxeon.slices.defragmentation.scoring import take_tally
from tests.slices.checker import Network, cells


def brute_force(network, graph, old, k, slot_limit):
    """(kind, RMSF) of every action on the split `old`."""
    paths = nx.shortest_simple_paths(graph, old["path"][0], old["path"][-1], "length_km")
    paths, found, lit = list(itertools.islice(paths, k)), [], set(network.taken)
    others = [s for s in network.lit.values() if s["vlink"] == old["vlink"] and s is not old]

    def placements(path, gbps, taken):
        width = min((row["slots"] for row in network.able_rows(path, gbps)), default=10**6)
        starts = range(network.plan["slots"] - width + 1)
        blocks = (set(cells({"path": path, "first_slot": s, "slots": width})) for s in starts)
        return [block for block in blocks if taken.isdisjoint(block)]

    def note(kind, freed, block):
        if len(block) - len(freed) < slot_limit * len(freed):
            network.taken = lit - freed | block
            found.append((kind, network.rmsf()))

    own = set(cells(old))
    for path in paths:
        for block in placements(path, old["gbps"], lit):
            note(1 if path == old["path"] else 2, own, block)
        for other in others:
            both = set(cells(old, other))
            for block in placements(path, old["gbps"] + other["gbps"], lit - both):
                note(4 if block & both else 3, both, block)
    for gbps in (
        range(100, old["gbps"], 100) if len(others) + 1 < network.plan["max_splits"] else ()
    ):
        for lowest in placements(old["path"], gbps, lit)[:1]:
            for block in placements(old["path"], old["gbps"] - gbps, lit | lowest):
                note(5, own, lowest | block)
    network.taken = lit
    return sorted(found)


@pytest.mark.slow
def test_neighbours_and_their_scores_agree_with_brute_force():
    snapshot = generate_snapshot(
        0.35, slice_model(slots=45, k=3, max_splits=3, demands=[300, 500, 700])
    )
    encoded, network = Encoded(snapshot), Network(snapshot.to_dict())
    routes, state, graph = encoded.routes, encoded.embedding, snapshot.model.topology.to_networkx()

    batched = routes.for_batches()

    @jax.jit
    def neighbours(vlink, lane):
        place = (vlink, lane, state.pair[vlink], state.splits[vlink])
        choice, tally = (
            Choice(*place, 0.45, 1e9, *jnp.ones(3, bool)),
            take_tally(routes, state.used),
        )
        pool = selection.fill_pool(routes, tally, choice, selection.empty_pool(routes, 3))
        return pool, *(selection.best_neighbour(form, tally, choice) for form in (routes, batched))

    kinds = set()
    for vlink, group in itertools.groupby(snapshot.splits, lambda split: split["vlink"]):
        for lane, split in enumerate(group):
            expected = brute_force(network, graph, split, 3, 0.45)
            pool, best, dense = jax.device_get(neighbours(vlink, lane))
            scored = np.argwhere(np.isfinite(pool.rmsf[: pool.rows]))
            found = sorted((pool.actions[row, KIND], pool.rmsf[row, i]) for row, i in scored)
            assert len(found) == pool.size == len(expected)
            np.testing.assert_allclose(found, expected, rtol=1e-4)
            assert best.rmsf == pytest.approx(min((e[1] for e in expected), default=np.inf), 1e-4)
            np.testing.assert_equal(dense, best)
            kinds |= {kind for kind, _ in expected}
    assert kinds == {1, 2, 3, 4, 5}


@pytest.mark.parametrize(("kept", "kept_disruptive"), [(0.1, 1), (0.5, 1), (1, 0.3), (0.01, 1)])
def test_a_neighbour_is_drawn_in_proportion_to_its_gain(kept, kept_disruptive):
    rmsf = np.random.default_rng(0).uniform(10, 20, (6, 16)).astype(np.float32)
    rmsf[:, 10:], rmsf[5] = np.inf, 1  # the last row is left over from an earlier split
    actions = np.zeros((6, ACTION_SIZE), np.int32)
    actions[:, FIRST], actions[:, KIND] = np.arange(6) * 16, [1, MERGE_IN_PLACE, 2, 3, 5, 1]
    pool = jax.device_put(selection.Pool(rmsf, actions, 5, 50))
    chances = (np.arange(2000, dtype=np.float32) + 0.5) / 2000
    draw = jax.jit(jax.vmap(selection.draw_neighbour, (None, None, None, 0)))
    drawn = draw(pool, float(kept), float(kept_disruptive), chances)
    values = rmsf.ravel()
    ranked = np.argsort(values[:80])[: max(round(50 * kept), 1)]
    allowed = [i for n, i in enumerate(ranked) if i // 16 != 1 or n < kept_disruptive * len(ranked)]
    gains = np.zeros(96)
    gains[allowed] = (values[allowed] - values[allowed].max()) ** 2 + 1e-12
    shares = np.bincount(drawn.action[:, FIRST], minlength=96) / 2000
    np.testing.assert_allclose(shares, gains / gains.sum(), atol=1e-3)
    np.testing.assert_array_equal(drawn.rmsf, values[drawn.action[:, FIRST]])
