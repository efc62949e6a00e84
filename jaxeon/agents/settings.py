"""The agents' hyperparameters, and each agent's defaults."""

from dataclasses import dataclass, replace
from typing import Any

from jaxeon.support.settings import setting

_REWARDS = (
    "acceptance",
    "fragmentation",
    "fragmentation-all-links",
    "entropy",
    "expected-blocking",
)


@dataclass(frozen=True)
class Settings:
    """The defaults are MFDRL-RSA's where the paper gives one."""

    algorithm: str = setting("a3c", "the learning rule", choices=("a3c", "ppo", "es"))
    reward: str = setting("fragmentation", "what a request earns", choices=_REWARDS)
    foresight: float = setting(0.0, "the share of that which is `expected-blocking` instead", 0, 1)
    mask: str = setting("none", "the actions allowed", choices=("none", "feasible", "boundary"))
    environments: int = setting(8, "simulated side by side, over all devices", 1, 65_536)
    steps: int = setting(200, "requests per environment in an update: the paper's N", 1, 65_536)
    warmup: int = setting(0, "requests that ksp-ff first serves in each environment", 0, 2**30)
    gamma: float = setting(0.95, "the discount per request", 0, 1)
    learning_rate: float = setting(3e-4, "Adam's first step size", 0, 1)
    decay_over: int = setting(5_000_000, "requests over which that falls to 2 %%; 0: never")
    entropy: float = setting(0.01, "the weight of the entropy bonus")
    epsilon_decay: float = setting(1e-5, "a3c: the fall in epsilon per N requests", 0, 1)
    epsilon_min: float = setting(0.05, "a3c: the least epsilon", 0, 1)
    gae_lambda: float = setting(0.95, "ppo: the λ of advantage estimation", 0, 1)
    clip: float = setting(0.2, "ppo: the limit on the ratio's change", 0, 1)
    epochs: int = setting(1, "ppo: passes over each batch", 1, 100)
    minibatches: int = setting(4, "ppo: gradient steps in a pass", 1, 1024)
    group: int = setting(1, "ppo, es: environments on the same traffic, each other's baseline", 1)
    width: int = setting(128, "units in a hidden layer", 1, 4096)
    depth: int = setting(5, "hidden layers", 1, 32)
    candidates: int = setting(
        16,
        "scored: scarcity-net's in all; mask-rsa's per path and core, all if `feasible`",
        1,
        4096,
    )
    holding_times: bool = setting(True, "whether the agent sees holding times")
    pricing: str = setting(
        "present", "scarcity-net: the prices that it corrects", choices=("present", "lifetime")
    )
    perturbation: float = setting(0.2, "es: how far each weight is moved to try it", 1e-6, 100)
    spare_capacity: bool = setting(
        False, "whether the agent sees what lightpaths have spare; with grooming it does by default"
    )
    incremental: int = setting(
        0, "requests that never leave in an episode; 0: no episodes", 0, 2**30
    )


_PPO = Settings(
    algorithm="ppo",
    reward="expected-blocking",
    mask="boundary",
    environments=16,
    group=8,
    steps=512,
    gamma=0.995,
    gae_lambda=0.99,
    entropy=0.0,
    depth=2,
)

AGENTS = {
    "deeprmsa": Settings(reward="acceptance"),
    "deepsf-pce": Settings(reward="entropy"),
    "mfdrl": Settings(),
    "mfdrl-all-links": Settings(reward="fragmentation-all-links"),
    "mask-rsa": replace(_PPO, width=16, learning_rate=1e-2, decay_over=600_000),
    "scarcity-net": replace(
        _PPO, width=32, candidates=8, learning_rate=3e-3, entropy=0.003, decay_over=10_000_000
    ),
}

_WIDE_PATH = {
    "algorithm": "ppo",
    "mask": "feasible",
    "steps": 32,
    "minibatches": 32,
    "learning_rate": 1e-3,
}
_WIDE_CHANGES: dict[str, dict[str, Any]] = {
    "mask-rsa": {"steps": 64, "minibatches": 32, "decay_over": 2_000_000},
    "scarcity-net": {"steps": 64, "minibatches": 32},
}

WIDE = {
    name: replace(usual, environments=1024, **_WIDE_CHANGES.get(name, _WIDE_PATH))
    for name, usual in AGENTS.items()
}
"""Each agent's recipe for 1,024 environments, from which those for other large numbers follow."""

EVOLUTION = {"group": 2, "steps": 4096, "learning_rate": 0.015, "decay_over": 12_000_000}
"""The defaults of any agent with the algorithm `es`."""

WITH_CHOICE: dict[tuple[str, str, Any], dict[str, Any]] = {
    ("mask-rsa", "mask", "feasible"): {"candidates": 4096},
    ("scarcity-net", "pricing", "lifetime"): {
        "algorithm": "es",
        "width": 4,
        "depth": 1,
        "candidates": 4,
    },
}
"""The defaults that change with one of an agent's settings."""

FIRST_RELEASE = {
    name: f"{name}-foresight" for name in ("deeprmsa", "deepsf-pce", "mfdrl", "mfdrl-all-links")
} | {"scarcity-net": "scarcity-net-present"}
"""The present names of the weights that have the agents' own in results of format 1."""

SHIPPED = (*AGENTS, *FIRST_RELEASE.values())
