"""Users' policies: compiled ones, plain Python ones, and telling the two apart."""

import itertools
import random
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxeon
from jaxeon import InputError, InputWarning, Placement, spectrum
from jaxeon.agents.actions import slot_action
from jaxeon.eval.points.strays import is_stray
from tests.support.networks import mesh, random_trace
from tests.support.tiers import slow

SCENARIO = jaxeon.load_scenario(topology=mesh(1, 5, 7), slots=20, k=3)
RUN = {"loads": [40], "replicas": 2, "requests": 150, "warmup": 30}


def load(function):
    return jaxeon.load_policy(function, jaxeon.build_network(SCENARIO))


def plain_ksp_ff(network, state):
    lit, routes = spectrum.unpack(state.used, 20), network.candidates(state.request)
    for path, fibres in enumerate(routes.fibres):
        width = -(-state.request.size // routes.rate[path]) + 1
        for first in range(20 - width + 1):
            if routes.hops[path] and not lit[fibres, 0, first : first + width].any():
                return Placement(path, 0, first)
    return None


def figures(report):
    return [(r.replica_blocking, r.mean_hops, round(r.utilization, 6)) for r in report.results]


@pytest.mark.parametrize("batched", [False, slow(True)])
def test_a_python_policy_is_called_once_for_each_request_in_order(batched):
    seen = []

    @jaxeon.python_policy
    def counting(network, state):
        assert type(state.used) is type(network.routes.hops) is np.ndarray
        seen.append(int(state.now))
        return plain_ksp_ff(network, state)

    report = jaxeon.evaluate(SCENARIO, [counting, "ksp-ff"], batched=batched, **RUN)
    assert report.results[0].policy == "counting"
    assert figures(report)[0] == figures(report)[1]
    assert report.results[0].blocking > 0
    assert len(seen) == 2 * 180
    assert seen[:180] == sorted(seen[:180])


@pytest.mark.slow
def test_a_python_policy_replays_and_decides():
    policy, trace = jaxeon.python_policy(plain_ksp_ff), random_trace(SCENARIO, 0, 200, 40)
    ours, theirs = (jaxeon.replay(SCENARIO, p, trace).decisions for p in (policy, "ksp-ff"))
    assert ours == theirs
    question = np.zeros((14, 20)), *SCENARIO.topology.nodes[:2], 50
    network = jaxeon.build_network(SCENARIO)
    assert jaxeon.decide(network, policy, *question) == jaxeon.decide(network, "ksp-ff", *question)
    with pytest.raises(InputError, match="cannot run under jit"):
        jax.jit(lambda key: policy(network, jaxeon.reset(network, key)))(jax.random.key(0))


def test_a_python_policys_failure_names_its_line(command):
    Path("mine.py").write_text(
        "import jaxeon\n@jaxeon.python_policy\ndef mine(network, state):\n    return 1 // 0\n"
    )
    status, _, err = command("eval --policy mine.py:mine --load 9")
    assert status == 2
    assert "mine.py, line 4: ZeroDivisionError" in err


def with_python_state():
    counter, generator, calls = itertools.count(), np.random.default_rng(0), []

    def appending(network, state):
        calls.append(0)
        return Placement(len(calls) % 3, 0, 0)

    return [
        appending,
        lambda network, state: Placement(next(counter) % 2, 0, 0),
        lambda network, state: Placement(0, 0, random.randrange(10)),
        lambda network, state: Placement(0, 0, np.random.randint(10)),
        lambda network, state: Placement(0, 0, jnp.argmax(generator.random(10))),
        lambda network, state: Placement(0, 0, time.perf_counter_ns() % 10**9),
    ]


@pytest.mark.parametrize("function", with_python_state())
def test_a_compiled_policy_whose_calls_differ_is_refused(function):
    with pytest.raises(InputError, match=r"request\.noise.*python_policy"):
        load(function)


def test_state_that_has_not_yet_shown_gets_a_warning():
    served = 0

    def later(network, state):
        nonlocal served
        served += 1
        return Placement(int(served > 1000), 0, 0)

    with pytest.warns(InputWarning, match="later changes served.*python_policy"):
        load(later)


@pytest.mark.filterwarnings("error")
def test_a_cache_and_a_debugging_print_are_no_state():
    cache = {}

    def caching(network, state):
        jax.debug.print("{}", state.now)
        return Placement(0, 0, jnp.asarray(cache.setdefault("table", np.arange(3)))[1])

    assert load(caching).compiled


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda n, s: Placement(1 if s.request.size > 5 else 0, 0, 0), "jnp.where.*python_policy"),
        (lambda n, s: Placement([0, 1][s.request.source], 0, 0), "python_policy"),
        (lambda n, s: Placement(np.argmax(np.asarray(s.used)), 0, 0), "NumPy.*python_policy"),
        (lambda n, s: (0, 0), "three whole numbers, not tuple"),
        (lambda n, s: (0, 0, 1.5), r"<lambda>.*first_slot must be one whole number"),
        (lambda n, s: (jnp.arange(3), 0, 1), r"path .* not int32 of the shape \(3,\)"),
    ],
)
def test_what_cannot_be_compiled_says_why(function, message):
    with pytest.raises(InputError, match=message):
        load(function)


@pytest.mark.slow
def test_with_jit_disabled_a_policy_sees_each_requests_values():
    sizes = []

    def watched(network, state):
        sizes.append(int(state.request.size))
        return plain_ksp_ff(*jax.device_get((network, state))) or Placement(-1, 0, 0)

    run = RUN | {"replicas": 1, "requests": 20}
    with jax.disable_jit():
        report = jaxeon.evaluate(SCENARIO, [watched, "ksp-ff"], **run)
    assert figures(report) == 2 * figures(jaxeon.evaluate(SCENARIO, "ksp-ff", **run))
    assert len(sizes) == 50


@pytest.mark.parametrize(
    ("placement", "stray"),
    [
        ((2, 0, 19), False),
        ((3, 0, 4), True),
        ((0, 1, 0), True),
        ((-1, 1, 0), False),
        ((3, 1, spectrum.NONE), False),
        (3 * 20, False),
    ],
)
def test_a_place_that_does_not_exist_is_told_from_a_refusal(placement, stray):
    network = jaxeon.build_network(SCENARIO)
    given = slot_action(network, placement) if placement == 60 else Placement(*placement)
    assert is_stray(network, given) == stray


@pytest.mark.parametrize(
    ("kind", "run"),
    [
        (lambda compiled: compiled, RUN),
        pytest.param(jaxeon.python_policy, RUN, marks=pytest.mark.slow),
        pytest.param(lambda compiled: compiled, RUN | {"batched": True}, marks=pytest.mark.slow),
        pytest.param(lambda compiled: compiled, {"incremental": True}, marks=pytest.mark.slow),
    ],
)
def test_a_core_that_does_not_exist_gets_a_warning(kind, run):
    def swapped(network, state):
        return Placement(0, 1, 0)

    with pytest.warns(InputWarning, match="swapped chose a path above 2 or a core above 0"):
        [result] = jaxeon.evaluate(SCENARIO, kind(swapped), **run).results
    assert not [name for name in result.metrics if "stray" in name]
