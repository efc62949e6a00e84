import re
from types import SimpleNamespace

import pytest


@pytest.mark.slow
def test_blocking_that_rounding_left_under_zero_has_no_sign(command, monkeypatch):
    rows = [{"requests": 10, "seconds": 1, "blocking": -1e-8}]
    monkeypatch.setattr("jaxeon.runs.train", lambda *_, **__: rows)
    assert "at the end: 0.000 %" in command("train deeprmsa --out run")[1]


@pytest.mark.slow
def test_scarcity_net_says_which_model_it_trains_and_how_to_get_the_other(command, monkeypatch):
    rows = [{"requests": 10, "seconds": 1, "blocking": 0}]
    monkeypatch.setattr("jaxeon.runs.train", lambda *_, **__: rows)

    def said(flags):
        return command(f"train scarcity-net --out run {flags}")[1].splitlines()[0]

    assert re.search(r"as scarcity-net-present, .* --pricing lifetime$", said(""))
    assert re.search(r"as scarcity-net, .* --pricing present$", said("--pricing lifetime"))
    stored = SimpleNamespace(run={"agent": "scarcity-net", "settings": {"pricing": "lifetime"}})
    monkeypatch.setattr("jaxeon.training.loop.stored_run", lambda *_: stored)
    assert said("--resume").endswith("--pricing present")
