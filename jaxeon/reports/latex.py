"""Tables for a paper: a row for each load and varied value, and a column for each policy."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from jaxeon.eval.policy_names import short_name, spelled_out
from jaxeon.eval.records import Point
from jaxeon.eval.results import Report
from jaxeon.eval.results_table import UNRELIABLE, run_length
from jaxeon.eval.variants import describe_value, key_of
from jaxeon.files.output import atomic
from jaxeon.plots.arrangement import heading
from jaxeon.reports.tables import difference, in_percent, upper_limit
from jaxeon.support.rounding import rounded

# More would run off an article's page, so they go on in another table.
_MOST_COLUMNS, _MOST_ROWS = 4, 36

_UNRELIABLE_NOTE = f" Where there is a ${UNRELIABLE}$, {{}} to trust the figure."
_SPECIAL = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after a line break these two would be its arguments
    "*": "{*}",
}
_LETTERS = "ßøØæÆœŒłŁ"
# Grave to cedilla: the accents that TeX's default fonts have.
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_Item = TypeVar("_Item")


class _Cell(NamedTuple):
    value: str
    spread: str | None = None
    mark: str = ""


class _Quantity(NamedTuple):
    name: str
    caption: str
    cells: Mapping[Point, _Cell]
    rows_by: str = "Load (Erl)"


def write_latex(report: Report, path: str | Path) -> None:
    r"""Write tables of blocking, utilization, and any metrics, comparisons and carried loads.

    Args:
        report: What `evaluate` or `combine` returns.
        path: The file. It is for `\input`, in a document that uses the package booktabs.

    Example:
        >>> reports.write_latex(report, "tables.tex")
    """
    stem = _label(Path(path).stem)
    lines = [r"% Needs \usepackage{booktabs}."]
    lines += [f"% {' '.join(x.split())}" for x in spelled_out(r.policy for r in report.results)]
    for quantity in _quantities(report):
        doubted = any(UNRELIABLE in cell.mark for cell in quantity.cells.values())
        cause = (
            "too few cuts happened" if quantity.name == "availability" else "too little was blocked"
        )
        caption = quantity.caption + _UNRELIABLE_NOTE.format(cause) * doubted
        for part, body in enumerate(_tabulars(report, quantity)):
            label = f"tab:{stem}-{quantity.name}" + (f"-{part + 1}" if part else "")
            lines += [
                "",
                r"\begin{table}[htbp]",
                r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
                rf"\caption{{{caption}{' Continued.' if part else ''}}}",
                rf"\label{{{label}}}\smallskip",
                *body,
                r"\end{table}",
            ]
    with atomic(path) as scratch:
        scratch.write_text("\n".join(lines) + "\n", encoding="utf-8")


def escape(text: str) -> str:
    """LaTeX that prints the text, whatever is in it."""
    return re.sub("-(?=-)", "-{}", "".join(map(_character, unicodedata.normalize("NFC", text))))


def _character(character: str) -> str:
    if not character.isprintable():
        return " "
    parts = unicodedata.normalize("NFD", character)
    accented = len(parts) == 2 and parts[1] in _ACCENTS
    if character.isascii() or character in _LETTERS or (accented and character < "\u0180"):
        return _SPECIAL.get(character, character)
    # pdfLaTeX would stop at it, so it gets the number. XeLaTeX and LuaLaTeX get the character.
    return rf"\ifdefined\Umathchar {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"


def _quantities(report: Report) -> Iterator[_Quantity]:
    results, where = report.results, escape(report.scenario.name)
    size = f"{escape(run_length(report))} (seed {report.seed})"
    method = f"One replica of {size}."
    if report.replicas > 1:
        method = (
            rf"Means of {report.replicas:,} replicas of {size}, "
            rf"with {report.confidence * 100:g}\,\% confidence intervals."
        )
    method += f" A request may move up to {report.moves} lightpaths." * bool(report.moves)
    blocking = {
        r.point: _Cell(*in_percent(r.blocking, r.blocking_ci), _mark(r.reliable))
        if r.blocking_upper_limit is None
        else _Cell(f"{{<}}\\,{upper_limit(r)}", None, _mark(r.reliable))
        for r in results
    }
    limits = any(r.blocking_upper_limit is not None for r in results)
    note = " Where nothing was blocked, $<$ marks an upper limit." * limits
    note += " Some runs were still drifting after the warm-up." * any(r.drifting for r in results)
    if report.until_blocking is None:
        yield _Quantity("blocking", rf"Request blocking (\%) on {where}. {method}{note}", blocking)
    yield _Quantity(
        "utilization",
        rf"Spectrum utilization (\%) on {where}. {method}",
        {r.point: _Cell(*in_percent(r.utilization, r.utilization_ci)) for r in results},
    )
    for name in report.estimated_metrics:
        cells = {
            r.point: _Cell(*rounded(*r.figure(name)), _mark(r.trusts(name)))
            for r in results
            if r.figure(name)[0] is not None
        }
        yield _Quantity(
            _label(name), f"{escape(heading(report, name))} on {where}. {method}", cells
        )
    baseline = escape(short_name(report.baseline))
    compared = f"Difference in request blocking from {baseline} on {where}, in percentage points"
    if report.incremental:
        compared = f"Difference in requests accepted from {baseline} on {where}"
    yield _Quantity(
        "difference",
        f"{compared}, paired by replica. {method} "
        r"A difference marked $\dagger$ is within the noise.",
        {
            point: _Cell(*rounded(*difference(c)), _mark(c.reliable, r"\dagger" * c.within_noise))
            for point, c in report.comparison_at().items()
        },
    )
    yield _Quantity(
        "carried",
        f"Load (Erlang) carried at a given blocking on {where}. {method}",
        {  # its rows are by blocking, where the others' are by load
            Point(key_of(c.varied), c.policy, 100 * c.blocking): _Cell(
                *rounded(c.load, c.load_ci), _mark(c.reliable)
            )
            for c in report.carried
        },
        r"Blocking (\%)",
    )


def _mark(reliable: bool | None, other: str = "") -> str:
    if reliable is False:
        return f"^{{{other}{UNRELIABLE}}}"
    return other and f"^{other}"


def _label(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "-", name)


def _tabulars(report: Report, quantity: _Quantity) -> Iterator[list[str]]:
    cells, names = quantity.cells, report.varied_settings
    by = [] if report.incremental else [quantity.rows_by]
    rows = [
        (varied, load)
        for varied, _ in report.all_variants()
        for load in sorted({point.load for point in cells if point.variant == key_of(varied)})
    ]
    grouped = len(rows) > len(report.all_variants())
    for policies in _shares(list(dict.fromkeys(point.policy for point in cells)), _MOST_COLUMNS):
        heads = [rf"\multicolumn{{2}}{{c}}{{{escape(short_name(policy))}}}" for policy in policies]
        columns = "l" * len(names) + "r" * len(by) + " r@{}l" * len(policies)
        for share in _shares(rows, _MOST_ROWS):
            lines = [
                rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}",
                r"\toprule",
                _row([*map(escape, names), *by, *heads]),
                r"\midrule",
            ]
            for number, (varied, load) in enumerate(share):
                begins = number == 0 or varied != share[number - 1][0]
                lines += [r"\addlinespace"] * (begins and grouped and number > 0)
                values = [escape(describe_value(varied[name])) * begins for name in names]
                figures = [_pair(cells.get(Point(key_of(varied), p, load))) for p in policies]
                lines.append(_row([*values, *[f"{load:g}"] * len(by), *figures]))
            yield [*lines, r"\bottomrule", r"\end{tabular}"]


def _shares(items: Sequence[_Item], most: int) -> list[Sequence[_Item]]:
    """As few parts of at most `most` as there can be, about equal in size."""
    size = -(-len(items) // -(-len(items) // most)) if items else 1
    return [items[start : start + size] for start in range(0, len(items), size)]


def _pair(cell: _Cell | None) -> str:
    """Two columns, so that the figures line up at their ± signs."""
    if cell is None or cell.spread is None:
        return rf"\multicolumn{{2}}{{c}}{{{f'${cell.value}{cell.mark}$' if cell else '--'}}}"
    return rf"${cell.value}$ & ${{}}\pm {cell.spread}{cell.mark}$"


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
