import dataclasses
import math

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.eval import Report, decision_latency, state_after
from jaxeon.eval.points import simulation, worker
from jaxeon.eval.points.metrics import METRICS
from tests.support.networks import graph, one_link

# Blocking and its standard error, from an independent event-driven simulator of the same model.
REFERENCE = [
    ("deeprmsa-nsfnet", "ksp-ff", {210: (0.02625, 0.00023), 250: (0.05008, 0.00027)}),
    ("deeprmsa-cost239", "ksp-ff", {600: (0.06853, 0.00032)}),
    ("deeprmsa-usnet", "ksp-ff", {400: (0.02782, 0.00026)}),
    ("mfdrl-nsfnet", "ksp-ff", {250: (0.01451, 0.00024), 350: (0.05791, 0.00045)}),
    ("mfdrl-cost239", "ksp-ff", {250: (0, 0), 600: (0.02376, 0.00031)}),
    (
        "mask-jpn25",
        "ksp-ff",
        {120: (0.00972, 0.00013), 160: (0.03749, 0.00024), 200: (0.06614, 0.00026)},
    ),
    (
        "mask-jpn48",
        "ksp-ff",
        {120: (0.00196, 0.00007), 160: (0.01709, 0.00016), 200: (0.03997, 0.00028)},
    ),
    ("cala-europe", "sp-ff", {3920: (0.04396, 0.00056), 5040: (0.09164, 0.00072)}),
    ("cala-europe", "ksp-ff", {3920: (0.01751, 0.00030), 5040: (0.05585, 0.00053)}),
    ("cala-europe", "kdp-ff", {3920: (0.00823, 0.00040), 5040: (0.06236, 0.00082)}),
    ("cala-europe", "cala", {3920: (0.00347, 0.00020), 5040: (0.05253, 0.00075)}),
    ("cala-german", "sp-ff", {5100: (0.07847, 0.00085), 5950: (0.10911, 0.00084)}),
    ("cala-german", "ksp-ff", {5100: (0.03488, 0.00063), 5950: (0.05696, 0.00081)}),
    ("cala-german", "kdp-ff", {5100: (0.00821, 0.00044), 5950: (0.04613, 0.00074)}),
    ("cala-german", "cala", {5100: (0.00368, 0.00020), 5950: (0.03557, 0.00083)}),
]


@pytest.mark.slow
@pytest.mark.optimized
@pytest.mark.parametrize(("scenario", "policy", "figures"), REFERENCE)
def test_blocking_agrees_with_the_reference(scenario, policy, figures):
    for result in jaxeon.evaluate(
        scenario, policy, list(figures), requests=150_000, seed=1
    ).results:
        blocking, error = figures[result.load]
        assert abs(result.blocking - blocking) <= 3 * math.hypot(error, result.blocking_ci95 / 2.26)


def erlang_b(servers, load):
    return (
        load**servers
        / math.factorial(servers)
        / sum(load**n / math.factorial(n) for n in range(servers + 1))
    )


@pytest.mark.optimized
@pytest.mark.parametrize("holding", ["exponential", "truncated", "gamma"])
def test_one_link_matches_erlang_b(holding):
    (result,) = jaxeon.evaluate(one_link(slots=10, holding=holding), "ksp-ff", [9]).results
    assert result.true_load == pytest.approx(9 * (0.687 if holding == "truncated" else 1), rel=1e-3)
    blocking = erlang_b(10, result.true_load)
    assert result.blocking == pytest.approx(blocking, abs=2 * result.blocking_ci95)
    assert result.bandwidth_blocking == pytest.approx(result.blocking)
    assert result.utilization * 10 == pytest.approx(result.true_load * (1 - blocking), rel=0.005)


@pytest.mark.slow
@pytest.mark.optimized
def test_with_no_blocking_the_lightpaths_number_the_true_load():
    scenario = one_link(slots=320, guard=1, holding="truncated")
    report = jaxeon.evaluate(scenario, "ksp-ff", [0.2, 50], metrics=["link_occupancy"])
    for result in report.results:
        assert result.utilization * 320 / 2 == pytest.approx(result.true_load, rel=0.01)
        assert (result.blocking, result.mean_hops) == (0, 1)
        assert result.blocking_upper_limit == pytest.approx(3 / 500_000, rel=0.01)
    assert result.metrics["link_occupancy"] == pytest.approx([result.utilization], rel=0.03)


@pytest.mark.optimized
def test_warm_up_is_in_no_figure():
    def blocked(warmup, requests):
        (result,) = jaxeon.evaluate(
            one_link(slots=10), "ksp-ff", [9], requests=requests, warmup=warmup
        ).results
        assert result.requests == 10 * requests
        return np.round(np.array(result.replica_blocking) * requests)

    np.testing.assert_array_equal(blocked(8200, 901), blocked(0, 9101) - blocked(0, 8200))
    full = one_link(slots=10, holding="gamma", holding_shape=100)
    (result,) = jaxeon.evaluate(full, "ksp-ff", [1e5], requests=50, warmup=10).results
    assert (result.blocking, result.mean_hops) == (1, None)
    assert result.utilization == pytest.approx(1, abs=0.001)


def timeless(result):
    return dataclasses.replace(result, compile_seconds=0, run_seconds=0)


@pytest.mark.slow
def test_each_point_of_a_sweep_equals_that_run_alone():
    sweep = jaxeon.evaluate(policies=["sp-ff", "lb"], loads=[300, 200], replicas=3, requests=2000)
    alone = jaxeon.evaluate(policies="lb", loads=[200], replicas=3, requests=2000)
    assert timeless(sweep.results[3]) == timeless(alone.results[0])


@pytest.mark.slow
def test_batches_that_do_not_divide_the_replicas(monkeypatch):
    monkeypatch.setattr(simulation, "_CPU_LANES", 3)
    runs = [
        jaxeon.evaluate(one_link(slots=10), "ksp-ff", [9], replicas=7, requests=300, batched=b)
        for b in (True, False)
    ]
    assert runs[0].results[0].replica_blocking == runs[1].results[0].replica_blocking


@pytest.mark.slow
@pytest.mark.parametrize("warmup", [0, 700])
def test_several_replicas_in_a_call_equal_one_at_a_time(monkeypatch, warmup):
    def run():
        scenario = jaxeon.load_scenario(slots=20)
        return jaxeon.evaluate(scenario, "ksp-rf", [40], replicas=7, requests=200, warmup=warmup)

    (expected,) = run().results
    monkeypatch.setattr(simulation, "_MANY_REPLICAS", 3)
    (found,) = run().results
    assert found.replica_blocking == expected.replica_blocking
    assert found.utilization == pytest.approx(expected.utilization, rel=1e-5)
    assert found.blocking > 0


@pytest.mark.slow
def test_many_blocks_in_a_call_equal_one_in_each(monkeypatch):
    def run(short_call):
        monkeypatch.setattr(worker, "_SHORT_CALL", short_call)
        calls, network = [], jaxeon.build_network(jaxeon.load_scenario())
        policy = jaxeon.load_policy("ksp-ff", network)
        made = simulation.Simulation(network, policy, 1, False, [METRICS["link_occupancy"]])
        return made.run(250, 60_000, 700, 0, calls.append), calls

    (expected, single), (found, several) = run(0), run(math.inf)
    np.testing.assert_equal(found, expected)
    assert (max(single), max(several), sum(several)) == (256, 64 * 256, 60_700)


@pytest.mark.optimized
def test_the_load_at_a_given_blocking_inverts_erlang_b():
    (carried,) = jaxeon.evaluate(one_link(slots=10), "ksp-ff", [20], at_blocking=0.01).carried
    assert erlang_b(10, carried.load) == pytest.approx(0.01, rel=0.08)
    assert 0 < carried.load_ci < 0.1


@pytest.mark.optimized
def test_a_wider_confidence_widens_the_interval_but_not_the_95_percent_one():
    (result,) = jaxeon.evaluate(one_link(slots=10), "ksp-ff", [9], confidence=0.99).results
    error = np.std(result.replica_blocking, ddof=1) / 10**0.5
    assert (result.blocking_ci95, result.blocking_ci) == pytest.approx(
        (2.262 * error, 3.250 * error), rel=1e-3
    )


@pytest.mark.slow
@pytest.mark.optimized
def test_a_failed_link_carries_nothing_and_is_not_counted_as_used():
    scenario = one_link(
        topology=graph(("a", "b", 1), ("b", "c", 1)), slots=320, failed_links=[("c", "b")]
    )
    (result,) = jaxeon.evaluate(scenario, "ksp-ff", [30]).results
    assert result.blocking == pytest.approx(2 / 3, abs=0.005)
    assert result.utilization * 320 == pytest.approx(10, rel=0.02)


def test_a_report_survives_its_json(tmp_path):
    report = jaxeon.evaluate(
        policies="ksp-ff", requests=900, replicas=1, at_blocking=0.05, metrics=["entropy"]
    )
    report.write_json(tmp_path / "report.json")
    assert Report.read_json(tmp_path / "report.json") == report
    (tmp_path / "report.json").write_text('{"format_version": 3}')
    with pytest.raises(jaxeon.InputError, match="newer jaxeon"):
        Report.read_json(tmp_path / "report.json")


@pytest.mark.slow
def test_state_after_is_where_the_first_replica_stands():
    scenario = jaxeon.load_scenario()
    (result,) = jaxeon.evaluate(
        scenario, "ksp-ff", [250], replicas=1, requests=100, warmup=4900, metrics=["rmsf"]
    ).results
    used = state_after(scenario, "ksp-ff", 250, 5000).used
    rmsf = jax.jit(lambda used: jaxeon.rmsf.network_rmsf(used[:, 0], 100))(used)
    assert rmsf == pytest.approx(result.metrics["rmsf"], rel=1e-5)


@pytest.mark.slow
def test_latency_is_a_time():
    assert 0 < decision_latency("deeprmsa-nsfnet", "lb", 250) < math.inf


def test_one_decision_from_a_given_spectrum():
    network = jaxeon.build_network(jaxeon.load_scenario())
    occupied = np.zeros((44, 100), bool)
    occupied[:, :7] = True
    assert jaxeon.decide(network, "ksp-ff", occupied, "1", "2", 100) == (True, ("1", "2"), 0, 7, 4)
    assert not jaxeon.decide(network, "ksp-ff", ~np.zeros_like(occupied), "1", "2", 100).accepted
    with pytest.raises(jaxeon.InputError, match="shape"):
        jaxeon.decide(network, "ksp-ff", occupied.T, "1", "2", 100)
