"""The points that a link passes, as GML, GeoJSON, WKT or a plain list gives them."""

import math
import re
from collections.abc import Mapping
from typing import Any

from jaxeon.files.headers import find_column, plain
from jaxeon.topology.draft import Attributes
from jaxeon.topology.geography import Point, is_degrees, line_km
from jaxeon.topology.measure import as_number

_KEYS = re.compile(
    "(way|route)?points?|route|path|via|(poly)?line|geom(etry)?|wkt|coordinates|coords"
)
_WKT = re.compile(r"\s*(SRID=\d+;)?(MULTI)?LINESTRING[ ZM]*\(", re.IGNORECASE)
_NOWHERE = (math.inf, math.inf)


def find_route(data: Attributes) -> list[Point]:
    """The points among a link's attributes, in order. There may be none."""
    routes = (_points(value) for key, value in data.items() if _KEYS.fullmatch(plain(str(key))))
    return next(filter(None, routes), [])


def route_km(route: list[Point], source: Point | None, target: Point | None) -> float:
    """The length from end to end by way of a route in either direction. NaN unless in degrees."""
    if not all(map(is_degrees, filter(None, (source, *route, target)))):
        return math.nan
    if len(route) < 2 and not (source and target):
        return math.nan
    return min(line_km(filter(None, (source, *way, target))) for way in (route, route[::-1]))


def _points(value: Any) -> list[Point]:
    value = getattr(value, "__geo_interface__", value)  # as Shapely's lines have
    if isinstance(value, str):
        pairs = (
            re.findall(r"[(,]\s*([-+.\deE]+)\s+([-+.\deE]+)", value) if _WKT.match(value) else ()
        )
        return [_point(*pair) for pair in pairs]
    if isinstance(value, Mapping):
        keys = list(map(str, value))
        x, y = (find_column(name, keys) for name in ("longitude", "latitude"))
        if x and y:
            return [_point(value[keys[x[0]]], value[keys[y[0]]])]
        return [_NOWHERE] if "x" in value and "y" in value else find_route(value)
    if not isinstance(value, list | tuple):
        return []
    return [
        point
        for item in value
        for point in ([_point(*item[:2])] if _is_position(item) else _points(item))
    ]


def _is_position(item: Any) -> bool:
    sized = isinstance(item, list | tuple) and len(item) in (2, 3, 4)
    return sized and all(as_number(number) is not None for number in item)


def _point(longitude: Any, latitude: Any) -> Point:
    x, y = as_number(longitude), as_number(latitude)
    return _NOWHERE if x is None or y is None else (x, y)
