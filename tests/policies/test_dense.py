"""The forms that a batched state selects: free of open loops, and equal to the CPU's."""

import itertools
from functools import partial

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.agents import actions, observations
from jaxeon.agents.rewards import REWARDS
from jaxeon.agents.settings import AGENTS
from jaxeon.agents.specifications import build_agent
from jaxeon.backend import backend_for
from jaxeon.network.graph import CLOSED, build_graph
from jaxeon.policies import HEURISTICS
from jaxeon.simulator import search
from jaxeon.simulator.rollout import rollout
from jaxeon.simulator.rules import allocate
from tests.support.jaxprs import equations, primitives
from tests.support.networks import mesh, random_state
from tests.support.tiers import slow

EVERY_HEURISTIC = [*HEURISTICS, "cala:cache=false"]


@pytest.fixture(scope="module")
def network():
    """With two cores, requests wider than a word, uneven traffic and a failed link."""
    topology = mesh(3, nodes=6, links=9)
    pairs = itertools.permutations(topology, 2)
    scenario = jaxeon.load_scenario(
        topology=topology,
        slots=100,
        cores=2,
        k=3,
        formats=[(500, 50), (2000, 25)],
        demand=[25, 75, 100, 200, 1000],
        traffic=[(a, b, number % 4) for number, (a, b) in enumerate(pairs) if number % 4],
        failed_links=[next(iter(topology.edges))],
    )
    network = jaxeon.build_network(scenario)
    assert network.widest > 32
    return network


def traced(network, function):
    """The jaxpr of `function(state)` for a batch of states."""
    keys = jax.random.split(jax.random.key(0), 3)
    states = jax.eval_shape(jax.vmap(partial(jaxeon.reset, network)), keys)
    return jax.make_jaxpr(jax.vmap(function))(states)


def assert_dense_and_exact(jaxpr):
    assert not primitives(jaxpr) & {"while", "cond"}
    for equation in equations(jaxpr):  # by default, a GPU rounds a product's operands to 11 bits
        if equation.primitive.name in ("dot_general", "conv_general_dilated"):
            assert equation.params["precision"] == (jax.lax.Precision.HIGHEST,) * 2


@pytest.mark.parametrize("name", EVERY_HEURISTIC)
def test_a_heuristics_batched_step_is_dense_and_exact(network, name):
    policy = jaxeon.load_policy(name, network)

    def two_steps(state):  # the second has the memory that the first leaves
        state, _ = policy.turn(network, state)
        return jaxeon.step(network, state, policy(network, policy.turn(network, state)[0]))

    assert_dense_and_exact(traced(network, two_steps))


@pytest.mark.parametrize("name", ["mfdrl", slow("mask-rsa"), slow("scarcity-net")])
def test_an_agents_batched_step_is_dense_and_its_view_exact(network, name):
    agent = build_agent(name, AGENTS[name], network, None)

    def step(state):
        params = jax.eval_shape(agent.init, jax.random.key(0))
        params = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), params)
        return jaxeon.step(network, state, agent.greedy(params, network, state))

    assert_dense_and_exact(traced(network, partial(agent.observe, network)))
    assert not primitives(traced(network, step)) & {"while", "cond"}


def rewards(network, state):
    after, outcome = allocate(network, state, actions.path_action(network, state, 0))
    return {name: reward(network, state, after, outcome) for name, reward in REWARDS.items()}


def test_rewards_masks_and_observations_are_dense_and_exact(network):
    parts = actions.path_mask, actions.slot_mask, observations.slot_planes, rewards
    assert_dense_and_exact(traced(network, lambda state: [part(network, state) for part in parts]))


def test_the_check_sees_the_loops_of_a_cpu_form(network):
    def cpu_form(state):
        return jaxeon.load_policy("ksp-bf", network)(
            network, state._replace(backend=backend_for(False))
        )

    assert "while" in primitives(traced(network, cpu_form))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "ksp-bf",
        "lb:period=9",
        "cala",
        "cala:cache=false",
        "mf-rsa",
        "mscl",
        "scarcity",
        "scarcity-lifetime:second=0.2,exponent=1.3,gap=0.2",
    ],
)
def test_both_forms_place_every_request_alike(network, name):
    def placements(batched, network, policy, key):
        def turn(state):
            state, (accepted, route, *block) = policy.turn(network, state)
            return state, [x * accepted for x in (route.fibres, route.hops, *block)]

        return rollout(network, policy.start(network, key, 120, batched), turn, 800)[1]

    policy, keys = jaxeon.load_policy(name, network), jax.random.split(jax.random.key(1), 2)
    dense = jax.jit(jax.vmap(partial(placements, True), (None, None, 0)))(network, policy, keys)
    alone = jax.jit(partial(placements, False))
    for lane, key in enumerate(keys):
        np.testing.assert_equal(
            [np.asarray(x[lane]) for x in dense], jax.device_get(alone(network, policy, key))
        )
    assert 0.3 < (dense[1] > 0).mean() < 1


@pytest.mark.slow
def test_both_forms_give_the_same_offers_in_the_same_order_and_the_same_rewards(network):
    agent = build_agent("scarcity-net", AGENTS["scarcity-net"], network, None)
    look = jax.jit(lambda n, s: (agent.observe(n, s), rewards(n, s)))
    offered, blocking = set(), set()
    for seed, fullness in enumerate([0, 0, 1, *np.linspace(0.02, 0.5, 20)]):  # empty: many ties
        state = random_state(network, seed, fullness)[0]
        (dense, earned), (view, expected) = (
            jax.device_get(look(network, state._replace(backend=backend_for(batched))))
            for batched in (True, False)
        )
        np.testing.assert_equal(dense[2:], view[2:])
        np.testing.assert_allclose(dense.features, view.features, atol=1e-4)
        np.testing.assert_allclose(dense.summary, view.summary, atol=1e-5)
        assert earned == expected
        offered.add((view.placements.path >= 0).sum())
        blocking.add(float(earned["expected-blocking"]))
    assert {0, 8} < offered
    assert len(blocking) > 5


@pytest.mark.parametrize(("nodes", "links"), [slow(2, 1), slow(10, 9), (10, 20), slow(30, 33)])
def test_the_dense_search_finds_the_same_routes_on_small_and_large_graphs(nodes, links):
    graph = build_graph(jaxeon.load_scenario("mask-jpn25", topology=mesh(0, nodes, links)))
    rng = np.random.default_rng(0)
    weights = rng.choice([0, 1, 2, CLOSED], (200, *graph.far.shape), p=[0.3, 0.3, 0.3, 0.1])
    weights = np.where(graph.metres < CLOSED, weights, CLOSED)
    ends = rng.permuted(np.tile(np.arange(nodes), (200, 1)), axis=1)[:, :2].T
    looped, dense = (
        jax.jit(jax.vmap(partial(search.shortest_route, graph, batched=batched)))(weights, *ends)
        for batched in (False, True)
    )
    np.testing.assert_equal(*jax.device_get((dense, looped)))
    assert looped.hops.min() == 0 < looped.hops.max()
