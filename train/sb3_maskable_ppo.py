"""Train Stable-Baselines3's MaskablePPO on a jaxeon environment, and compare it with KSP-FF.

It needs `pip install sb3-contrib`, which brings PyTorch.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

from jaxeon.files.output import write_json
from jaxeon.gym import Env, VectorEnv
from jaxeon.support.rounding import plus_minus
from jaxeon.support.statistics import mean_interval

Choose = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (observations, masks) → actions


def blocking(environments: VectorEnv, choose: Choose, seed: int) -> tuple[float, float]:
    """Mean blocking and its 95 % half-width, on the traffic of `jaxeon eval --seed SEED`."""
    observations, info = environments.reset(seed=seed, options={"replica": 0})
    while True:
        actions = choose(observations, environments.action_masks())
        observations, _, _, truncated, info = environments.step(actions)
        if truncated.all():
            return mean_interval(info["blocking"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="deeprmsa-nsfnet")
    parser.add_argument("--action", default="path", choices=["path", "path-slot"])
    parser.add_argument("--requests", type=int, default=100_000, help="requests to train on")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="a short run, to see that it works")
    parser.add_argument("--out", type=Path, default=Path("results/sb3_maskable_ppo"))
    args = parser.parse_args()
    if (args.out / "model.zip").exists():
        parser.error(f"--out: {args.out} holds a model already")
    try:
        from sb3_contrib import MaskablePPO
        from stable_baselines3.common.env_util import make_vec_env
    except ImportError:
        parser.error("this example needs `pip install sb3-contrib`")

    args.out.mkdir(parents=True, exist_ok=True)
    training = make_vec_env(lambda: Env(args.scenario, args.action), n_envs=4, seed=args.seed)
    model = MaskablePPO(
        "MlpPolicy", training, n_steps=512, batch_size=256, n_epochs=4, gamma=0.95, seed=args.seed
    )
    model.learn(2048 if args.quick else args.requests)
    model.save(args.out / "model.zip")

    def learned(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        return model.predict(observations, action_masks=masks, deterministic=True)[0]

    def ksp_ff(observations: np.ndarray, masks: np.ndarray) -> np.ndarray:
        return masks.argmax(axis=1)  # in both action spaces, the first allowed action

    testing = VectorEnv(
        10, args.scenario, args.action, episode_length=200 if args.quick else 10_000
    )
    results = []
    for name, choose in (("maskable-ppo", learned), ("ksp-ff", ksp_ff)):
        mean, half_width = blocking(testing, choose, args.seed)
        print(f"{name}: {plus_minus(100 * mean, 100 * half_width, 2)} % blocking")
        results.append({"policy": name, "blocking": mean, "blocking_ci95": half_width})
    write_json(args.out / "blocking.json", {"format_version": 1, "results": results})


if __name__ == "__main__":
    main()
