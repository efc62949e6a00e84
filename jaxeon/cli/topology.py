"""`jaxeon topology`."""

from argparse import ArgumentParser, Namespace

from jaxeon.errors import InputError
from jaxeon.files.output import check_writable, write_json


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add("topology", metavar="NAME|FILE", help="a built-in name, a file, or a TopoHub key")
    add(
        "--route-factor",
        type=float,
        default=1.0,
        help="length over great circle, where none is given",
    )
    add("--json", metavar="FILE", help="write the figures and the network")
    add("--plot", metavar="FILE", help="draw a map, coloured by link betweenness")


def run(args: Namespace) -> None:
    """Print the network's figures."""
    from jaxeon.cli.console import print_table
    from jaxeon.topology import load_topology
    from jaxeon.topology.summary import summarise

    check_writable("--json", args.json)
    topology = load_topology(args.topology, route_factor=args.route_factor)
    summary = summarise(topology)
    if args.plot:
        from jaxeon.plots.figure import check_plot_file
        from jaxeon.plots.map import plot_map

        check_plot_file("--plot", args.plot)
        if not summary["betweenness"]:
            raise InputError("--plot: the network is too large to draw")
        plot_map(topology, args.plot, summary["betweenness"], "Link betweenness")
    if args.json:
        write_json(args.json, summary)
    print(
        "{name}: {nodes:,} nodes, {links:,} links, {total_km:,.1f} km\n"
        "mean degree {mean_degree:.2f}, mean length {mean_km:.1f} km".format(**summary)
    )
    if summary["betweenness"]:
        print(f"standard deviation of link betweenness {summary['betweenness_std']:.4f}\n")
        links = zip(summary["betweenness"], summary["topology"]["links"], strict=True)
        central = sorted(links, key=lambda link: -link[0])[:5]
        rows = ((f"{a} – {b}", f"{km:.1f}", f"{share:.4f}") for share, (a, b, km) in central)
        print_table(["most central links", "km", "betweenness"], rows)
