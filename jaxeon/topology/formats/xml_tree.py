"""XML without entities, whose elements know their lines."""

import re
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder

from defusedxml.ElementTree import DefusedXMLParser

_LINE = "on line"  # no attribute of a file can have this name


def parse_xml(text: str) -> Element:
    """The root element."""

    class Builder(TreeBuilder):
        def start(self, tag: Any, attributes: dict[Any, Any]) -> Element:
            return super().start(tag, attributes | {_LINE: parser.parser.CurrentLineNumber})

    parser = DefusedXMLParser(target=Builder())
    # Nothing may precede the declaration. Empty lines go behind it, which keeps the numbering.
    parser.feed(re.sub(r"\A(\s+)(<\?xml[^>]*>)", r"\2\1", text))
    return parser.close()


def line_of(element: Element) -> int:
    """The line on which an element starts."""
    return int(element.attrib[_LINE])
