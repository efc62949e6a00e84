"""Editors and type checkers see the names that the package imports lazily."""

import ast
import importlib
from pathlib import Path

import jaxeon


def test_the_names_declared_for_type_checkers_are_those_that_load():
    source = ast.parse(Path(jaxeon.__file__).read_text("utf-8"))
    block = next(node for node in source.body if isinstance(node, ast.If))
    homes = {name.asname: line.module for line in block.body for name in line.names}
    assert sorted(homes) == dir(jaxeon)
    for name, home in homes.items():
        assert getattr(jaxeon, name) is getattr(importlib.import_module(home), name)
    assert Path(jaxeon.__file__).with_name("py.typed").exists()
