"""How often links are cut, and for how long."""

from dataclasses import dataclass, field

import jax
import numpy as np
from jax import Array

from jaxeon.scenario import Scenario

_NEVER = 1e30  # mean holding times


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CutRates:
    """What can be cut, each independently of the rest: a risk group, or a link that is in none."""

    restores: bool = field(metadata={"static": True})  # a cut connection looks for a new route
    fibres: Array  # bool[causes, fibres]: those that each takes down
    whole_for: Array  # float32[causes]: the mean time until a cut, in mean holding times
    cut_for: Array  # float32: the mean time until a repair
    cut_share: Array  # uint32[causes]: of the time, in units of 2⁻³²


def build_cut_rates(scenario: Scenario) -> CutRates:
    """A cut on a link takes its whole risk group down, or one of its groups with equal chances."""
    links, groups = range(len(scenario.topology.links)), scenario.grouped_links
    alone = [[link] for link in sorted(set(links).difference(*groups))]
    members = np.array([np.isin(links, cause) for cause in alone + groups])
    km = np.array(scenario.topology.km)
    km[[scenario.topology.link_number(*ends) for ends in scenario.failed_links]] = 0
    rates = members @ (scenario.cuts_per_km * km / members.sum(0))
    whole_for = 1 / np.maximum(rates, 1 / _NEVER)
    cut_for = min(scenario.repair_hours / scenario.holding_hours, _NEVER)
    share = np.minimum(rates * cut_for / (rates * cut_for + 1) * 2**32, 2**32 - 1)
    fibres = members.repeat(scenario.fibres // len(links), 1)
    arrays = fibres, whole_for.astype(np.float32), np.float32(cut_for), share.astype(np.uint32)
    return CutRates(scenario.recovery == "restoration", *jax.device_put(arrays))
