"""The file formats of topologies, told apart by their content."""

import json
import re
from pathlib import Path
from xml.etree.ElementTree import ParseError

import networkx as nx
from defusedxml import DefusedXmlException, ElementTree

from jaxeon.errors import InputError
from jaxeon.files.text import MEGABYTE, read_text
from jaxeon.topology.draft import Draft
from jaxeon.topology.formats import gnpy, node_link, sndlib, zoo
from jaxeon.topology.formats.lists import read_link_table

MAX_TOPOLOGY_BYTES = 32 * MEGABYTE

# A comment is not JSON, but a file that has one should get the JSON parser's message.
_JSON_START = re.compile(r"""\s*(//.*\n\s*)*(\{\s*["'}/]|\[\s*[\[{\]])""")
# What a parser, or a walk over its result, raises for a file with the wrong structure.
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError)


def read_draft(path: Path) -> Draft:
    """Read a topology file of any format."""
    text = read_text(path, MAX_TOPOLOGY_BYTES)
    if re.match(r"\s*<(\?xml|!|graphml|network)", text):
        kind, read = "XML", _read_xml
    elif _JSON_START.match(text):
        kind, read = "JSON", _read_json
    elif zoo.GML_START.search(text):
        kind, read = "GML", zoo.read_gml
    elif sndlib.NATIVE_START.search(text):
        kind, read = "SNDlib", sndlib.read_native
    else:
        return read_link_table(text, path)
    try:
        return read(text, str(path))
    except InputError:
        raise
    except DefusedXmlException:
        raise InputError(f"{path}: XML entities are not allowed; remove the DOCTYPE") from None
    except (ParseError, nx.NetworkXError, *_MALFORMED) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path}: cannot read this {kind} as a topology: {cause:.200}") from None


def _read_xml(text: str, origin: str) -> Draft:
    root = ElementTree.fromstring(text.lstrip())
    if root.tag.endswith("graphml"):
        return zoo.read_graphml(root, origin)
    if root.find("{*}networkStructure") is not None:
        return sndlib.read_xml(root, origin)
    raise ValueError("it is neither GraphML nor an SNDlib network")


def _read_json(text: str, origin: str) -> Draft:
    data = json.loads(text)
    if not isinstance(data, dict):
        raise ValueError("expected an object with nodes and links")
    if "elements" in data:
        return gnpy.read(data, origin)
    if "topology" in data:
        return node_link.read_summary(data, origin)
    return node_link.read(data, origin)
