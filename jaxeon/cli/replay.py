"""`jaxeon replay`."""

from argparse import ArgumentParser, Namespace

from jaxeon.cli.own_flags import add_own_flags, with_code
from jaxeon.cli.scenario_flags import add_scenario_flags, scenario_from


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add(
        "--policy",
        default="ksp-ff",
        help="a built-in name, a checkpoint folder or file.py:function (default: ksp-ff)",
    )
    add(
        "--trace",
        required=True,
        metavar="FILE",
        help="a table of requests, with the columns arrival,holding,source,target and gbps or "
        "slots",
    )
    add(
        "--trace-columns",
        metavar="A,H,S,T,R",
        help="the columns of the arrival, holding time, source, target and rate, by name or by"
        " place from 1; you may give just some, as in end=finished",
    )
    add(
        "--mean-holding",
        type=float,
        metavar="TIME",
        help="what a policy takes for the mean holding time, in the unit of that column or in "
        "seconds for dates (default: the trace's mean)",
    )
    add(
        "--outages",
        metavar="FILE",
        help="a table of when links are cut, with the columns time,duration,source,target",
    )
    add("--out", required=True, metavar="FILE", help="write the decision on each request, as CSV")
    add("--limit", type=int, metavar="N", help="stop after the first N requests")
    add(
        "--seed",
        type=int,
        default=0,
        help="the seed for a policy that chooses at random (default: 0)",
    )
    add(
        "--moves",
        type=int,
        default=0,
        metavar="N",
        help="let a request that would be blocked move up to N lightpaths (default: 0)",
    )
    add("--moves-out", metavar="FILE", help="write each move as CSV")
    add("--picture", metavar="FILE", help="draw the spectrum after the last request")
    add(
        "--map",
        metavar="FILE",
        help="draw a map of the links' occupancy after the last request, with any that are cut",
    )
    add_scenario_flags(parser)
    add_own_flags(parser)


def run(args: Namespace) -> None:
    """Replay the trace and write the decisions."""
    from jaxeon.cli.console import progress_bar
    from jaxeon.eval import replay

    for flag in filter(vars(args).get, ("picture", "map")):
        from jaxeon.plots.files import check_plot_file

        check_plot_file(f"--{flag}", getattr(args, flag))
    scenario, (policy,) = scenario_from(args), with_code(args, [args.policy])
    with progress_bar("replaying") as progress:
        done = replay(
            scenario,
            policy,
            args.trace,
            limit=args.limit,
            seed=args.seed,
            progress=progress,
            moves=args.moves,
            mean_holding=args.mean_holding,
            trace_columns=args.trace_columns,
            outages=args.outages,
        )
    done.write_csv(args.out)
    if args.moves_out:
        done.write_moves(args.moves_out)
    count, blocked = len(done.decisions), sum(not d.accepted for d in done.decisions)
    print(
        f"{args.policy}: {blocked:,} of {count:,} requests blocked ({100 * blocked / count:.3f} %)"
        + f", {_lightpaths(len(done.moves))} moved" * bool(args.moves)
        + f", {sum(map(bool, done.down_times)):,} down for a time" * bool(args.outages)
        + f", {_lightpaths(len(set(done.lightpaths) - {None}))} lit" * scenario.grooming
    )
    if args.picture:
        from jaxeon.plots.state import plot_state

        plot_state(done.network, done.state, args.picture, f"{args.policy}, {count:,} requests")
    if args.map:
        from jaxeon.plots.state import plot_state_map

        plot_state_map(done.network, done.state, args.map)


def _lightpaths(count: int) -> str:
    return f"{count:,} lightpath{'s' * (count != 1)}"
