"""`--vary k=3,5,12 demand=[25,50],25..100`."""

import json
import re
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from jaxeon.cli.scenario_flags import scenario_from
from jaxeon.errors import InputError

if TYPE_CHECKING:
    from jaxeon.scenario import Scenario

_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]?\d+)?")
_WORD = re.compile(r"[^\[\],]+")


def add_vary_flag(parser: ArgumentParser) -> None:
    """Add `--vary`."""
    parser.add_argument(
        "--vary",
        nargs="+",
        action="extend",
        metavar="KEY=A,B",
        help="run every combination of these scenario settings, as in k=3,5 slots=100,320",
    )


def varied_values(args: Namespace) -> dict[str, list[Any]]:
    """The values of each setting that `--vary` names."""
    from jaxeon.eval.variants import setting_name

    varied = {}
    for item in args.vary or ():
        written, _, text = item.partition("=")
        try:
            values = json.loads(f"[{_WORD.sub(_as_json, text)}]")
        except ValueError:
            values = []
        if not values:
            raise InputError(f"--vary: write {item!r} like k=3,5 or demand=[25,50],[75,100]")
        if (name := setting_name(written)) in varied:
            raise InputError(f"--vary: {name} is given twice")
        if getattr(args, name, None) is not None:
            raise InputError(f"--vary: {name} is also set by its own flag; give one or the other")
        varied[name] = values
    return varied


def _as_json(found: re.Match[str]) -> str:
    word = found[0].strip()
    if word == "inf":  # the reach of a format
        return "Infinity"
    return word if word in ("", "true", "false") or _NUMBER.fullmatch(word) else json.dumps(word)


def varied_scenario(args: Namespace, **varied: Any) -> "Scenario":
    """The scenario that the flags would describe if the varied values were among them."""
    from jaxeon.scenario import load_scenario

    flags = {name: value for name, value in varied.items() if name in args}
    scenario = scenario_from(Namespace(**vars(args) | flags))
    others = {name: value for name, value in varied.items() if name not in flags}
    return load_scenario(scenario, **others) if others else scenario
