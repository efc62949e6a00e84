"""Digests of the decisions of every built-in policy, on both layouts and with every feature.

`digests.json` is what this wrote with commit 6082368 on the path, and is never written again:

    PYTHONPATH=<a checkout of 6082368> python tests/released/write_decisions.py
"""

import functools
import hashlib
import json
from pathlib import Path

import jax
import networkx as nx
import numpy as np

import jaxeon
from jaxeon.network.traffic import peek
from jaxeon.simulator.rollout import serve_with

FILE = Path(__file__).with_name("digests.json")
HEURISTICS = (
    *("sp-ff", "ksp-ff", "ff-ksp", "ksp-lf", "ksp-bf", "ksp-ef", "ksp-rf", "random-boundary"),
    *("kdp-ff", "lb:weight=0.3,period=40", "cala", "cala:cache=false", "mf-rsa", "mscl"),
    "scarcity",
)
PORTABLE_AGENTS = ("scarcity-net", "scarcity-net-present")
PATH_AGENTS = ("deeprmsa", "deepsf-pce", "mfdrl", "mfdrl-all-links")
BLOCK, BLOCKS, REPLICAS = 250, 3, 2

# Few lengths, so that paths tie, and names that sort oddly.
_LINKS = "2-5:250 2-8:500 5-8:250 5-11:750 8-14:500 11-14:250 11-17:500 14-17:1000 2-17:750"
_MESH = nx.Graph()
for _link in _LINKS.split():
    _MESH.add_edge(*_link.partition(":")[0].split("-"), length_km=int(_link.partition(":")[2]))
_SHAPE = {"topology": _MESH, "cores": 2, "k": 3, "failed_links": [("5", "8")]}
_REACHES = {"slots": 37, "formats": [(500, 50), (1000, 25), (1750, 12.5)], "demand": "25..150"}
_BANDS = {"bands": [(186.0, 14), (186.2, 18)], "raman": True, "crosstalk_db_per_km": -50}
_BANDS |= {"headroom_db": 0.2, "dbm_per_slot": -2, "demand": [100, 200]}

SETTINGS = {  # each is (the scenario's name, its changes, the load, the moves)
    "cores": ("deeprmsa-nsfnet", _SHAPE | _REACHES, 140, 0),
    "bands and moves": ("gn-nsfnet", _SHAPE | _BANDS, 130, 2),
    "live": ("gn-nsfnet", _SHAPE | _BANDS | {"loading": "live"}, 130, 0),
    "nsfnet": ("mfdrl-nsfnet", {"failed_links": [("8", "9")]}, 900, 0),
    "jpn25": ("mask-jpn25", {}, 900, 0),
}
CASES = [
    *((setting, name) for setting in list(SETTINGS)[:3] for name in HEURISTICS + PORTABLE_AGENTS),
    *(("nsfnet", name + suffix) for name in PATH_AGENTS for suffix in ("", "-foresight")),
    ("jpn25", "mask-rsa"),
]


@functools.cache
def scenario_of(setting):
    name, changes, *_ = SETTINGS[setting]
    return jaxeon.load_scenario(name, **changes)


def replica(batched, network, policy, load, number):
    """The outcomes of one replica. Each field is [blocks, requests, ...]."""

    def block(state, _):
        following = peek(network.traffic, len(network.routes.hops), state.stream, BLOCK)
        state, outcomes = serve_with(network, policy, state, following, BLOCK)
        return state._replace(stream=state.stream.skip(BLOCK)), outcomes

    start = policy.start(network, jax.random.key(number), load, batched)
    return jax.lax.scan(block, start, length=BLOCKS)[1]


def replicas(batched, network, policy, load):
    one, numbers = functools.partial(replica, batched, network, policy, load), np.arange(REPLICAS)
    return jax.vmap(one)(numbers) if batched else jax.lax.map(one, numbers)


def digest(outcomes):
    """The share that was blocked, and a hash of each lightpath's place and each block's cause."""
    accepted, (fibres, hops, rate), *block = jax.device_get(outcomes)
    columns = [hops, np.where(accepted, rate, rate > 0), *(accepted * x for x in block)]
    routes = fibres[np.arange(fibres.shape[-1]) < hops[..., None]]
    content = np.append(columns, routes).astype("<i8").tobytes()
    return f"{1 - accepted.mean():.4f} {hashlib.sha256(content).hexdigest()[:20]}"


def arguments(setting, name):
    network, (*_, load, moves) = jaxeon.build_network(scenario_of(setting)), SETTINGS[setting]
    return network, jaxeon.load_policy(name, network).moving(network, moves), np.float32(load)


def _write():
    run, found = jax.jit(replicas, static_argnums=0), {}
    for setting, name in CASES:
        one, other = (digest(run(b, *arguments(setting, name))) for b in (False, True))
        found[f"{setting}: {name}"] = {"sequential": one, "batched": other}
        print(setting, name, one, other)
    lines = (json.dumps({case: both})[1:-1] for case, both in found.items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    _write()
