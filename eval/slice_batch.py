"""Play slice episodes in one `jit(vmap(...))` and one by one, and check that they end alike.

python eval/slice_batch.py [--trigger sqn] [--episodes 256] [--iterations 3000]

The episodes that go one by one always run on the CPU, so on a GPU this compares the two devices.
"""

import argparse
import time
from collections.abc import Sequence

import jax
import numpy as np

from jaxeon.slices import make_episode
from jaxeon.support.hosts import describe_devices, devices_used


def main(argv: Sequence[str] | None = None) -> None:
    """Print how many episodes differ, and exit with an error if any does."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trigger", default="sqn")
    parser.add_argument("--episodes", type=int, default=256)
    parser.add_argument("--iterations", type=int, default=3000, help="of an operation's search")
    parser.add_argument("--duration", type=float, default=5000)
    args = parser.parse_args(argv)
    size = {"search": {"iterations": args.iterations}, "duration": args.duration}
    keys = jax.random.split(jax.random.key(0), args.episodes)
    compiled = jax.jit(jax.vmap(make_episode(args.trigger, **size))).lower(keys).compile()
    started = time.perf_counter()
    together = jax.device_get(compiled(keys))
    print(describe_devices(devices_used(1)))
    print(f"batched: {time.perf_counter() - started:.1f} s", flush=True)
    with jax.default_device(cpu := jax.devices("cpu")[0]):
        play = make_episode(args.trigger, batched=False, **size)
        alone = [jax.device_get(play(key)) for key in jax.device_put(keys, cpu)]
    differing = sum(
        not all(
            np.array_equal(mine, all_[number]) for mine, all_ in zip(one, together, strict=True)
        )
        for number, one in enumerate(alone)
    )
    print(
        f"acceptance {together.acceptance.mean():.2%}, {together.operations.mean():.2f} operations"
    )
    print(f"{differing} of {args.episodes} differ in acceptance, operations or final spectrum")
    if differing:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
