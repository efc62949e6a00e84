"""`tune`, mostly on a policy whose best constants are known."""

import json
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon import InputError, InputWarning, Placement, spectrum
from jaxeon.tuning import Tuned
from jaxeon.tuning.budget import divided
from jaxeon.tuning.objectives import Incremental, SteadyState
from jaxeon.tuning.parameters import Parameter
from tests.support.networks import mesh, one_link

LINK = one_link(slots=20)
RANGES = {"x": (0, 1), "y": (0.1, 100)}
SOURCE = """
import jax.numpy as jnp
from jaxeon import Placement, spectrum

def picky(network, state, *, x=0.8, y=0.5, idle=0.0, depth=1, greedy=True):
    refused = state.request.noise / 2.0**32 < (x - 0.3) ** 2 + jnp.log(y / 2) ** 2 / 10
    starts = network.starts(state.used, network.route(state.request, 0), state.request.size)
    return Placement(jnp.where(refused, -1, 0), 0, spectrum.lowest(starts[:depth][0]))
"""
exec(SOURCE, known := {})
picky = known["picky"]  # it refuses nothing at x = 0.3 and y = 2


def tune(policy=picky, scenarios=LINK, loads=10, **changes):
    usual = {"parameters": RANGES, "requests": 100_000}
    return jaxeon.tune(policy, scenarios, loads, **usual | changes)


@pytest.fixture(scope="module")
def tuned():
    return tune(requests=500_000)


def test_it_finds_the_known_best_constants_within_its_budget(tuned):
    assert tuned.settings == {"x": pytest.approx(0.3, abs=0.05), "y": pytest.approx(2, rel=0.15)}
    assert tuned.start_settings == {"x": 0.8, "y": 0.5}
    assert 490_000 < tuned.generations[-1].requests <= 500_000
    assert tuned.verdict == "better"
    assert tuned.start_blocking == pytest.approx(0.25 + np.log(4) ** 2 / 10, abs=0.01)
    assert tuned.blocking < 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:all candidates")
def test_candidates_share_their_traffic_and_the_check_has_other_traffic():
    seen = []

    @jaxeon.python_policy
    def watching(network, state, x=0.5):
        seen.append(int(state.request.noise) << 32 | int(state.request.duration))
        return None if state.request.noise < x * 2**32 else Placement(0, 0, 0)

    found = tune(watching, loads=None, parameters={"x": (0, 1)}, requests=1800, incremental=50)
    searched, checked = np.reshape(seen[:1800], (6, 6, 50)), np.reshape(seen[1800:], (2, 20, 50))
    assert (searched == searched[:, :1]).all() and (checked == checked[0]).all()
    assert len({*searched.ravel(), *checked.ravel()}) == (6 + 20) * 50
    assert found.blocking == pytest.approx(49 / 50)  # the one slot that it uses is never left


@pytest.mark.slow
def test_the_check_is_what_evaluate_measures():
    scenario = jaxeon.load_scenario(topology=mesh(4, 5, 7), slots=30, k=2)
    found = jaxeon.tune(
        "lb:period=9", scenario, [30, 40], parameters={"weight": None}, requests=40_000, seed=3
    )
    policies = [found.policy, "lb:period=9"]
    report = jaxeon.evaluate(scenario, policies, [30, 40], requests=2000, seed=3)
    rows = np.reshape([r.replica_blocking for r in report.results], (2, 2, 10))
    for check, (answer, start) in zip(found.checks, rows.swapaxes(0, 1), strict=True):
        assert (check.blocking, check.start_blocking) == pytest.approx(
            (answer.mean(), start.mean())
        )
    differences = (rows[0] - rows[1]).mean(0)
    assert found.difference == pytest.approx(differences.mean())
    assert found.difference_ci == pytest.approx(2.262 * differences.std(ddof=1) / 10**0.5, 1e-3)
    assert found.difference_ci > 0


def test_an_interrupted_search_ends_as_it_would_have(tuned, tmp_path):
    out, first = tmp_path / "tuned.json", []

    def stop(done, total, note):
        if done > 200_000:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt, match=r"6 of 15 generations are in .*--resume"):
        tune(requests=500_000, out=out, progress=stop)
    assert Tuned.read_json(out).blocking is None
    with pytest.raises(InputError, match=r"other settings: .*seed \(0, not 1\)"):
        tune(requests=500_000, out=out, resume=True, seed=1)
    tune(requests=500_000, out=out, resume=True, progress=lambda *told: first.append(told))
    assert first[0][0] == tuned.generations[5].requests and first[-1][0] == first[-1][1]
    tuned.write_json(whole := tmp_path / "whole.json")
    assert out.read_text() == whole.read_text()

    data = json.loads(out.read_text())
    data["generations"][2]["blocking"].reverse()
    for content, message in (
        (data, "cannot be followed again"),
        (data | {"format_version": 2}, "needs another release"),
        ({"results": []}, "not a whole result of tune"),
    ):
        out.write_text(json.dumps(content))
        with pytest.raises(InputError, match=message):
            tune(requests=500_000, out=out, resume=True)
        assert json.loads(out.read_text()) == content


@pytest.mark.slow
@pytest.mark.parametrize("policy", [picky, "scarcity"])
def test_a_batch_searches_as_the_cores_do(policy, monkeypatch):
    monkeypatch.setattr("jaxeon.tuning.budget._MOST_GENERATIONS", 6)
    monkeypatch.setattr("jaxeon.tuning.budget._MOST_POPULATION", 6)
    scenario = jaxeon.load_scenario(topology=mesh(4, 4, 5), slots=20, k=2)
    settings = {
        "incremental": 100,
        "requests": 11_000,
        "parameters": None if policy != picky else RANGES,
    }
    one, other = (jaxeon.tune(policy, scenario, batched=b, **settings) for b in (False, True))
    assert one == other
    assert len(set(one.generations[0].blocking)) > 1


@pytest.mark.slow
def test_a_parameter_that_changes_nothing_is_said_to():
    with pytest.warns(InputWarning, match="the parameters change nothing"):
        found = tune(parameters={"idle": (-1, 1)})
    assert (found.verdict, found.difference, found.settings) == ("within the noise", 0, {"idle": 0})


@pytest.mark.slow
def test_a_whole_number_stays_one():
    def reserving(network, state, spare=12):
        starts = network.starts(state.used, network.route(state.request, 0), state.request.size)
        return Placement(
            jnp.where(spectrum.count(starts[0]) > spare, 0, -1), 0, spectrum.lowest(starts[0])
        )

    found = tune(reserving, loads=18, parameters={"spare": (0, 15)}, requests=300_000)
    assert found.policy == "reserving:spare=0"


@pytest.mark.slow
def test_the_command_prints_an_answer_that_eval_takes(command):
    Path("mine.py").write_text(SOURCE)
    flags = "--scenario mask-jpn25 --k 1 --load 5"
    status, out, err = command(
        f"tune --policy mine.py:picky:y=2 --parameter x=0..1 {flags} --requests 100000 "
        "--json tuned.json --plot course.png"
    )
    assert (status, err) == (0, "")
    found = json.loads(Path("tuned.json").read_text())
    assert "blocks less" in out and out.endswith(f"--policy {found['policy']}\n")
    assert found["difference"] == pytest.approx(found["blocking"] - found["start_blocking"])
    assert Path("course.png").stat().st_size > 10_000
    command(f"eval --policy {found['policy']} {flags} --requests 2000 --json eval.json")
    [result] = json.loads(Path("eval.json").read_text())["results"]
    assert result["blocking"] == pytest.approx(found["blocking"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("ksp-ff", "no setting that is a number"),
        ("scarcity-net", "give a heuristic's name"),
        ("scarcty", "did you mean scarcity"),
        ("mine.py:picky", "as in x=0..1"),
        ("mine.py:picky --parameter x", "give x a range"),
        ("mine.py:picky --parameter x=0...1", "like edge=0..1"),
        ("mine.py:picky --parameter x=1..1", "must rise"),
        ("mine.py:picky --parameter x=0..1 x=0..2", "x is given twice"),
        ("mine.py:picky --parameter greedy=0..1", "greedy is no number"),
        ("mine.py:picky:depth=0.5 --parameter depth=1..3", "write depth=1.0..3.0"),
        pytest.param(
            "mine.py:picky --parameter depth=1..3", "cannot be tuned", marks=pytest.mark.slow
        ),
        ("lb --parameter wait=0..1", "did you mean weight"),
        ("lb --parameter weight=0..2", "must be from 0 to 1"),
        ("lb --parameter period=1..2.5", "period is a whole number"),
        ("lb --requests 1000", "too few for a search; give 396,000"),
        ("lb --incremental 1000 --requests 35999", "too few for a search; give 36,000"),
        ("lb --incremental 1000 --load 5", "no request leaves"),
        ("lb --scenario mask-jpn25 mfdrl-nsfnet --load 1 2 3", "one for each of the 2"),
        ("lb --load 0", "load must be"),
        ("lb --resume", "name the file"),
        ("lb --plot course.txt", "must end in"),
        ("mine.py:picky:y=2 --parameter x=0..1 --json mine.py", "choose another file"),
    ],
)
def test_bad_input_is_refused(command, flags, message):
    Path("mine.py").write_text(SOURCE)
    status, _, err = command(f"tune --policy {flags}")
    assert (status, err.count("\n")) == (2, 1) and message in err
    assert [path.name for path in Path().glob("*.*")] == ["mine.py"]
    assert Path("mine.py").read_text() == SOURCE


@pytest.mark.parametrize("requests", [200_000, 5_000_000, 10**8, 10**10])
@pytest.mark.parametrize("objectives", [[SteadyState(250), SteadyState(3)], [Incremental(999)]])
def test_a_search_takes_most_of_its_budget_and_no_more(requests, objectives):
    budget = divided(requests, objectives)
    assert 0.9 * requests < budget.generations * budget.per_generation <= requests


def test_a_range_above_zero_is_logarithmic():
    assert Parameter(0.01, 100, False).value(0.75) == 10
    assert Parameter(0, 100, False).value(0.75) == 75
    assert Parameter(0.01, 100, False).position(0.1) == pytest.approx(0.25)
    assert Parameter(1000, 1001, False).value(0.1234) == pytest.approx(1000.123, abs=1e-3)
