import itertools
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon import spectrum
from jaxeon.backend import backend_for
from jaxeon.policies.cheapest import cheapest
from jaxeon.policies.scarcity import (
    ScarcitySettings,
    build_cost_model,
    count_free_positions,
    current_free_positions,
    present_link_costs,
)
from jaxeon.policies.tally import count_anew, recount
from tests.support.networks import mesh, random_state
from tests.support.plain import Plain, hops, runs
from tests.support.tiers import slow

USUAL = {"narrow": 3.4, "wide": 1, "second": 0.1, "third": 0.1, "offset": 10, "exponent": 1.5}
USUAL |= {"slot": 0.22, "full": 0.55, "power": 3, "edge": 0.16}
OTHER = {"narrow": 19, "wide": 4, "second": 0.7, "third": 0.3, "offset": 30, "exponent": 0.6}
OTHER |= {"slot": 1.1, "full": 3, "power": 1.7, "edge": 0.9}


def plain_prices(plain, source, target, demand, weights, c):
    """The price of every boundary placement, from the manual's words."""
    scenario = plain.scenario
    wanted = [
        (size_weight * share, size, plain.candidates(*pair)[:3])
        for pair, share in weights.items()
        for size, size_weight in ((50, c.narrow), (100, c.wide))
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
                        width * (c.slot + c.full * lit.mean() ** c.power)
                        + c.edge * (~lit[core, beside]).sum()
                    )
                plain.mark(path, core, first, width, lit=True)
                for (weight, *_), was, left in zip(wanted, before, positions(), strict=True):
                    lost = np.dot(np.subtract(was, left), [1, c.second, c.third][: len(was)])
                    price += weight * lost * ((sum(was) + c.offset) / 20) ** -c.exponent / 20
                plain.mark(path, core, first, width, lit=False)
                prices[number, core, first] = price
    return prices


SHARED = {"spectrum": "shared", "cores": 2, "traffic": [("2", "5", 3), ("8", "11", 1)]}


@pytest.mark.parametrize(("changes", "given"), [slow({}, {}), (SHARED, {}), slow({}, OTHER)])
@pytest.mark.parametrize("batched", [False, slow(True)])
def test_the_cheapest_offers_are_those_of_the_plain_formula(changes, given, batched):
    scenario = jaxeon.load_scenario(topology=mesh(4, 5, 7), slots=70, k=4, **changes)
    network, names = jaxeon.build_network(scenario), scenario.topology.nodes
    weights = {(a, b): 20 * w / 4 for a, b, w in scenario.traffic}
    weights = weights or dict.fromkeys(itertools.permutations(names, 2), 1)
    cost_model = build_cost_model(network, settings := ScarcitySettings(**given))

    @jax.jit
    def shop(cost_model, network, state):
        free = current_free_positions(cost_model, network, state, settings)
        link_costs = present_link_costs(network, state, settings)
        return cheapest(cost_model, network, state, free, link_costs, 4)

    for seed in range(3):
        (state, lit), plain = random_state(network, seed, 0.25), Plain(scenario)
        for link, (a, b) in enumerate(scenario.topology.links):
            plain.lit[names[a], names[b]][:] = lit[link * network.fibres_per_link]
            plain.lit[names[b], names[a]][:] = lit[(link + 1) * network.fibres_per_link - 1]
        request = state.request
        asked = names[request.source], names[request.target], int(request.size) / 1000
        prices = plain_prices(plain, *asked, weights, SimpleNamespace(**USUAL | given))
        candidates = jax.device_get(
            shop(cost_model, network, state._replace(backend=backend_for(batched)))
        )
        assert candidates.price == pytest.approx(sorted(prices.values())[:4], rel=1e-4)
        for price, *placement in zip(*candidates, strict=True):
            assert price == pytest.approx(prices[tuple(placement)], rel=1e-4)


def test_routes_of_several_tiles_are_each_counted_with_their_own_widths():
    scenario = jaxeon.load_scenario(topology=mesh(4, 7, 10), slots=70, cores=2, k=3)
    network = jaxeon.build_network(scenario)
    wanted, widths, *_ = jax.device_get(build_cost_model(network))
    routes = len(wanted.routes.hops)
    assert 96 < routes < 2 * 96
    assert widths.shape == (2, routes)
    states, lit = zip(*(random_state(network, seed, 0.1) for seed in range(2)), strict=True)
    table = np.full((3, 2, 2, 3, 5 + routes + 5), 7, np.uint32)

    @jax.jit
    def count(wanted, widths, spectra):
        state = states[0]._replace(backend=backend_for(False))
        return count_anew(wanted, widths, network, state, spectra, table, 5)

    starts, counts = jax.device_get(count(wanted, widths, [state.used for state in states]))
    assert (starts[0] == 7).all()
    assert (starts[..., np.r_[:5, -5:0]] == 7).all()
    flags = np.asarray(spectrum.unpack(np.moveaxis(starts[1:, ..., 5:-5], -1, 2), 70))
    for moment, size, route in np.ndindex(counts.shape):
        free = ~lit[moment][wanted.routes.fibres[route, : wanted.routes.hops[route]]].any(0)
        width = widths[size, route]
        fits = [[row[s : s + width].sum() == width for s in range(70)] for row in free]
        assert flags[moment, size, route].tolist() == fits
        assert counts[moment, size, route] == np.sum(fits)
    assert counts.any()


@pytest.mark.slow
def test_a_recount_from_any_earlier_spectrum_equals_a_count_of_everything():
    scenario = jaxeon.load_scenario(
        topology=mesh(4, 7, 8), slots=130, cores=2, k=3, formats=[], demand=[2, 3, 40]
    )
    network = jaxeon.build_network(scenario)
    wanted, widths, *_ = cost_model = build_cost_model(network)
    again = jax.jit(lambda used, earlier: recount(wanted, widths, network, used, earlier))
    state = random_state(network, 0, 0.005)[0]
    afresh = jax.jit(lambda used: count_free_positions(cost_model, network, state, used).starts[0])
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
@pytest.mark.parametrize("name", ["mscl", "scarcity", "scarcity-lifetime"])
def test_it_decides_alike_with_a_stale_cache_or_none(name):
    network = jaxeon.build_network(jaxeon.load_scenario(topology=mesh(4, 5, 7), slots=70, k=2))
    policy = jaxeon.load_policy(name, network)
    refresh = jax.jit(lambda state: policy.remembering(network, state).cache)
    decide, chosen, cache = jax.jit(lambda state: policy(network, state)), set(), None
    for seed in range(8):
        state = random_state(network, seed, 0.2)[0]._replace(backend=backend_for(False))
        assert decide(state._replace(cache=cache)) == decide(state)
        cache = refresh(state._replace(cache=cache))
        chosen.add(int(decide(state).first_slot))
    assert len(chosen) > 2
