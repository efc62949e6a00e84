"""Scenarios from a name, a TOML file or stored data, with overrides."""

import math
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from jaxeon.errors import InputError, check_choice, check_integer, unknown_name
from jaxeon.files.names import respell
from jaxeon.files.text import read_text
from jaxeon.scenario.builtin import DEFAULT_SCENARIO, SCENARIOS
from jaxeon.scenario.formats_file import read_formats
from jaxeon.scenario.link_tables import read_risk_groups
from jaxeon.scenario.model import SCENARIO_FORMAT, Format, Scenario
from jaxeon.scenario.physical import DEFAULT_FORMAT_NAMES, Band, Physical, SnrFormat
from jaxeon.scenario.reach import warn_of_pairs_beyond_reach
from jaxeon.scenario.traffic_file import read_traffic
from jaxeon.topology import Topology, load_topology

_FIELDS = [field.name for field in fields(Scenario)]
_DERIVED = ("name", "training_load")  # a file may leave them out, though they have no default
_REQUIRED = [f.name for f in fields(Scenario) if f.default is MISSING and f.name not in _DERIVED]
_READING = ("route_factor", "largest_part", "columns")  # the arguments of `load_topology`
PHYSICAL_KEYS = [field.name for field in fields(Physical) if field.name != "formats"]
"""Those of `[physical]` that may also stand by themselves, as overrides do."""

_KEYS = [*_FIELDS, "base", "format_version", *_READING, *PHYSICAL_KEYS]
_FILES = ("topology", "traffic", "formats", "risk_groups")
_MAX_DEMANDS = 100_000


def load_scenario(
    source: str | Path | Scenario | Mapping[str, Any] = DEFAULT_SCENARIO, **overrides: Any
) -> Scenario:
    """Load a scenario, and change any of its settings.

    Args:
        source: The name of a built-in scenario, a TOML file, a `Scenario`, or the data that
            `Scenario.to_dict` gives.
        overrides: Any keys of a scenario file or of its physical layer, such as `k=12`,
            `demand="25..100"` or `loading="live"`. `topology` takes whatever `load_topology` does.
            One that is None is ignored.

    Example:
        >>> scenario = jaxeon.load_scenario("deeprmsa-nsfnet", slots=320, topology="german")
        >>> scenario.slots, scenario.k
        (320, 5)
    """
    overrides = {key: value for key, value in overrides.items() if value is not None}
    scenario = _load(source, overrides)
    if not isinstance(source, Scenario) or overrides.keys() & {"topology", "formats", "traffic"}:
        warn_of_pairs_beyond_reach(scenario)
    return scenario


def _load(source: str | Path | Scenario | Mapping[str, Any], overrides: dict[str, Any]) -> Scenario:
    if isinstance(source, Scenario):
        settings = {name: getattr(source, name) for name in _FIELDS}
    elif isinstance(source, Mapping):
        settings = dict(source)
    elif source in SCENARIOS:
        settings = {"name": source, "base": source}
    elif Path(source).exists() or Path(source).suffix == ".toml":
        settings = _read(Path(source))
        if "topology" in overrides:  # they are those of the file's own topology
            settings.pop("columns", None)
        try:
            return _build(_overlaid(settings, overrides))
        except InputError as error:
            if _is_elsewhere(str(error), settings, overrides):
                raise
            raise InputError(f"{source}: {error}") from None
    else:
        raise unknown_name("scenario", str(source), SCENARIOS)
    return _build(_overlaid(settings, overrides))


def _is_elsewhere(message: str, written: dict[str, Any], overrides: dict[str, Any]) -> bool:
    """Whether an error is in an override or inside a further file, and not in the scenario file."""
    named = [written.get(key) for key in _FILES]
    places: list[object] = [
        path for path in named if isinstance(path, Path) and os.path.isfile(path)
    ]
    places += [path for key in _FILES if isinstance(path := overrides.get(key), str | Path)]
    return message.startswith(tuple(f"{p}{end}" for p in (*places, *overrides) for end in ":,"))


def _read(path: Path) -> dict[str, Any]:
    try:
        written = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    settings = _respelt(written, f"{path}: ")
    physical = settings.get("physical")
    for table in (settings, physical if isinstance(physical, dict) else {}):
        for key in _FILES:  # a file's paths start from its own folder
            value = table.get(key)
            if isinstance(value, str) and ((path.parent / value).is_file() or Path(value).suffix):
                table[key] = path.parent / value
    return {"name": path.stem} | settings


def _respelt(table: Mapping[str, Any], place: str) -> dict[str, Any]:
    settings = {str(key).lower().replace("-", "_"): value for key, value in table.items()}
    if len(settings) < len(table):
        raise InputError(f"{place}a key is given twice, in different spellings")
    return settings


def _overlaid(settings: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The settings with changes. A physical layer changes key by key, and ousts what it decides."""
    if "demand" in changes:
        settings = {key: value for key, value in settings.items() if key != "demand_weights"}
    if _changes_formats(settings, changes):
        settings = {key: value for key, value in settings.items() if key != "format_names"}
    if changes.get("physical") is None:
        return settings | changes
    before, table = (_physical_table(s.get("physical") or {}) for s in (settings, changes))
    ousted = {"formats"} if not before else set()
    if table.get("bands"):
        ousted, before = ousted | {"slots"}, {k: v for k, v in before.items() if k != "start_thz"}
    kept = {key: value for key, value in settings.items() if key not in ousted}
    return kept | changes | {"physical": before | table}


def _changes_formats(settings: dict[str, Any], changes: dict[str, Any]) -> bool:
    if changes.get("physical") is None:
        return "formats" in changes and settings.get("physical") is None
    return settings.get("physical") is None or "formats" in _physical_table(changes["physical"])


def _physical_table(value: Any) -> dict[str, Any]:
    if isinstance(value, Physical):
        return value.to_dict()
    if not isinstance(value, Mapping):
        raise InputError(f"physical must be a table of settings, not {value!r}")
    return _respelt(value, "physical: ")


def _physical(value: Any) -> tuple[Physical, tuple[str, ...]]:
    """A physical layer, and the names of its modulation formats."""
    table = _physical_table(value)
    for key in table:
        check_choice("key in physical", key, [*PHYSICAL_KEYS, "formats"])
    if isinstance(table.get("loading"), str):
        table["loading"] = table["loading"].lower()
    names: tuple[str, ...] = ()
    if "formats" in table:
        table["formats"], names = _named_formats("physical: formats", table["formats"], "snr_db")
    for key, kind in (("formats", SnrFormat), ("bands", Band)):
        if key in table:
            what = f"physical: {key}"
            table[key] = tuple(_record(what, kind, row) for row in _listed(what, table[key]))
    if table.get("bands"):
        table.setdefault("start_thz", table["bands"][0].start_thz)
    pairs = _rows("physical: adjacent_cores", table.get("adjacent_cores", ()), 2)
    table["adjacent_cores"] = tuple(map(tuple, pairs))
    physical = Physical(**table)
    return physical, names or DEFAULT_FORMAT_NAMES * (physical.formats == Physical.formats)


def _named_formats(what: str, value: Any, limit: str) -> tuple[list[Any], tuple[str, ...]]:
    """The rows of a list or a file without their names, and the names if any row has one."""
    rows, names = [], []
    for row in (
        read_formats(value, limit) if isinstance(value, str | Path) else _listed(what, value)
    ):
        row = _respelt(row, f"{what}: ") if isinstance(row, Mapping) else row
        names.append(row.pop("name", "") if isinstance(row, dict) else "")
        rows.append(row)
    return rows, tuple(names) if any(name != "" for name in names) else ()


def _record(what: str, kind: Any, value: Any) -> Any:
    if not isinstance(value, Mapping):
        return kind(*_rows(what, [value], len(kind._fields))[0])
    row = _respelt(value, f"{what}: ")
    for key in row:
        check_choice(f"key in {what}", key, kind._fields)
    if len(row) < len(kind._fields):
        raise InputError(f"{what}: each needs {' and '.join(kind._fields)}")
    return kind(**row)


def _build(settings: dict[str, Any]) -> Scenario:
    check_integer("format_version", version := settings.pop("format_version", 1), 1)
    if version > SCENARIO_FORMAT:
        raise InputError(f"scenario format {version} needs a newer jaxeon")
    for key in settings:
        check_choice("key", key, _KEYS)
    for key in ("base", "spectrum", "path_order", "holding", "recovery", "disjoint"):
        if isinstance(settings.get(key), str):
            settings[key] = settings[key].lower()
    if "base" in settings:
        check_choice("base scenario", settings["base"], SCENARIOS)
        settings = _overlaid(SCENARIOS[settings.pop("base")], settings)
    if changes := {key: settings.pop(key) for key in PHYSICAL_KEYS if key in settings}:
        if settings.get("physical") is None:
            raise InputError(f"{min(changes)} needs a scenario with a physical layer, as gn-nsfnet")
        settings = _overlaid(settings, {"physical": changes})
    snr_names: tuple[str, ...] = ()
    if settings.get("physical") is not None:
        physical, snr_names = _physical(settings["physical"])
        settings["physical"] = physical
        settings.setdefault("formats", ())
        if physical.bands:
            settings.setdefault("slots", physical.slot_ranges(0)[-1].stop)
    settings.setdefault("name", "custom")
    if "loads" in settings:
        loads = settings["loads"] = _listed("loads", settings["loads"])
        settings.setdefault("training_load", loads[len(loads) // 2] if loads else None)
    if missing := [key for key in _REQUIRED if key not in settings]:
        raise InputError(f"missing {', '.join(missing)}; or name a built-in scenario as `base`")
    reading = {key: settings.pop(key) for key in _READING if key in settings}
    if isinstance(settings["topology"], Mapping):
        settings["topology"] = Topology.from_dict(settings["topology"])
    topology = load_topology(settings["topology"], **reading)
    formats, names = _named_formats("formats", settings["formats"], "reach_km")
    listed_names = _listed("format_names", settings.get("format_names", ()))
    if names and listed_names:
        raise InputError("formats have names of their own; leave format_names out")
    demand, weights = _weighted(settings["demand"])
    if weights and settings.get("demand_weights"):
        raise InputError("demand has weights of its own; leave demand_weights out")
    settings |= {
        "name": str(settings["name"]),
        "topology": topology,
        "demand": _demand(demand),
        "demand_weights": weights or _listed("demand_weights", settings.get("demand_weights", ())),
        "formats": tuple(map(_format, formats)),
        "format_names": listed_names or names or snr_names,
        "traffic": _traffic(
            settings.get("traffic", ()), topology, reading.get("largest_part", False)
        ),
        "failed_links": _links("failed_links", settings.get("failed_links", ())),
        "risk_groups": _risk_groups(settings.get("risk_groups", ()), topology),
    }
    return Scenario(**settings)


def _links(what: str, value: Any) -> tuple[tuple[str, str], ...]:
    return tuple((str(a), str(b)) for a, b in _rows(what, value, 2))


def _risk_groups(value: Any, topology: Topology) -> tuple[tuple[tuple[str, str], ...], ...]:
    groups = read_risk_groups(value, topology) if isinstance(value, str | Path) else value
    numbered = enumerate(_listed("risk_groups", groups), 1)
    try:
        return tuple(_links(f"risk_groups: group {number}", group) for number, group in numbered)
    except InputError as error:
        example = 'one group of two links is [[["A", "B"], ["A", "C"]]]'
        raise InputError(f"{error}; {example}") from None


def _listed(what: str, value: Any) -> tuple[Any, ...]:
    if isinstance(value, int | float):
        return (value,)
    if isinstance(value, str) or not isinstance(value, Sequence):
        raise InputError(f"{what} must be a list, not {value!r}")
    return tuple(value)


def _rows(what: str, value: Any, length: int) -> tuple[Any, ...]:
    rows = _listed(what, value)
    for row in rows:
        if not isinstance(row, list | tuple) or len(row) != length:
            raise InputError(f"{what}: each entry must be a list of {length} values, not {row!r}")
    return rows


def _weighted(value: Any) -> tuple[Any, tuple[float, ...]]:
    """Demands such as `1:0.7,2:0.3`, as the sizes and the weights. Others have no weights."""
    listed = isinstance(value, list | tuple) and any(":" in str(item) for item in value)
    text = ",".join(map(str, value)) if listed else value
    if not (isinstance(text, str) and ":" in text):
        return value, ()
    try:
        sizes, weights = zip(*(item.split(":") for item in text.split(",")), strict=True)
        return ",".join(sizes), tuple(map(float, weights))
    except ValueError:
        raise InputError(f"demand with weights must be like 1:0.7,2:0.3, not {value!r}") from None


def _demand(value: Any) -> tuple[float, ...]:
    if not isinstance(value, str):
        return _listed("demand", value)
    if span := re.fullmatch(r"\s*(\d{1,9})\s*\.\.\s*(\d{1,9})\s*", value):
        low, high = map(int, span.groups())
        if not 0 <= high - low < _MAX_DEMANDS:
            raise InputError(f"demand {value!r} must rise, by less than {_MAX_DEMANDS:,}")
        return tuple(range(low, high + 1))
    try:
        numbers = [float(word) for word in value.split(",")]
    except ValueError:
        raise InputError(f"demand must be like 25..100 or 25,50,75, not {value!r}") from None
    return tuple(int(number) if number.is_integer() else number for number in numbers)


def _format(value: Any) -> Format:
    if not isinstance(value, Mapping):
        return Format(*_rows("formats", [value], 2)[0])
    for key in value:
        check_choice("key in formats", key, Format._fields)
    if "gbps_per_slot" not in value:
        raise InputError("formats: each needs gbps_per_slot")
    return Format(value.get("reach_km", math.inf), value["gbps_per_slot"])


def _traffic(
    value: Any, topology: Topology, largest_part: bool
) -> tuple[tuple[str, str, float], ...]:
    if isinstance(value, str | Path):
        return read_traffic(value, topology.nodes, largest_part)
    rows = _rows("traffic", value, 3)
    source, target = (respell((str(row[end]) for row in rows), topology.nodes) for end in (0, 1))
    return tuple(zip(source, target, (row[2] for row in rows), strict=True))
