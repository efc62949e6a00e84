import pytest

from jaxeon.errors import InputError
from jaxeon.slices import compare_triggers
from jaxeon.slices.triggers import rules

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


def test_always_and_the_shipped_agent_accept_more_than_never(model):
    _, always, agent = compare_triggers(["never", "always", "sqn"], [12], model, episodes=40)
    assert always["gain"] > always["gain_ci95"]
    assert agent["gain"] > agent["gain_ci95"]
    assert agent["operations"] <= 0.45 * always["operations"]


class Scripted:
    """An episode whose windows have the given blocking."""

    def __init__(self, *blocking):
        self.blocking, self.log = list(blocking), []
        self.arrived, self.accepted, self.count = 0, 0, 160

    def serve(self, count):
        self.log.append(count)
        self.arrived += count
        self.accepted += count * (1 - self.blocking.pop(0))

    def reoptimize(self):
        self.log.append("operate")


def test_the_window_shrinks_when_blocking_rises_and_grows_when_it_falls():
    rules.window(episode := Scripted(0.2, 0.9, 0.7, 0.1, 0.9), 0.5)
    assert episode.log == [40, 40, "operate", 32, "operate", 40, 40]


def test_two_triggers_of_one_name_are_refused(model):
    with pytest.raises(InputError, match="named '<lambda>' already"):
        compare_triggers([lambda used: True, lambda used: False], [12], model)
