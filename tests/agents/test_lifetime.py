import itertools
import math
from collections import Counter
from functools import partial

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.agents.specifications import build_agent
from jaxeon.backend import backend_for
from jaxeon.errors import InputError
from jaxeon.policies.lifetime import balanced_load
from jaxeon.simulator import time_left
from jaxeon.simulator.rollout import rollout
from jaxeon.training.scaling import scaled
from tests.support.jaxprs import primitives
from tests.support.networks import graph, mesh
from tests.support.plain import Plain, hops, runs

SETTINGS = scaled("scarcity-net", {"pricing": "lifetime"}, [])


def plain_parts(network, state, weights):
    """The parts of every boundary placement's price, from the manual's words."""
    scenario, request, names = network.scenario, state.request, network.scenario.topology.nodes
    fibre = {}
    for link, (a, b) in enumerate(scenario.topology.links):
        fibre[names[a], names[b]] = link * network.fibres_per_link
        fibre[names[b], names[a]] = (link + 1) * network.fibres_per_link - 1
    left, own = np.asarray(jax.jit(time_left)(network, state)), int(request.duration)
    moments = now, soon, late = [Plain(scenario) for _ in range(3)]
    for plain, share in zip(moments, (0, 0.27, 0.68), strict=True):
        for hop, number in fibre.items():
            plain.lit[hop][:] = left[number] > share * own
    holding, pressure = float(request.holding), balanced_load(network)
    age, demand = (holding - 0.6) / (holding + 0.6), int(request.size) / 1000

    def taken(pair, size, *block):
        first, *others = now.candidates(*pair)[:3]
        elsewhere = 1.5 * sum(len(now.starts(path, size)) for path in others)
        counts, lost = [len(plain.starts(first, size)) for plain in moments], []
        for plain, count in zip(moments, counts, strict=True):
            plain.mark(*block, lit=True)
            lost.append(count - len(plain.starts(first, size)))
            plain.mark(*block, lit=False)
        a, b, c = (
            ((n + elsewhere + k) / 20) ** -1.5 for n, k in zip(counts, (12, 6, 6), strict=True)
        )
        tilt = math.exp(0.2 * age)
        prices = 1.7 * a / tilt, 3.1 * b + 0.75 * a + 0.07, (2.8 * c + 0.5 * a + 0.07) * tilt
        return np.multiply(prices, lost) * (1.26 - 0.13 * min(len(first) - 1, 5)) / 20

    found = {}
    for number, path in enumerate(now.candidates(names[request.source], names[request.target])):
        width = now.width(path, demand)
        for core, row in enumerate(now.free(path)):
            for first in {s for f, n in runs(row) if n >= width for s in (f, f + n - width)}:
                positions, slots, edges = np.zeros((3, 2)), np.zeros(4), np.zeros(3)
                for pair, share in weights.items():
                    positions[:, 0] += 4.1 * share * taken(pair, 50, path, core, first, width)
                    positions[:, 1] += share * taken(pair, 100, path, core, first, width)
                for hop in hops(path):
                    a, b, c = (plain.lit[hop].mean() for plain in (now, soon, late))
                    slots += 0.85, 2.2 * a**3, b**3 + 0.67 * c**2, 0.35 * pressure[fibre[hop]] ** 8
                    for slot in {first - 1, first + width} & set(range(scenario.slots)):
                        life = left[fibre[hop], core, slot] / own
                        apart = 4 * holding * abs(life - 1)
                        lit = 0, 0.07 * max(1 - life, 0), 0.21 * apart / (1 + apart)
                        edges += lit if life else (0.48, 0, 0)
                slots *= width * math.exp(0.47 * age)
                found[number, core, first] = np.concatenate([positions.ravel(), slots, edges])
    return found


@pytest.mark.parametrize(
    "changes",
    [
        pytest.param({}, marks=pytest.mark.slow),
        {"spectrum": "shared", "cores": 2, "traffic": [("2", "5", 3), ("8", "11", 1)]},
    ],
)
def test_both_forms_offer_the_cheapest_by_the_plain_formula_in_its_parts(changes):
    scenario = jaxeon.load_scenario(topology=mesh(4, 5, 7), slots=70, k=4, **changes)
    network = jaxeon.build_network(scenario)
    weights = {(a, b): w / 2 for a, b, w in scenario.traffic}
    weights = weights or dict.fromkeys(itertools.permutations(scenario.topology.nodes, 2), 1)
    look, policy = jax.jit(build_agent("scarcity-net", SETTINGS, network).observe), "ksp-ff"
    turn = partial(jaxeon.load_policy(policy, network).turn, network)
    play = jax.jit(lambda state: rollout(network, state, turn, 70)[0])
    state = jaxeon.reset(network, jax.random.key(0), 50)
    for _ in range(3):
        parts = plain_parts(network, state := play(state), weights)
        for batched in (False, True):
            view = jax.device_get(look(network, state._replace(backend=backend_for(batched))))
            offered = np.array([parts[place] for place in zip(*view.placements, strict=True)])
            cheapest = sorted(map(sum, parts.values()))[:4]
            np.testing.assert_allclose(offered.sum(1), cheapest, atol=0.01)
            np.testing.assert_allclose(view.features[:, :-4], offered - offered[0], atol=0.005)


def test_the_batched_view_has_no_loop_of_unknown_length():
    network = jaxeon.build_network(jaxeon.load_scenario(topology=mesh(4, 5, 7), slots=70, k=4))
    view = partial(build_agent("scarcity-net", SETTINGS, network).observe, network)
    traced = jax.make_jaxpr(view)(jax.eval_shape(jaxeon.reset, network, jax.random.key(0)))
    assert not primitives(traced.jaxpr) & {"while", "cond"}


def test_balancing_finds_the_bridge_and_spreads_the_rest():
    links = ["ab", "bc", "ca", "cd", "de", "ef", "fd"]
    topology = graph(*((*link, 100) for link in links))
    scenario = jaxeon.load_scenario("ptrnet40-nsfnet", topology=topology)
    load = balanced_load(jaxeon.build_network(scenario))
    # Nine pairs cross the bridge. Each triangle's far link takes one, and the other two four each.
    assert Counter(np.round(9 * load).tolist()) == {9: 1, 4: 4, 1: 2}


def test_it_needs_holding_times(tmp_path):
    with pytest.raises(InputError, match="needs holding times"):
        jaxeon.train(
            "scarcity-net", "deeprmsa-nsfnet", tmp_path, pricing="lifetime", holding_times=False
        )
