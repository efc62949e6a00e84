"""The compiled functions with which one device runs a group of replicas."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import SingleDeviceSharding

from jaxeon.eval import signals
from jaxeon.eval.metrics import METRICS
from jaxeon.eval.programs import compiled
from jaxeon.network import Network
from jaxeon.simulator import Outcome, Policy, State, time_left
from jaxeon.simulator.env import upcoming
from jaxeon.simulator.rollout import replica_key, serve_with
from jaxeon.support.loops import native, total
from jaxeon.support.memory import needed_bytes
from jaxeon.support.modes import in_32_bits


def _start(
    batched: bool, network: Network, policy: Policy, seed: Array, load: Array, replica: Array
) -> State:
    return policy.start(network, replica_key(seed, replica), load, batched)


def _record(network: Network, before: State, after: State, outcome: Outcome) -> tuple[Any, ...]:
    moves = after.roster and (after.roster.moves.moved >= 0).sum()
    rate = outcome.route.rate if network.scenario.physical else None
    return outcome.route.hops, outcome.slots, rate, moves


@in_32_bits
def run_block(
    length: int,
    metrics: tuple[str, ...],
    network: Network,
    policy: Policy,
    count: Array,
    state: State,
) -> tuple[State, dict[str, Array]]:
    """One replica's next `count` requests, of at most `length`, and the sums over them."""
    waiting, following = state.request, upcoming(network, state.stream, length)
    state, (hops, slots, rates, moves) = serve_with(
        network, policy, state, following, count, _record
    )
    real = jnp.arange(length) < count
    served = jax.tree.map(lambda *x: jnp.where(real, jnp.append(*x)[:-1], 0), waiting, following)
    hops, slots, size, duration = map(jnp.float32, (hops, slots, served.size, served.duration))
    totals = {
        "accepted": (hops > 0).sum(),
        "hops": total(hops),
        "offered": total(size),
        "refused": total(jnp.where(hops > 0, 0, size)),
        "slot_ticks": total(hops * slots * duration),
        "ticks": total(jnp.float32(jnp.where(real, following.gap, 0))),
    }
    if moves is not None:
        totals["moves"] = moves.sum()
    if rates is not None:
        totals |= signals.totals(network, hops > 0, rates, size, duration)
    totals |= {name: count * METRICS[name](network, state.used) for name in metrics}
    # Drawn anew, so that the block's random bits are never made for a policy that reads none.
    noise = upcoming(network, state.stream.skip(count - 1), 1).noise[0]
    request = state.request._replace(noise=noise)
    return state._replace(request=request, stream=state.stream.skip(count)), totals


def _backlog(network: Network, state: State) -> Array:
    """The slot-ticks that live lightpaths have still to use."""
    return (time_left if state.batched else native(time_left))(network, state).sum(
        dtype=jnp.float32
    )


def _compile(
    function: Callable[..., Any],
    lanes: int,
    identity: object,
    *arguments: Any,
    donate: bool = False,
) -> Any:
    """Compile for one replica, or with `lanes` for a batch of them in the last argument."""
    last = len(arguments) - 1
    if lanes:
        function = jax.vmap(function, (None,) * last + (0,))
    return compiled(function, arguments, identity, donate_argnums=(last,) if donate else ())


class Worker:
    """The functions and constants of one device. With an `identity`, they are kept on disk."""

    def __init__(
        self,
        device: Any,
        network: Network,
        policy: Policy,
        lanes: int,
        block: Callable[..., Any],
        identity: object = None,
    ) -> None:
        def named(part: str) -> object:
            return identity and (part, lanes, identity)

        self.constants = constants = jax.device_put((network, policy), device)
        self.start: Any = partial(_start, lanes > 0)
        self.block: Any = block
        self.backlog: Any = _backlog
        if policy.compiled:
            replicas = np.zeros((lanes,) if lanes else (), np.int32)
            first = np.uint32(0), np.float32(1), replicas
            self.start = _compile(self.start, lanes, named("start"), *constants, *first)
            place = SingleDeviceSharding(device)
            state = jax.tree.map(
                lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=place),
                self.start.out_info,
            )
            block = block if lanes else native(block)
            self.block = _compile(
                block, lanes, named("block"), *constants, np.int32(0), state, donate=True
            )
            self.backlog = _compile(_backlog, lanes, named("backlog"), constants[0], state)

    def bytes_needed(self) -> int:
        """What it takes to run one group of replicas."""
        return max(map(needed_bytes, (self.start, self.block, self.backlog)))


def _whole_replica(
    block: Callable[..., Any], length: int, network: Network, policy: Policy, settings: Array
) -> tuple[Array, dict[str, Array], Array]:
    """The backlog after the warm-up, the sums over the requests, and the backlog after those."""
    seed, load, *counts = settings
    replica, warmup, requests = (count.astype(jnp.int32) for count in counts)
    state = _start(False, network, policy, seed, lax.bitcast_convert_type(load, "f"), replica)
    advance = jax.jit(partial(native(block), network, policy))  # so that it is traced once

    def next_block(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        left, state = carry[:2]  # of the warm-up, and -1 once the requests are served too
        count = jnp.where(left > 0, jnp.minimum(left, length), requests)
        backlog = lax.cond(left > 0, lambda: jnp.float32(0), lambda: _backlog(network, state))
        return jnp.where(left > 0, left - count, -1), *advance(count, state), backlog

    sums = jax.tree.map(jnp.zeros_like, advance.eval_shape(requests, state)[1])
    start = warmup, state, sums, jnp.float32(0)
    _, state, sums, backlog = lax.while_loop(lambda carry: carry[0] >= 0, next_block, start)
    return backlog, sums, _backlog(network, state)


class ShortWorker:
    """For a CPU, and requests that fit in one block: a replica is a single call from Python."""

    def __init__(
        self,
        network: Network,
        policy: Policy,
        block: Callable[..., Any],
        length: int,
        identity: object = None,
    ) -> None:
        self._constants = jax.device_put((network, policy), jax.local_devices()[0])
        whole = in_32_bits(partial(_whole_replica, block, length))
        arguments = *self._constants, np.zeros(5, np.uint32)
        self._whole = compiled(whole, arguments, identity and ("whole", identity))

    def bytes_needed(self) -> int:
        """What it takes to run one replica."""
        return needed_bytes(self._whole)

    def run(self, seed: int, load: float, *counts: int) -> dict[str, np.ndarray]:
        """One replica's totals. `counts` are its number, its warm-up and its requests."""
        settings = np.array([seed, np.float32(load).view(np.uint32), *counts], np.uint32)
        before, sums, after = self._whole(*self._constants, settings)
        totals = {name: np.asarray(value, np.float64)[None] for name, value in sums.items()}
        totals["slot_ticks"] = np.asarray(before) + totals["slot_ticks"] - np.asarray(after)
        return totals
