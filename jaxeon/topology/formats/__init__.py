"""The file formats of topologies, told apart by their content."""

from pathlib import Path

from jaxeon.files.text import read_text
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats.lists import read_link_table


def read_draft(path: Path) -> Draft:
    """Read a topology file of any format."""
    return read_link_table(read_text(path), path)
