"""The networks of the TopoHub package, by name."""

import json
import os
from importlib.util import find_spec
from pathlib import Path

from jaxeon.errors import InputError, unknown_name
from jaxeon.files.assumptions import warn_about
from jaxeon.files.text import read_text
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats import node_link
from jaxeon.topology.geography import is_degrees

_GROUPS = ("backbone", "caida", "gabriel", "sndlib", "topozoo")


def is_topohub_name(name: str) -> bool:
    """Whether a name has the form `group/network`, and no file's suffix."""
    group, _, network = name.lower().partition("/")
    return group in _GROUPS and bool(network) and not os.path.splitext(network)[1]


def read_topohub(name: str) -> Draft:
    """Letter case does not matter. Nodes keep TopoHub's names."""
    package = find_spec("topohub")
    if package is None or package.origin is None:
        raise InputError(f"{name} is not a file; for TopoHub's networks, `pip install topohub`")
    # Its `get` can neither list the names nor read them in a locale other than UTF-8.
    folder = Path(package.origin).parent / "data"
    files = {f.relative_to(folder).with_suffix("").as_posix(): f for f in folder.rglob("*.json")}
    for key, file in files.items():
        if key.lower() == name.lower():
            draft = node_link.read(json.loads(read_text(file)), name, {}, "name")
            points = [point for point in draft.nodes.values() if point]
            if all(is_degrees(p) and p[0] % 1 == p[1] % 1 == 0 for p in points):
                what = "the lengths come from positions that look like a drawing's, being"
                warn_about(name, what, ["whole numbers"])
            return draft
    raise unknown_name("TopoHub network", name, sorted(files))
