"""A report as rows of text, for the console and the page alike."""

from typing import NamedTuple

from jaxeon.eval.results import Comparison, Report, Result
from jaxeon.eval.variants import describe_value, describe_varied
from jaxeon.registry import ESTIMATES
from jaxeon.support.rounding import plus_minus, rounded

PHYSICAL_METHOD = "Blocking by its cause, and lightpaths by their format's rate in a slot:"


class Table(NamedTuple):
    """A header and its rows. The first cell of a row is its policy."""

    header: list[str]
    rows: list[list[str]]


def in_percent(value: float, spread: float | None) -> tuple[str, str | None]:
    """`rounded`, for a share."""
    return rounded(100 * value, None if spread is None else 100 * spread)


def with_interval(value: str, spread: str | None) -> str:
    """Such as `2.63 ± 0.12`."""
    return value if spread is None else f"{value} ± {spread}"


def upper_limit(result: Result) -> str:
    """In percent and to two digits, for a result in which nothing was blocked."""
    limit = 100 * (result.blocking_upper_limit or 0)
    return rounded(limit, limit)[0]


def method(report: Report) -> str:
    """The size, seed and confidence of the run."""
    return (
        f"{report.replicas:,} replicas × {report.results[0].requests // report.replicas:,} "
        f"requests, seed {report.seed}, {report.confidence * 100:g} % intervals"
        + f"; a request may move up to {report.moves} lightpaths"
        * bool(report.moves)
    )


def comparison_method(report: Report) -> str:
    """What the comparisons are."""
    return f"Blocking less that of {report.baseline}, in percentage points, paired by replica:"


def verdict(comparison: Comparison) -> str:
    """What a comparison shows, in words."""
    if comparison.difference_ci is None:
        return "one replica cannot tell"
    if comparison.within_noise:
        return "within the noise"
    return "blocks less" if comparison.difference < 0 else "blocks more"


def results_table(report: Report) -> Table:
    """A row for each result."""
    varied, metrics = report.varied_settings, report.scalar_metrics
    figures = ["blocking %", "bandwidth %", "utilization %", "hops"] + ["moves a request"] * bool(
        report.moves
    )
    rows = [
        [
            r.policy,
            *(describe_value(r.varied[name]) for name in varied),
            f"{r.load:g}",
            f"{r.true_load:.4g}" if r.load < 1e4 else f"{r.true_load:.0f}",
            *_blocking_cells(r),
            _percent(r.utilization, r.utilization_ci, 2),
            "-" if r.mean_hops is None else f"{r.mean_hops:.2f}",
            *["-" if r.moves_per_request is None else f"{r.moves_per_request:.4f}"]
            * bool(report.moves),
            *(_metric(*r.figure(name)) for name in metrics),
        ]
        for r in report.results
    ]
    return Table(["policy", *varied, "load", "true load", *figures, *metrics], rows)


def physical_table(report: Report) -> Table:
    """A row for each result that has a physical layer. Formats go by their Gb/s per slot."""
    varied, lit = report.varied_settings, [(r, r.physical) for r in report.results if r.physical]
    rates = sorted({rate for _, signals in lit for rate in signals.formats}, key=float)
    rows = [
        [
            r.policy,
            *(describe_value(r.varied[name]) for name in varied),
            f"{r.load:g}",
            _percent(s.spectrum_blocking, s.spectrum_blocking_ci, 3),
            _percent(s.quality_blocking, s.quality_blocking_ci, 3),
            with_interval(*rounded(s.carried_tbps, s.carried_tbps_ci)),
            *(_percent(s.formats.get(rate, 0), None, 1) for rate in rates),
        ]
        for r, s in lit
    ]
    figures = ["no spectrum %", "too little quality %", "carried Tb/s"]
    return Table(["policy", *varied, "load", *figures, *(f"{r} Gb/s %" for r in rates)], rows)


def comparisons_table(report: Report) -> Table:
    """A row for each comparison."""
    varied = report.varied_settings
    rows = [
        [
            c.policy,
            *(describe_value(c.varied[name]) for name in varied),
            f"{c.load:g}",
            with_interval(*in_percent(c.difference, c.difference_ci)),
            verdict(c),
        ]
        for c in report.comparisons
    ]
    return Table(["policy", *varied, "load", "difference", "verdict"], rows)


def carried_lines(report: Report) -> list[str]:
    """A sentence for each carried load, and one on any estimates."""
    estimated = any(name in ESTIMATES for name in report.fingerprints.values())
    return (
        ["An estimate is not a bound: a policy may block less."] * estimated
        + [
            f"{describe_varied(c.varied, c.policy)} carries {plus_minus(c.load, c.load_ci, 1)}"
            f" Erlang at {c.blocking * 100:g} % blocking"
            for c in report.carried
        ]
        + [
            f"{describe_varied(c.varied, c.policy)} does not reach {c.blocking * 100:g} % "
            f"blocking: {c.cause}"
            for c in report.not_reached
        ]
    )


def _metric(value: float | None, spread: float | None) -> str:
    if value is None:
        return "-"
    return with_interval(*rounded(value, spread)) if spread else f"{value:.4g}"


def _percent(value: float, spread: float | None, places: int) -> str:
    return plus_minus(100 * value, None if spread is None else 100 * spread, places)


def _blocking_cells(result: Result) -> list[str]:
    if result.blocking_upper_limit is not None:
        return [f"< {100 * result.blocking_upper_limit:.2g}", "0"]
    places = 3 if result.blocking >= 1e-4 else 6
    return [
        _percent(result.blocking, result.blocking_ci, places),
        _percent(result.bandwidth_blocking, result.bandwidth_blocking_ci, places),
    ]
