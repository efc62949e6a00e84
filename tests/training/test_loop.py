"""The run loop's folder, signals and records, with a learner that only counts."""

import errno
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import jaxeon
from jaxeon.errors import InputError, InputWarning
from jaxeon.slices import train_sqn
from jaxeon.training.checkpoint import Checkpoint
from jaxeon.training.loop import run_training, stored_run
from tests.support.counter import Counter


def count(out, requests, progress=None, **description):
    return run_training(Counter(), description, out, requests, stored_run(out, True), progress)


def sigterm_at(requests):
    def progress(done, *_):
        if done == requests:
            assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
            signal.raise_signal(signal.SIGTERM)

    return progress


def test_sigterm_saves_the_update_in_hand_and_stops(tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        count(tmp_path, 100, sigterm_at(30))
    assert stop.value.code == 143
    assert "stopped by SIGTERM after 30 of 100 requests" in capsys.readouterr().err
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    assert Checkpoint.read(tmp_path).arrays["params"] == 3
    assert count(tmp_path, 100)[-1]["count"] == pytest.approx(4.5)


def test_a_programs_own_handler_is_left_to_it(tmp_path):
    received = []
    before = signal.signal(signal.SIGTERM, lambda number, _: received.append(number))
    try:
        assert count(tmp_path, 50, sigterm_at(30))[-1]["requests"] == 50
    finally:
        signal.signal(signal.SIGTERM, before)
    assert received == [signal.SIGTERM]


def test_any_thread_can_train(tmp_path):
    with ThreadPoolExecutor() as pool:
        assert pool.submit(count, tmp_path, 20).result()[-1]["requests"] == 20


@pytest.mark.parametrize(
    "second",
    [
        lambda out: jaxeon.train("deeprmsa", "a scenario that is never read", out),
        lambda out: train_sqn(out, resume=True),
        lambda out: run_training(Counter(), {}, out, 10, None),  # it looked before the first began
    ],
)
def test_a_second_run_is_refused_while_the_first_lives(tmp_path, second):
    def intrude(*_):
        with pytest.raises(InputError, match="another run is training"):
            second(tmp_path)

    count(tmp_path, 10, intrude)
    assert count(tmp_path, 20)[-1]["requests"] == 20


def test_a_run_that_was_overtaken_while_it_started_is_refused(tmp_path):
    nothing = stored_run(tmp_path, False)
    count(tmp_path, 20)
    with pytest.raises(InputError, match="another run wrote"):
        run_training(Counter(), {}, tmp_path, 10, nothing)
    assert Checkpoint.read(tmp_path).run["requests"] == 20


def test_a_run_that_ended_before_its_first_checkpoint_leaves_the_folder_free(tmp_path):
    with pytest.raises(ZeroDivisionError):
        count(tmp_path, 10, lambda *_: 1 / 0)
    assert stored_run(tmp_path, False) is None


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    with pytest.warns(InputWarning, match="cannot lock"):
        assert count(tmp_path, 10)[-1]["requests"] == 10


def test_devices_are_recorded_and_may_change(tmp_path, monkeypatch):
    for requests, devices in ((10, 3), (20, 1)):
        monkeypatch.setattr(Counter, "devices", devices)
        count(tmp_path, requests)
        assert Checkpoint.read(tmp_path).run["devices"]["devices"] == devices


def test_options_newer_than_a_run_stop_its_resuming_only_when_used(tmp_path):
    count(tmp_path, 10, settings={"old": True})
    with pytest.raises(InputError, match=r"another settings\.old, settings\.new, moves$"):
        count(tmp_path, 20, settings={"old": False, "new": True}, moves=[1])
    rows = count(tmp_path, 20, settings={"old": True, "new": False}, moves=[], actor=None)
    assert rows[-1]["requests"] == 20


def test_quick_updates_are_made_together_but_not_the_first_nor_past_the_end(tmp_path, monkeypatch):
    calls = []

    class Several(Counter):
        most_updates = 4

        def updates(self, state, count):
            calls.append(count)
            return super().updates(state, count)

    monkeypatch.setattr("jaxeon.training.loop.CALL_SECONDS", 1e6)
    together = run_training(Several(), {}, tmp_path / "together", 110, None)
    assert calls == [1, 4, 4, 2]
    for row, alone in zip(together, count(tmp_path / "alone", 110), strict=True):
        assert row | {"seconds": 0} == alone | {"seconds": 0}
