"""Running what a sweep still lacks, and saving its report after each point."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from jaxeon.errors import InputError
from jaxeon.eval.estimates.estimation import Estimation, is_estimate
from jaxeon.eval.points.metrics import METRICS
from jaxeon.eval.points.simulation import Simulation
from jaxeon.eval.points.summary import summarise
from jaxeon.eval.results import CarriedLoad, NotReached, Point, Report, Result
from jaxeon.eval.studies.carried import carried_load
from jaxeon.eval.studies.fingerprints import is_code, traced_digest
from jaxeon.eval.studies.plan import Curve, Plan
from jaxeon.eval.studies.resuming import is_unchanged
from jaxeon.eval.variants import describe_varied, failed_with, key_of
from jaxeon.network import Network, build_network
from jaxeon.registry import PolicySource, load_policy
from jaxeon.simulator import Policy
from jaxeon.support.hosts import devices_used
from jaxeon.support.modes import on_accelerator
from jaxeon.support.parallel import ahead

Progress = Callable[[int, int, str], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a sweep. The message says what was kept, and `report` has the finished points."""

    def __init__(self, report: Report, out: str | Path | None) -> None:
        done = len(report.results) + len(report.searches)
        count = f"{done} of {done + report.missing} points"
        if not done:
            super().__init__("no point was finished, so nothing was written")
        elif out is None:
            super().__init__(f"{count} were finished but not saved; --json FILE would keep them")
        else:
            super().__init__(f"{count} are in {out}; to go on, run it again with --resume")
        self.report = report


class _Loaded(NamedTuple):
    curve: Curve
    network: Network
    policy: Policy | Estimation
    seconds: float  # spent on its tables
    digest: str | None  # of a user's code


class Sweep:
    """Completes `report` by the plan. The search for a carried load counts as one more point."""

    def __init__(
        self, plan: Plan, report: Report, out: str | Path | None, progress: Progress | None
    ) -> None:
        self._plan, self._report, self._progress = plan, report, progress
        self._out, self._curves = out, plan.curves()
        self._results = {result.point: result for result in report.results}
        self._carried = {(key_of(c.varied), c.policy): c for c in report.searches}
        self._networks: dict[str, Network] = {}
        self._loaded: dict[tuple[str, str], _Loaded] = {}
        for curve in self._curves:
            self._drop_if_in_doubt(curve)
        for curve in filter(self._points_left, self._curves):
            self._carried.pop(curve.key, None)  # the search starts from all of the curve
        self._report = self._collected()
        self._devices, self._preparing = 0, 0.0
        self._done, self._lock = 0, threading.Lock()
        self._total = sum(self._cost(p.load) for c in self._curves for p in self._points_left(c))

    def run(self) -> Report:
        """Measure what is missing."""
        try:
            # All policies first: one that does not fit is refused at once, and none changes midway.
            unfinished = (c for c in self._curves if self._points_left(c) or self._search_left(c))
            waiting = list(map(self._load, unfinished))
            self._loaded.clear()
            if not waiting:
                self._save()  # the baseline may be new
            with closing(ahead(self._simulation, waiting, self._compiles_ahead)) as simulations:
                for loaded, simulation in simulations:
                    self._complete(loaded, simulation)
        except KeyboardInterrupt as stop:
            interrupted = Interrupted(self._report, self._out)
            raise interrupted.with_traceback(stop.__traceback__) from None
        return self._report

    def _drop_if_in_doubt(self, curve: Curve) -> None:
        """Forget what is stored of a user's policy, unless it is known to be the same one."""
        stored = [self._results[point] for point in curve.points if point in self._results]
        if stored and is_code(self._plan.policies[curve.policy]):
            for result in stored:
                if not is_unchanged(result, self._load(curve).digest):
                    self._results.pop(result.point, None)

    def _points_left(self, curve: Curve) -> list[Point]:
        return [point for point in dict.fromkeys(curve.points) if point not in self._results]

    def _search_left(self, curve: Curve) -> bool:
        return self._plan.at_blocking is not None and curve.key not in self._carried

    def _cost(self, load: float) -> int:
        return self._report.replicas * (self._plan.requests + self._plan.warmup_at(load))

    def _collected(self) -> Report:
        points = [point for curve in self._curves for point in curve.points]
        searches = [self._carried[c.key] for c in self._curves if c.key in self._carried]
        return replace(
            self._report,
            results=[self._results[point] for point in points if point in self._results],
            carried=[found for found in searches if isinstance(found, CarriedLoad)],
            not_reached=[found for found in searches if isinstance(found, NotReached)],
            missing=sum(len(self._points_left(c)) + self._search_left(c) for c in self._curves),
        )

    def _save(self) -> None:
        report = self._collected()
        if self._out:
            report.write_json(self._out)
        self._report = report

    def _load(self, curve: Curve) -> _Loaded:
        if curve.key not in self._loaded:
            started, (varied, scenario) = time.perf_counter(), curve.variant
            source = self._plan.policies[curve.policy]
            try:
                if (key := key_of(varied)) not in self._networks:
                    self._networks[key] = build_network(scenario)
                policy = self._policy(source, network := self._networks[key])
            except InputError as error:
                raise failed_with(varied, error) from error.__cause__
            own = isinstance(policy, Policy) and is_code(source)
            digest = traced_digest(network, policy) if own else None  # type: ignore[arg-type]
            seconds = time.perf_counter() - started
            self._loaded[curve.key] = _Loaded(curve, network, policy, seconds, digest)
        return self._loaded[curve.key]

    def _policy(self, source: PolicySource, network: Network) -> Policy | Estimation:
        if not is_estimate(source):
            return load_policy(source, network).moving(network, self._report.moves)
        if self._plan.metrics:
            raise InputError(f"policy: {source} has no spectrum to measure or draw")
        return Estimation(str(source), network, self._report.replicas)

    def _compiles_ahead(self, loaded: _Loaded) -> bool:
        """Users' code keeps to the caller's thread, and a batch is sized to the free memory."""
        own = isinstance(policy := loaded.policy, Policy) and policy.tables_only and policy.compiled
        return own and not (self._plan.batched or on_accelerator())

    def _simulation(self, loaded: _Loaded) -> Simulation | Estimation:
        if isinstance(policy := loaded.policy, Estimation):
            return policy
        plan, replicas = self._plan, self._report.replicas
        sizes = plan.requests, None if plan.warmup is None else int(plan.warmup)
        metrics = [METRICS[name] for name in dict.fromkeys(plan.metrics)]
        return Simulation(loaded.network, policy, replicas, plan.batched, metrics, *sizes)

    def _complete(self, loaded: _Loaded, compiled: Callable[[], Simulation | Estimation]) -> None:
        plan, curve, started = self._plan, loaded.curve, time.perf_counter()
        self._advance(self._note(curve, f"compiling {curve.policy}"), 0)
        simulation = compiled()
        self._preparing = loaded.seconds + time.perf_counter() - started
        self._devices = max(self._devices, simulation.devices)
        self._report = replace(self._report, hardware=devices_used(self._devices))
        for point in self._points_left(curve):
            self._results[point] = self._measure(loaded, simulation, point.load)
            self._save()

        def probe(load: float) -> Result:
            self._total += self._cost(load)
            return self._measure(loaded, simulation, load)

        if plan.at_blocking is not None:
            known = [self._results[point] for point in curve.points]
            self._carried[curve.key] = carried_load(known, probe, plan.at_blocking)
            self._save()

    def _measure(self, loaded: _Loaded, simulation: Simulation | Estimation, load: float) -> Result:
        plan, report, curve = self._plan, self._report, loaded.curve
        started, warmup = time.perf_counter(), plan.warmup_at(load)
        note = self._note(curve, f"{curve.policy} at {load:.5g} Erlang")
        advanced = partial(self._advance, note)
        totals = simulation.run(load, plan.requests, warmup, report.seed, advanced)
        compiling, self._preparing = self._preparing, 0.0
        return Result(
            policy=curve.policy,
            load=load,
            true_load=load * curve.variant.scenario.true_load_factor,
            warmup=warmup,
            **summarise(
                loaded.network, totals, simulation.figures, plan.requests, report.confidence
            ),
            compile_seconds=compiling,
            run_seconds=time.perf_counter() - started,
            varied=dict(curve.variant.varied),
            policy_digest=loaded.digest,
        )

    def _note(self, curve: Curve, doing: str) -> str:
        done = len(self._results) + len(self._carried)
        count = f"{done}/{done + self._report.missing} points done"
        return f"{describe_varied(curve.variant.varied, doing)} ({count})"

    def _advance(self, note: str, requests: int) -> None:
        with self._lock:
            self._done += requests
            if self._progress:
                self._progress(self._done, self._total, note)
