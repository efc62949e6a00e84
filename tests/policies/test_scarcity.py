import itertools

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.backend import backend_for
from jaxeon.policies.scarcity import build_cost_model, cheapest, count_free_positions
from jaxeon.policies.tally import recount
from tests.support.networks import mesh, random_state
from tests.support.plain import Plain, hops, runs
from tests.support.tiers import slow


def plain_prices(plain, source, target, demand, weights):
    """The price of every boundary placement, from the manual's words."""
    scenario = plain.scenario
    wanted = [
        (size_weight * share, size, plain.candidates(*pair)[:3])
        for pair, share in weights.items()
        for size, size_weight in ((50, 3.4), (100, 1))
    ]

    def positions():
        return [[len(plain.starts(path, size)) for path in paths] for _, size, paths in wanted]

    before, prices = positions(), {}
    for number, path in enumerate(plain.candidates(source, target)):
        width = plain.width(path, demand)
        for core, row in enumerate(plain.free(path)):
            for first in {s for f, n in runs(row) if n >= width for s in (f, f + n - width)}:
                price = 0.0
                for lit in (plain.lit[hop] for hop in hops(path)):
                    beside = [s for s in (first - 1, first + width) if 0 <= s < scenario.slots]
                    price += (
                        width * (0.22 + 0.55 * lit.mean() ** 3) + 0.16 * (~lit[core, beside]).sum()
                    )
                plain.mark(path, core, first, width, lit=True)
                for (weight, *_), was, left in zip(wanted, before, positions(), strict=True):
                    lost = np.dot(np.subtract(was, left), [1, 0.1, 0.1][: len(was)])
                    price += weight * lost * ((sum(was) + 10) / 20) ** -1.5 / 20
                plain.mark(path, core, first, width, lit=False)
                prices[number, core, first] = price
    return prices


@pytest.mark.parametrize(
    "changes",
    [slow({}), {"spectrum": "shared", "cores": 2, "traffic": [("2", "5", 3), ("8", "11", 1)]}],
)
@pytest.mark.parametrize("batched", [False, slow(True)])
def test_the_cheapest_offers_are_those_of_the_plain_formula(changes, batched):
    scenario = jaxeon.load_scenario(topology=mesh(4, 5, 7), slots=70, k=4, **changes)
    network, names = jaxeon.build_network(scenario), scenario.topology.nodes
    weights = {(a, b): 20 * w / 4 for a, b, w in scenario.traffic}
    weights = weights or dict.fromkeys(itertools.permutations(names, 2), 1)
    cost_model = build_cost_model(network)
    shop = jax.jit(lambda m, n, s: cheapest(m, n, s, count_free_positions(m, n, s, s.used), 4))
    for seed in range(3):
        (state, lit), plain = random_state(network, seed, 0.25), Plain(scenario)
        for link, (a, b) in enumerate(scenario.topology.links):
            plain.lit[names[a], names[b]][:] = lit[link * network.fibres_per_link]
            plain.lit[names[b], names[a]][:] = lit[(link + 1) * network.fibres_per_link - 1]
        request = state.request
        prices = plain_prices(
            plain, names[request.source], names[request.target], int(request.size) / 1000, weights
        )
        candidates = jax.device_get(
            shop(cost_model, network, state._replace(backend=backend_for(batched)))
        )
        assert candidates.price == pytest.approx(sorted(prices.values())[:4], rel=1e-4)
        for price, *placement in zip(*candidates, strict=True):
            assert price == pytest.approx(prices[tuple(placement)], rel=1e-4)


@pytest.mark.slow
def test_a_recount_from_any_earlier_spectrum_equals_a_count_of_everything():
    scenario = jaxeon.load_scenario(
        topology=mesh(4, 7, 8), slots=130, cores=2, k=3, formats=[], demand=[2, 3, 40]
    )
    network = jaxeon.build_network(scenario)
    wanted, widths, *_ = cost_model = build_cost_model(network)
    again = jax.jit(lambda used, earlier: recount(wanted, widths, network, used, earlier))
    state = random_state(network, 0, 0.005)[0]
    afresh = jax.jit(lambda used: count_free_positions(cost_model, network, state, used).starts)
    rng, tally = np.random.default_rng(0), None
    used = np.array(state.used)
    for _ in range(40):
        tally = again(used.copy(), tally)
        np.testing.assert_array_equal(tally.starts, afresh(used))
        np.testing.assert_array_equal(tally.counts, np.bitwise_count(tally.starts).sum((1, 2)))
        for fibre, core, slot in rng.integers((16, 2, 130), size=(rng.integers(3), 3)).tolist():
            used[fibre, core, slot // 32] ^= 1 << slot % 32
    assert tally.counts[1].any()


@pytest.mark.slow
def test_scarcity_decides_alike_with_a_stale_cache_or_none():
    network = jaxeon.build_network(jaxeon.load_scenario(topology=mesh(4, 5, 7), slots=70, k=2))
    policy = jaxeon.load_policy("scarcity", network)
    cache = jax.jit(lambda key: policy.start(network, key, 1, False).cache)(jax.random.key(0))
    decide, chosen = jax.jit(lambda state: policy(network, state)), set()
    for seed in range(5):
        state = random_state(network, seed, 0.2)[0]._replace(backend=backend_for(False))
        assert decide(state._replace(cache=cache)) == decide(state)
        chosen.add(int(decide(state).first_slot))
    assert len(chosen) > 2
