"""A training loop of one's own on `jaxeon.make_env`: REINFORCE, compiled whole."""

import argparse
from typing import Any

import jax
import jax.numpy as jnp
import optax
from flax import nnx
from jax import Array

import jaxeon
from jaxeon import Network, Outcome, State

ENVIRONMENTS, STEPS = 64, 16


def thrift(network: Network, before: State, after: State, outcome: Outcome) -> Array:
    """Minus the spectrum that a request takes, so that no discounting is needed."""
    return -outcome.slots * outcome.route.hops / 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check that it works")
    quick = parser.parse_args().quick
    env = jaxeon.make_env("deeprmsa-nsfnet", action="path", reward=thrift, warmup=1000)
    rngs, (features,) = nnx.Rngs(0), env.observation_shape
    layers = nnx.Linear(features, 64, rngs=rngs), nnx.Linear(64, env.num_actions, rngs=rngs)
    graph, weights = nnx.split(nnx.Sequential(layers[0], nnx.relu, layers[1]))
    optimizer = optax.adam(3e-3)

    def log_policy(weights: Any, seen: Any) -> Array:
        logits = nnx.merge(graph, weights)(seen.observation)
        return jax.nn.log_softmax(jnp.where(seen.action_mask, logits, -1e9))

    @jax.jit
    def update(weights: Any, moments: Any, running: Any, key: Array) -> tuple[Any, ...]:
        def step(running: Any, key: Array) -> tuple[Any, Any]:
            state, seen = running
            action = jax.random.categorical(key, log_policy(weights, seen))
            state, after = jax.vmap(env.step)(state, action)
            return (state, after), (seen, action, after)

        running, (seen, action, after) = jax.lax.scan(step, running, jax.random.split(key, STEPS))

        def loss(weights: Any) -> Array:
            chosen = jnp.take_along_axis(log_policy(weights, seen), action[..., None], -1)[..., 0]
            return -(chosen * (after.reward - after.reward.mean())).mean()

        changes, moments = optimizer.update(jax.grad(loss)(weights), moments)
        return optax.apply_updates(weights, changes), moments, running, 1 - after.accepted.mean()

    running = jax.jit(jax.vmap(env.reset))(jax.random.split(rngs(), ENVIRONMENTS))
    moments, updates = optimizer.init(weights), 2 if quick else 100
    for part in range(1, 11):
        blocking = 0.0
        for _ in range(updates):
            weights, moments, running, blocked = update(weights, moments, running, rngs())
            blocking += blocked / updates
        print(f"{part * updates * ENVIRONMENTS * STEPS:9,} requests: {blocking:.2%} blocked")


if __name__ == "__main__":
    main()
