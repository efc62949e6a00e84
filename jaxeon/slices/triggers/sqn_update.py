"""The replay buffer and the soft Bellman update (the paper's algorithm 4, lines 10 to 12)."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxeon.slices.settings import Learning
from jaxeon.slices.triggers.observation import FEATURES
from jaxeon.slices.triggers.sqn import advantage, initial_params, q_values

_RECENT = 2000  # the latest decisions, from which the penalty is set


class Decisions(NamedTuple):
    """States, each with the outcome of both actions on the same draws of the next requests."""

    features: Any  # float32[..., FEATURES]
    acceptance: Any  # float32[..., 2]: the mean over the draws
    following: Any  # float32[..., 2, futures, FEATURES]


class TrainState(NamedTuple):
    """`params` is the target network. As a running mean it is the steadier one, so it also acts."""

    params: dict[str, Any]
    online: Any
    optimizer: Any
    buffer: Decisions
    stored: Array  # decisions so far; the buffer holds the latest
    updates: Array


def initial_state(settings: Learning, seed: int) -> TrainState:
    """An untrained agent and an empty buffer."""
    params = initial_params(seed) | {"penalty": jnp.float32(settings.penalty)}
    shapes = [(FEATURES,), (2,), (2, settings.futures, FEATURES)]
    buffer = Decisions(*(jnp.zeros((settings.buffer, *shape), jnp.float32) for shape in shapes))
    optimizer = optax.adam(settings.learning_rate).init(params["network"])
    return TrainState(params, params["network"], optimizer, buffer, jnp.int32(0), jnp.int32(0))


def bellman_loss(
    online: Any, target: dict[str, Any], batch: Decisions, settings: Learning
) -> Array:
    """The mean squared error of Q(s, a) against r + γ α log Σ exp(Q_target(s′, ·) / α)."""
    alpha, rewards = settings.entropy, batch.acceptance - target["penalty"] * jnp.arange(2)
    soft_values = alpha * jax.nn.logsumexp(q_values(target, batch.following) / alpha, axis=-1)
    wanted = rewards + settings.discount * soft_values.mean(-1)
    return ((q_values(target | {"network": online}, batch.features) - wanted) ** 2).mean()


def _penalty(state: TrainState, share: float) -> Array:
    """The c at which the agent would have operated in that share of its recent states."""
    size = len(state.buffer.features)
    ages = jnp.arange(min(_RECENT, size))
    features = state.buffer.features[(state.stored - 1 - ages) % size]
    gains = advantage(state.params, features) + state.params["penalty"]
    return jnp.nanquantile(jnp.where(ages < state.stored, gains, jnp.nan), 1 - share)


@functools.partial(jax.jit, static_argnames="settings")
def learn(
    state: TrainState, new: Decisions, key: Array, settings: Learning
) -> tuple[TrainState, Array]:
    """Store the `new` decisions, and take a gradient step for each. Also gives the mean loss."""
    steps, size = len(new.features), settings.buffer
    places = (state.stored + jnp.arange(steps)) % size
    buffer = jax.tree.map(lambda old, rows: old.at[places].set(rows), state.buffer, new)
    held = jnp.minimum(state.stored + steps, size)
    # Taking a constant from every reward changes no decision, and keeps Q near 0.
    centre = buffer.acceptance.sum() / (2 * held)

    def step(carry: tuple, rows: Array) -> tuple[tuple, Array]:
        target, online, optimizer = carry
        batch = jax.tree.map(lambda array: array[rows], buffer)
        batch = batch._replace(acceptance=batch.acceptance - centre)
        loss, gradient = jax.value_and_grad(bellman_loss)(online, target, batch, settings)
        change, optimizer = optax.adam(settings.learning_rate).update(gradient, optimizer)
        online = optax.apply_updates(online, change)
        network = optax.incremental_update(online, target["network"], settings.target_step)
        return (target | {"network": network}, online, optimizer), loss

    rows = jax.random.randint(key, (steps, settings.batch), 0, held)
    (params, online, optimizer), losses = lax.scan(step, state[:3], rows)
    state = TrainState(params, online, optimizer, buffer, state.stored + steps, state.updates + 1)
    if not settings.penalty:
        state = state._replace(
            params=params | {"penalty": _penalty(state, settings.operation_share)}
        )
    return state, losses.mean()
