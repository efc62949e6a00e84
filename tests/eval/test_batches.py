"""Evaluation on the accelerator's path, and within the memory that there is."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxeon
from jaxeon.eval.points import simulation
from jaxeon.eval.points.metrics import METRICS
from jaxeon.eval.points.worker import Shape, run_block
from jaxeon.eval.studies import sweep
from jaxeon.simulator.figures import FIGURES
from jaxeon.support import memory
from tests.support.jaxprs import primitives
from tests.support.networks import one_link, python


def test_a_batched_block_has_no_loop_of_unknown_length():
    network = jaxeon.build_network(jaxeon.load_scenario())
    policy = jaxeon.load_policy("lb", network)

    def block(count, key):
        state = policy.start(network, key, 250.0, batched=True)
        return run_block(
            Shape((*FIGURES, *METRICS.values()), 256, 4), network, policy, count, state
        )

    keys = jax.random.split(jax.random.key(0), 4)
    found = primitives(jax.make_jaxpr(jax.vmap(block, (None, 0)))(np.int32(9), keys))
    assert "scan" in found
    assert not {"while", "cond"} & found


@pytest.mark.slow
def test_an_accelerator_is_filled_unless_the_user_says_otherwise(monkeypatch):
    assert sweep._run_size(None, None) == (10, 50_000)
    monkeypatch.setattr(sweep, "on_accelerator", lambda: True)
    assert sweep._run_size(3, None) == (3, 50_000)
    report = jaxeon.evaluate(one_link(slots=4), "ksp-ff", [2], requests=5, warmup=0, batched=True)
    assert (report.replicas, report.hardware["devices"]) == (4096, 1)


@pytest.mark.slow
def test_little_memory_splits_the_replicas_and_changes_no_result(monkeypatch):
    run = partial(jaxeon.evaluate, one_link(slots=10), "ksp-ff", [9], replicas=60, requests=300)
    lanes, worker = [], simulation.Worker
    monkeypatch.setattr(simulation, "Worker", lambda *a: lanes.append(a[1].lanes) or worker(*a))
    expected = run(batched=True).results[0]
    monkeypatch.setattr(simulation, "available_bytes", lambda device: 250_000)
    found = run(batched=True).results[0]
    assert lanes[-1] < lanes[0]
    assert (found.replica_blocking, found.mean_hops) == (expected.replica_blocking, 1)
    assert found.utilization == pytest.approx(expected.utilization, rel=1e-6)
    monkeypatch.setattr(simulation, "available_bytes", lambda device: 1000)
    with pytest.raises(jaxeon.InputError, match=r"one replica needs .* GB, and 1e-06 GB are free"):
        run()


def test_a_devices_own_memory_and_a_containers_limit_count(monkeypatch, tmp_path):
    class Gpu:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 30_000, "bytes_in_use": 10_000}

    assert memory.available_bytes(Gpu()) == 17_000
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "job" / "step" / "memory.max").write_text("max\n")
    (tmp_path / "job" / "memory.max").write_text("1000\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    assert memory.available_bytes(None) > 0
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "own")
    assert memory.available_bytes(None) == 0


@pytest.mark.slow
def test_a_limit_on_the_address_space_counts():
    pytest.importorskip("resource")
    code = """
import resource, psutil
from jaxeon.support.memory import available_bytes
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, -1))
print(available_bytes(None))
"""
    assert 7 * 10**7 < int(python("-c", code)) <= 8.5 * 10**7
