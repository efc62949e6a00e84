import pytest


@pytest.mark.slow
def test_blocking_that_rounding_left_under_zero_has_no_sign(command, monkeypatch):
    rows = [{"requests": 10, "seconds": 1, "blocking": -1e-8}]
    monkeypatch.setattr("jaxeon.runs.train", lambda *_, **__: rows)
    assert "at the end: 0.000 %" in command("train deeprmsa --out run")[1]
