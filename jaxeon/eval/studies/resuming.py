"""Going on with a sweep from its results file."""

from pathlib import Path
from typing import Any

from jaxeon.errors import InputError, warn_caller
from jaxeon.eval.points.metrics import METRIC_NAMES
from jaxeon.eval.results import Report
from jaxeon.eval.studies.comparable import differences, unlike
from jaxeon.eval.studies.plan import Plan
from jaxeon.eval.variants import describe_varied
from jaxeon.support.hosts import from_each_process, is_main_process
from jaxeon.support.programs import are_comparable


def stored_report(path: str | Path) -> Report | None:
    """The report in the file, if there is one. Joined processes all get what process 0 finds."""
    found: dict[str, Any] = {}
    if is_main_process() and Path(path).is_file():
        try:
            found["data"] = Report.read_json(path).to_dict()
        except InputError as error:
            found["error"] = f"resume: {error}"
    found = from_each_process(found)[0]
    if "error" in found:
        raise InputError(found["error"])
    return Report.from_dict(found["data"]) if found else None


def check_resumable(path: str | Path, stored: Report, wanted: Report, plan: Plan) -> None:
    """Refuse a file with anything that the sweep now asked for would not have written."""
    found = differences(stored, wanted)
    if stored.replica_requests is not None and wanted.until_blocking is None:
        found += unlike({"requests": stored.replica_requests}, {"requests": plan.requests})
    asked = {"metrics": sorted([*plan.metrics, *plan.own_metrics]), "by": sorted(plan.by)}
    for result in stored.results:
        found += unlike({"warmup": result.warmup}, {"warmup": plan.warmup_at(result.load)})
        metrics = [*set(result.metric_names) & set(METRIC_NAMES), *result.metric_digests]
        found += unlike({"metrics": sorted(metrics), "by": sorted(result.breakdowns)}, asked)
    for carried in stored.searches:
        found += unlike({"at_blocking": carried.blocking}, {"at_blocking": plan.at_blocking})
    if found:
        named = {difference.split(" (")[0]: difference for difference in found}
        raise InputError(
            f"resume: {path} was made with other settings: {', '.join(named.values())}; "
            "give the same again, or choose another file"
        )
    points = {point for curve in plan.curves() for point in curve.points}
    for result in stored.results:
        if result.point not in points:
            point = describe_varied(result.varied, f"{result.policy} at load {result.load:g}")
            raise InputError(
                f"resume: {path} holds {point}, which is not asked for and would be lost; "
                "give its policies, loads and varied values again, or choose another file"
            )
    if changed := ", ".join(unlike(stored.versions, wanted.versions)):
        message = f"resume: {path} was begun with other versions of {changed}"
        warn_caller(message)


def is_unchanged(what: str, stored: str | None, digest: str | None) -> bool:
    """Whether a user's policy or metric is known, by its digests, to be that of a stored result.

    If that cannot be told, it warns. One that is known to be another is refused.
    """
    if not are_comparable(stored, digest):
        why = "it runs in Python" if digest is None else "its results were made another way"
        warn_caller(
            f"resume: there is no telling whether the {what} has changed, since "
            f"{why}; it is run again"
        )
        return False
    if stored != digest:
        raise InputError(
            f"resume: the {what} is another, or has changed since its results were "
            "stored; give it another name, or choose another file"
        )
    return True
