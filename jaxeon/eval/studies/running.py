"""Running what a sweep still lacks, and saving its report after each point."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from jaxeon.errors import InputError, warn_caller
from jaxeon.eval.estimates.estimation import Estimation
from jaxeon.eval.points.merging import MERGED_REQUESTS, can_merge, merged
from jaxeon.eval.points.reliability import judged
from jaxeon.eval.points.simulation import Simulation
from jaxeon.eval.records import CarriedLoad, NotReached, Point, Result
from jaxeon.eval.results import Report
from jaxeon.eval.results_table import SHORT_OF_PRECISION, describe_point, drift_warning
from jaxeon.eval.studies.carried import carried_load
from jaxeon.eval.studies.fingerprints import is_code
from jaxeon.eval.studies.measuring import Loaded, load_curve
from jaxeon.eval.studies.plan import Curve, Plan
from jaxeon.eval.studies.precision import longer
from jaxeon.eval.studies.resuming import is_unchanged
from jaxeon.eval.variants import describe_varied, failed_with, key_of
from jaxeon.network import Network, build_network
from jaxeon.simulator import Policy
from jaxeon.support.hosts import devices_used
from jaxeon.support.parallel import ahead

Progress = Callable[[int, int, str], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in a sweep. The message says what was kept, and `report` has the finished points."""

    def __init__(self, report: Report, out: str | Path | None, too_short: int = 0) -> None:
        done = len(report.results) + len(report.searches) - too_short
        count = f"{done} of {done + report.missing} points"
        if not done:
            super().__init__("no point was finished, so nothing was written")
        elif out is None:
            super().__init__(f"{count} were finished but not saved; --json FILE would keep them")
        else:
            super().__init__(f"{count} are in {out}; to go on, run it again with --resume")
        self.report = report


class Sweep:
    """Completes `report` by the plan. The search for a carried load counts as one more point."""

    def __init__(
        self, plan: Plan, report: Report, out: str | Path | None, progress: Progress | None
    ) -> None:
        self._plan, self._report, self._progress = plan, report, progress
        self._out, self._curves = out, plan.curves()
        self._results = {result.point: _with_verdict(result, report) for result in report.results}
        self._carried = {(key_of(c.varied), c.policy): c for c in report.searches}
        self._networks: dict[str, Network] = {}
        self._loaded: dict[tuple[str, str], Loaded] = {}
        for curve in self._curves:
            self._drop_if_in_doubt(curve)
        for curve in filter(self._points_left, self._curves):
            self._carried.pop(curve.key, None)  # the search starts from all of the curve
        self._report = self._collected()
        self._devices = 0
        self._done, self._lock = 0, threading.Lock()
        self._total = self._requests_left()

    def run(self) -> Report:
        """Measure what is missing."""
        try:
            if not self._report.missing:
                self._save()  # the baseline may be new
            while self._report.missing:  # again, if a point has outgrown those it is paired with
                self._run_unfinished()
        except KeyboardInterrupt as stop:
            saved = {result.point for result in self._report.results}
            short = sum(point in saved for c in self._curves for point in self._points_left(c))
            interrupted = Interrupted(self._report, self._out, short)
            raise interrupted.with_traceback(stop.__traceback__) from None
        _warn_of_shortfalls(self._report)
        return self._report

    def _run_unfinished(self) -> None:
        # All policies first: one that does not fit is refused at once, and none changes midway.
        unfinished = (c for c in self._curves if self._points_left(c) or self._search_left(c))
        waiting = self._merged(list(map(self._load, unfinished)))
        with closing(ahead(Loaded.simulation, waiting, Loaded.compiles_ahead)) as simulations:
            for loaded, simulation in simulations:
                self._complete(loaded, simulation)

    def _merged(self, waiting: list[Loaded]) -> list[Loaded]:
        """Heuristics whose runs are short share one program on each network."""
        groups: dict[int, dict[int, Policy]] = {}
        for place, each in sorted(enumerate(waiting), key=lambda both: both[1].curve.policy):
            policy, requests = each.policy, self._requests_of(each.curve)
            short = self._report.precision is None and requests <= MERGED_REQUESTS
            if short and each.compiles_ahead() and isinstance(policy, Policy) and can_merge(policy):
                groups.setdefault(id(each.network), {})[place] = policy
        for group in groups.values():
            for place, policy in zip(group, merged(list(group.values())), strict=True):
                waiting[place] = waiting[place]._replace(policy=policy)
        return waiting

    def _drop_if_in_doubt(self, curve: Curve) -> None:
        """Forget what is stored of a user's policy or metrics, unless they are the same."""
        stored = [self._results[point] for point in curve.points if point in self._results]
        own_policy = is_code(self._plan.policies[curve.policy])
        for result in stored if own_policy or self._plan.own_metrics else ():
            loaded = self._load(curve)
            code = [(f"policy {result.policy}", result.policy_digest, loaded.digest)] * own_policy
            for name, digest in loaded.metric_digests.items():
                code.append((f"metric {name}", result.metric_digests.get(name), digest))
            if not all(is_unchanged(*each) for each in code):
                self._results.pop(result.point, None)

    def _length(self, point: Point) -> int:
        """The least requests of a replica. Policies that are compared get the same traffic."""
        if self._report.precision is None or self._report.baseline is None:
            return self._plan.requests
        paired = (self._results.get(point._replace(policy=name)) for name in self._plan.policies)
        lengths = (result.requests // self._report.replicas for result in paired if result)
        return max(lengths, default=self._plan.requests)

    def _is_left(self, point: Point) -> bool:
        if point not in self._results or self._report.precision is None:
            return point not in self._results
        return self._results[point].requests < self._length(point) * self._report.replicas

    def _points_left(self, curve: Curve) -> list[Point]:
        return list(filter(self._is_left, dict.fromkeys(curve.points)))

    def _search_left(self, curve: Curve) -> bool:
        return self._plan.at_blocking is not None and curve.key not in self._carried

    def _cost(self, load: float, requests: int) -> int:
        return self._report.replicas * (requests + self._plan.warmup_at(load))

    def _requests_left(self) -> int:
        """Of the points that are left, as far as their lengths are known."""
        return sum(map(self._requests_of, self._curves))

    def _requests_of(self, curve: Curve) -> int:
        return sum(self._cost(p.load, self._length(p)) for p in self._points_left(curve))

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

    def _load(self, curve: Curve) -> Loaded:
        if curve.key not in self._loaded:
            started, (varied, scenario) = time.perf_counter(), curve.variant
            try:
                if (key := key_of(varied)) not in self._networks:
                    self._networks[key] = build_network(scenario)
                loaded = load_curve(self._plan, self._report, curve, self._networks[key])
            except InputError as error:
                raise failed_with(varied, error) from error.__cause__
            self._loaded[curve.key] = loaded._replace(seconds=time.perf_counter() - started)
        return self._loaded[curve.key]

    def _complete(self, loaded: Loaded, compiled: Callable[[], Simulation | Estimation]) -> None:
        plan, curve, started = self._plan, loaded.curve, time.perf_counter()
        self._advance(self._note(curve, f"compiling {curve.policy}"), 0)
        simulation = compiled()
        preparing = loaded.seconds + time.perf_counter() - started
        self._devices = max(self._devices, simulation.devices)
        self._report = replace(self._report, hardware=devices_used(self._devices))
        for point in self._points_left(curve):
            result = self._measure(loaded, simulation, point.load, self._length(point))
            self._results[point], preparing = replace(result, compile_seconds=preparing), 0.0
            self._carried.pop(curve.key, None)
            self._save()

        if plan.at_blocking is not None:
            known = [self._results[point] for point in curve.points]
            probe = partial(self._measure, loaded, simulation, requests=plan.requests)
            self._carried[curve.key] = carried_load(known, probe, plan.at_blocking)
            self._save()

    def _measure(
        self, loaded: Loaded, simulation: Simulation | Estimation, load: float, requests: int
    ) -> Result:
        """A point, from so many requests up to as many as its precision takes."""
        curve, seconds = loaded.curve, 0.0
        note = self._note(curve, curve.policy + f" at {load:.5g} Erlang" * bool(load))
        planned = self._is_left(point := Point(*curve.key, load)) and point in curve.points
        later = self._requests_left() - planned * self._cost(load, requests)
        length: int | None = requests
        while length:
            self._total = self._done + self._cost(load, length) + later
            result, within = loaded.measure(simulation, load, length, partial(self._advance, note))
            length, seconds = longer(result, within, self._report), seconds + result.run_seconds
        return replace(result, run_seconds=seconds)

    def _note(self, curve: Curve, doing: str) -> str:
        done = len(self._results) + len(self._carried)
        count = f"{done}/{done + self._report.missing} points done"
        return f"{describe_varied(curve.variant.varied, doing)} ({count})"

    def _advance(self, note: str, requests: int) -> None:
        with self._lock:
            self._done += requests
            if self._progress:
                self._progress(self._done, self._total, note)


def _with_verdict(stored: Result, report: Report) -> Result:
    """An earlier release did not say whether a result is reliable."""
    if stored.reliable is not None or report.incremental:
        return stored
    return replace(stored, **judged(stored.replica_blocking, stored.requests))


def _warn_of_shortfalls(report: Report) -> None:
    for result in report.results:
        imprecise = report.precision is not None and not result.is_precise(report.precision)
        for cause in [drift_warning(result)] * result.drifting + [SHORT_OF_PRECISION] * imprecise:
            warn_caller(f"{describe_point(result)}: {cause}")
