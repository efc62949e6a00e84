"""A graph network over fibres that scores paths, whose weights run on any topology.

It trains on NSFNET, and is then set beside the heuristics there and on COST239.
An interrupted run goes on from its checkpoint.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array

import jaxeon
from jaxeon import Network, State, spectrum
from jaxeon.agents.actions import path_action
from jaxeon.support.rounding import plus_minus
from jaxeon.topology import link_betweenness

OWN, PER_PATH, WIDTH = 3, 5, 16


def fibres(network: Network, state: State) -> Array:
    """A row per fibre: its two nodes, `OWN` features, and `PER_PATH` for each of the k paths.

    The graph is part of the observation, so the model holds nothing of any topology.
    """
    scenario, slots = network.scenario, network.scenario.slots
    copies = scenario.fibres // len(scenario.topology.links)
    nodes = np.repeat(scenario.topology.links, copies, 0)
    central = np.repeat(link_betweenness(scenario.topology), copies)
    fullness = spectrum.count(state.used).mean(-1) / slots
    free = spectrum.complement(state.used, slots)
    edges = spectrum.count(spectrum.run_edges(free)).mean(-1) / slots
    own = jnp.stack([4 * fullness - 2, 8 * edges - 1, central / central.mean() - 1], -1)

    routes = network.candidates(state.request)
    _, core, first = path_action(network, state, jnp.arange(scenario.k))
    width = network.width(routes, state.request.size)
    crossed = (routes.fibres[..., None] == jnp.arange(scenario.fibres)).any(1).T  # [fibres, k]

    def is_free(slot: Array) -> Array:
        return (free[:, core] & spectrum.block(slot, 1, network.words)).any(-1)

    height = jnp.minimum(first / slots, 1)
    per_path = 1, width / 4, 2 * height - 1, is_free(first - 1), is_free(first + width)
    per_path = jnp.stack([crossed * feature for feature in per_path], -1)
    return jnp.concatenate([nodes, own, per_path.reshape(scenario.fibres, -1)], -1)


class PathScorer(nnx.Module):
    """Fibres that meet at a node exchange messages. A path costs the sum over its fibres."""

    def __init__(self, rngs: nnx.Rngs) -> None:
        self.embed = nnx.Linear(OWN, WIDTH, rngs=rngs)
        self.rounds = nnx.List([nnx.Linear(2 * WIDTH, WIDTH, rngs=rngs) for _ in range(2)])
        self.placing = nnx.Linear(PER_PATH, WIDTH, rngs=rngs)
        self.cost = nnx.Linear(WIDTH, 1, kernel_init=nnx.initializers.zeros, rngs=rngs)

    def __call__(self, rows: Array) -> Array:
        nodes, own, per_path = jnp.split(rows, [2, 2 + OWN], -1)
        per_path = per_path.reshape(len(rows), -1, PER_PATH)
        meet = sum(nodes[:, None, a] == nodes[:, b] for a in (0, 1) for b in (0, 1)) > 0
        neighbours, hidden = meet / meet.sum(1, keepdims=True), nnx.relu(self.embed(own))
        for layer in self.rounds:
            hidden += nnx.relu(layer(jnp.concatenate([hidden, neighbours @ hidden], -1)))
        costs = self.cost(nnx.relu(hidden[:, None] + self.placing(per_path)))[..., 0]
        return -(costs * per_path[..., 0]).sum(0)


def actor(shape: tuple[int, ...], actions: int, rngs: nnx.Rngs) -> nnx.Module:
    """Its weights depend on neither the shape nor the number of actions."""
    return PathScorer(rngs)


def critic(shape: tuple[int, ...], outputs: int, rngs: nnx.Rngs) -> nnx.Module:
    """The mean over the fibres of a function of their own features."""
    return nnx.Sequential(
        lambda rows: rows[:, 2 : 2 + OWN],
        nnx.Linear(OWN, WIDTH, rngs=rngs),
        lambda hidden: jax.nn.relu(hidden).mean(0),
        nnx.Linear(WIDTH, outputs, rngs=rngs),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/graph-network"))
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check that it works")
    args = parser.parse_args()
    recipe = {
        "algorithm": "ppo",
        "reward": "expected-blocking",
        "mask": "feasible",
        "environments": 16,
        "group": 8,
        "steps": 8 if args.quick else 256,
        "minibatches": 8,
        "gamma": 0.99,
        "gae_lambda": 0.99,
        "learning_rate": 0.01,
        "decay_over": 1 if args.quick else 500_000,
    }
    parts = {"observation": fibres, "actor": actor}
    jaxeon.train(
        "deeprmsa", "deeprmsa-nsfnet", args.out, resume=True,
        **parts, critic=critic, portable=True, **recipe,
    )  # fmt: skip
    size = {"replicas": 2, "requests": 50, "warmup": 0} if args.quick else {"requests": 20_000}
    rivals = ["ksp-ff"] if args.quick else ["ksp-ff", "ff-ksp"]
    for name in ("deeprmsa-nsfnet", "deeprmsa-cost239"):
        scenario = jaxeon.load_scenario(name)
        trained = jaxeon.load_checkpoint(args.out, jaxeon.build_network(scenario), **parts)
        policies = {"graph network": trained} | {rival: rival for rival in rivals}
        report = jaxeon.evaluate(scenario, policies, [scenario.training_load], seed=1, **size)
        for r in report.results:
            blocking = plus_minus(100 * r.blocking, 100 * r.blocking_ci, 2)
            print(f"{name}, {r.load:g} Erlang, {r.policy}: {blocking} %")


if __name__ == "__main__":
    main()
