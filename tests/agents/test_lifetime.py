import itertools
import math
from collections import Counter
from dataclasses import asdict
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon.agents.specifications import build_agent
from jaxeon.backend import backend_for
from jaxeon.errors import InputError
from jaxeon.policies.balancing import balanced_load
from jaxeon.policies.cheapest import cheapest
from jaxeon.policies.lifetime import scarcity_lifetime
from jaxeon.policies.lifetime_settings import LifetimeSettings
from jaxeon.policies.settings import settings_of
from jaxeon.simulator import time_left
from jaxeon.simulator.rollout import rollout
from jaxeon.training.scaling import scaled
from jaxeon.tuning.parameters import Parameter
from tests.support.jaxprs import primitives
from tests.support.networks import graph, mesh
from tests.support.plain import Plain, hops, runs
from tests.support.tiers import slow

SETTINGS = scaled("scarcity-net", {"pricing": "lifetime"}, [])


USUAL = {"soon": 0.27, "late": 0.68, "narrow": 4.1, "wide": 1, "hops": 0.13, "elsewhere": 1.5}
USUAL |= {"third": 1, "now_offset": 12, "later_offset": 6, "exponent": 1.5, "now_price": 1.7}
USUAL |= {"soon_price": 3.1, "late_price": 2.8, "soon_by_now": 0.75, "late_by_now": 0.5}
USUAL |= {"soon_flat": 0.07, "late_flat": 0.07, "now_tilt": 0.2, "late_tilt": 0.2, "slot": 0.85}
USUAL |= {"full": 2.2, "power": 3, "soon_full": 1, "late_full": 0.67, "busiest": 0.35}
USUAL |= {"slot_tilt": 0.47, "edge": 0.48, "early": 0.07, "apart": 0.21, "sharpness": 4}
SHARED = {"spectrum": "shared", "cores": 2, "traffic": [("2", "5", 3), ("8", "11", 1)]}


def plain_parts(network, state, given=None):
    """The parts of every boundary placement's price, and the rest, from the manual's words."""
    c = SimpleNamespace(**dict.fromkeys(asdict(LifetimeSettings()), 0) | USUAL | (given or {}))
    scenario, request, names = network.scenario, state.request, network.scenario.topology.nodes
    weights = {(a, b): w / 2 for a, b, w in scenario.traffic}
    weights = weights or dict.fromkeys(itertools.permutations(names, 2), 1)
    fibre, band = {}, range(scenario.slots)
    for link, (a, b) in enumerate(scenario.topology.links):
        fibre[names[a], names[b]] = link * network.fibres_per_link
        fibre[names[b], names[a]] = (link + 1) * network.fibres_per_link - 1
    left, own = np.asarray(jax.jit(time_left)(network, state)), int(request.duration)
    moments = now, soon, late = [Plain(scenario) for _ in range(3)]
    for plain, share in zip(moments, (0, c.soon, c.late), strict=True):
        for hop, number in fibre.items():
            plain.lit[hop][:] = left[number] > share * own
    holding, pressure = float(request.holding), balanced_load(network)
    age, demand = (holding - 0.6) / (holding + 0.6), int(request.size) / 1000

    def positions(pair, size):
        """[moment, route]"""
        paths = now.candidates(*pair)[:3]
        found = [[len(plain.starts(path, size)) for path in paths] for plain in moments]
        return np.pad(found, ((0, 0), (0, 3 - len(paths))))

    def prices(pair, counts):
        """[demand, moment]"""
        second, third = counts[:, :1, 1], counts[:, :1, 2]
        others = second + c.third * third + c.freed * (counts[..., 1] - second)
        narrow, wide = counts[..., 0] + c.elsewhere * others
        had = np.array([(1 - c.blend) * narrow + c.blend * 2 * wide, wide])
        a, b, d = (((had + np.array([c.now_offset, *[c.later_offset] * 2])) / 20) ** -c.exponent).T
        by_moment = (
            c.now_price * a * math.exp(-c.now_tilt * age),
            (c.soon_price * b + c.soon_by_now * a + c.soon_flat) * math.exp(-c.soon_tilt * age),
            (c.late_price * d + c.late_by_now * a + c.late_flat) * math.exp(c.late_tilt * age),
        )
        path = now.candidates(*pair)[0]
        weight = weights[pair] * max(1 + c.hops * (2 - min(len(path) - 1, 5)), 0)
        weight *= (now.width(path, 100) / 5) ** c.width_power
        weight *= math.exp(c.bottleneck * (max(pressure[fibre[h]] for h in hops(path)) ** 8 - 0.6))
        return np.transpose(by_moment) * [[c.narrow], [c.wide]] * weight / 20

    def all_positions():
        return {pair: np.array([positions(pair, 50), positions(pair, 100)]) for pair in weights}

    def taken(*block):
        for plain in moments:
            plain.mark(*block, lit=True)
        after = all_positions()
        for plain in moments:
            plain.mark(*block, lit=False)
        lost = {pair: (before[pair] - after[pair]) @ [1, c.second, 0] for pair in weights}
        return sum(prices(pair, before[pair]) * lost[pair] for pair in weights).T.ravel()

    def edges(path, core, slot, step):
        """The three parts for one side of a block, and the prices of its gaps and neighbours."""
        parts, earlier = np.zeros(4), None
        for hop in hops(path) if slot in band else ():
            ends = left[fibre[hop], core]
            life = ends[slot] / own
            apart = c.sharpness * holding * abs(life - 1)
            lit = 0, c.early * max(1 - life, 0), c.apart * apart / (1 + apart)
            parts[:3] += lit if life else (c.edge, 0, 0)
            free = [s in band and not ends[s] for s in (slot, slot + step, slot + 2 * step)]
            parts[3] += c.gap * (free == [True, True, False])
            parts[3] += c.neighbour * (life > 0 and ends[slot] != earlier)
            earlier = ends[slot]
        return parts

    found, before = {}, all_positions()
    for number, path in enumerate(now.candidates(names[request.source], names[request.target])):
        width, slots = now.width(path, demand), np.zeros(4)
        for hop in hops(path):
            a, b, d = (plain.lit[hop].mean() for plain in (now, soon, late))
            later = c.soon_full * b**3 + c.late_full * d**2
            slots += c.slot, c.full * a**c.power, later, c.busiest * pressure[fibre[hop]] ** 8
        slots *= width * math.exp(c.slot_tilt * age)
        for core, row in enumerate(now.free(path)):
            for bottom, length in (run for run in runs(row) if run[1] >= width):
                for first in {bottom, bottom + length - width}:
                    sides = edges(path, core, first - 1, -1) + edges(path, core, first + width, 1)
                    sides[3] += c.detour * (number > 0) + c.sliver * (length == width + 1)
                    sides[3] += c.outward * abs((2 * first + width) / scenario.slots - 1)
                    parts = taken(path, core, first, width), slots, sides
                    found[number, core, first] = np.concatenate(parts)
    return found


def states(changes, count):
    """A network, and some states that first fit leaves on it."""
    scenario = jaxeon.load_scenario(topology=mesh(4, 5, 7), slots=70, k=4, **changes)
    network = jaxeon.build_network(scenario)
    turn = partial(jaxeon.load_policy("ksp-ff", network).turn, network)
    play = jax.jit(lambda state: rollout(network, state, turn, 70)[0])
    state = jaxeon.reset(network, jax.random.key(0), 50)
    return network, [state := play(state) for _ in range(count)]


@pytest.mark.parametrize("changes", [slow({}), SHARED])
def test_both_forms_offer_the_cheapest_by_the_plain_formula_in_its_parts(changes):
    network, reached = states(changes, 3)
    look = jax.jit(build_agent("scarcity-net", SETTINGS, network).observe)
    for state in reached:
        parts = {place: found[:-1] for place, found in plain_parts(network, state).items()}
        for batched in (False, True):
            view = jax.device_get(look(network, state._replace(backend=backend_for(batched))))
            offered = np.array([parts[place] for place in zip(*view.placements, strict=True)])
            cheapest = sorted(map(sum, parts.values()))[:4]
            np.testing.assert_allclose(offered.sum(1), cheapest, atol=0.01)
            np.testing.assert_allclose(view.features[:, :-4], offered - offered[0], atol=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("changes", [{}, SHARED])
def test_the_heuristic_has_the_plain_price_with_any_settings(changes, batched, monkeypatch):
    def keeping(*arguments):
        """Lets the four cheapest offers' prices and places out through the placement."""
        best = cheapest(*arguments[:-1], 4)
        return best._replace(path=best.price[None], core=jnp.stack(best[1:])[None])

    offers = jax.jit(lambda policy, state: policy(network, state))
    monkeypatch.setattr("jaxeon.policies.lifetime.cheapest", keeping)
    (network, reached), rng = states(changes, 5), np.random.default_rng(0)
    known = settings_of(scarcity_lifetime, 1)
    for number, state in enumerate(reached):
        given = {
            n: Parameter(*s.range, False).value(rng.uniform(0.2, 0.7)) for n, s in known.items()
        }
        given = [{}, given | {"second": 0}, given | {"freed": 0}, given, given][number]
        prices = {place: x.sum() for place, x in plain_parts(network, state, given).items()}
        state = state._replace(backend=backend_for(batched))
        found, places, _ = jax.device_get(offers(scarcity_lifetime(network, **given), state))
        assert found == pytest.approx(sorted(prices.values())[:4], abs=0.03, rel=2e-3)
        assert found == pytest.approx([prices[tuple(x)] for x in places.T], abs=0.03, rel=2e-3)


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
