"""Protection, cuts and restoration against the plain simulator, and against closed forms."""

import itertools

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.network.traffic import TICKS
from jaxeon.simulator.features.cut_times import CutTimes
from jaxeon.simulator.features.cuts import cuts_of
from jaxeon.simulator.rollout import serve_with
from jaxeon.simulator.rules import upcoming
from tests.support.jaxprs import primitives
from tests.support.networks import mesh, one_link, random_trace
from tests.support.plain import POLICIES
from tests.support.plain_recovery import PlainRecovery
from tests.support.runs import blocks_of_replicas
from tests.support.tiers import slow, slow_except

pytestmark = pytest.mark.filterwarnings("ignore:.*cannot be protected")
KINDS = ["none", "restoration", "dedicated", "shared"]


def scenario_on(seed, recovery, **changes):
    """Ties between paths, pairs beyond reach, two cores of two words, and overlapping groups."""
    topology = mesh(seed, links=14)
    a, b, c, d = (list(link) for link in list(topology.edges)[::4])
    settings = {
        "topology": topology,
        "cores": 2,
        "slots": 34,
        "k": 3,
        "demand": [25, 75, 150],
        "formats": [(600, 50), (1300, 25), (2300, 12.5)],
        "risk_groups": [[a, b], [b, c, d]],
        "recovery": recovery,
        "spectrum": ["shared", "directed"][seed % 2],
        "disjoint": ["link", "node"][seed // 2 % 2],
        "path_order": ["km", "hops", "resources"][seed % 3],
    }
    return jaxeon.load_scenario("mfdrl-nsfnet", **settings | changes)


def random_outages(scenario, seed, until, apart=25):
    """On the grid of the traces' times, so that all kinds of event tie. Many overlap."""
    rng, outages = np.random.default_rng(seed), []
    for ends in scenario.topology.to_networkx().edges:
        time = 0.0
        while (time := time + np.round(rng.exponential(apart * 5) / 4) * 4) < until:
            outages.append((time, duration := 4 + np.round(rng.exponential(apart) / 4) * 4, *ends))
            time += duration
    return outages


def agree(scenario, policy, seed, count=300):
    trace = random_trace(scenario, seed, count, 70)
    outages = random_outages(scenario, seed, count + 100)
    done = jaxeon.replay(scenario, policy, trace, outages=outages)
    decisions, backups, down = PlainRecovery(scenario).run(POLICIES[policy], trace, outages)
    assert done.decisions == decisions
    assert done.backups == (backups if scenario.protected else [])
    assert done.down_times == down
    assert {None, 0} < set(down)


@pytest.mark.parametrize("recovery", KINDS)
@pytest.mark.parametrize("seed", [2, *map(slow, [0, 1, 3])])
def test_every_placement_backup_and_time_down_is_the_plain_simulators(seed, recovery):
    for traffic in range(2):
        agree(scenario_on(seed, recovery), "ksp-ff", 10 * seed + traffic)


@pytest.mark.parametrize(
    "policy, recovery, seed",
    [
        ("kdp-ff", "dedicated", 2),
        slow("lb:weight=0.3,period=40", "shared", 1),
        slow("cala", "shared", 0),
        slow("ff-ksp", "shared", 2),
        slow("ksp-lf", "restoration", 2),
    ],
)
def test_so_are_those_of_other_policies_on_routes_of_their_own(policy, recovery, seed):
    agree(scenario_on(seed, recovery), policy, seed)


def cut_schedule(network, key, until):
    """The outages that a replica's timers give, in ticks."""
    names, links = network.scenario.topology.nodes, network.scenario.topology.links
    times, ring = CutTimes.first(network, key), jax.jit(lambda t: t.rung(network, key, True))
    since, outages, now = {}, [], -1
    while now <= until:
        cut = set(np.flatnonzero(times.fibres(network)[:: network.fibres_per_link]))
        since = dict.fromkeys(cut, now) | since
        for link in set(since) - cut:
            start = since.pop(link)
            outages.append((start, now - start, *(names[node] for node in links[link])))
        now, times = int(times.next), ring(times)
    ended = (
        (start, now - start, *(names[n] for n in links[link])) for link, start in since.items()
    )
    return [*outages, *ended]


@pytest.mark.parametrize("recovery", slow_except(KINDS, "dedicated"))
@pytest.mark.parametrize("batched", [slow(False), True], ids=["sequential", "batched"])
def test_random_cuts_act_on_either_layout_as_in_the_plain_simulator(recovery, batched):
    cuts = {"cuts_per_year": 12, "repair_hours": 150}
    scenario = scenario_on(2, recovery, **cuts)
    network = jaxeon.build_network(scenario)

    def time_down(network, before, after, outcome):
        return cuts_of(before).tally.down_ticks

    for key, trace, done, down in blocks_of_replicas(network, "ksp-ff", 60, batched, time_down):
        outages = cut_schedule(network, jax.random.key_data(key), until := trace.arrival[-1])
        plain = PlainRecovery(scenario).run(POLICIES["ksp-ff"], trace, outages, until)
        assert done.decisions == plain[0]
        assert done.backups == (plain[1] if scenario.protected else [])
        assert down.sum() == pytest.approx(sum(filter(None, plain[2])), rel=1e-5)
        assert down.sum() > TICKS


@pytest.mark.parametrize("recovery", ["dedicated", "shared"])
def test_no_single_failure_takes_a_protected_connection_down(recovery):
    scenario = scenario_on(2, recovery)
    links = list(scenario.topology.to_networkx().edges)
    at_node = {node: [link for link in links if node in link] for node in scenario.topology.nodes}
    failures = [*([link] for link in links), *scenario.risk_groups, *at_node.values()]
    for seed in range(4):
        trace, rng = random_trace(scenario, seed, 600, 70), np.random.default_rng(seed)
        struck = rng.integers(len(failures), size=120)
        outages = [(5 * n, 5, *link) for n, risk in enumerate(struck) for link in failures[risk]]
        done = jaxeon.replay(scenario, "ksp-ff", trace, outages=outages)
        for number in np.flatnonzero([bool(time) for time in done.down_times]):
            # Nothing protects a connection from the failure of one of its own two nodes.
            own = [at_node[trace.source[number]], at_node[trace.target[number]]]
            start, end = trace.arrival[number], trace.arrival[number] + trace.holding[number]
            spells = [5 * n for n, risk in enumerate(struck) if failures[risk] in own]
            expected = sum(max(min(end, time + 5) - max(start, time), 0) for time in spells)
            assert done.down_times[number] == expected
        assert sum(decision.accepted for decision in done.decisions) > 100


@pytest.mark.parametrize("recovery", ["dedicated", "shared"])
def test_only_backups_whose_working_paths_share_no_risk_share_a_slot(recovery):
    scenario, sharing = scenario_on(2, recovery), 0
    plain = PlainRecovery(scenario)
    for seed in range(3):
        trace = random_trace(scenario, seed, 300, 70)
        done = jaxeon.replay(scenario, "ksp-ff", trace, outages=[])
        lit = {
            n: (plain.risks(d.path), plain.cells(*d[1:]), plain.cells(*done.backups[n]))
            for n, d in enumerate(done.decisions)
            if d.accepted
        }
        for one, other in itertools.combinations(lit, 2):
            if trace.arrival[one] + trace.holding[one] > trace.arrival[other]:
                (risks, working, backup), (others, working2, backup2) = lit[one], lit[other]
                assert not working & (working2 | backup2) and not working2 & backup
                assert not (backup & backup2 and risks & others)
                sharing += bool(backup & backup2)
        assert not any(lit[n][0] & plain.risks(done.backups[n].path) for n in lit)
    assert bool(sharing) == (recovery == "shared")


@pytest.mark.optimized
@pytest.mark.parametrize("batched", [False, slow(True)], ids=["sequential", "batched"])
def test_one_link_has_the_blocking_and_availability_of_the_closed_form(batched):
    for cuts, repairs in [(0.5, 2), (0.02, 0.1), (3, 40)]:
        rates = {"cuts_per_year": cuts * 10, "repair_hours": 8760 / repairs, "holding_hours": 8760}
        scenario = one_link(slots=32, **rates)
        size = {"replicas": 16, "requests": 20_000, "batched": batched, "confidence": 0.999}
        (result,) = jaxeon.evaluate(scenario, "ksp-ff", 4, **size).results
        down = cuts / (cuts + repairs + 1)
        assert abs(result.blocking - cuts / (cuts + repairs)) < result.blocking_ci < 0.03
        assert abs(result.availability - (1 - down)) < result.availability_ci < down / 5
        # A connection keeps its slot while it is down.
        carried = 4 * repairs / (cuts + repairs)
        assert abs(result.utilization - carried / 32) < result.utilization_ci


@pytest.mark.slow
@pytest.mark.parametrize("recovery", ["dedicated", "shared"])
def test_utilization_counts_each_reserved_slot_once(recovery):
    def in_use(network, before, after, outcome):
        return jaxeon.spectrum.count(before.lit.ravel()) / network.cells

    def reserved(network, before, after, outcome):
        return jaxeon.spectrum.count(before.features[0].reserved.ravel()) / network.cells

    metrics = {"in_use": in_use, "reserved": reserved}
    size = {"replicas": 2, "requests": 30_000, "metrics": metrics}
    (result,) = jaxeon.evaluate(scenario_on(2, recovery), "ksp-ff", 40, **size).results
    assert result.utilization == pytest.approx(result.metrics["in_use"], rel=0.01)
    share = result.metrics["reserved"] / result.metrics["in_use"]
    assert result.backup_share == pytest.approx(share, rel=0.01)
    assert result.availability == 1


@pytest.mark.parametrize("recovery", ["dedicated", "shared"])
@pytest.mark.parametrize("name", ["ksp-ff", slow("lb")])
def test_batched_protection_has_no_loop_of_unknown_length(recovery, name):
    network = jaxeon.build_network(scenario_on(2, recovery))
    policy = jaxeon.load_policy(name, network)

    def block(key):
        state = policy.start(network, key, 60, batched=True)
        return serve_with(network, policy, state, upcoming(network, state.stream, 8), 8)

    assert "while" not in primitives(jax.make_jaxpr(block)(jax.random.key(0)))
