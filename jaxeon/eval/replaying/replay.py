"""A policy's decisions on a whole trace."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxeon.errors import InputError, check_integer, check_number, check_seed
from jaxeon.eval.replaying.decisions import Replay
from jaxeon.eval.replaying.outages import OutageSource, load_outages
from jaxeon.eval.replaying.serving import serve_timeline
from jaxeon.eval.replaying.traces import Trace, load_numbered
from jaxeon.files.assumptions import warn
from jaxeon.files.columns import GivenColumns
from jaxeon.network import build_network
from jaxeon.registry import PolicySource, load_policy
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.support.progress import showing_progress


@showing_progress
def replay(
    scenario: str | Path | Scenario,
    policy: PolicySource,
    trace: str | Path | Trace,
    *,
    limit: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
    moves: int = 0,
    mean_holding: float | None = None,
    trace_columns: GivenColumns = None,
    outages: OutageSource | None = None,
    **overrides: Any,
) -> Replay:
    """Serve a trace, or the first `limit` requests to arrive, on an empty network.

    `seed` matters only to a policy that chooses at random. A request that would be blocked may
    move up to `moves` lit lightpaths. A policy sees times in ticks of 2⁻²⁴ of `mean_holding`, which
    is in the unit of the trace's holding times (seconds for dates) and by default their mean.
    `trace_columns` names a file's arrival, holding time, source, target and rate, or some of them.
    `outages` is a file, or rows, of the time, duration, source and target of each link's outages.
    No link is cut at random. `overrides` are keys of the scenario, such as `k=12`.
    """
    check_seed(seed)
    check_integer("limit", 1 if limit is None else limit, 1)
    if mean_holding is not None:
        check_number("mean_holding", mean_holding, 1e-300)
    scenario = load_scenario(scenario, **overrides)
    timeline, numbers = load_numbered(trace, scenario, trace_columns)
    changes = None
    if outages is not None:
        _check_outages_fit(scenario, moves)
        changes = load_outages(outages, scenario.topology, timeline.stays.clock)
    elif scenario.cuts_per_year:
        warn("replay", "cuts_per_year has no effect, since a replay cuts only the given outages")
    network = build_network(scenario)
    loaded = load_policy(policy, network).moving(network, moves)
    served = serve_timeline(network, loaded, timeline, limit, mean_holding, seed, progress, changes)
    return served.renumbered(numbers.tolist())


def _check_outages_fit(scenario: Scenario, moves: int) -> None:
    unfit = {"`live` loading": scenario.live, "grooming": scenario.grooming, "moves": moves}
    for what in (what for what, given in unfit.items() if given):
        raise InputError(f"outages cannot be combined with {what}")
