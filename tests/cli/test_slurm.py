import os
import threading
from argparse import ArgumentParser
from unittest import mock

import psutil
import pytest

from jaxeon.cli import runtime
from jaxeon.support import memory

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
TERMINAL = {"SLURM_PTY_PORT": "40000", "SLURM_TASK_PID": "77"}
GB = 10**9


def joins(variables, initialize=None):
    parser = ArgumentParser()
    runtime.add_host_flags(parser)
    with (
        mock.patch.dict(os.environ, STEP | variables, clear=True),
        mock.patch("jax.distributed.initialize", side_effect=initialize) as joining,
        mock.patch("jax.config.update"),
    ):
        runtime.join_hosts(parser.parse_args([]))
    return joining.called


def test_a_command_typed_in_the_shell_of_srun_runs_alone(monkeypatch):
    monkeypatch.setattr(os, "getpgid", lambda task: os.getpgrp() + 1)
    assert not joins(TERMINAL)
    assert not joins({"SLURM_PTY_PORT": "40000"})
    assert joins({})


def test_tasks_that_only_inherit_the_terminals_variable_still_join():
    assert joins(TERMINAL | {"SLURM_TASK_PID": str(os.getpid())})
    assert joins(TERMINAL | {"SLURM_PROCID": "1"})


def test_a_task_says_that_it_is_waiting(monkeypatch, capsys):
    def until_told(**_):
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.join()

    monkeypatch.setattr(runtime, "_QUIET_SECONDS", 0, raising=False)
    joins({}, until_told)
    assert "waiting up to five minutes for all 4 tasks" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("variables", "files", "gigabytes"),
    [
        ({}, {}, 40),
        (STEP, {}, 10),
        (STEP | {"SLURM_STEP_TASKS_PER_NODE": "1(x2),2", "SLURM_NODEID": "2"}, {}, 20),
        (STEP | {"SLURM_PTY_PORT": "40000"}, {}, 40),
        (STEP, {"step/task_0/memory.max": 8 * GB}, 8),
        (STEP, {"memory.max": "max"}, 25),
        ({}, {"memory.current": 35 * GB, "memory.stat": f"anon 1\ninactive_file {GB}\n"}, 6),
    ],
)
def test_tasks_share_their_jobs_memory(monkeypatch, tmp_path, variables, files, gigabytes):
    (tmp_path / "job/step/task_0").mkdir(parents=True)
    for name, text in ({"memory.max": 40 * GB} | files).items():
        (tmp_path / "job" / name).write_text(str(text))
    (tmp_path / "own").write_text("0::/job/step/task_0\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: mock.Mock(available=100 * GB))
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: mock.Mock(rss=0, vms=0, data=0))
    with mock.patch.dict(os.environ, variables, clear=True):
        assert memory.available_bytes(None) == pytest.approx(0.85 * gigabytes * GB)
