"""A learner that only counts its updates."""

import jax.numpy as jnp


class Counter:
    requests_per_update, headline, devices, most_updates = 10, "count", 3, 1

    def init(self):
        return {"params": jnp.int32(0)}

    def updates(self, state, count):
        made = state["params"]
        return {"params": made + count}, [{"count": made + more} for more in range(count)]
