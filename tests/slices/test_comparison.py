from dataclasses import replace

import jax
import pytest

from jaxeon.errors import InputError
from jaxeon.slices import compare_triggers
from jaxeon.slices.settings import Search
from jaxeon.slices.triggers import rules
from jaxeon.slices.triggers.episode import make_task

SMALL = {"episodes": 3, "search": {"iterations": 200}}


def figures(row):
    return row["acceptance"], row["operations"]


def test_triggers_at_their_extremes_are_never_and_always_on_the_same_arrivals(model):
    def idle(used):
        return not used.any()

    names = ["never", "always", "periodic", "threshold", "window", idle]
    extremes = {"period": 40, "rmsf_threshold": 0, "blocking_threshold": 1}
    never, always, periodic, threshold, window, own = compare_triggers(
        names, [12], model, **extremes, **SMALL
    )
    assert figures(always) == figures(periodic) == figures(threshold) != figures(never)
    assert figures(never) == figures(window) == figures(own)
    assert (never["operations"], always["operations"], own["trigger"]) == (0, 14, "idle")
    assert always["gain"] == pytest.approx(always["acceptance"] - never["acceptance"])


def test_a_point_of_a_sweep_equals_a_run_of_it_alone(model):
    sweep = compare_triggers(["window", "sqn"], [4.5, 12], model, **SMALL)
    assert sweep[3:] == compare_triggers(["sqn"], [12], model, **SMALL)
    assert sweep[3:] != compare_triggers(["sqn"], [12], model, seed=1, **SMALL)


def test_matched_triggers_operate_about_as_often_as_the_agent(model):
    names, size = ["periodic", "threshold", "window", "sqn"], SMALL | {"episodes": 8}
    *tuned, agent = compare_triggers(names, [12], model, match=True, **size)
    assert 2 < agent["operations"] < 12
    assert [row["operations"] for row in tuned] == pytest.approx([agent["operations"]] * 3, abs=2)


@pytest.mark.slow
def test_always_and_the_shipped_agent_accept_more_than_never(model):
    _, always, agent = compare_triggers(["never", "always", "sqn"], [12], model, episodes=40)
    assert always["gain"] > always["gain_ci95"]
    assert agent["gain"] > agent["gain_ci95"]
    assert agent["operations"] <= 0.45 * always["operations"]


def test_the_window_shrinks_when_blocking_rises_and_grows_when_it_falls():
    window, accepted, log = rules.Window(), 0, []
    for blocking in (0.2, 0.9, 0.7, 0.1, 0.5):
        log.append(int(window.length))
        accepted += round(log[-1] * (1 - blocking))
        operate, window = rules.next_window(window, accepted, 0.5)
        log += ["operate"] * bool(operate)
    assert log == [40, 40, "operate", 32, "operate", 40, 40]


def test_a_window_that_always_operates_ends_where_it_should(small):
    """With no slice ever accepted, blocking rises once and then stays: 40, 32, 40, 50, 63, 79."""
    full = replace(small, demands=(5000,))
    task = make_task(full, Search(iterations=1), 10, 3000, False)
    end = rules.window(task, jax.random.key(0), 0.5)
    assert (end.operations, end.due, end.live.arrived) == (5, 304, 300)


def test_two_triggers_of_one_name_are_refused(model):
    with pytest.raises(InputError, match="named '<lambda>' already"):
        compare_triggers([lambda used: True, lambda used: False], [12], model)
