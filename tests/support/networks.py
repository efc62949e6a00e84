"""Small networks, traces and states for tests."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import networkx as nx
import numpy as np

import jaxeon
from jaxeon import spectrum
from jaxeon.eval import Trace

ROOT = Path(__file__).parents[2]


def graph(*links):
    made = nx.Graph()
    made.add_weighted_edges_from(links, weight="length_km")
    return made


def mesh(seed, nodes=7, links=12):
    """Connected, with few distinct lengths so that paths tie, and names that sort oddly."""
    rng = np.random.default_rng(seed)
    names = rng.permutation([str(3 * n + 2) for n in range(nodes)]).tolist()
    pairs = {frozenset((names[n], names[rng.integers(n)])) for n in range(1, nodes)}
    while len(pairs) < links:
        pairs.add(frozenset(rng.choice(names, 2, replace=False).tolist()))
    return graph(*((a, b, 250 * int(rng.integers(1, 5))) for a, b in sorted(map(sorted, pairs))))


def one_link(**changes):
    """Shared spectrum between a and b, with demands in slots."""
    settings = {"topology": graph(("a", "b", 100)), "demand": [1], "k": 1} | changes
    return jaxeon.load_scenario("mask-jpn25", **settings)


def trace_of(*rows):
    """From rows of (arrival, holding, source, target, demand)."""
    arrival, holding, source, target, demand = zip(*rows, strict=True)
    return Trace(np.array(arrival), np.array(holding), list(source), list(target), np.array(demand))


def random_trace(scenario, seed, count, load, origin=0.0):
    """Times are rounded, so arrivals tie with each other and with departures."""
    rng = np.random.default_rng(seed)
    ends = [rng.choice(scenario.topology.nodes, 2, replace=False).tolist() for _ in range(count)]
    return Trace(
        origin + np.round(rng.exponential(1, count).cumsum() * 2) / 2,
        np.round(rng.exponential(load, count) * 2) / 2,
        [pair[0] for pair in ends],
        [pair[1] for pair in ends],
        rng.choice(scenario.demand, count),
    )


def random_state(network, seed, fullness):
    """A state whose slots are in use at random, in short runs, and its slots as booleans."""
    scenario, rng = network.scenario, np.random.default_rng(seed)
    lit = (rng.random((scenario.fibres, scenario.cores, scenario.slots)) < fullness).repeat(3, -1)
    lit = lit[..., 1 : scenario.slots + 1]
    state = _reset(network, jax.random.key(seed))
    ends = rng.integers(1, 2**25, state.departures.ends.shape, np.int32)
    return state._replace(used=_pack(lit), departures=type(state.departures)(ends)), lit


_reset, _pack = jax.jit(jaxeon.reset), jax.jit(spectrum.pack)


def python(*words, cwd=None, wait=True, **environment):
    """Run Python in another process. Returns its output, or the process if not `wait`."""
    process = subprocess.Popen(
        [sys.executable, *map(str, words)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    return finish(process) if wait else process


def finish(process):
    try:
        output = process.communicate(timeout=900)[0]
    finally:
        process.kill()
    assert process.returncode == 0, output
    return output


def triangle(**changes):
    """Two paths for each pair of a, b and c, and enough load to block."""
    topology = graph(("a", "b", 100), ("b", "c", 100), ("a", "c", 100))
    settings = {"topology": topology, "slots": 10, "demand": [1, 2], "k": 2, "loads": [14]}
    return jaxeon.load_scenario("mask-jpn25", **settings | changes)
