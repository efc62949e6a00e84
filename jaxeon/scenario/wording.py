"""A scenario's settings in words, for a page or a notebook."""

import math
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxeon.scenario.model import Scenario

_LONGEST_SETTING = 120


def settings_in_words(scenario: "Scenario") -> dict[str, Any]:
    """Each setting that applies, the physical layer's among them. Long lists are summed up."""
    data: dict[str, Any] = scenario.to_dict() | {
        "topology": scenario.topology.name,
        "demand": _demand(scenario.demand) + (" Gb/s" if scenario.in_gbps else " slots"),
        "traffic": f"{len(scenario.traffic)} weighted pairs" if scenario.traffic else "uniform",
        "failed_links": ", ".join(" – ".join(ends) for ends in scenario.failed_links),
        "risk_groups": len(scenario.risk_groups) or None,
        "holding_shape": scenario.holding_shape if scenario.holding == "gamma" else None,
    }
    if physical := scenario.physical:
        data |= data.pop("physical") | {
            "bands": ", ".join(f"{n} slots from {thz:g} THz" for thz, n in physical.bands) or None,
            "adjacent_cores": [*map(list, physical.neighbours(scenario.cores))] or None,
        }
    data |= {"formats": _formats(scenario), "format_names": None, "format_version": None}
    return {name: value for name, value in data.items() if value is not None}


def _formats(scenario: "Scenario") -> str:
    def where(limit: float) -> str:
        if scenario.physical:
            return f"from {limit:g} dB"
        return f"up to {limit:g} km" if limit < math.inf else "at any length"

    return ", ".join(
        f"{name} at " * bool(name) + f"{rate:g} Gb/s a slot {where(limit)}"
        for (limit, rate), name in zip_longest(scenario.modulation_formats, scenario.format_names)
    )


def _demand(sizes: tuple[float, ...]) -> str:
    if len(sizes) > 2 and sizes == tuple(sizes[0] + step for step in range(len(sizes))):
        return f"{sizes[0]:g}..{sizes[-1]:g}"
    listed = ", ".join(f"{size:g}" for size in sizes)
    return listed if len(listed) <= _LONGEST_SETTING else f"{len(sizes):,} sizes in"
