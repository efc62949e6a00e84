"""A report as rows of values, for CSV and pandas alike."""

from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxeon.errors import InputError, check_choice
from jaxeon.eval.variants import describe_value
from jaxeon.files.output import write_csv

if TYPE_CHECKING:
    from jaxeon.eval.records import Result
    from jaxeon.eval.results import Report

Row = dict[str, Any]

GROUP_KEYS: dict[str, dict[str, Any]] = {
    "pair": {"source": str, "target": str},
    "demand": {"demand": float},
    "hops": {"hops": int},
    "time": {"window": int},
}
"""For each breakdown, what tells its rows apart."""

GROUP_FIGURES = {"requests": int, "blocking": float, "blocking_ci": float | None, "reliable": bool}

_LAST_SINGLE_FIELD = "run_seconds"
_OF_A_LOAD = ("load", "true_load", "warmup", "blocking_upper_limit")
_INCREMENTAL_FIRST = [
    name + suffix
    for name in ("lightpaths", "carried", "utilization", "accepted")
    for suffix in ("", "_ci")
]


def of_results(report: "Report") -> list[Row]:
    """For each result, its single values, metrics, varied values, comparison and cautions."""
    results, metrics, compared = report.results, report.scalar_metrics, report.comparison_at()
    physical = list({name: 0 for result in results for name in _physical_cells(result)})
    moves = ["moves_per_request"] * bool(report.moves)
    paired = ["baseline", "difference", "difference_ci", "within_noise"] * bool(compared)
    paired += ["accepted_difference", "accepted_difference_ci"] * bool(
        paired and report.incremental
    )
    judged = any(result.reliable is not None for result in results)
    cuts = ["cuts", "disruptions", "availability_reliable"]
    cuts *= any(result.cuts is not None for result in results)

    def row(result: "Result") -> Row:
        names, signals = [field.name for field in fields(result)], _physical_cells(result)
        single = names[: names.index(_LAST_SINGLE_FIELD) + 1] + moves
        cells = (
            {name: getattr(result, name) for name in single}
            | {name: signals.get(name) for name in physical}
            | {name: result.metrics.get(name) for name in metrics}
            | _varied_cells(report, result)
            | {name: getattr(compared.get(result.point), name, None) for name in paired}
            | {f"{name}_ci": result.figure(name)[1] for name in report.estimated_metrics + moves}
            | {
                name: getattr(result, name)
                for name in ["reliable", "requests_needed", "drifting"] * judged + cuts
            }
        )
        if not report.incremental:
            return cells
        order = ["policy", *_INCREMENTAL_FIRST, *cells]
        return {name: cells.get(name) for name in order if name not in _OF_A_LOAD}

    return list(map(row, results))


def of_breakdown(report: "Report", by: str) -> list[Row]:
    """For each group of each result that has that breakdown, where it is from and its figures."""
    check_choice("breakdown", by, GROUP_KEYS)
    if by not in report.breakdown_names:
        raise InputError(f"no result has blocking by {by}; evaluate with by=[{by!r}] or --by {by}")
    return [
        _point_cells(report, result) | group
        for result in report.results
        for group in result.breakdowns.get(by, ())
    ]


def write_results(report: "Report", path: str | Path) -> None:
    """Write `of_results`."""
    rows = of_results(report)
    _write(path, list(rows[0]) if rows else ["policy"], rows)


def write_breakdowns(report: "Report", path: str | Path) -> None:
    """Write every breakdown in one table, whose column `by` says which a row is of."""
    names = report.breakdown_names
    if not names:
        raise InputError("the results have no breakdown to write; evaluate with --by")
    keys = [key for by in names for key in GROUP_KEYS[by]]
    header = [*_point_cells(report, report.results[0]), "by", *keys, *GROUP_FIGURES]
    _write(path, header, [row | {"by": by} for by in names for row in of_breakdown(report, by)])


def _write(path: str | Path, header: list[str], rows: list[Row]) -> None:
    write_csv(path, header, ([row.get(name) for name in header] for row in rows))


def _varied_cells(report: "Report", result: "Result") -> Row:
    values = {name: result.varied[name] for name in report.varied_settings}
    return {k: describe_value(v) if isinstance(v, list | dict) else v for k, v in values.items()}


def _point_cells(report: "Report", result: "Result") -> Row:
    """A breakdown has a column `demand` of its own."""
    varied = _varied_cells(report, result)
    varied = {"varied_demand" if name == "demand" else name: v for name, v in varied.items()}
    return (
        {"policy": result.policy} | ({} if report.incremental else {"load": result.load}) | varied
    )


def _physical_cells(result: "Result") -> Row:
    cells = asdict(result.physical) if result.physical else {}
    shares = cells.pop("formats", {})
    return cells | {f"share_{rate}_gbps_per_slot": share for rate, share in shares.items()}
