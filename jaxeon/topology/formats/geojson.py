"""GeoJSON, in which lines are links and points are nodes."""

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn_about
from jaxeon.files.columns import Columns
from jaxeon.files.headers import find_column, plain
from jaxeon.files.names import name_key, respell
from jaxeon.topology.draft import Draft, Link
from jaxeon.topology.formats.attributes import flatten, node_names
from jaxeon.topology.formats.json_tree import line_of
from jaxeon.topology.formats.link_columns import finder
from jaxeon.topology.geography import Point, is_degrees, line_km

# How near a line's end must be, in degrees or in a projection's metres, to lie at the same place.
_NEAR_A_POINT, _NEAR_AN_END = (0.01, 1000.0), (0.0001, 10.0)


class _Feature(NamedTuple):
    """A point, or a line in one or more parts."""

    parts: list[list[Point]]
    data: dict[str, Any]
    line: int

    @property
    def ends(self) -> tuple[Point, Point]:
        """The first and the last place. Where parts meet, in any order, the line goes on."""
        tips = Counter(tip for part in self.parts for tip in (part[0], part[-1]))
        loose = [tip for tip, count in tips.items() if count % 2]
        return (loose[0], loose[1]) if len(loose) == 2 else (self.parts[0][0], self.parts[-1][-1])


def is_geojson(data: Any) -> bool:
    """Whether parsed JSON is a feature or a collection of them."""
    return isinstance(data, dict) and data.get("type") in ("FeatureCollection", "Feature")


def read(data: dict[str, Any], origin: str, columns: Columns) -> Draft:
    """A line's ends are those that its properties name, or else what lies where it stops."""
    points, lines = _features(data, origin)
    if not lines:
        raise ValueError("it has no LineString to be a link")
    places = [place for feature in (*points, *lines) for part in feature.parts for place in part]
    stray = next((place for place in places if not is_degrees(place)), None)
    named = [_named_ends(line, columns, origin) for line in lines]
    nodes = _point_names(points, {end for ends in named for end in ends}, origin)
    named = [respell(ends, nodes) if ends else [] for ends in named]
    nodes |= _positions(lines, named, nodes)
    located = iter(_located_ends(lines, named, nodes, bool(stray), origin))
    draft = Draft(origin, [], dict(nodes), attributes=[line.data for line in lines])
    if stray:
        draft.not_degrees = f"GeoJSON with the position {stray[0]:g}, {stray[1]:g}"
    for line, ends in zip(lines, named, strict=True):
        source, target = ends or (next(located), next(located))
        km = sum(map(line_km, line.parts)) if line.parts and not stray else math.nan
        draft.links.append(Link(source, target, line=line.line, route_km=km))
    return draft


def _features(data: dict[str, Any], origin: str) -> tuple[list[_Feature], list[_Feature]]:
    """The points and the lines. A feature with no geometry counts as a line."""
    points: list[_Feature] = []
    lines: list[_Feature] = []
    others = set()
    for feature in data["features"] if data["type"] == "FeatureCollection" else [data]:
        geometry = feature.get("geometry") or {"type": "MultiLineString", "coordinates": []}
        own = flatten({"id": feature.get("id")} | (feature.get("properties") or {}))
        kind, written = geometry["type"], geometry.get("coordinates")
        shapes: dict[str, Any] = {
            "Point": [[written]],
            "LineString": [written],
            "MultiLineString": written,
        }
        if kind not in shapes:
            others.add(kind)
            continue
        try:
            parts = [[(float(x), float(y)) for x, y, *_ in part] for part in shapes[kind] if part]
        except (TypeError, ValueError):
            cause = f"each position of a GeoJSON {kind} must be a longitude and a latitude"
            raise InputError(f"{origin}, line {line_of(feature)}: {cause}") from None
        (points if kind == "Point" else lines).append(_Feature(parts, own, line_of(feature)))
    warn_about(origin, "GeoJSON's other shapes are passed over", sorted(others))
    return [point for point in points if point.parts], lines


def _named_ends(line: _Feature, columns: Columns, origin: str) -> list[str]:
    """The two nodes that a line's properties name, which are taken out of them. Or none."""
    keys = list(line.data)
    found = [finder(columns)(end, keys) for end in ("source", "target")]
    if all(len(places) == 1 for places in found):
        return [str(line.data.pop(keys[place])).strip() for (place,) in found]
    if all(found) or not line.parts or columns.keys() & {"source", "target"}:
        raise InputError(
            f"{origin}, line {line.line}: cannot tell a GeoJSON link's ends among its properties "
            f"{', '.join(keys):.200}; name them with --columns source=NAME,target=NAME"
        )
    return []


def _point_names(points: list[_Feature], ends: set[str], origin: str) -> dict[str, Point]:
    """Each point by the property that the lines use, or else by its name."""
    wanted = set(map(name_key, ends))

    def merit(key: str) -> tuple[int, bool, bool]:
        used = wanted & {name_key(str(point.data.get(key))) for point in points}
        return len(used), plain(key) == "name", not plain(key).endswith("id")

    keys = dict.fromkeys(key for point in points for key in point.data)
    likely = [key for key in keys if find_column("node", [key]) or merit(key)[0]]
    numbered = [(str(number), point.data) for number, point in enumerate(points, 1)]
    names = node_names(numbered, max(likely, key=merit, default=None), origin)
    return dict(zip(names.values(), (point.parts[0][0] for point in points), strict=True))


def _positions(
    lines: list[_Feature], named: list[list[str]], known: dict[str, Point]
) -> dict[str, Point]:
    """Where the named ends lie that have no point. A line may be drawn from its target."""
    drawn = [
        (ends, line.ends) for ends, line in zip(named, lines, strict=True) if ends and line.parts
    ]
    tips: dict[str, list[tuple[Point, Point]]] = defaultdict(list)
    for (source, target), (first, last) in drawn:
        tips[source].append((first, last))
        tips[target].append((last, first))

    def meeting(pairs: list[tuple[Point, Point]]) -> Point:
        return min(pairs[0], key=lambda p: sum(min(math.dist(p, q) for q in two) for two in pairs))

    places = {node: meeting(pairs) for node, pairs in tips.items()} | known
    for (source, target), pair in drawn:  # a node with one line is at the end that is left
        for leaf, other in ((source, target), (target, source)):
            if len(tips[leaf]) == 1 and leaf not in known:
                places[leaf] = max(pair, key=lambda tip: math.dist(tip, places[other]))
    return places


def _located_ends(
    lines: list[_Feature],
    named: list[list[str]],
    nodes: dict[str, Point],
    projected: bool,
    origin: str,
) -> list[str]:
    """The node at each end of each line that names none. New ones are added to `nodes`."""
    from scipy.spatial import KDTree

    tips = [tip for line, ends in zip(lines, named, strict=True) if not ends for tip in line.ends]
    found = dict.fromkeys(sorted(tips), "")
    places, names, made = list(found), list(nodes), []
    if nodes and tips:
        distances, nearest = KDTree(list(nodes.values())).query(places)
        for place, distance, node in zip(places, distances, nearest, strict=True):
            found[place] = names[node] if distance <= _NEAR_A_POINT[projected] else ""
    loose = [place for place in places if not found[place]]
    tree = KDTree(loose) if loose else None
    for place in loose:
        if tree and not found[place]:
            made.append(name := f"({place[0]:.10g} {place[1]:.10g})")
            nodes[name] = place
            for near in tree.query_ball_point(place, _NEAR_AN_END[projected]):
                found[loose[near]] = found[loose[near]] or name
    warn_about(origin, "a line ends where there is no point, so a node is made there", made)
    return [found[tip] for tip in tips]
