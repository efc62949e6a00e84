"""`jaxeon eval --incremental`."""

from argparse import Namespace
from dataclasses import astuple, fields

from jaxeon.cli.own_flags import with_code
from jaxeon.cli.scenario_flags import scenario_from
from jaxeon.errors import InputError

_PASSED_ON = ("replicas", "seed", "confidence", "moves")
_FOR_SWEEPS = (
    *("load", "vary", "baseline", "requests", "warmup", "at_blocking", "metric", "latency"),
    *("batched", "json", "resume", "plot", "latex", "html", "map", "picture", "coordinator"),
)


def run(args: Namespace) -> None:
    """Fill the network with each policy, print the table and write it."""
    for name in _FOR_SWEEPS:
        if (value := getattr(args, name)) is not None and value is not False and value != []:
            raise InputError(f"--{name.replace('_', '-')} does not go with --incremental")
    from jaxeon.cli.console import print_table
    from jaxeon.eval import Fill, fill
    from jaxeon.eval.studies.sweep import DEFAULT_POLICIES
    from jaxeon.files.output import write_csv
    from jaxeon.reports.tables import in_percent, with_interval
    from jaxeon.support.rounding import rounded

    given = {name: getattr(args, name) for name in _PASSED_ON if getattr(args, name) is not None}
    scenario, policies = scenario_from(args), with_code(args, args.policy or list(DEFAULT_POLICIES))
    fills = fill(scenario, policies, args.incremental, **given)
    end = f"a blocking of {100 * args.incremental:g} %" if args.incremental else "the first block"
    print(f"{scenario}\nrequests that never leave, up to {end}\n")
    unit = "Gb/s" if scenario.in_gbps else "slots"
    rows = (
        [
            f.policy,
            with_interval(*rounded(f.lightpaths, f.lightpaths_ci)),
            with_interval(*rounded(f.carried, f.carried_ci)),
            with_interval(*in_percent(f.utilization, f.utilization_ci)),
        ]
        for f in fills
    )
    print_table(["policy", "lightpaths", f"carried {unit}", "utilization %"], rows)
    if args.csv:
        write_csv(args.csv, [field.name for field in fields(Fill)], map(astuple, fills))
