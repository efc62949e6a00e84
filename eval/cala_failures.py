"""CALA-RMCSA's claim about single failures, on a loaded network. `cala.py --failures` runs it."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import common
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

import jaxeon
from jaxeon import Network, Outcome, Policy, State, spectrum
from jaxeon.network.graph import CLOSED, Graph, build_graph
from jaxeon.simulator.rollout import replica_key, serve_with
from jaxeon.simulator.rules import upcoming
from jaxeon.simulator.search import shortest_route
from jaxeon.support.rounding import plus_minus
from jaxeon.support.statistics import mean_interval


def facts(graph: Graph, network: Network, before: State, _: State, outcome: Outcome) -> Array:
    """Was it blocked; is its shortest path cut; did it need the third and last path of `cala`?"""
    request, fibres = before.request, network.scenario.fibres
    first, taken = network.route(request, 0), outcome.route.crosses(fibres)

    def not_the_second() -> Array:
        fullest = first.fibres[jnp.argmax(spectrum.count(before.used[first.fibres]).sum(-1))]
        weights = jnp.where(graph.fibre // 2 == fullest // 2, CLOSED, graph.metres)
        second = shortest_route(graph, weights, request.source, request.target, batched=False)
        return (second.crosses(fibres) != taken).any()

    detour = outcome.accepted & (first.crosses(fibres) != taken).any()
    last = lax.cond(detour, not_the_second, lambda: jnp.bool_(False))
    return jnp.stack([~outcome.accepted, network.failed[first.fibres].any(), last])


@partial(jax.jit, static_argnames="count")
def run(graph: Graph, network: Network, policy: Policy, key: Array, count: int) -> Array:
    """The `facts` of `count` requests at the training load, after as many to fill the network."""
    state = policy.start(network, key, network.scenario.training_load, batched=False)
    following = upcoming(network, state.stream, 2 * count)
    return serve_with(network, policy, state, following, 2 * count, partial(facts, graph))[1][
        count:
    ]


def without(network: Network, link: int) -> Network:
    """With a link out of service. The scenario stays, and so do a policy's tables and program."""
    in_service = np.array(network.in_service)
    in_service[np.arange(network.fibres) // network.fibres_per_link == link] = 0
    return replace(network, in_service=jax.device_put(in_service))


def failures(names: list[str], out: Path, quick: bool) -> None:
    """Fail each link in turn. The policies' tables are those of the intact network."""
    rows, (replicas, count) = [], (2, 500) if quick else (5, 30_000)
    for name in names:
        network = jaxeon.build_network(scenario := jaxeon.load_scenario(name))
        graph, links = build_graph(scenario), len(scenario.topology.links)
        failed = [without(network, link) for link in range(links)]
        for label in ("ksp-ff", "kdp-ff", "cala")[2 * quick :]:
            policy, samples = jaxeon.load_policy(label, network), []
            for replica in range(replicas):
                runs = [run(graph, each, policy, replica_key(1, replica), count) for each in failed]
                blocked, cut, last = np.concatenate(runs).T
                samples.append([blocked.mean(), blocked[cut].mean(), last[cut].mean()])
            means = [mean_interval(100 * column, 0.99) for column in np.array(samples).T]
            cells = [plus_minus(mean, spread, 2) for mean, spread in means]
            rows.append([f"`{name}`", f"`{label}`", *cells[:2], cells[2] * (label == "cala")])
    header = [
        "Network",
        "Policy",
        "Blocked, %",
        "Of the cut, blocked",
        "Of the cut, on the last path",
    ]
    common.table(out / "failures.md", header, rows)
