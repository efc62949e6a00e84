"""Clock times, such as `12:00:55.25`, `1:30 PM` and `23:59+01:00`."""

import re

import numpy as np

from jaxeon.files.exact import Exact
from jaxeon.files.shapes import Shaped

DAY = 86_400

CLOCK = (
    r"(?P<hour>0+):(?P<minute>00?)(?::(?P<second>00?(?:[.,]0+)?))?"
    r"(?: *(?P<half>[AP])\.?M\b\.?)?"
)
ZONE = (
    r"(?: *(?:UTC|GMT)?(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
    r"(?: *(?P<zone>Z|UTC|GMT|[A-Z]{1,3}T)\b)?"
)
"""Both patterns are for a cell's shape, in any letter case."""


def clock_seconds(cells: Shaped, found: re.Match[str]) -> tuple[Exact, np.ndarray]:
    """The seconds since midnight, less the zone's offset, and which cells no clock can show."""
    hour, minute, zone_hour, zone_minute = (
        cells.whole(found.span(field)) for field in ("hour", "minute", "zone_hour", "zone_minute")
    )
    second = cells.decimal(found.span("second"))
    wrong = (minute > 59) | (second.floats() >= 61) | (hour > 10**9)
    if found["half"]:
        wrong |= hour > 12
        hour = hour % 12 + 12 * (found["half"] in "Pp")
    offset = (60 * zone_hour + zone_minute) * (-1 if found["sign"] == "-" else 1)
    return Exact(60 * (60 * hour + minute - offset)).plus(second), wrong


def zone_of(found: re.Match[str] | None) -> str:
    """The zone that `clock_seconds` counts in: UTC, another by its letters, or "" for none."""
    zone = found and ("UTC" if found["sign"] else found["zone"])
    return "UTC" if (zone := (zone or "").upper()) in ("Z", "GMT") else zone
