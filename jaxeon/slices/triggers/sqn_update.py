"""The replay buffer and the soft Bellman update (the paper's algorithm 4, lines 10 to 12)."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxeon.slices.settings import Learning
from jaxeon.slices.triggers.sqn import Agent, advantage, initial_params, q_values

_RECENT = 2000  # the latest decisions, from which the penalty is set


class Decisions(NamedTuple):
    """States, each with the outcome of both actions on the same draws of the next requests."""

    features: Any  # [..., what the agent sees]
    acceptance: Any  # float32[..., 2]: the mean over the draws
    following: Any  # [..., 2, futures, what it sees of the network]


class TrainState(NamedTuple):
    """`params` is the target network. As a running mean it is the steadier one, so it also acts."""

    params: dict[str, Any]
    online: Any
    optimizer: Any
    buffer: Decisions
    stored: Array  # decisions so far; the buffer holds the latest
    updates: Array


def no_decisions(agent: Agent, settings: Learning, rows: int) -> Decisions:
    """Room for so many decisions."""
    seen, observed = agent.blanks()
    following = jnp.broadcast_to(observed, (2, settings.futures, *observed.shape))
    one = Decisions(seen, jnp.zeros(2, jnp.float32), following)
    return jax.tree.map(lambda blank: jnp.zeros_like(blank, shape=(rows, *blank.shape)), one)


def initial_state(agent: Agent, settings: Learning, seed: int) -> TrainState:
    """An untrained agent and an empty buffer."""
    params = initial_params(agent, seed) | {"penalty": jnp.float32(settings.penalty)}
    buffer = no_decisions(agent, settings, settings.buffer)
    optimizer = optax.adam(settings.learning_rate).init(params["network"])
    return TrainState(params, params["network"], optimizer, buffer, jnp.int32(0), jnp.int32(0))


def bellman_loss(
    online: Any, target: dict[str, Any], batch: Decisions, agent: Agent, settings: Learning
) -> Array:
    """The mean squared error of Q(s, a) against r + γ α log Σ exp(Q_target(s′, ·) / α)."""
    rewards = batch.acceptance - target["penalty"] * jnp.arange(2)
    soft_values = agent.state_value(target, batch.following, settings.entropy)
    wanted = rewards + settings.discount * soft_values.mean(-1)
    return ((q_values(agent, target | {"network": online}, batch.features) - wanted) ** 2).mean()


def _penalty(agent: Agent, state: TrainState, share: Array) -> Array:
    """The c at which the agent would have operated in that share of its recent states."""
    size = len(state.buffer.features)
    ages = jnp.arange(min(_RECENT, size))
    features = state.buffer.features[(state.stored - 1 - ages) % size]
    gains = advantage(agent, state.params, features) + state.params["penalty"]
    gains = jnp.where(ages < jnp.maximum(state.stored, 1), gains, jnp.nan)
    return jnp.nanquantile(gains, jnp.maximum(1 - share, 0))


@functools.partial(jax.jit, static_argnames=("agent", "settings", "periods"))
def learn(
    state: TrainState,
    new: Decisions,
    made: Array,
    key: Array,
    agent: Agent,
    settings: Learning,
    periods: int,
) -> tuple[TrainState, Array]:
    """Store those of the `new` decisions that were `made`, and learn. Also gives the mean loss.

    They come from `periods` of K requests. That sets the gradient steps, and the operations that
    the penalty is steered to.
    """
    size, stored = settings.buffer, state.stored + made.sum()
    numbers = state.stored + made.cumsum() - 1
    places = jnp.where(made & (numbers >= stored - size), numbers % size, size)
    buffer = jax.tree.map(
        lambda old, rows: old.at[places].set(rows, mode="drop"), state.buffer, new
    )
    held = jnp.clip(stored, 1, size)
    # Taking a constant from every reward changes no decision, and keeps Q near 0.
    centre = buffer.acceptance.sum() / (2 * held)

    def step(carry: tuple, rows: Array) -> tuple[tuple, Array]:
        target, online, optimizer = carry
        batch = jax.tree.map(lambda array: array[rows], buffer)
        batch = batch._replace(acceptance=batch.acceptance - centre)
        loss, gradient = jax.value_and_grad(bellman_loss)(online, target, batch, agent, settings)
        change, optimizer = optax.adam(settings.learning_rate).update(gradient, optimizer)
        online = optax.apply_updates(online, change)
        network = optax.incremental_update(online, target["network"], settings.target_step)
        return (target | {"network": network}, online, optimizer), loss

    rows = jax.random.randint(key, (periods, settings.batch), 0, held)
    (params, online, optimizer), losses = lax.scan(step, state[:3], rows)
    state = TrainState(params, online, optimizer, buffer, stored, state.updates + 1)
    if not settings.penalty:
        share = settings.operation_share * periods * state.updates / jnp.maximum(stored, 1)
        state = state._replace(params=params | {"penalty": _penalty(agent, state, share)})
    return state, losses.mean()
