"""A report's further tables as rows of text, for the console and the page alike."""

from typing import Any

from jaxeon.eval.policy_names import short_name
from jaxeon.eval.records import Comparison, Result
from jaxeon.eval.results import Report
from jaxeon.eval.results_table import (
    UNRELIABLE,
    Table,
    marked,
    percent,
    point_cells,
    point_header,
    with_interval,
)
from jaxeon.eval.rows import GROUP_KEYS
from jaxeon.eval.variants import describe_varied
from jaxeon.registry import ESTIMATES
from jaxeon.support.rounding import plus_minus, rounded

PHYSICAL_METHOD = (
    "Blocking by its cause, and the share of the lightpaths in each modulation format:"
)
SEARCH_METHOD = "The further loads that were run in the search for the carried load:"
UNRELIABLE_NOTE = f"{UNRELIABLE} Too little was blocked for the interval to be trusted."

_MOST_GROUPS, _WORST_GROUPS = 20, 10


def in_percent(value: float, spread: float | None) -> tuple[str, str | None]:
    """`rounded`, for a share."""
    return rounded(100 * value, None if spread is None else 100 * spread)


def upper_limit(result: Result) -> str:
    """In percent and to two digits, for a result in which nothing was blocked."""
    limit = 100 * (result.blocking_upper_limit or 0)
    return rounded(limit, limit)[0]


def comparison_method(report: Report) -> str:
    """What the comparisons are."""
    baseline = short_name(report.baseline)
    if report.incremental:
        return f"Difference in requests accepted from {baseline}, on the same traffic:"
    return f"Difference in blocking from {baseline} on the same traffic, in percentage points:"


def difference(comparison: Comparison) -> tuple[float, float | None]:
    """What a comparison's verdict is on, in requests accepted or in points, and its interval."""
    if comparison.accepted_difference is not None:
        return comparison.accepted_difference, comparison.accepted_difference_ci
    spread = comparison.difference_ci
    return 100 * comparison.difference, None if spread is None else 100 * spread


def verdict(comparison: Comparison) -> str:
    """What a comparison shows, in words."""
    if comparison.difference_ci is None:
        return "one replica cannot tell"
    if comparison.within_noise:
        return "within the noise"
    if comparison.accepted_difference is not None:
        return "accepts more" if comparison.accepted_difference > 0 else "accepts fewer"
    finding = "less" if comparison.difference < 0 else "more"
    return f"blocks {finding}" if comparison.reliable else f"may block {finding}"


def physical_table(report: Report) -> Table:
    """A row for each result that has a physical layer. Formats go by their Gb/s per slot."""
    lit = [(r, r.physical) for r in report.results if r.physical]
    rates = sorted({rate for _, signals in lit for rate in signals.formats}, key=float)
    rows = [
        [
            *point_cells(report, r.policy, r.varied, r.load),
            percent(s.spectrum_blocking, s.spectrum_blocking_ci, 3),
            percent(s.quality_blocking, s.quality_blocking_ci, 3),
            with_interval(*rounded(s.carried_tbps, s.carried_tbps_ci)),
            *(percent(s.formats.get(rate, 0), None, 1) for rate in rates),
        ]
        for r, s in lit
    ]
    figures = ["blocked for spectrum %", "blocked for quality %", "carried Tb/s"]
    formats = (f"{_format_names(report, float(rate))}{rate} Gb/s %" for rate in rates)
    return Table([*point_header(report), *figures, *formats], rows)


def _format_names(report: Report, rate: float) -> str:
    names = (scenario.format_name(rate) for _, scenario in report.all_variants())
    return "".join(f"{name}, " for name in dict.fromkeys(filter(None, names)))


def comparisons_table(report: Report) -> Table:
    """A row for each comparison."""
    rows = [
        [
            *point_cells(report, c.policy, c.varied, c.load),
            marked(with_interval(*rounded(*difference(c))), c.reliable),
            verdict(c),
        ]
        for c in report.comparisons
    ]
    return Table([*point_header(report), "difference", "verdict"], rows)


def breakdown_method(report: Report, by: str) -> str:
    """What `breakdown_table` holds."""
    cut = any(len(result.breakdowns.get(by, ())) > _MOST_GROUPS for result in report.results)
    return f"Blocking by {by}" + f", the {_WORST_GROUPS} that block most" * cut + ":"


def breakdown_table(report: Report, by: str) -> Table:
    """A row for each group of each result, or for the worst if there are many."""

    def shown(groups: list[dict[str, Any]]) -> list[dict[str, Any]]:
        worst = sorted(groups, key=lambda group: -group["blocking"])[:_WORST_GROUPS]
        return [g for g in worst if g["blocking"]] if len(groups) > _MOST_GROUPS else groups

    def blocking(group: dict[str, Any]) -> str:
        return percent(group["blocking"], group["blocking_ci"], 3) if group["blocking"] else "0"

    rows = [
        [
            *point_cells(report, r.policy, r.varied, r.load),
            *(str(group[key]) for key in GROUP_KEYS[by]),
            f"{group['requests']:,}",
            marked(blocking(group), group["reliable"]),
        ]
        for r in report.results
        for group in shown(r.breakdowns.get(by, []))
    ]
    return Table([*point_header(report), *GROUP_KEYS[by], "requests", "blocking %"], rows)


def search_table(report: Report) -> Table:
    """A row for each run that `at_blocking` added."""
    rows = [
        [
            *point_cells(report, found.policy, found.varied, float(f"{run.load:.5g}")),
            marked(
                percent(run.blocking, run.blocking_ci, 3) if run.blocking else "0", run.reliable
            ),
        ]
        for found in report.searches
        for run in found.runs
    ]
    return Table([*point_header(report), "blocking %"], rows)


def carried_lines(report: Report) -> list[str]:
    """A sentence for each carried load, and one on any estimates."""
    estimated = any(name in ESTIMATES for name in report.fingerprints.values())
    return (
        ["An estimate is not a bound: a policy may block less."] * estimated
        + [
            f"{describe_varied(c.varied, short_name(c.policy))} carries "
            f"{plus_minus(c.load, c.load_ci, 1)} Erlang at {c.blocking * 100:g} % blocking"
            + ", but too little was blocked to trust that"
            * (c.reliable is False)
            for c in report.carried
        ]
        + [
            f"{describe_varied(c.varied, short_name(c.policy))} does not reach "
            f"{c.blocking * 100:g} % blocking: {c.cause}"
            for c in report.not_reached
        ]
    )
