"""Describes the names, arguments and flags that the manual of each release offers.

`interface-COMMIT.json` is what this wrote with that commit on the path, and is never written again:

    PYTHONPATH=<a checkout of COMMIT> python tests/released/write_interface.py COMMIT

The lists below are those of the latest release.
"""

import argparse
import contextlib
import inspect
import json
import pkgutil
import sys
from pathlib import Path
from unittest import mock

import jaxeon
from jaxeon.scenario.builtin import SCENARIOS

FOLDER = Path(__file__).parent

NAMES = {
    "jaxeon": "InputError InputWarning load_topology Topology load_scenario Scenario build_network "
    "Network reset step time_left State Placement Outcome load_policy Policy evaluate replay "
    "decide train feasible_starts python_policy load_checkpoint make_env",
    "jaxeon.env": "Environment EnvState TimeStep",
    "jaxeon.physical": "gsnr Quality",
    "jaxeon.reports": "combine write_latex write_html",
    "jaxeon.plots.quality": "plot_gsnr",
    "jaxeon.eval": "evaluate Report Result CarriedLoad decision_latency state_after replay Replay "
    "Trace decide Decision Comparison cut_set_estimate repacking_estimate fill Fill",
    "jaxeon.topology": "link_betweenness summarise",
    "jaxeon.spectrum": "pack unpack block complement count lowest highest nth run_edges "
    "fitting_starts NONE",
    "jaxeon.fragmentation": "tam_order bfn_order high_frequency_links link_matrix "
    "fragmentation_degree shannon_entropy",
    "jaxeon.rmsf": "link_rmsf network_rmsf",
    "jaxeon.agents.actions": "path_action path_mask slot_action encode_slot_action slot_mask",
    "jaxeon.agents.observations": "path_features slot_planes",
    "jaxeon.agents.rewards": "REWARDS",
    "jaxeon.agents.stored": "load_checkpoint",
    "jaxeon.plots.curves": "plot_curves",
    "jaxeon.plots.state": "plot_state",
    "jaxeon.plots.map": "plot_map",
    "jaxeon.plots.learning": "plot_learning",
    "jaxeon.gym": "Env VectorEnv",
    "jaxeon.slices": " ".join(jaxeon.slices.__all__),
    "jaxeon.multidomain": " ".join(jaxeon.multidomain.__all__),
}
CONSTRUCTED = ("Placement", "Trace", "Decision", "Env", "VectorEnv", "Demand", "Router")
"""The classes that users call. They get the others from functions."""
SOME_MEMBERS = {
    "State": "used request",
    "Policy": "__call__",
    "Environment": "reset step network observation_shape num_actions",
    "EnvState": "simulator",
    "Network": "scenario candidates route width free starts",
    "SliceModel": "topology slots k max_splits demands to_dict",
    "Snapshot": "model splits to_dict",
}
"""The classes whose other members are internal."""
COMMANDS = "eval,report,replay,train,train sqn,topology,route,generate,defrag,slices".split(",")  # noqa: SIM905


def members(kind):
    """The attributes and fields that jaxeon gives a class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("jaxeon")]
    return {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}


def arguments(function):
    """Each as `[name, kind]`, or `[name, kind, the default's repr]`."""
    return [
        [p.name, p.kind.name] + [repr(p.default)] * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]


def flags(command):
    """A command's flags, and its positional arguments by their place."""
    from jaxeon.cli.main import main

    parse = mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    )
    with parse as parsed, mock.patch.dict("os.environ"), contextlib.suppress(SystemExit):
        main(command.split())
    actions = parsed.call_args.args[0]._actions
    places = [action for action in actions if not action.option_strings]
    return {
        name: {
            "values": action.nargs,
            "whole": action.type is int,
            "choices": action.choices and list(action.choices),
            "required": action.required,
            "default": action.default,
        }
        for action in actions
        for name in action.option_strings or [f"argument {places.index(action) + 1}"]
    }


def _names():
    for module, names in NAMES.items():
        for name in names.split():
            found = pkgutil.resolve_name(f"{module}:{name}")
            is_class = inspect.isclass(found)
            called = name in CONSTRUCTED if is_class else callable(found)
            yield f"{module}:{name}", arguments(found) if called else None
            if is_class:
                public = sorted(member for member in members(found) if member[0] != "_")
                for member in SOME_MEMBERS.get(name, "").split() or public:
                    method = getattr(found, member, None)
                    called = inspect.isfunction(method) or inspect.ismethod(method)
                    yield f"{module}:{name}.{member}", arguments(method) if called else None


def _write(commit):
    from jaxeon.agents.rewards import REWARDS
    from jaxeon.agents.settings import SHIPPED
    from jaxeon.policies import HEURISTICS

    scenarios = {name: jaxeon.load_scenario(name).to_dict() for name in SCENARIOS}
    parts = {
        "names": dict(_names()),
        "flags": {f"{c}: {flag}": facts for c in COMMANDS for flag, facts in flags(c).items()},
        "scenarios": {n: s | {"topology": s["topology"]["name"]} for n, s in scenarios.items()},
        "built in": {"heuristics": list(HEURISTICS), "rewards": list(REWARDS), "agents": SHIPPED},
    }
    blocks = (  # an entry a line
        f'"{title}": {{\n' + ",\n".join(json.dumps({k: v})[1:-1] for k, v in part.items()) + "\n}"
        for title, part in parts.items()
    )
    (FOLDER / f"interface-{commit}.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n", "utf-8")


if __name__ == "__main__":
    _write(sys.argv[1])
