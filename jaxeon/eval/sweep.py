"""Policies × loads, all on the same traffic."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

import jax

from jaxeon.errors import InputError, check_choice, check_integer, check_number, check_seed
from jaxeon.eval.carried import carried_load
from jaxeon.eval.metrics import METRICS
from jaxeon.eval.results import Report, Result, environment, summarise
from jaxeon.eval.simulation import Simulation
from jaxeon.network import build_network
from jaxeon.registry import PolicySource, WithCode, load_policy, policy_label
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.scenario.builtin import DEFAULT_SCENARIO
from jaxeon.scenario.model import check_load
from jaxeon.simulator.rollout import default_warmup
from jaxeon.support.hosts import check_agreed, devices_used
from jaxeon.support.modes import on_accelerator

DEFAULT_POLICIES = ("sp-ff", "ksp-ff", "ff-ksp", "ksp-bf")
MAX_REPLICAS = 1_000_000


def evaluate(
    scenario: str | Path | Scenario = DEFAULT_SCENARIO,
    policies: PolicySource | Sequence[PolicySource] | Mapping[str, PolicySource] = DEFAULT_POLICIES,
    loads: Sequence[float] | None = None,
    *,
    replicas: int | None = None,
    requests: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    confidence: float = 0.95,
    metrics: Sequence[str] = (),
    at_blocking: float | None = None,
    batched: bool | None = None,
    progress: Callable[[int, int, str], None] | None = None,
) -> Report:
    """Measure blocking, utilization and hops for each policy at each load.

    Args:
        scenario: A `Scenario`, or a name or file for `load_scenario`.
        policies: What `load_policy` takes, or a list of those, or a mapping from labels to them.
        loads: In Erlang; by default the scenario's.
        replicas: Independent runs, across which the intervals are taken. By default 10, or on an
            accelerator 4,096 for each device.
        requests: Measured in each replica: by default 50,000, or 5,000 with the default
            replicas of an accelerator.
        warmup: Requests before those; by default max(3000, 20 × load).
        seed: With a replica's number, it alone decides the traffic.
        confidence: The level of the intervals.
        metrics: Any of `fragmentation_degree`, `entropy`, `rmsf` and `link_occupancy`.
        at_blocking: Also find the load at which each policy blocks this share, such as 0.001.
        batched: Step replicas together under `vmap`; by default, on an accelerator.
        progress: Called with the requests done, the requests in all, and what is running.
    """
    scenario = load_scenario(scenario)
    loads = list(scenario.loads if loads is None else loads)
    sources = _labelled(policies)
    if not (loads and sources):
        raise InputError("give at least one policy and one load")
    for load in loads:
        check_load("load", load)
    replicas, requests = _run_size(replicas, requests)
    check_integer("replicas", replicas, 1, MAX_REPLICAS)
    check_integer("requests", requests, 1)
    check_integer("warmup", 0 if warmup is None else warmup, 0)
    check_seed(seed)
    check_number("confidence", confidence, 0.5, 0.999999)
    check_number("at_blocking", 0.1 if at_blocking is None else at_blocking, 1e-9, 0.9)
    for name in metrics:
        check_choice("metric", name, METRICS)

    check_agreed(
        {"scenario": scenario.to_dict(), "policies": list(sources), "loads": loads, "seed": seed}
        | {"replicas": replicas, "requests": requests, "warmup": warmup, "metrics": list(metrics)}
        | {"at_blocking": at_blocking, "confidence": confidence}
    )

    started = time.perf_counter()
    network = build_network(scenario)
    loaded = {label: load_policy(source, network) for label, source in sources.items()}
    preparing = time.perf_counter() - started

    def warmup_at(load: float) -> int:
        return default_warmup(load) if warmup is None else warmup

    total = len(loaded) * replicas * sum(requests + warmup_at(load) for load in loads)
    done, lock = 0, threading.Lock()

    def advanced(note: str, count: int) -> None:
        nonlocal done
        with lock:
            done += count
            if progress:
                progress(done, total, note)

    def measure(label: str, simulation: Simulation, load: float) -> Result:
        nonlocal preparing
        started, note = time.perf_counter(), f"{label} at {load:.5g} Erlang"
        totals = simulation.run(load, requests, warmup_at(load), seed, partial(advanced, note))
        compiling, preparing = preparing, 0.0
        return Result(
            policy=label,
            load=float(load),
            true_load=load * scenario.true_load_factor,
            warmup=int(warmup_at(load)),
            **summarise(network, totals, int(requests), confidence),
            metrics={name: (totals[name].mean(0) / requests).tolist() for name in metrics},
            compile_seconds=compiling,
            run_seconds=time.perf_counter() - started,
        )

    def measure_extra(label: str, simulation: Simulation, load: float) -> Result:
        nonlocal total
        total += replicas * (requests + warmup_at(load))
        return measure(label, simulation, load)

    report = Report(scenario, int(seed), int(replicas), confidence, [], **environment())
    devices = 0
    for label, policy in loaded.items():
        simulation = Simulation(network, policy, replicas, batched, metrics)
        preparing += simulation.compile_seconds
        devices = max(devices, simulation.devices)
        report.hardware.update(devices_used(devices))
        curve = [measure(label, simulation, load) for load in loads]
        report.results.extend(curve)
        if at_blocking is not None:
            probe = partial(measure_extra, label, simulation)
            report.carried.append(carried_load(curve, probe, at_blocking))
    return report


def _run_size(replicas: int | None, requests: int | None) -> tuple[int, int]:
    """It takes thousands of replicas to fill an accelerator, and then each can be short."""
    filling = replicas is None and on_accelerator()
    usual = (4096 * jax.device_count(), 5000) if filling else (10, 50_000)
    return usual[0] if replicas is None else replicas, usual[1] if requests is None else requests


def _labelled(
    policies: PolicySource | Sequence[PolicySource] | Mapping[str, PolicySource],
) -> dict[str, PolicySource]:
    if isinstance(policies, Mapping):
        return dict(policies)
    if isinstance(policies, str | Path | WithCode) or callable(policies):
        policies = [policies]
    labelled = {policy_label(source): source for source in policies}
    if len(labelled) < len(policies):
        raise InputError("policy: two policies have the same name")
    return labelled
