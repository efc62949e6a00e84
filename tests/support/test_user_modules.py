import importlib
import os
import sys

import pytest

from jaxeon import InputError
from jaxeon.support.user_code import load_function

AT_THE_TOP = "import helpers\ndef policy(): return helpers.N"
WAYS = {
    "at the top": {"policy.py": AT_THE_TOP, "helpers.py": "N = {n}"},
    "in a function": {
        "policy.py": "def policy():\n from helpers import N\n return N",
        "helpers.py": "N = {n}",
    },
    "in a helper's function": {
        "policy.py": "from helpers import policy",
        "helpers.py": "def policy():\n import deeper\n return deeper.N",
        "deeper.py": "N = {n}",
    },
    "a package": {
        "policy.py": "import helpers\ndef policy(): return helpers.late()",
        "helpers/__init__.py": "def late():\n from . import inner\n return inner.N",
        "helpers/inner.py": "N = {n}",
    },
    "a folder": {
        "policy.py": "def policy():\n import helpers.inner\n return helpers.inner.N",
        "helpers/inner.py": "N = {n}",
    },
    "by importlib": {
        "policy.py": "import importlib\nh = importlib.import_module('helpers')\n"
        "def policy(): return h.N",
        "helpers.py": "N = {n}",
    },
    "a folder that it adds": {
        "policy.py": f"import sys\nsys.path.append(__file__[:-9] + 'lib')\n{AT_THE_TOP}",
        "lib/helpers.py": "N = {n}",
    },
    "the file itself": {"policy.py": "def policy(): return {n}"},
}


@pytest.fixture(autouse=True)
def as_a_program_starts(monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield
    for name in [name for name in sys.modules if name.split(".")[0] in ("helpers", "deeper")]:
        del sys.modules[name]


def load(folder, files, n=0):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text.replace("{n}", str(n)))
        os.utime(folder / name, (1e9, 1e9))  # as if every edit came within one second
    return load_function("policy", f"{folder}/policy.py:policy")


@pytest.mark.parametrize("way", WAYS)
def test_each_file_has_its_own_helpers(tmp_path, way):
    path = list(sys.path)
    first, second = (load(tmp_path / f"v{n}", WAYS[way], n) for n in (1, 2))
    assert [first(), second(), first()] == [1, 2, 1]
    assert sys.path == path


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_counts_at_the_next_load(tmp_path, way):
    assert [load(tmp_path, WAYS[way], n)() for n in (1, 2)] == [1, 2]


def test_a_missing_helper_is_not_borrowed(tmp_path):
    load(tmp_path / "v1", {"policy.py": "import lent as policy\npolicy = id", "lent.py": ""})
    with pytest.raises(InputError, match="No module named 'lent'"):
        load(tmp_path / "v2", {"policy.py": "import lent"})


def test_a_file_may_load_another(tmp_path):
    load(tmp_path / "v1", WAYS["at the top"], 1)
    both = f"""
import helpers
from jaxeon.support.user_code import load_function
other = load_function("policy", r"{tmp_path}/v1/policy.py:policy")
import helpers as again
def policy(): return other(), helpers.N, again is helpers
"""
    assert load(tmp_path / "v2", {"policy.py": both, "helpers.py": "N = 2"})() == (1, 2, True)


def test_the_programs_module_is_used_only_if_it_is_the_same_unedited_file(tmp_path, monkeypatch):
    load(tmp_path / "v0", WAYS["at the top"])
    load(tmp_path / "v1", WAYS["at the top"], 1)
    monkeypatch.syspath_prepend(tmp_path / "v1")
    own = importlib.import_module("helpers")
    own.N += 6
    assert load(tmp_path / "v2", WAYS["at the top"], 2)() == 2
    assert load(tmp_path / "v1", {})() == 7
    (tmp_path / "v1" / "helpers.py").write_text("N = 3")
    assert load(tmp_path / "v1", {})() == 3
    assert sys.modules["helpers"] is own


def test_a_helpers_objects_can_be_unpickled_later_and_libraries_are_not_replaced(tmp_path):
    files = {
        "policy.py": "import json, pickle, shapes\ndef policy():\n"
        " return json, type(pickle.loads(pickle.dumps(shapes.Box()))) is shapes.Box",
        "shapes.py": "class Box: pass",
        "json.py": "1 / 0",
    }
    assert load(tmp_path, files)() == (sys.modules["json"], True)
