"""A program or a command line that was written for the release still fits."""

import json
import pkgutil

import gymnasium
import jax
import pytest

import jaxeon
import jaxeon.gym
from jaxeon.agents.rewards import REWARDS
from jaxeon.agents.settings import SHIPPED
from tests.released.write_interface import COMMANDS, FOLDER, arguments, flags, members

WIDER = {None: ("?", "+", "*"), 0: ("?", "*"), "+": ("*",), "?": ("*",)}
"""For each count of a flag's values, the others that take the same command lines."""


@pytest.fixture(params=["37d69bc", "6082368"])
def released(request):
    return json.loads((FOLDER / f"interface-{request.param}.json").read_text("utf-8"))


def broken_calls(before, now):
    """The arguments that an old call would miss. A default may become None, to be worked out."""
    named = {name: (place, kind, default) for place, (name, kind, *default) in enumerate(now)}
    broken = []
    for place, (name, kind, *default) in enumerate(before):
        if kind.startswith("VAR"):
            broken += [name] * all(kind != argument[1] for argument in now)
            continue
        new_place, new_kind, new_default = named.pop(name, (None, None, None))
        moved = (
            new_kind is None if kind == "KEYWORD_ONLY" else (place, kind) != (new_place, new_kind)
        )
        if moved or (default and new_default not in (default, ["None"])):
            broken.append(name)
    return broken + [n for n, (_, kind, default) in named.items() if not (default or "VAR" in kind)]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (lambda a, b=1, new=0, *, c=None, newer=0, **others: 0, []),
        (lambda a, new=0, b=1, *, c=2, **more: 0, ["b"]),
        (lambda a, *, b=1, c=2, **more: 0, ["b"]),
        (lambda a, b, *, c=3, **more: 0, ["b", "c"]),
        (lambda x, b=1, *, c=2, new: 0, ["a", "more", "x", "new"]),
    ],
)
def test_each_kind_of_break_is_noticed(now, broken):
    assert broken_calls(arguments(lambda a, b=1, *, c=2, **more: 0), arguments(now)) == broken


def test_names_and_arguments(released):
    broken = {}
    for name, before in released["names"].items():
        module, _, inner = name.partition(":")
        owner, _, member = inner.partition(".")
        found = pkgutil.resolve_name(f"{module}:{owner}")
        if member and not (hasattr(found, member) or member in members(found)):
            broken[name] = "is gone"
        elif before is not None:
            function = getattr(found, member) if member else found
            broken[name] = broken_calls(before, arguments(function))
    assert {name: what for name, what in broken.items() if what} == {}


@pytest.mark.parametrize("name", COMMANDS)
def test_flags(name, released):
    prefix, now = f"{name}: ", flags(name)
    before = {
        k.removeprefix(prefix): v for k, v in released["flags"].items() if k.startswith(prefix)
    }
    if not before:
        assert name == "report"  # the first release had no such command
        return
    assert [flag for flag in before if flag not in now] == []
    for flag, new in now.items():
        old = before.get(flag, new | {"required": False})
        assert new["values"] in (old["values"], *WIDER.get(old["values"], ())), flag
        assert new["whole"] <= old["whole"], flag
        assert new["required"] <= old["required"], flag
        assert not new["choices"] or set(old["choices"] or ()) <= set(new["choices"]), flag
        assert old["default"] is None or new["default"] in (old["default"], None), flag


def test_built_in_scenarios_are_as_they_were(released):
    for name, before in released["scenarios"].items():
        now = jaxeon.load_scenario(name).to_dict()
        now |= {"topology": now["topology"]["name"], "format_version": before["format_version"]}
        assert json.loads(json.dumps({key: now[key] for key in before})) == before


def test_built_in_names_and_what_a_policy_reads(released):
    assert set(released["built in"].get("agents", ())) <= set(SHIPPED)
    assert set(released["built in"]["rewards"]) <= set(REWARDS)
    assert {"jaxeon/Path-v0", "jaxeon/PathSlot-v0"} <= set(gymnasium.registry)
    network = jaxeon.build_network(jaxeon.load_scenario(k=3))
    for name in released["built in"]["heuristics"]:
        assert isinstance(jaxeon.load_policy(name, network), jaxeon.Policy)
    request = jax.eval_shape(lambda key: jaxeon.reset(network, key), jax.random.key(0)).request
    for field in ("source", "target", "size", "holding", "noise", "duration"):
        assert getattr(request, field).shape == ()
    routes = jax.eval_shape(network.candidates, request)
    assert (len(routes.fibres), routes.hops.shape) == (3, (3,))
