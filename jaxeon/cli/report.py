"""`jaxeon report`, and the tables and files that `jaxeon eval` makes as it does."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from jaxeon.errors import InputError

if TYPE_CHECKING:
    from jaxeon.eval import Report
    from jaxeon.eval.results_table import Table


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add(
        "results",
        nargs="+",
        metavar="RESULTS.json",
        help="the files that `jaxeon eval --json` wrote",
    )
    add(
        "--baseline",
        metavar="POLICY",
        help="compare the other policies with this one (default: the baseline that the files name)",
    )
    add_output_flags(parser)


def run(args: Namespace) -> None:
    """Merge the results, print them and write the files."""
    from jaxeon.reports import combine

    check_plot_files(args, "plot")
    report = combine(args.results, args.baseline)
    if args.breakdown_csv and not report.breakdown_names:
        raise InputError("--breakdown-csv: the results have no breakdown; evaluate with --by")
    print_report(report)
    write_outputs(report, args)


def add_output_flags(parser: ArgumentParser) -> None:
    """Add the flags that `write_outputs` acts on."""
    add = parser.add_argument
    add("--csv", metavar="FILE", help="write a row for each policy and load")
    add(
        "--breakdown-csv",
        metavar="FILE",
        help="write a row for each group of requests that --by has counted",
    )
    add("--plot", metavar="FILE", help="draw blocking, utilization and metrics (.png, .pdf, .svg)")
    add("--latex", metavar="FILE", help="write tables for a paper, in booktabs style")
    add(
        "--html",
        metavar="FILE",
        help="write one interactive web page, which needs no network connection",
    )


def check_plot_files(args: Namespace, *flags: str) -> None:
    """Refuse a figure's file of an unknown kind, before any work is spent on it."""
    for flag in flags:
        if getattr(args, flag):
            from jaxeon.plots.files import check_plot_file

            check_plot_file(f"--{flag}", getattr(args, flag))


def write_outputs(report: "Report", args: Namespace) -> None:
    """Write the files that the flags ask for."""
    from jaxeon.reports import write_html, write_latex

    if args.csv:
        report.write_csv(args.csv)
    if args.breakdown_csv:
        report.write_breakdowns(args.breakdown_csv)
    if args.latex:
        write_latex(report, args.latex)
    if args.html:
        write_html(report, args.html)
    if args.plot:
        from jaxeon.plots.curves import plot_curves

        plot_curves(report, args.plot)


def print_report(report: "Report") -> None:
    """Print what was run, its results, and their comparisons."""
    from jaxeon.eval.results_table import UNRELIABLE, footnotes, method, results_table
    from jaxeon.reports import tables
    from jaxeon.support.hosts import describe_devices

    for line in dict.fromkeys(str(variant.scenario) for variant in report.all_variants()):
        print(line)
    if report.hardware:
        print(describe_devices(report.hardware))
    print(f"{method(report)}\n")
    _print_table(results_table(report))
    print("".join(f"{line}\n" for line in footnotes(report)))
    if (physical := tables.physical_table(report)).rows:
        print(tables.PHYSICAL_METHOD)
        _print_table(physical)
        print()
    if report.comparisons:
        print(tables.comparison_method(report))
        _print_table(tables.comparisons_table(report))
        print(f"{tables.UNRELIABLE_NOTE}\n" * any(not c.reliable for c in report.comparisons))
    for by in report.breakdown_names:
        print(tables.breakdown_method(report, by))
        _print_table(table := tables.breakdown_table(report, by))
        print(f"{tables.UNRELIABLE_NOTE}\n" * any(UNRELIABLE in row[-1] for row in table.rows))
    if (searched := tables.search_table(report)).rows:
        print(tables.SEARCH_METHOD)
        _print_table(searched)
        print(f"{tables.UNRELIABLE_NOTE}\n" * any(UNRELIABLE in row[-1] for row in searched.rows))
    for line in tables.carried_lines(report):
        print(line)


def _print_table(table: "Table") -> None:
    from jaxeon.cli.console import print_table
    from jaxeon.eval.results_table import marks_set_off

    print_table(table.header, marks_set_off(table.rows))
