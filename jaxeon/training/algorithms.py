"""The learning rules: MFDRL-RSA's actor-critic, made synchronous, masked PPO, and evolution."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxeon.agents.agent import Agent
from jaxeon.agents.settings import Settings


class Batch(NamedTuple):
    """Experience. Every field is [environments, steps, ...]."""

    features: Array
    summary: Array
    mask: Array
    action: Array
    log_probability: Array  # of the action, when it was taken
    reward: Array
    accepted: Array


def _terms(agent: Agent, params: Any, batch: Batch) -> tuple[Array, Array, Array]:
    """For each sample: the action's log probability, the policy's entropy, and the value."""
    log_policy = jax.nn.log_softmax(agent.logits(params, batch.features, batch.mask))
    chosen = jnp.where(jnp.arange(log_policy.shape[-1]) == batch.action[..., None], log_policy, 0)
    entropy = -(jnp.exp(log_policy) * log_policy).sum(-1)
    return chosen.sum(-1), entropy, agent.value(params, batch.summary)


def _discounted(values: Array, factor: float) -> Array:
    """Σ factor^i values[..., t + i], to the end of the last axis."""
    start = jnp.zeros_like(values[..., 0])
    return lax.scan(lambda later, now: (now + factor * later,) * 2, start, values.T, reverse=True)[
        1
    ].T


def window_returns(rewards: Array, gamma: float) -> Array:
    """Equation 6: from 2 N - 1 rewards, the N-step return of each of the first N."""
    n = (rewards.shape[-1] + 1) // 2
    to_end = _discounted(jnp.pad(rewards, ((0, 0), (0, 1))), gamma)
    return to_end[:, :n] - gamma**n * to_end[:, n:]


def a3c_loss(
    params: Any, agent: Agent, settings: Settings, batch: Batch, returns: Array
) -> tuple[Array, dict[str, Array]]:
    """Equations 7 and 8, averaged over the samples.

    The advantages are centred. Returns are large beside their differences, so otherwise any lag of
    the critic reinforces whatever the actor did, and the policy collapses on to one path.
    """
    log_probability, entropy, value = _terms(agent, params, batch)
    advantage = returns - value
    policy_loss = -(log_probability * lax.stop_gradient(advantage - advantage.mean())).mean()
    metrics = {"entropy": entropy.mean(), "value_loss": (advantage**2).mean()}
    return policy_loss + metrics["value_loss"] - settings.entropy * metrics["entropy"], metrics


def advantages(rewards: Array, values: Array, gamma: float, gae_lambda: float) -> Array:
    """Generalised advantage estimates. `values` has one step more than `rewards`."""
    return _discounted(rewards + gamma * values[:, 1:] - values[:, :-1], gamma * gae_lambda)


def relative_to_group(advantage: Array, group: int) -> Array:
    """Each environment's advantage less the mean of the others on the same traffic, if any.

    Along the first axis, each `group` environments share theirs. What the traffic brought to all of
    them alike says nothing about their actions.
    """
    count, rest = len(advantage), advantage.shape[1:]
    group = min(group, count)
    padded = jnp.concatenate([advantage, jnp.zeros((-count % group, *rest))])
    totals = padded.reshape(-1, group, *rest).sum(1).repeat(group, 0)[:count]
    others = np.minimum(group, count - np.arange(count) // group * group) - 1
    return advantage - (totals - advantage) / np.maximum(others, 1).reshape(-1, *(1,) * len(rest))


def ppo_loss(
    params: Any,
    agent: Agent,
    settings: Settings,
    batch: Batch,
    advantage: Array,
    returns: Array,
    counts: Array | bool = True,
) -> tuple[Array, dict[str, Array]]:
    """The clipped surrogate, the critic's squared error and the entropy bonus."""
    log_probability, entropy, value = _terms(agent, params, batch)
    ratio = jnp.exp(log_probability - batch.log_probability)
    gain = jnp.minimum(
        ratio * advantage, ratio.clip(1 - settings.clip, 1 + settings.clip) * advantage
    )
    per_sample = {
        "entropy": entropy,
        "value_loss": (returns - value) ** 2,
        "ratio_change": abs(ratio - 1),
    }
    counts = jnp.broadcast_to(counts, ratio.shape)
    metrics = {name: values.mean(where=counts) for name, values in per_sample.items()}
    loss = -gain.mean(where=counts) + metrics["value_loss"] - settings.entropy * metrics["entropy"]
    return loss, metrics


def gradient_step(
    optimizer: optax.GradientTransformation, loss: Any, params: Any, moments: Any, *arguments: Any
) -> tuple[tuple[Any, Any], dict[str, Array]]:
    """One step down `loss(params, *arguments)`, which returns the loss and metrics."""
    gradients, metrics = jax.grad(loss, has_aux=True)(params, *arguments)
    return _descend(optimizer, params, moments, gradients), metrics


def _descend(
    optimizer: optax.GradientTransformation, params: Any, moments: Any, gradients: Any
) -> tuple[Any, Any]:
    changes, moments = optimizer.update(gradients, moments)
    return optax.apply_updates(params, changes), moments


def ppo_update(
    agent: Agent,
    settings: Settings,
    optimizer: optax.GradientTransformation,
    learned: tuple[Any, Any],
    batch: Batch,
    last_summary: Array,
    key: Array,
    ended: Array | bool = False,
) -> tuple[tuple[Any, Any], dict[str, Array]]:
    """Passes over the batch in minibatches, each some steps of every environment.

    If the episodes have `ended` with the batch, nothing more is to be earned after it.
    """
    values = agent.value(learned[0], jnp.concatenate([batch.summary, last_summary[:, None]], 1))
    values = values.at[:, -1].set(jnp.where(ended, 0, values[:, -1]))
    advantage = advantages(batch.reward, values, settings.gamma, settings.gae_lambda)
    returns = advantage + values[:, :-1]
    by_environment = advantage.reshape(settings.environments, -1)  # each has every scenario's
    advantage = relative_to_group(by_environment, settings.group).reshape(advantage.shape)
    advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)

    steps, parts = settings.steps, min(settings.minibatches, settings.steps)
    keys = jax.random.split(key, settings.epochs)
    orders = jax.vmap(lambda key: jax.random.permutation(key, steps))(keys)
    orders = jnp.pad(orders, ((0, 0), (0, -steps % parts)), constant_values=-1)
    orders = orders.reshape(settings.epochs, -1, parts).swapaxes(1, 2)  # spreads the padding

    def learn(learned: tuple[Any, Any], chosen: Array) -> tuple[tuple[Any, Any], dict[str, Array]]:
        samples = jax.tree.map(lambda x: x[:, chosen], (batch, advantage, returns))
        return gradient_step(optimizer, ppo_loss, *learned, agent, settings, *samples, chosen >= 0)

    learned, metrics = lax.scan(learn, learned, orders.reshape(settings.epochs * parts, -1))
    return learned, jax.tree.map(jnp.mean, metrics)


def direction(actor: Any, key: Array) -> Any:
    """±1 for each of an actor's weights."""
    leaves, structure = jax.tree.flatten(actor)
    keys = jax.random.split(key, len(leaves))
    signs = (jax.random.rademacher(k, x.shape, x.dtype) for k, x in zip(keys, leaves, strict=True))
    return jax.tree.unflatten(structure, signs)


def es_update(
    optimizer: optax.GradientTransformation, learned: tuple[Any, Any], earned: Array, keys: Array
) -> tuple[Any, Any]:
    """An evolution strategy's step, towards the better side of each direction that was tried.

    `earned` is [scenarios, pairs, 2], with the weights moved along the `direction` of each of
    `keys` and against it. Each scenario's differences are scaled by their own spread.
    """
    (params, moments), lead = learned, earned[..., 0] - earned[..., 1]
    lead = (lead / (jnp.sqrt((lead**2).mean(-1, keepdims=True)) + 1e-12)).ravel()
    tried = jax.vmap(direction, (None, 0))(params["actor"], keys)
    downhill = jax.tree.map(lambda signs: -jnp.tensordot(lead, signs, 1) / len(lead), tried)
    gradients = jax.tree.map(jnp.zeros_like, params) | {"actor": downhill}
    return _descend(optimizer, params, moments, gradients)
