"""The two estimates, and the field's settings."""

import itertools

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.eval import cut_set_estimate, repacking_estimate
from jaxeon.eval.estimates.cuts import tightest_cuts
from jaxeon.simulator.rollout import replica_key
from jaxeon.simulator.rules import upcoming
from tests.support.networks import graph, mesh, one_link
from tests.support.plain import POLICIES, Plain

SMALL = jaxeon.load_scenario("mfdrl-nsfnet", topology=mesh(4), slots=70, k=2, cores=2)
KSP_FF = POLICIES["ksp-ff"]


def requests_of(scenario, load, count, replica=0):
    """Rows of (arrival, end, source, target, Gb/s), as an evaluation with seed 0 has them."""
    network, names = jaxeon.build_network(scenario), scenario.topology.nodes
    stream = jaxeon.reset(network, replica_key(0, replica), load).stream
    drawn = jax.device_get(upcoming(network, stream._replace(drawn=0 * stream.drawn), count))
    arrival = drawn.gap.cumsum(dtype=np.int64)
    ends = ([names[node] for node in nodes] for nodes in (drawn.source, drawn.target))
    return list(zip(arrival, arrival + drawn.duration, *ends, drawn.size / 1000, strict=True))


def placed(scenario, requests):
    """A network with all the requests on it in that order, and their places; or None."""
    plain, places = Plain(scenario), {}
    for request in requests:
        if not (found := KSP_FF(plain, *request[2:])):
            return None
        places[request] = *found, plain.width(found[0], request[4])
        plain.mark(*places[request], lit=True)
    return plain, places


def test_repacking_against_the_plain_simulator():
    scenario = jaxeon.load_scenario(SMALL, slots=14)
    (plain, lit), blocked, repacked = placed(scenario, []), 0, 0

    def area(request):
        path = plain.candidates(*request[2:4])[0]
        return (len(path) - 1) * plain.width(path, request[4])

    for request in requests_of(scenario, 45, 400):
        for gone in [r for r in lit if r[1] <= request[0]]:
            plain.mark(*lit.pop(gone), lit=False)
        if found := KSP_FF(plain, *request[2:]):
            lit[request] = *found, plain.width(found[0], request[4])
            plain.mark(*lit[request], lit=True)
        elif anew := placed(scenario, sorted([*lit, request], key=lambda r: (-area(r), r[1]))):
            (plain, lit), repacked = anew, repacked + 1
        else:
            blocked += 1
    (result,) = repacking_estimate(scenario, [45], replicas=1, requests=400, warmup=0).results
    assert (round(400 * result.blocking), repacked > 5, blocked > 5) == (blocked, True, True)


@pytest.mark.slow
@pytest.mark.parametrize("spectrum", ["shared", "directed"])
def test_on_a_line_with_single_slots_both_are_exact_and_so_agree(spectrum):
    scenario = one_link(topology=graph(("a", "b", 1), ("b", "c", 1)), slots=6, spectrum=spectrum)
    policies = ["ksp-ff", "cut-set-estimate", "repacking-estimate"]
    report = jaxeon.evaluate(scenario, policies, [12], replicas=2, requests=9000, warmup=50)
    simulated, cuts, repacking = report.results
    assert cuts.blocking == pytest.approx(simulated.blocking, rel=0.1)
    assert cuts.replica_blocking == repacking.replica_blocking
    assert cuts.utilization == pytest.approx(repacking.utilization)
    assert cuts.utilization == pytest.approx(simulated.utilization, rel=0.05)


@pytest.mark.optimized
def test_on_one_link_the_cut_blocks_what_the_simulator_does():
    size = {"replicas": 2, "requests": 5000}
    (simulated,) = jaxeon.evaluate(one_link(slots=10), "ksp-ff", [9], **size).results
    (estimated,) = cut_set_estimate(one_link(slots=10), [9], **size).results
    assert estimated.replica_blocking == simulated.replica_blocking
    assert estimated.utilization == pytest.approx(simulated.utilization, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_tightest_cut(seed):
    scenario = jaxeon.load_scenario(topology=mesh(seed, 11, 17))
    need = np.random.default_rng(seed).random((11, 11))
    crossing, slots = tightest_cuts(jaxeon.build_network(scenario), need)
    tightest = max(
        need[np.ix_(inside, ~inside)].sum()
        / sum(100 for a, b in scenario.topology.links if inside[a] != inside[b])
        for inside in map(np.array, itertools.product((False, True), repeat=11))
        if 0 < inside.sum() < 11
    )
    assert ((crossing * need[..., None]).sum((0, 1)) / slots).max() == pytest.approx(tightest)


def test_an_estimate_says_what_it_is_and_what_it_cannot_do(command):
    line = "eval --policy cut-set-estimate --load 300 --replicas 2 --requests 2000"
    assert "not a bound" in command(line)[1]
    for more in ("--metric entropy", "--latency", "--scenario gn-nsfnet", "--picture p.png"):
        assert command(f"{line} {more}")[0] == 2


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.parametrize(
    ("name", "load", "blocking", "deviation"),
    [  # from the XLRON repository (MIT licence): KSP-FF over 10 runs of 10,000 requests
        ("maskrsa-nsfnet", 160, 0.0625, 0.0025),
        ("maskrsa-jpn48", 160, 0.0548, 0.0041),
        ("ptrnet40-nsfnet", 240, 0.0381, 0.0071),
        ("ptrnet40-cost239", 420, 0.0573, 0.0071),
        ("ptrnet40-usnet", 280, 0.0540, 0.0046),
        ("ptrnet80-nsfnet", 240, 0.0140, 0.0028),
        ("ptrnet80-cost239", 460, 0.0316, 0.0051),
        ("ptrnet80-usnet", 330, 0.0346, 0.0034),
    ],
)
def test_the_fields_settings_block_as_published(name, load, blocking, deviation):
    (result,) = jaxeon.evaluate(name, "ksp-ff", [load], replicas=4).results
    assert result.blocking == pytest.approx(blocking, abs=3 * deviation)
