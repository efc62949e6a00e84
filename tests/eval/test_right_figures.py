"""Cases that could give a wrong figure with no warning."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon import spectrum
from jaxeon.eval import Report
from jaxeon.eval.points.metrics import METRICS
from jaxeon.plots import state as picture
from jaxeon.plots.curves import plot_curves
from jaxeon.plots.map import plot_map
from jaxeon.reports import combine
from jaxeon.reports.tables import carried_lines
from jaxeon.simulator.figures import Served
from tests.support.networks import graph, one_link, random_trace, trace_of, triangle

SIZE = {"replicas": 2, "requests": 400, "warmup": 50}
OTHER = triangle(topology=graph(("a", "b", 1), ("b", "c", 1), ("a", "c", 9)))


@pytest.mark.slow
def test_a_heuristic_that_was_loaded_for_another_network_is_loaded_anew():
    elsewhere = jaxeon.load_policy("kdp-ff", jaxeon.build_network(OTHER))
    network, trace = jaxeon.build_network(triangle()), random_trace(triangle(), 0, 60, 20)
    both = {"loaded": elsewhere, "named": "kdp-ff"}
    loaded, named = jaxeon.evaluate(triangle(), both, **SIZE).results
    assert (loaded.blocking, loaded.mean_hops) == (named.blocking, named.mean_hops)
    loaded, named = (jaxeon.replay(triangle(), p, trace).decisions for p in both.values())
    assert loaded == named
    state = jaxeon.reset(network, jax.random.key(0))
    state = state._replace(request=state.request._replace(source=0, target=2))
    assert jax.jit(lambda p, n, s: p(n, s))(elsewhere, network, state).path.hops == 1


def test_weights_that_were_loaded_for_another_network_are_refused():
    agent = jaxeon.load_policy("deeprmsa", jaxeon.build_network(jaxeon.load_scenario()))
    with pytest.raises(jaxeon.InputError, match=r"deeprmsa does not fit .* path_order"):
        jaxeon.evaluate(jaxeon.load_scenario(path_order="hops"), agent, **SIZE)
    with pytest.warns(jaxeon.InputWarning, match="another guard"):
        jaxeon.load_policy(agent, jaxeon.build_network(jaxeon.load_scenario(guard=0)))


class Model:
    def __init__(self):
        self.weights = {"costs": np.array([0.0, 1.0])}

    def __call__(self, network, state):
        routes = network.candidates(state.request)
        first = spectrum.lowest(network.starts(state.used, routes, state.request.size)[:, 0])
        path = jnp.argmin(self.weights["costs"] + first)
        return jaxeon.Placement(path, 0, first[path])


def test_resuming_and_merging_see_weights_that_changed_inside_an_object(tmp_path):
    model, out = Model(), tmp_path / "r.json"
    first = jaxeon.evaluate(triangle(), model, out=out, **SIZE)
    assert jaxeon.evaluate(triangle(), model, out=out, resume=True, **SIZE).results == first.results
    model.weights["costs"][1] = -9
    with pytest.raises(jaxeon.InputError, match="policy is another, or has changed"):
        jaxeon.evaluate(triangle(), model, out=out, resume=True, **SIZE)
    with pytest.raises(jaxeon.InputError, match="changed since"):
        combine([first, jaxeon.evaluate(triangle(), model, [11], **SIZE)])


@pytest.mark.slow
def test_resuming_sees_a_file_of_weights_that_a_policys_file_reads(command):
    source = "import jaxeon, numpy\nslot = numpy.load('w.npy')\n"
    with open("own.py", "w") as file:
        file.write(source + "def own(network, state): return jaxeon.Placement(0, 0, slot[0])")
    np.save("w.npy", [0])
    jaxeon.evaluate(triangle(), "own.py:own", out="r.json", **SIZE)
    np.save("w.npy", [1])
    with pytest.raises(jaxeon.InputError, match="has changed"):
        jaxeon.evaluate(triangle(), "own.py:own", out="r.json", resume=True, **SIZE)


@pytest.mark.slow
def test_a_policy_in_python_cannot_be_told_from_another_and_is_run_again(tmp_path):
    weights = {"slot": 0}
    policy = jaxeon.python_policy(lambda network, state: jaxeon.Placement(0, 0, weights["slot"]))
    size = {"replicas": 1, "requests": 5, "warmup": 0, "out": tmp_path / "r.json", "resume": True}
    assert jaxeon.evaluate(triangle(), policy, **size).results[0].blocking < 1
    weights["slot"] = -1
    with pytest.warns(jaxeon.InputWarning, match="no telling .* run again"):
        assert jaxeon.evaluate(triangle(), policy, **size).results[0].blocking == 1


def test_a_blocking_that_is_not_reached_ends_only_its_own_curve(tmp_path):
    study = {"vary": {"failed_links": [[["a", "b"], ["a", "c"]], []]}, "at_blocking": 0.1} | SIZE
    report = jaxeon.evaluate(triangle(), "ksp-ff", out=tmp_path / "r.json", **study)
    (missed,), (carried,) = report.not_reached, report.carried
    assert (report.missing, bool(missed.varied["failed_links"]), carried.load > 1) == (0, 1, 1)
    assert "does not reach 10 % blocking" in carried_lines(report)[-1]
    assert "empty network" in missed.cause
    assert Report.read_json(tmp_path / "r.json").not_reached == [missed]
    again = jaxeon.evaluate(triangle(), "ksp-ff", out=tmp_path / "r.json", resume=True, **study)
    assert again.searches == combine([report, again]).searches == report.searches


def measured(scenario, *lit):
    """Each metric, with those ranges of slots lit on the first link."""
    network = jaxeon.build_network(scenario)
    flags = np.zeros((network.fibres, 1, network.slots), bool)
    for slots in lit:
        flags[0, 0, slots] = True

    @jax.jit
    def measure(flags):
        state = jaxeon.reset(network, jax.random.key(0))
        state = state._replace(used=state.used | spectrum.pack(flags))
        served = Served(np.ones(1, bool), *[None] * 5, state)
        return {k: x.amount(network, served)[..., 0] for k, x in METRICS.items() if x.sampled}

    return {name: value.tolist() for name, value in measure(flags).items()}


def test_metrics_count_neither_a_gap_between_bands_nor_a_failed_link():
    links = graph(("a", "b", 100), ("b", "c", 100))
    bands = {"bands": [(186.0, 4), (186.2, 4)], "failed_links": [("b", "c")]}
    scenario = jaxeon.load_scenario("gn-nsfnet", topology=links, k=1, demand=[25], **bands)
    full = measured(scenario, range(4), range(16, 20))
    assert full == {"link_occupancy": [1, 0], "entropy": 0, "rmsf": 0, "fragmentation_degree": 1}
    found = measured(scenario, range(2, 4), range(16, 17))  # free: 2 slots, and 3 in the other band
    assert found.pop("link_occupancy") == [3 / 8, 0]
    assert found == pytest.approx(
        {
            "entropy": -sum(n / 8 * math.log(n / 8) for n in (2, 3)),
            "rmsf": 5 * 2 / math.sqrt((4 + 9) / 2) * 5 / 8,
            "fragmentation_degree": 1 - 2 / (4 * 3),
        }
    )


def test_one_load_and_one_metric_need_no_list_and_the_metric_is_in_every_output(tmp_path):
    report = jaxeon.evaluate(triangle(), "ksp-ff", 5, metrics="entropy", **SIZE)
    (result,) = report.results
    assert (result.load, list(result.metrics)) == (5, ["entropy", "entropy_ci"])
    report.write_csv(tmp_path / "r.csv")
    header, row = (line.split(",") for line in (tmp_path / "r.csv").read_text().split())
    assert float(row[header.index("entropy_ci")]) == result.metrics["entropy_ci"] > 0
    plot_curves(report, tmp_path / "r.svg", ["entropy"])
    assert "Shannon entropy" in (tmp_path / "r.svg").read_text()


@pytest.mark.slow
def test_moving_the_first_lightpath_leaves_a_failed_link_closed():
    scenario = triangle(slots=3, failed_links=[("b", "c")], demand=[1, 2])
    filler = (0, 1, "a", "b", 1)
    rows = [(0, 9, "a", "b", 1), filler, (2, 9, "a", "b", 2), (3, 9, "b", "c", 1)]

    def middle_first(network, state):
        return jaxeon.Placement(0, 0, jnp.int32(state.request.holding > 1) * 1)

    done = jaxeon.replay(scenario, middle_first, trace_of(*rows), moves=1)
    assert [move.moved for move in done.moves] == [0]
    assert [decision.accepted for decision in done.decisions] == [True, True, True, False]


@pytest.mark.parametrize("load", [0.002, 0.5])
@pytest.mark.slow
def test_under_one_erlang_a_tick_and_the_utilization_mean_what_they_do_above_it(load):
    network = jaxeon.build_network(one_link(slots=10))
    request = jaxeon.reset(network, jax.random.key(0), load).request
    assert request.duration == pytest.approx(request.holding * 2**24, abs=1)
    (result,) = jaxeon.evaluate(network.scenario, "ksp-ff", load, requests=20_000).results
    assert result.utilization * 10 == pytest.approx(load, rel=0.015)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this run has only")
def test_a_run_is_not_resumed_with_another_reward_of_the_same_name(tmp_path):
    prize = {"accepted": 1.0}

    def reward(network, before, after, outcome):
        return prize["accepted"] * outcome.accepted

    tiny = {"environments": 1, "steps": 2, "width": 4, "depth": 1, "requests": 4, "resume": True}
    for _ in range(2):
        jaxeon.train("deeprmsa", triangle(), tmp_path, reward=reward, **tiny)
    prize["accepted"] = 2.0
    with pytest.raises(jaxeon.InputError, match="reward reward has changed"):
        jaxeon.train("deeprmsa", triangle(), tmp_path, reward=reward, **tiny)


def test_live_loading_is_not_batched_on_a_cpu_unless_the_user_says_so():
    def batched(**settings):
        return jaxeon.make_env("gn-nsfnet", topology=OTHER.topology, **settings).backend.batched

    assert [batched(), batched(loading="live"), batched(loading="live", batched=True)] == [1, 0, 1]


def test_the_picture_tells_apart_lightpaths_that_end_together(monkeypatch):
    drawn, done = [], jaxeon.replay(triangle(), "ksp-ff", trace_of(*[(0, 5, "a", "b", 2)] * 2))
    monkeypatch.setattr(picture, "plot_spectrum", lambda owners, *_: drawn.extend(owners[0]))
    picture.plot_state(done.network, done.state, "unused.png")
    assert drawn[0] == drawn[1] != drawn[2] == drawn[3] > drawn[4] == -1


def test_the_map_marks_a_failed_link(tmp_path):
    for name, failed in (("whole.svg", []), ("cut.svg", [("b", "a")])):
        plot_map(triangle().topology, tmp_path / name, [0, 0.5, 0.2], failed_links=failed)
        assert ("stroke-dasharray" in (tmp_path / name).read_text()) == bool(failed)
