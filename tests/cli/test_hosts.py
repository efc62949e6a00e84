"""Two processes on loopback, and Slurm as its variables describe it."""

import json
import os
import signal
import socket
import time
from argparse import ArgumentParser
from contextlib import contextmanager
from unittest import mock

import jax
import numpy as np
import pytest

from jaxeon.cli.runtime import add_host_flags, join_hosts
from jaxeon.errors import InputError
from jaxeon.support import hosts
from jaxeon.training.checkpoint import Checkpoint, latest
from tests.support.networks import finish, python

TRAIN = "train deeprmsa --environments 2 --steps 50 --width 8 --depth 1 --out"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def pair(line, cwd):
    """Two joined processes. In `line`, `{number}` stands for each one's own."""
    line = f"-m jaxeon {line} --coordinator 127.0.0.1:{free_port()} --processes 2 --process-id"
    return [python(*line.format(number=n).split(), n, cwd=cwd, wait=False) for n in range(2)]


def endings(processes):
    """Each process's status and output."""
    with running(processes):
        outputs = [process.communicate(timeout=600)[0] for process in processes]
    return [process.returncode for process in processes], outputs


@contextmanager
def running(processes, until=lambda: True):
    """Wait for a condition. The processes are killed when the block ends."""
    try:
        while not until():
            assert processes[0].poll() is None, processes[0].communicate()[0]
            time.sleep(0.05)
        yield
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
@pytest.mark.parametrize("how", ["--load 250 --precision 0.05", "--incremental"])
def test_two_processes_evaluate_as_one_does(command, tmp_path, how):
    line = f"eval --policy ksp-ff {how} --by hops time --replicas 5 --requests 2000 --json"
    outputs = [finish(process) for process in pair(f"{line} two.json", tmp_path)]
    assert ["blocking" in output for output in outputs] == [True, False]
    command(line, "one.json")
    one, two = (
        json.loads((tmp_path / name).read_text())["results"][0] for name in ("one.json", "two.json")
    )
    for key in ("replica_blocking", "utilization", "mean_hops", "bandwidth_blocking", "requests"):
        assert one[key] == two[key]
    assert (one["breakdowns"], one["metrics"]) == (two["breakdowns"], two["metrics"])


@pytest.mark.slow
def test_a_two_process_run_is_killed_stopped_and_resumed_on_two_and_on_one(command, tmp_path):
    line, run = TRAIN, tmp_path / "run"
    with running(pair(f"{line} run --requests 1000000000", tmp_path), lambda: latest(run)):
        status, _, err = command(f"{line} run --resume")
        assert (status, "another run is training" in err) == (2, True)

    killed_at, processes = latest(run), pair(f"{line} run --resume", tmp_path)
    with running(processes, lambda: latest(run) != killed_at):
        processes[1].terminate()  # not the one that writes
        statuses, outputs = endings(processes)
    assert statuses == [143, 143], outputs
    assert f"after {Checkpoint.read(run).run['requests']:,} of 1,000,000,000" in outputs[0]
    assert "SIGTERM" not in outputs[1]
    assert Checkpoint.read(run).run["devices"]["processes"] == 2

    total = Checkpoint.read(tmp_path / "run").run["requests"] + 2000
    for folder in ("run --resume", "unbroken"):
        for process in pair(f"{line} {folder} --requests {total}", tmp_path):
            finish(process)
    resumed, unbroken = (Checkpoint.read(tmp_path / name) for name in ("run", "unbroken"))
    np.testing.assert_equal(resumed.arrays, unbroken.arrays)
    assert command(f"{line} run --resume --requests {total + 100}")[0] == 0
    assert Checkpoint.read(tmp_path / "run").run["requests"] == total + 100


@pytest.mark.slow
def test_a_joined_evaluation_stops_on_sigterm(tmp_path):
    (tmp_path / "marking.py").write_text(
        "import os, pathlib, jaxeon\n"
        "def policy(network, state):\n"
        "    pathlib.Path(f'{os.getpid()}.begun').touch()\n"
        "    return jaxeon.Placement(0, 0, 0)\n"
    )
    processes = pair("eval --policy marking.py:policy --requests 1000000000", tmp_path)
    with running(processes, lambda: len(list(tmp_path.glob("*.begun"))) == 2):
        for process in reversed(processes):
            process.terminate()
        assert endings(processes)[0] == [-signal.SIGTERM] * 2


@pytest.mark.slow
def test_processes_with_different_arguments_are_refused(tmp_path):
    statuses, outputs = endings(pair("eval --load 1{number}0 --json r.json", tmp_path))
    assert statuses == [2, 2]
    assert all("the joined processes differ in load;" in output for output in outputs)
    assert not (tmp_path / "r.json").exists()


@pytest.mark.parametrize(
    ("devices", "message"),
    [([1, 1], r"differ in scenario\.k, seed;"), ([2, 4], "have 2, 4 devices")],
)
def test_what_differs_is_named(monkeypatch, devices, message):
    own, other = {"scenario": {"k": 5, "slots": 9}}, {"scenario": {"k": 3, "slots": 9}, "seed": 1}
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(jax, "local_devices", lambda process: [None] * devices[process])
    monkeypatch.setattr(hosts, "from_each_process", lambda data: [data, other])
    with pytest.raises(InputError, match=message):
        hosts.check_agreed(own)


def slurm(task):
    """What srun tells one of two tasks on this machine."""
    return {
        "SLURM_JOB_ID": "1",
        "SLURM_STEP_NODELIST": "127.0.0.1",
        "SLURM_NTASKS": "2",
        "SLURM_STEP_NUM_TASKS": "2",
        "SLURM_PROCID": str(task),
        "SLURM_LOCALID": str(task),
    }


@pytest.mark.slow
def test_slurm_tasks_find_each_other(tmp_path):
    port = free_port()
    local = {"JAX_COORDINATOR_PORT": port, "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}"}
    line = "-m jaxeon eval --policy ksp-ff --load 250 --replicas 5 --requests 2000 --json r.json"
    tasks = [python(*line.split(), cwd=tmp_path, wait=False, **slurm(n), **local) for n in (0, 1)]
    statuses, outputs = endings(tasks)
    assert statuses == [0, 0], outputs
    assert json.loads((tmp_path / "r.json").read_text())["hardware"]["processes"] == 2


def as_second_task(flags="", **variables):
    """What JAX would be asked to join, if anything, and the GPUs that the task then sees."""
    parser = ArgumentParser()
    add_host_flags(parser)
    with (
        mock.patch.dict(os.environ, slurm(1) | variables, clear=True),
        mock.patch("jax.distributed.initialize") as initialize,
        mock.patch("jax.config.update"),
    ):
        join_hosts(parser.parse_args(flags.split()))
        asked = initialize.call_args
        return asked and asked.kwargs, os.environ.get("CUDA_VISIBLE_DEVICES")


@pytest.mark.parametrize(
    ("variables", "places", "alone"),
    [
        ({}, None, None),
        ({"CUDA_VISIBLE_DEVICES": "4,5,6,7"}, [1], "5"),
        ({"CUDA_VISIBLE_DEVICES": "3"}, [0], "3"),
        ({"CUDA_VISIBLE_DEVICES": "0", "SLURM_GPUS_PER_TASK": "1"}, [0], "0"),
        ({"CUDA_VISIBLE_DEVICES": "2,3", "SLURM_GPUS_PER_TASK": "2"}, [0, 1], "2,3"),
        ({"CUDA_VISIBLE_DEVICES": "0,1", "JAX_LOCAL_DEVICE_IDS": "0"}, None, "0,1"),
    ],
)
def test_a_task_takes_gpus_that_it_can_see(variables, places, alone):
    asked, _ = as_second_task(**variables)
    assert (asked["cluster_detection_method"], asked["local_device_ids"]) == ("slurm", places)
    assert as_second_task("--independent", **variables) == (None, alone)


def test_flags_that_say_where_to_join_leave_slurm_out_of_it():
    asked, _ = as_second_task("--coordinator 127.0.0.1:1 --processes 3 --process-id 2")
    assert asked["cluster_detection_method"] == "deactivate"
    assert (asked["num_processes"], asked["process_id"]) == (3, 2)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--processes 2", "go together"),
        ("--coordinator 127.0.0.1:99999 --processes 2 --process-id 0", "port must be"),
        ("--coordinator 127.0.0.1:1 --processes 2 --process-id 0 --independent", "joins nothing"),
    ],
)
def test_flags_that_cannot_join_are_refused(flags, message):
    with pytest.raises(InputError, match=message):
        as_second_task(flags)
