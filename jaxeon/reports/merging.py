"""One report from several, if their results may be compared."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from jaxeon.errors import InputError, check_choice, warn_caller
from jaxeon.eval.records import Point, Result
from jaxeon.eval.results import Report, joined_notes
from jaxeon.eval.studies.comparable import differences, unlike
from jaxeon.eval.variants import describe_varied, key_of
from jaxeon.reports.repeating import commands
from jaxeon.simulator.rollout import default_warmup

Source = Report | str | Path


def combine(sources: Source | Sequence[Source], baseline: str | None = None) -> Report:
    """Merge reports or results files, which may differ in policies, loads and varied values.

    Args:
        sources: One or several. A point that is in more than one is taken once.
        baseline: The policy to compare with; by default the one that the sources name, if any.

    Raises:
        InputError: If they differ in anything else on which a figure depends.

    Example:
        >>> more = jaxeon.evaluate(policies="ksp-ff", loads=270)
        >>> len(reports.combine([report, more]).results)
        3
    """
    named = _read([sources] if isinstance(sources, Source) else sources)
    for (name, report), (other_name, other) in combinations(named.items(), 2):
        found = differences(other, report) + _run_differences(other, report)
        if listed := ", ".join(found or _clashes(other, report)):
            raise InputError(f"{other_name} is not comparable with {name}: it differs in {listed}")
    report, *others = named.values()
    for other in others:
        report = _merged(report, other)
    policies = dict.fromkeys(result.policy for result in report.results)
    if baseline is None:
        stated = dict.fromkeys(r.baseline for r in named.values() if r.baseline is not None)
        if len(stated) > 1:
            raise InputError(f"baseline: the results name {' and '.join(stated)}; choose one")
        baseline = next(iter(stated), None)
    else:
        check_choice("baseline", baseline, policies)
    report = replace(report, baseline=baseline)
    others_points = {result.point for result in report.results if result.policy != baseline}
    if baseline is not None and (alone := others_points - report.comparison_at().keys()):
        message = f"the baseline {baseline} was not run at {len(alone)} of the others' points"
        warn_caller(f"{message}, which are left uncompared")
    return report


def _read(sources: Sequence[Source]) -> dict[str, Report]:
    if not sources:
        raise InputError("give at least one report")
    named = {}
    for number, source in enumerate(sources, 1):
        name = f"report {number}" if isinstance(source, Report) else str(source)
        report = source if isinstance(source, Report) else Report.read_json(source)
        results = [replace(r, policy=str(r.policy)) for r in report.results]  # some are numbers
        carried = [replace(c, policy=str(c.policy)) for c in report.carried]
        not_reached = [replace(c, policy=str(c.policy)) for c in report.not_reached]
        named[name] = replace(report, results=results, carried=carried, not_reached=not_reached)
        if not report.results:
            raise InputError(f"{name} holds no results")
        if report.missing:
            message = f"{name} is unfinished: {report.missing} of its points are still to run"
            warn_caller(message)
    return named


def _run_differences(one: Report, other: Report) -> list[str]:
    """Where they differ in what their results state."""
    one_warmup = len({result.warmup for result in one.results + other.results}) == 1

    def stated(report: Report) -> dict[str, object]:
        first = report.results[0]
        usual = one_warmup or all(r.warmup == default_warmup(r.load) for r in report.results)
        warmup = "the default" if usual else first.warmup
        return {"requests": report.replica_requests, "warmup": warmup}

    return list(unlike(stated(one), stated(other)))


def _clashes(one: Report, other: Report) -> list[str]:
    """The first point, if any, at which the same settings gave other figures."""
    theirs = {(r.point, r.requests): r.replica_blocking for r in other.results}
    return [
        f"the blocking of {describe_varied(r.varied, f'{r.policy} at load {r.load:g}')}"
        for r in one.results
        if theirs.get((r.point, r.requests), r.replica_blocking) != r.replica_blocking
    ][:1]


def _merged(one: Report, other: Report) -> Report:
    results: dict[Point, Result] = {}
    for result in one.results + other.results:
        first = results.get(result.point, result)
        varied = {name: result.varied[name] for name in one.varied_settings}
        if first.requests != result.requests:  # one was lengthened to match another policy
            first = result = max(first, result, key=lambda r: r.requests)
        parts = ("metrics", "metric_digests", "breakdowns")
        joined = {name: getattr(result, name) | getattr(first, name) for name in parts}
        results[result.point] = replace(first, varied=varied, **joined)
    places, policies = [p.variant for p in results], [p.policy for p in results]
    order = sorted(
        results, key=lambda p: (places.index(p.variant), policies.index(p.policy), p.load)
    )
    carried = {(key_of(c.varied), c.policy, c.blocking): c for c in one.carried + other.carried}
    missed = {
        (key_of(c.varied), c.policy, c.blocking): c for c in one.not_reached + other.not_reached
    }
    known = [variant.varied for variant in one.variants]
    return replace(
        one,
        results=[results[point] for point in order],
        carried=list(carried.values()),
        not_reached=list(missed.values()),
        versions=joined_notes(one.versions, other.versions),
        hardware=joined_notes(one.hardware, other.hardware),
        variants=one.variants + [v for v in other.variants if v.varied not in known],
        fingerprints=one.fingerprints | other.fingerprints,
        commands=list(dict.fromkeys(commands(one) + commands(other))),
        missing=one.missing + other.missing,
    )
