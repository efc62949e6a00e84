"""Mask RSA (Shimoda and Tanaka, NTT Technical Review 2021): path and slot in one masked action.

The network is a convolution along the slots, with the same weights for every path. The mask zeroes
all but a few dozen of its K × S outputs, so only those are computed: the convolution is applied to
the windows at the allowed starts, the lowest `candidates` of them on each path and core. With the
mask `feasible`, that is by default all of them.
"""

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array

from jaxeon import spectrum
from jaxeon.agents.actions import allowed_starts, encode_slot_action, slot_action
from jaxeon.agents.agent import ActorCritic, Mlp, Specification
from jaxeon.agents.observations import slot_planes, spare_features, spare_plane, squash
from jaxeon.agents.observer import Observation
from jaxeon.agents.settings import Settings
from jaxeon.errors import check_choice
from jaxeon.network import Network
from jaxeon.policies.scarcity import occupancy
from jaxeon.simulator import Placement, State

KERNEL, PLANES = 5, 3
_WINDOW = KERNEL * 2 * PLANES


class SlotCnn(nnx.Module):
    """A convolution over the slots round a block's two ends, then 1 × 1 convolutions."""

    def __init__(self, width: int, depth: int, rngs: nnx.Rngs, pointwise: int = 8) -> None:
        self.conv = nnx.Conv(2 * PLANES, width, KERNEL, padding="VALID", rngs=rngs)
        self.pointwise = nnx.Linear(pointwise, width, use_bias=False, rngs=rngs)
        self.head = Mlp(width, width, depth - 1, 1, rngs)

    def convolve(self, windows: Array) -> Array:
        """`conv` at one position, from its flat window: [..., KERNEL × 2 × PLANES]."""
        kernel = self.conv.kernel[...]
        return windows @ kernel.reshape(-1, kernel.shape[-1]) + self.conv.bias[...]  # type: ignore[index]

    def __call__(self, features: Array) -> Array:
        windows, pointwise = features[..., :_WINDOW], features[..., _WINDOW:]
        return self.head(nnx.relu(self.convolve(windows) + self.pointwise(pointwise)))[..., 0]


def _windows(planes: Array, first: Array, width: Array) -> Array:
    """One row's planes round each block's two end slots: [starts, KERNEL × 2 × PLANES]."""
    wall = jnp.broadcast_to(jnp.array([0.0, 1.0, 1.0]), (KERNEL // 2, PLANES))  # beyond the band
    padded = jnp.concatenate([wall, planes, wall])

    def at(slot: Array) -> Array:
        ends = [jax.lax.dynamic_slice_in_dim(padded, s, KERNEL) for s in (slot, slot + width - 1)]
        return jnp.concatenate(ends, -1).ravel()

    return jax.vmap(at)(first)


def mask_rsa(settings: Settings) -> Specification:
    """The agent, with the boundary mask or with any feasible start."""
    check_choice("mask for mask-rsa", settings.mask, ("boundary", "feasible"))

    def observe(network: Network, state: State) -> Observation:
        scenario, request = network.scenario, state.request
        routes, fullness = network.candidates(request), occupancy(network, state.used)
        starts = allowed_starts(network, state, settings.mask == "boundary")
        ranks = jnp.arange(min(settings.candidates, scenario.slots))
        first = spectrum.nth(starts[:, :, None], ranks)  # [k, cores, candidates]
        allowed, first = first < spectrum.NONE, jnp.minimum(first, scenario.slots - 1)
        width = network.width(routes, request.size)
        windows = jax.vmap(jax.vmap(_windows, (0, 0, None)))(
            slot_planes(network, state), first, width
        )
        on_path = jnp.where(routes.real, fullness[routes.fibres], 0)
        per_path = (
            width / network.widest,
            routes.hops / 5,
            (routes.hops - jnp.where(routes.hops > 0, routes.hops, 1000).min()).clip(0) / 2,
            on_path.max(-1),
            (on_path**2).sum(-1),
            jnp.broadcast_to(squash(request.holding, 1) * settings.holding_times, width.shape),
        )
        path, core, _ = jnp.indices(first.shape)
        position = 4 * first / scenario.slots - 2, core / scenario.cores
        pointwise = jnp.broadcast_arrays(*position, *(x[:, None, None] for x in per_path))
        if settings.spare_capacity:
            spare = jnp.take_along_axis(spare_plane(network, state), first, -1)
            on_path = spare_features(network, state).reshape(-1, 1, 1, 4)
            pointwise += jnp.broadcast_arrays(spare, on_path[..., 1], on_path[..., 3])
        features = jnp.concatenate([windows, jnp.stack(pointwise, -1)], -1).reshape(first.size, -1)

        nothing = scenario.k * scenario.cores * scenario.slots
        actions = jnp.append(encode_slot_action(network, Placement(path, core, first)), nothing)
        mask = jnp.append(allowed, ~allowed.any())
        summary = jnp.stack(
            [fullness.mean(), fullness.max(), *((fullness**n).sum() / 8 for n in (2, 4, 8))]
        )
        return Observation(
            jnp.pad(features, ((0, 1), (0, 0))), summary, mask, slot_action(network, actions)
        )

    def model(shapes: Observation, rngs: nnx.Rngs) -> ActorCritic:
        critic = Mlp(shapes.summary.size, 32, 2, 1, rngs)
        pointwise = shapes.features.shape[-1] - _WINDOW
        return ActorCritic(SlotCnn(settings.width, settings.depth, rngs, pointwise), critic)

    return Specification(observe, model)
