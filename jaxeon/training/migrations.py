"""Bringing the simulator's state in an older checkpoint to the present format."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxeon.network import Network
from jaxeon.network.traffic import LONGEST
from jaxeon.training.checkpoint import CHECKPOINT_FORMAT, Checkpoint

_Arrays = dict[str, np.ndarray]


def migrated(checkpoint: Checkpoint, networks: Sequence[Network]) -> Checkpoint:
    """The checkpoint of a run on those networks. Its weights are the same in every format."""
    arrays = dict(checkpoint.arrays)
    for number, network in enumerate(networks if checkpoint.version < 2 else ()):
        prefix = f"environments-{number}-"
        own = [name for name in arrays if name.startswith(prefix)]
        state = {name.removeprefix(prefix): arrays.pop(name) for name in own}
        # What does not fit the network is left for resuming to refuse, with its reason.
        if "used" in state and state["used"].shape[1:] == network.in_service.shape:
            state = _from_format_1(state, network)
        arrays |= {prefix + name: array for name, array in state.items()}
    return replace(checkpoint, arrays=arrays, version=CHECKPOINT_FORMAT)


def _from_format_1(state: _Arrays, network: Network) -> _Arrays:
    """Format 2 has the slots in service, a heap with room for any guard, and a connection table."""
    state["in_service"] = np.broadcast_to(network.in_service, state["used"].shape)
    state["request-interval"] = state["request-gap"].astype(np.float32)
    if (entries := state.get("departures-entries")) is not None:
        spare = 2 + state["departures-cells"][0].size // 2 - entries.shape[1]
        state["departures-entries"] = np.pad(entries, ((0, 0), (0, spare), (0, 0)))
    if (load := float(state["stream-load"].max())) < 1:
        _shorten_ticks(state, load)
    if "light-owner" in state:
        first_fibres = state.pop("light-owner")  # at each lightpath's first slot, and -1 elsewhere
        for name in [name for name in state if name.startswith("light-")]:
            state[name.replace("light", "features-0-qot")] = state.pop(name)
        for name in ("features-0-qot-limit", "features-0-qot-noise"):
            state[name] = state[name] * (first_fibres >= 0)
        state |= _connections(first_fibres, state["stream-drawn"])
    return state


def _shorten_ticks(state: _Arrays, load: float) -> None:
    """Under 1 Erlang, a tick of format 1 was a part of the mean gap, not of the mean holding."""

    def longer(ticks: np.ndarray) -> np.ndarray:
        return (ticks / load).clip(0, LONGEST).astype(np.int32)

    for name in {"departures-ends", "departures-entries", "departures-cells"} & set(state):
        state[name] = table = state[name].copy()
        ends = table if name == "departures-ends" else table[..., 0]
        ends.T[:] = state["now"] + longer(ends.T - state["now"])
    state["request-duration"] = longer(state["request-duration"])


def _connections(first_fibres: np.ndarray, drawn: np.ndarray) -> _Arrays:
    """Format 1 did not keep the lightpaths' requests, and nothing in its runs reads them."""
    count, _, cores, slots = first_fibres.shape
    slot = np.arange(slots)
    cells = (first_fibres * cores + np.arange(cores)[:, None]) * slots + slot
    beginnings = np.maximum.accumulate(np.where(first_fibres >= 0, slot, 0), -1)
    return {
        "connections-holders": np.take_along_axis(cells, beginnings, -1).clip(0).astype(np.int32),
        "connections-rows": np.full((count, cells[0].size + 1, 4), -1, np.int32),
        "connections-requests": ((drawn[:, 0] - 1) & (2**31 - 1)).astype(np.int32),
    }
