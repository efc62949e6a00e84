"""Two processes on loopback."""

import json
import socket
import time

import numpy as np

from jaxeon.training.checkpoint import Checkpoint, latest
from tests.support.networks import finish, python


def pair(line, cwd):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    flags = f"-m jaxeon {line} --coordinator {address} --processes 2 --process-id".split()
    return [python(*flags, number, cwd=cwd, wait=False) for number in range(2)]


def test_two_processes_evaluate_as_one_does(command, tmp_path):
    line = "eval --policy ksp-ff --load 250 --replicas 5 --requests 2000 --json"
    outputs = [finish(process) for process in pair(f"{line} two.json", tmp_path)]
    assert ["blocking" in output for output in outputs] == [True, False]
    command(line, "one.json")
    one, two = (
        json.loads((tmp_path / name).read_text())["results"][0] for name in ("one.json", "two.json")
    )
    for key in ("replica_blocking", "utilization", "mean_hops", "bandwidth_blocking", "requests"):
        assert one[key] == two[key]


def test_a_two_process_run_is_killed_and_resumed_on_two_and_on_one(command, tmp_path):
    line = "train deeprmsa --environments 2 --steps 50 --width 8 --depth 1 --out"
    processes = pair(f"{line} run --requests 1000000000", tmp_path)
    try:
        while not latest(tmp_path / "run") and processes[0].poll() is None:
            time.sleep(0.05)
    finally:
        for process in processes:
            process.kill()
            process.communicate()
    total = Checkpoint.read(tmp_path / "run").run["requests"] + 2000
    for folder in ("run --resume", "unbroken"):
        for process in pair(f"{line} {folder} --requests {total}", tmp_path):
            finish(process)
    resumed, unbroken = (Checkpoint.read(tmp_path / name) for name in ("run", "unbroken"))
    np.testing.assert_equal(resumed.arrays, unbroken.arrays)
    assert command(f"{line} run --resume --requests {total + 100}")[0] == 0
    assert Checkpoint.read(tmp_path / "run").run["requests"] == total + 100
