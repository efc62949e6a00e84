"""What the agent sees of the network. Its size is the same on every network."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxeon import spectrum
from jaxeon.slices.defragmentation.scoring import take_tally, tally_rmsf
from jaxeon.slices.embedding.routes import Routes
from jaxeon.slices.embedding.state import Embedding, at
from jaxeon.support.loops import native_jit

_AMOUNTS = np.array([3, 6, 12, 24])  # slots: from one small virtual link to several large ones
_USEFUL = 3  # the narrowest free run that counts as room
FEATURES = 2 * len(_AMOUNTS) + 7


@native_jit
def observe(routes: Routes, embedding: Embedding) -> Array:
    """float32[FEATURES], each roughly from -2 to 2.

    A pair's room is the slots that are free from end to end, in useful runs, on its best route.
    Its potential is the same if every link were perfectly packed. The features are the shares of
    pairs with some amounts of each, and seven measures of the whole network.
    """
    used, vlinks = embedding.used, embedding.vlinks
    free = spectrum.complement(used, routes.slots)
    spare = spectrum.count(free)

    def on_pair(pair: Array, shares: Array) -> Array:
        def on_route(route: Array, best: Array) -> Array:
            def on_link(hop: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
                link = at(routes.links, pair, route, hop)
                return carry[0] & at(free, link), jnp.minimum(carry[1], at(spare, link))

            hops, whole = at(routes.hops, pair, route), (~jnp.zeros_like(free[0]), routes.slots)
            common, potential = lax.fori_loop(0, hops, on_link, whole)
            starts = spectrum.fitting_starts(common, _USEFUL, _USEFUL)
            room = spectrum.count(starts) + (_USEFUL - 1) * spectrum.count(
                spectrum.run_ends(starts)
            )
            return jnp.maximum(best, jnp.stack([room, potential]) * (hops > 0))

        best = lax.fori_loop(0, routes.hops.shape[1], on_route, jnp.zeros(2, jnp.int32))
        return shares + (best[:, None] >= _AMOUNTS)

    pairs = (routes.hops[:, 0] > 0).sum(dtype=jnp.int32)
    room, potential = lax.fori_loop(0, pairs, on_pair, jnp.zeros((2, len(_AMOUNTS)), int)) / pairs
    tally, load = take_tally(used, routes.slots), 1 - spare / routes.slots
    splits = lax.fori_loop(
        0, vlinks, lambda row, total: total + (at(embedding.splits, row)[:, 2] > 0).sum(), 0
    )
    whole = [
        10 * (splits / jnp.maximum(vlinks, 1) - 1.4),
        10 * (load.mean() - 0.5),
        10 * (load.max() - 0.9),
        10 * ((load**4).mean() - 0.2),
        jnp.log1p(tally_rmsf(tally, routes.slots)) - 5,
        tally.counts[:, 0].mean() / 4 - 2,
        5 * (tally.counts[:, 2].mean() / routes.slots - 0.8),
    ]
    return jnp.concatenate([4 * room - 2, 6 * (potential - room) - 2, jnp.stack(whole)])
