"""A policy's decisions on a whole trace."""

from collections.abc import Callable
from pathlib import Path

from jaxeon.errors import check_integer, check_number, check_seed
from jaxeon.eval.replaying.decisions import Replay
from jaxeon.eval.replaying.serving import serve_timeline
from jaxeon.eval.replaying.traces import Trace, load_trace
from jaxeon.network import build_network
from jaxeon.registry import PolicySource, load_policy
from jaxeon.scenario import Scenario, load_scenario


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
) -> Replay:
    """Serve a trace, or its first `limit` requests, on an empty network.

    `seed` matters only to a policy that chooses at random. A request that would be blocked may
    move up to `moves` lit lightpaths. A policy sees times in ticks of 2⁻²⁴ of `mean_holding`, which
    is in the trace's unit and by default the trace's own mean.
    """
    check_seed(seed)
    check_integer("limit", 1 if limit is None else limit, 1)
    if mean_holding is not None:
        check_number("mean_holding", mean_holding, 1e-300)
    scenario = load_scenario(scenario)
    timeline, network = load_trace(trace, scenario), build_network(scenario)
    loaded = load_policy(policy, network).moving(network, moves)
    return serve_timeline(network, loaded, timeline, limit, mean_holding, seed, progress)
