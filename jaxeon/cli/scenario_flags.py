"""The flags that choose a scenario, shared by `eval`, `replay` and `train`."""

from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxeon.scenario import Scenario

READING_FLAGS: dict[str, dict[str, Any]] = {
    "largest-part": {
        "action": "store_true",
        "default": None,
        "help": "of a disconnected network, keep the part with the most nodes",
    },
    "columns": {
        "metavar": "FROM,TO,LENGTH",
        "help": "the topology's columns or keys, by name or place; or some, as in length_km=cost",
    },
}
"""How to read a topology, for every command that takes one."""

_OVERRIDES: dict[str, dict[str, Any]] = {
    "topology": {"metavar": "NAME|FILE"},
    "route-factor": {
        "type": float,
        "help": "fibre length over great circle, where a file has none",
    },
    **READING_FLAGS,
    "spectrum": {"choices": ["directed", "shared"]},
    "cores": {"type": int},
    "slots": {"type": int, "help": "per core"},
    "guard": {"type": int, "help": "guard slots per lightpath"},
    "k": {"type": int, "help": "candidate paths per pair"},
    "path-order": {"choices": ["km", "hops", "resources"]},
    "demand": {
        "metavar": "25..100|25,50,75|1:0.7,2:0.3",
        "help": "in Gb/s, or slots if there are no formats",
    },
    "formats": {"metavar": "FILE", "help": "a table of name, reach_km and gbps_per_slot"},
    "holding": {"choices": ["exponential", "truncated", "gamma"]},
    "loading": {"choices": ["full", "live"], "help": "what a physical layer takes as lit"},
    "traffic": {
        "metavar": "FILE",
        "help": "source,target,weight, a square matrix, or SNDlib's demands",
    },
    "fail": {
        "nargs": 2,
        "action": "append",
        "dest": "failed_links",
        "metavar": "NODE",
        "help": "take the link between two nodes out of service; may be repeated",
    },
    "recovery": {
        "choices": ["none", "restoration", "dedicated", "shared"],
        "help": "how a connection survives a cut: by a new route, or by a backup that is its own "
        "(1+1) or shared",
    },
    "disjoint": {"choices": ["link", "node"], "help": "what a backup shares none of"},
    "risk-groups": {"metavar": "FILE", "help": "links that fail together: group,source,target"},
    "cuts-per-year": {"type": float, "metavar": "N", "help": "for each 1000 km of fibre"},
    "repair-hours": {"type": float, "metavar": "H", "help": "the mean; default: 12"},
    "holding-hours": {
        "type": float,
        "metavar": "H",
        "help": "what one mean holding time stands for; default: 720",
    },
    "grooming": {
        "action": BooleanOptionalAction,
        "help": "let a request ride a lightpath that is already lit",
    },
    "lightpath-slots": {
        "type": int,
        "metavar": "N",
        "help": "the least width of a new lightpath, guard included",
    },
}


def add_scenario_flags(parser: ArgumentParser, several: bool = False) -> None:
    """Add `--scenario`, which may take `several`, and its overrides."""
    how: dict[str, Any] = {"nargs": "+", "action": "extend"} if several else {}
    group = parser.add_argument_group("scenario, and overrides of it")
    group.add_argument("--scenario", **how, metavar="NAME|FILE", help="default: deeprmsa-nsfnet")
    for flag, options in _OVERRIDES.items():
        group.add_argument(f"--{flag}", **options)


def scenario_from(args: Namespace, base: Any = None) -> "Scenario":
    """The scenario that the flags describe, or their overrides of `base`."""
    from jaxeon.scenario import load_scenario
    from jaxeon.scenario.builtin import DEFAULT_SCENARIO

    keys = [options.get("dest", flag.replace("-", "_")) for flag, options in _OVERRIDES.items()]
    overrides = {key: getattr(args, key) for key in keys}
    return load_scenario(base or args.scenario or DEFAULT_SCENARIO, **overrides)
