"""The lengths of a draft's links: found among their attributes, checked, or derived."""

import itertools
import math
import re
from collections.abc import Mapping
from functools import cache
from typing import Any

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn_about
from jaxeon.files.headers import find_column, plain
from jaxeon.files.lengths import (
    find_length,
    is_length_unit,
    km_per_unit,
    names_length_unit,
    unit_of,
    warn_of_conversions,
    warn_of_unheeded,
    with_unit,
)
from jaxeon.topology.draft import Draft, Link
from jaxeon.topology.geography import Point, great_circle_km

WEIGHTS = ("weight", "weights", "edgeweight", "linkweight", "w")
"""Where NetworkX keeps a length. Other tools put costs and capacities there."""

_NEVER_LENGTHS = ("id", "key", "edgeid", "linkid")
_WITH_UNIT = re.compile(r"\s*([\d.]+) ?([A-Za-z]+)\s*")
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
        value, key = data[keys[0]], keys[0]
        unit = stated_unit(data) or ("" if unit_of(key) else draft.unit)
        if (
            isinstance(value, str)
            and (own := _WITH_UNIT.fullmatch(value))
            and is_length_unit(own[2])
        ):
            value, key, unit = own[1], "length", own[2]
        if (length := as_number(value)) is None:
            wrong = f"{keys[0]} must be a finite number, not {data[keys[0]]!r:.40}"
            raise draft.error(link, f"{link}: {wrong}")
        draft.links[row] = link._replace(km=length * km_per_unit(with_unit(key, unit)))
        used.add((key, unit))
    warn_of_unheeded(draft.origin, used)
    draft.length_keys = sorted(set(itertools.starmap(with_unit, used)))
    draft.other_keys = sorted(others)


def stated_unit(data: Mapping[Any, Any]) -> str:
    """The unit of length that the attributes of a link or a network state, or else ""."""
    stated = [str(value) for key, value in data.items() if names_length_unit(str(key))]
    return next(filter(is_length_unit, stated), stated[0] if stated else "")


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
    warn_of_conversions(draft.origin, draft.length_keys)
    for key in draft.length_keys:
        if not (unit_of(key) or chosen or find_column("length_km", [key])):
            warn_about(draft.origin, "this is taken for the length in km", [key])
    _warn_of_absurd(draft, places)


def _warn_of_absurd(draft: Draft, places: Mapping[str, Point]) -> None:
    """Fibre winds, and a benchmark may scale its lengths, so only a gross misfit is named."""
    measured = [
        (link, km, great_circle_km(places[link.source], places[link.target]))
        for link in draft.links
        if link.source in places and link.target in places
        if not math.isnan(km := link.route_km if math.isnan(link.km) else link.km)
    ]
    # A short link may well be far longer than the way between its ends, but not all of them.
    scaled = sum(km for _, km, _ in measured) > 100 * sum(direct for *_, direct in measured) > 0
    misfits = {
        frozenset(link[:2]): f"{link.source}–{link.target} ({km:,g} km, against {direct:,.1f})"
        for link, km, direct in measured
        if km > 10 * direct + 200 * (not scaled) or 0 < km < direct / 10 - 5
    }
    what = "a length is far from the distance between its ends; check its unit and the coordinates"
    warn_about(draft.origin, what, list(misfits.values()))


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
    """Each link's km: as stated, along its route, or from `places`, which has all nodes or none."""
    unstated = [link for link in draft.links if math.isnan(link.km)]
    missing = [link for link in unstated if math.isnan(link.route_km)]
    routed = [f"{a}–{b}" for a, b, *_, route_km in unstated if not math.isnan(route_km)]
    warn_about(draft.origin, "no length is given, so it is measured along the link's route", routed)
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
    if unstated:
        warn_about(draft.origin, f"great circles are used, passing over these ({_NAME_IT})", others)
    if len(missing) < len(draft.links):
        derived = [f"{link.source}–{link.target}" for link in missing]
        warn_about(draft.origin, "no length is given, so it comes from the coordinates", derived)
    if route_factor != 1 and not missing:
        warn_about(draft.origin, "every link has a length, so this is unused", ["the route factor"])

    def km(link: Link) -> float:
        given = link.route_km if math.isnan(link.km) else link.km
        if math.isnan(given):
            return route_factor * great_circle_km(places[link.source], places[link.target])
        return given

    return list(map(km, draft.links))
