"""One curve's policy and metrics on its network, and the result of running them at a load."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from jaxeon.errors import InputError, warn_caller
from jaxeon.eval.estimates.estimation import Estimation, is_estimate
from jaxeon.eval.points.breakdowns import FAIRNESS, breakdown, fairness, groupings_for
from jaxeon.eval.points.metrics import METRICS
from jaxeon.eval.points.own_metrics import OwnMetric, own_metric
from jaxeon.eval.points.reliability import is_drifting, judged, spread_within
from jaxeon.eval.points.simulation import Simulation
from jaxeon.eval.points.strays import STRAYS, stray_warning
from jaxeon.eval.points.summary import summarise
from jaxeon.eval.records import Result
from jaxeon.eval.results import Report
from jaxeon.eval.studies.fingerprints import is_code, traced_digest
from jaxeon.eval.studies.plan import Curve, Plan
from jaxeon.network import Network
from jaxeon.registry import load_policy
from jaxeon.simulator import Policy
from jaxeon.simulator.figures import accepted
from jaxeon.support.modes import on_accelerator


class Loaded(NamedTuple):
    """A curve that is ready to be compiled. `report` has the settings that the plan has not."""

    plan: Plan
    report: Report
    curve: Curve
    network: Network
    policy: Policy | Estimation
    metrics: dict[str, OwnMetric]
    digest: str | None  # of a user's policy
    seconds: float = 0.0  # spent on its tables

    @property
    def metric_digests(self) -> dict[str, str | None]:
        """Of the user's metrics."""
        return {name: metric.digest for name, metric in self.metrics.items()}

    def compiles_ahead(self) -> bool:
        """Users' code keeps to the caller's thread, and a batch is sized to the free memory."""
        own = isinstance(policy := self.policy, Policy) and policy.tables_only and policy.compiled
        return own and not (self.metrics or self.plan.batched or on_accelerator())

    def simulation(self) -> Simulation | Estimation:
        """Compile it."""
        if isinstance(self.policy, Estimation):
            return self.policy
        plan, report = self.plan, self.report
        figures = [METRICS[name] for name in plan.metrics if name in METRICS]
        figures += [STRAYS] * self.policy.by_user
        return Simulation(
            self.network,
            self.policy,
            report.replicas,
            plan.batched,
            [*figures, *(metric.figure for metric in self.metrics.values())],
            None if report.until_blocking is not None else report.max_requests or plan.requests,
            None if plan.warmup is None else int(plan.warmup),
            groupings=groupings_for(
                self.network, plan.by, FAIRNESS in plan.metrics, report.replicas
            ),
            incremental=report.incremental,
            until=report.until_blocking,
        )

    def measure(
        self,
        simulation: Simulation | Estimation,
        load: float,
        requests: int,
        advanced: Callable[[int], None],
    ) -> tuple[Result, float]:
        """Run one point, with so many requests in each replica. Its `spread_within` comes too."""
        plan, report, network, (varied, scenario) = (
            self.plan,
            self.report,
            self.network,
            self.curve.variant,
        )
        started, warmup = time.perf_counter(), plan.warmup_at(load)
        totals = simulation.run(load, requests, warmup, report.seed, advanced)
        found: dict[str, Any] = summarise(network, totals, simulation.figures, report.confidence)
        found["metrics"].pop(f"{STRAYS.name}_ci", None)
        if found["metrics"].pop(STRAYS.name, 0):
            warn_caller(stray_warning(self.curve.policy, network))
        if FAIRNESS in plan.metrics:
            found["metrics"] |= fairness(totals, report.confidence)
        true_load = load * scenario.true_load_factor
        if report.incremental:
            counts = totals[accepted.__name__].astype(int).tolist()
            found |= {"replica_accepted": counts, "blocking_upper_limit": None}
        else:
            found |= judged(found["replica_blocking"], found["requests"])
            found["drifting"] = is_drifting(totals, requests, warmup / true_load)
        result = Result(
            policy=self.curve.policy,
            load=load,
            true_load=true_load,
            warmup=warmup,
            **found,
            breakdowns={by: breakdown(network, totals, by, report.confidence) for by in plan.by},
            compile_seconds=0.0,
            run_seconds=time.perf_counter() - started,
            varied=dict(varied),
            policy_digest=self.digest,
            metric_digests=self.metric_digests,
        )
        return result, spread_within(totals, requests, report.confidence)


def load_curve(plan: Plan, report: Report, curve: Curve, network: Network) -> Loaded:
    """Load the curve's policy, and check the user's code."""
    source = plan.policies[curve.policy]
    if is_estimate(source):
        if plan.metrics or plan.own_metrics or plan.by or report.incremental:
            what = "metric, breakdown, map or incremental loading"
            raise InputError(f"policy: {source} has no spectrum to measure or draw, so no {what}")
        estimation = Estimation(str(source), network, report.replicas)
        return Loaded(plan, report, curve, network, estimation, {}, None)
    if "spectral_efficiency" in plan.metrics and not network.scenario.in_gbps:
        raise InputError(
            "metric: spectral_efficiency needs demands in Gb/s, and these are in slots"
        )
    groupings_for(network, plan.by, FAIRNESS in plan.metrics, report.replicas)  # it may refuse
    policy = load_policy(source, network).moving(network, report.moves)
    digest = traced_digest(network, policy) if is_code(source) else None
    metrics = {name: own_metric(name, f, network, policy) for name, f in plan.own_metrics.items()}
    if any(metric.reads_ends for metric in metrics.values()):
        policy = replace(policy, reads_ends=True)
    return Loaded(plan, report, curve, network, policy, metrics, digest)
