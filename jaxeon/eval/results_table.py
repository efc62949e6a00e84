"""A report's main table as text, with what is to be said of it. It is a report's short form too."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from jaxeon.eval.points.reliability import FEWEST_DISRUPTIONS
from jaxeon.eval.policy_names import short_name, spelled_out
from jaxeon.eval.variants import describe_value, describe_varied
from jaxeon.support.notebooks import table_html, tag
from jaxeon.support.rounding import plus_minus, rounded

if TYPE_CHECKING:
    from jaxeon.eval.records import Result
    from jaxeon.eval.results import Report

UNRELIABLE = "*"
SHORT_OF_PRECISION = "it reached --max-requests before its interval was narrow enough"
_MOST_SHOWN = 40  # results, in a short form


class Table(NamedTuple):
    """A header and its rows. The first cell of a row is its policy."""

    header: list[str]
    rows: list[list[str]]


def with_interval(value: str, spread: str | None) -> str:
    """Such as `2.63 ± 0.12`."""
    return value if spread is None else f"{value} ± {spread}"


def percent(value: float, spread: float | None, places: int) -> str:
    """A share and its interval, to at least so many places."""
    return plus_minus(100 * value, None if spread is None else 100 * spread, places)


def marked(text: str, reliable: bool | None) -> str:
    """With a mark, if it is known not to be reliable."""
    return f"{text} {UNRELIABLE}" if reliable is False else text


def marks_set_off(rows: Iterable[Sequence[object]]) -> list[list[str]]:
    """Rows to be aligned on the right, in which a mark does not push its figure out of line."""
    cells, mark = [list(map(str, row)) for row in rows], f" {UNRELIABLE}"
    columns = {n for row in cells for n, cell in enumerate(row) if n and cell.endswith(mark)}
    return [
        [c + " " * len(mark) * (n in columns and not c.endswith(mark)) for n, c in enumerate(row)]
        for row in cells
    ]


def describe_point(result: "Result") -> str:
    """Such as `ksp-ff at 250 Erlang, k=3`."""
    where = f" at {result.load:g} Erlang" * bool(result.load)
    return describe_varied(result.varied, f"{short_name(result.policy)}{where}")


def run_length(report: "Report") -> str:
    """What a replica measured, such as `50,000 requests`."""
    if (until := report.until_blocking) is not None:
        end = f"a blocking of {100 * until:g} %" if until else "the first block"
        return f"requests that never leave, up to {end}"
    lengths = sorted({result.requests // report.replicas for result in report.results})
    span = " to ".join(dict.fromkeys(f"{n:,}" for n in (lengths[0], lengths[-1])))
    return f"{span} requests" + " that never leave" * report.incremental


def demand_unit(report: "Report") -> str:
    """Gb/s, or slots."""
    units = {"Gb/s" if scenario.in_gbps else "slots" for _, scenario in report.all_variants()}
    return " or ".join(sorted(units))


def method(report: "Report") -> str:
    """The size, seed and confidence of the run."""
    times = "×" if report.until_blocking is None else "of"
    return (
        f"{report.replicas:,} replicas {times} {run_length(report)}, seed {report.seed}, "
        f"{report.confidence * 100:g} % intervals"
        + (f" of at most {100 * report.precision:g} % of the blocking" if report.precision else "")
        + f"; a request may move up to {report.moves} lightpaths" * bool(report.moves)
    )


def point_header(report: "Report") -> list[str]:
    """The columns that say what a row is of."""
    return ["policy", *report.varied_settings, *["load"] * (not report.incremental)]


def point_cells(report: "Report", policy: str, varied: dict[str, object], load: float) -> list[str]:
    """Those columns' cells."""
    values = (describe_value(varied[name]) for name in report.varied_settings)
    return [short_name(policy), *values, *[f"{load:g}"] * (not report.incremental)]


def results_table(report: "Report") -> Table:
    """A row for each result."""
    columns = _incremental_columns if report.incremental else _dynamic_columns
    figures = [columns(report, result) for result in report.results]
    rows = [
        [*point_cells(report, r.policy, r.varied, r.load), *cells.values()]
        for r, cells in zip(report.results, figures, strict=True)
    ]
    return Table([*point_header(report), *figures[0]], rows)


def _dynamic_columns(report: "Report", r: "Result") -> dict[str, str]:
    cells = {"true load": f"{r.true_load:.4g}" if r.load < 1e4 else f"{r.true_load:.0f}"}
    if report.precision:
        cells["requests"] = f"{r.requests // report.replicas:,}"
    return cells | _blocking_cells(r) | _other_cells(report, r, report.scalar_metrics)


def _incremental_columns(report: "Report", r: "Result") -> dict[str, str]:
    first = {"accepted": "accepted", "lightpaths": "lightpaths"}
    first["carried"] = f"carried {demand_unit(report)}"
    cells = {heading: with_interval(*rounded(*r.figure(name))) for name, heading in first.items()}
    if report.until_blocking is None:
        cells |= _blocking_cells(r)
    return cells | _other_cells(report, r, [m for m in report.scalar_metrics if m not in first])


def _blocking_cells(result: "Result") -> dict[str, str]:
    places = 3 if result.blocking >= 1e-4 or result.blocking_ci else 6  # an interval adds its own
    blocking = percent(result.blocking, result.blocking_ci, places)
    bandwidth = percent(result.bandwidth_blocking, result.bandwidth_blocking_ci, places)
    if not result.blocking:
        limit = result.blocking_upper_limit  # incremental loading has none
        blocking, bandwidth = "0" if limit is None else f"< {100 * limit:.2g}", "0"
    return {"blocking %": marked(blocking, result.reliable), "bandwidth blocking %": bandwidth}


def _other_cells(report: "Report", r: "Result", metrics: list[str]) -> dict[str, str]:
    cells = {
        "utilization %": percent(r.utilization, r.utilization_ci, 2),
        "hops": "-" if r.mean_hops is None else f"{r.mean_hops:.2f}",
    }
    if report.moves:
        moves = r.moves_per_request
        cells["moves per request"] = "-" if moves is None else f"{moves:.4f}"
    # A user's metric may be called `hops`.
    names = {f"{name} (metric)" if name in cells else name: name for name in metrics}
    return cells | {
        k: marked(_metric(*r.figure(name)), r.trusts(name)) for k, name in names.items()
    }


def _metric(value: float | None, spread: float | None) -> str:
    if value is None:
        return "-"
    if spread:
        return with_interval(*rounded(value, spread))
    return rounded(value, 1 - value)[0] if 0.99 < value < 1 - 1e-9 else f"{value:.4g}"  # the nines


def footnotes(report: "Report") -> list[str]:
    """The whole of each name that is shortened, and each reason to doubt a result."""
    lines = spelled_out(result.policy for result in report.results)
    for result in report.results:
        point, each = describe_point(result), (result.requests_needed or 0) // report.replicas
        if result.reliable is False:
            blocks = round(result.blocking * result.requests)
            seen = (
                f"{blocks:,} blocked, in too few bursts to trust the interval; it would take about"
            )
            if not blocks:
                seen = "nothing was blocked, and the limit may be too low; it would take at least"
            lines.append(f"{UNRELIABLE} {point}: {seen} {each:,} requests in each replica")
        elif report.precision and not result.is_precise(report.precision):
            lines.append(f"{point}: {SHORT_OF_PRECISION}")
        if result.availability_reliable is False:
            lines.append(
                f"{UNRELIABLE} {point}: {result.disruptions:,} of {result.cuts:,} cuts took a "
                "connection down, too few to trust the availability; raise --requests until "
                f"{FEWEST_DISRUPTIONS} do"
            )
        if result.drifting:
            lines.append(f"{point}: {drift_warning(result)}")
    return lines


def drift_warning(result: "Result") -> str:
    """What to say of a result that is `drifting`."""
    if not result.warmup:  # some published protocols ask for that
        return (
            "with no warm-up, the figures were still drifting as the empty network filled, so they "
            "are not those of the steady state; unless that is intended, raise --warmup"
        )
    return (
        "the blocking or the utilization was still drifting, so the warm-up of "
        f"{result.warmup:,} requests was too short; raise --warmup"
    )


def _short_form(report: "Report") -> tuple[list[str], Table, list[str]]:
    """The lines above the table, the table, and the lines below it."""
    if not report.results:
        return [str(report.scenario), "no results"], Table([], []), []
    header, rows = results_table(report)
    shown = replace(report, results=report.results[:_MOST_SHOWN])
    more = len(rows) - _MOST_SHOWN
    below = [f"… and {more:,} more, which to_pandas() gives"] * (more > 0) + footnotes(shown)
    return [str(report.scenario), method(report)], Table(header, rows[:_MOST_SHOWN]), below


def as_text(report: "Report") -> str:
    """The table, in columns."""
    above, (header, rows), below = _short_form(report)
    columns = list(zip(header, *marks_set_off(rows), strict=True))
    padded = [
        [(cell.rjust if place else cell.ljust)(max(map(len, column))) for cell in column]
        for place, column in enumerate(columns)
    ]
    return "\n".join([*above, *map("  ".join, zip(*padded, strict=True)), *below])


def as_html(report: "Report") -> str:
    """The same, for a notebook."""
    above, table, below = _short_form(report)
    before, after = ("".join(tag("div", line) for line in lines) for lines in (above, below))
    return before + table_html(*table) + after
