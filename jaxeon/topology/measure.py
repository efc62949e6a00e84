"""The lengths of a draft's links: found among their attributes, checked, or derived."""

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

from jaxeon.errors import InputError
from jaxeon.files.headers import find_column, plain
from jaxeon.files.lengths import find_length, km_per_unit, unit_of
from jaxeon.topology.draft import Draft, Link
from jaxeon.topology.geography import Point, great_circle_km
from jaxeon.topology.links import warn_about

WEIGHTS = ("weight", "weights", "edgeweight", "linkweight", "w")
"""Where NetworkX keeps a length. Other tools put costs and capacities there."""

_NEVER_LENGTHS = ("id", "key", "edgeid", "linkid")
_UNIT_KEYS = ("unit", "units", "lengthunit", "lengthunits", "distanceunit", "distanceunits")
_NAME_IT = "if one is the length, name it with --columns length_km=NAME"


def as_number(value: Any) -> float | None:
    """A finite number, which a file may have written as text, or else None."""
    try:
        return float(value) if not isinstance(value, bool) and math.isfinite(float(value)) else None
    except (TypeError, ValueError, OverflowError):
        return None


def take_lengths(draft: Draft, chosen: str | None) -> None:
    """Give each link the length among its attributes: under the key `chosen`, or a likely one."""
    if chosen == "":
        return

    @cache  # links mostly have the same keys
    def length_keys(keys: tuple[str, ...]) -> list[str]:
        if chosen:
            return [key for key in keys if plain(key) == plain(chosen)]
        return [keys[place] for place in find_length(list(keys))]

    found = [length_keys(tuple(data)) for data in draft.attributes]
    if chosen and not any(found):
        theirs = ", ".join(sorted({key for data in draft.attributes for key in data})) or "none"
        raise InputError(
            f"{draft.origin}: no link has the key {chosen!r}; theirs are {theirs:.200}"
        )
    if not any(found):
        found = [
            [key for key in data if plain(key) in WEIGHTS and as_number(data[key]) is not None]
            for data in draft.attributes
        ]
    used, others = set(), set()
    for row, (link, data, keys) in enumerate(
        zip(draft.links, draft.attributes, found, strict=True)
    ):
        if not keys:
            others |= {key for key, value in data.items() if as_number(value) is not None}
            continue
        if len(keys) > 1 and data[keys[0]] != data[keys[1]]:
            both = f"both {keys[0]!r} and {keys[1]!r} may be the length"
            raise draft.error(link, f"{link}: {both}; name one with --columns length_km=NAME")
        if (length := as_number(data[keys[0]])) is None:
            wrong = f"{keys[0]} must be a finite number, not {data[keys[0]]!r:.40}"
            raise draft.error(link, f"{link}: {wrong}")
        key = keys[0] if unit_of(keys[0]) else keys[0] + _stated_unit(data)
        draft.links[row] = link._replace(km=length * km_per_unit(key))
        used.add(key)
    draft.length_keys, draft.other_keys = sorted(used), sorted(others)


def _stated_unit(data: Mapping[str, Any]) -> str:
    stated = (
        str(value) for key, value in data.items() if key.lower().replace("_", "") in _UNIT_KEYS
    )
    return next((f" ({unit})" for unit in stated if unit_of(unit)), "")


def check_stated(draft: Draft, places: Mapping[str, Point], chosen: bool) -> None:
    """Say what the stated lengths were taken to be, and set aside those that cannot be lengths."""
    stated = [link for link in draft.links if not math.isnan(link.km)]
    if draft.not_degrees and _are_arcs_between_pixels(stated, draft.nodes):
        raise InputError(
            f"{draft.origin}: the lengths are great circles between positions that are not "
            f"degrees of longitude and latitude ({draft.not_degrees}); give the links real lengths"
        )
    weights = draft.length_keys and all(plain(key) in WEIGHTS for key in draft.length_keys)
    if weights and places and not chosen and not _may_be_km(stated, places):
        draft.links = [link._replace(km=math.nan) for link in draft.links]
        draft.length_keys, draft.other_keys = [], [*draft.length_keys, *draft.other_keys]
    for key in draft.length_keys:
        unit = unit_of(key)
        if unit and unit != "km":
            warn_about(draft.origin, f"lengths are taken to be in {unit}, and converted", [key])
        elif not (unit or chosen or find_column("length_km", [key])):
            warn_about(draft.origin, "this is taken for the length in km", [key])


def _are_arcs_between_pixels(links: list[Link], positions: Mapping[str, Point | None]) -> bool:
    """Some converters apply the haversine formula to any positions, even beyond the poles."""
    if not links or not any(point and abs(point[1]) > 90 for point in positions.values()):
        return False
    ends = ((positions.get(link.source), positions.get(link.target), link.km) for link in links)
    return all(
        a and b and math.isclose(km, great_circle_km(a, b), rel_tol=0.005) for a, b, km in ends
    )


def _may_be_km(links: list[Link], places: Mapping[str, Point]) -> bool:
    """Not if all are 1, as in an unweighted graph, or they fall far short of the great circles."""
    placed = [link for link in links if link.source in places and link.target in places]
    direct = sum(great_circle_km(places[link.source], places[link.target]) for link in placed)
    return any(link.km != 1 for link in links) and 10 * sum(link.km for link in placed) >= direct


def derive_lengths(draft: Draft, places: Mapping[str, Point], route_factor: float) -> list[float]:
    """Each link's km: as stated, or else from `places`, which holds every node or none."""
    missing = [link for link in draft.links if math.isnan(link.km)]
    others = [key for key in draft.other_keys if plain(key) not in _NEVER_LENGTHS]
    if missing and not places:
        cause = "there are no coordinates to derive it from"
        if draft.not_degrees:
            cause = (
                f"the coordinates are not degrees of longitude and latitude ({draft.not_degrees})"
            )
        advice = "give each link a length_km, or each node a longitude and latitude in degrees"
        if others:
            advice = f"it has {', '.join(others):.200}: {_NAME_IT}"
        raise draft.error(missing[0], f"{missing[0]} has no length, and {cause}; {advice}")
    if missing:
        warn_about(draft.origin, f"great circles are used, passing over these ({_NAME_IT})", others)
    if len(missing) < len(draft.links):
        derived = [f"{link.source}–{link.target}" for link in missing]
        warn_about(draft.origin, "no length is given, so it comes from the coordinates", derived)
    if route_factor != 1 and not missing:
        warn_about(draft.origin, "every link has a length, so this is unused", ["the route factor"])
    return [
        route_factor * great_circle_km(places[a], places[b]) if math.isnan(km) else km
        for a, b, km, _ in draft.links
    ]
