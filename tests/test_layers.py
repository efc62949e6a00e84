"""Imports inside the package run one way."""

import ast

from tests.support.networks import ROOT

LAYERS = [
    "errors",
    "support",
    "files spectrum",
    "topology",
    "scenario",
    "physical",
    "network",
    "backend fragmentation rmsf",
    "simulator",
    "policies",
    "agents",
    "env",
    "training",
    "agents.stored slices multidomain",
    "registry",
    "eval",
    "tuning",
    "plots gym",
    "reports runs",
    "cli slices.__init__",
    "__main__ __init__",
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer.split()}


def part_of(module):
    names = module.split(".")[1:]
    return ".".join(names[:2]) if ".".join(names[:2]) in RANK else names[0]


def test_each_part_imports_only_from_those_below_it():
    upward = []
    for file in (ROOT / "jaxeon").rglob("*.py"):
        own = part_of(".".join(file.relative_to(ROOT).with_suffix("").parts))
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxeon"):
                for other in {part_of(f"{node.module}.{name.name}") for name in node.names}:
                    if other != own and RANK[other] >= RANK[own]:
                        upward.append((file.name, own, other))
    assert upward == []
