"""`jaxeon train sqn`."""

from argparse import ArgumentParser, Namespace

from jaxeon.cli.setting_flags import add_setting_flags, given_settings
from jaxeon.cli.slice_flags import add_model_flags, model_changes
from jaxeon.slices.settings import Learning


def add_arguments(parser: ArgumentParser) -> None:
    """Add the command's flags."""
    add = parser.add_argument
    add("--out", required=True, metavar="FOLDER", help="for checkpoints, metrics and the curve")
    add("--requests", type=int, help="slices in all, over the episodes (default: 480000)")
    add("--seed", type=int, help="default: 0")
    add("--resume", action="store_true", help="go on with the run in --out, on its own settings")
    add_model_flags(parser)
    add_setting_flags(parser, Learning)


def run(args: Namespace) -> None:
    """Train, and say where the result is."""
    from jaxeon.cli.console import progress_bar
    from jaxeon.slices import slice_model, train_sqn
    from jaxeon.slices.triggers.sqn_training import stored_model
    from jaxeon.training.loop import stored_run

    settings = given_settings(args, Learning)
    model = slice_model(**stored_model(stored_run(args.out, args.resume)) | model_changes(args))
    with progress_bar("training sqn") as progress:
        rows = train_sqn(
            args.out, model, args.requests, args.seed, args.resume, progress, **settings
        )
    last = rows[-1]
    print(f"sqn: {last['requests']:,} requests in {last['seconds']:.0f} s")
    print(
        f"at the end: acceptance {last['acceptance']:.1%}, {last['operations']:.1f} operations "
        f"an episode, penalty {last['penalty']:.4f}"
    )
    print(f"evaluate it with: jaxeon slices --agent {args.out}")
