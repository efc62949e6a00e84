"""`train`: from an agent's name and a scenario to a checkpoint."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax

from jaxeon.agents.path_agent import Observation
from jaxeon.agents.rewards import REWARDS, Reward, with_foresight
from jaxeon.agents.settings import AGENTS
from jaxeon.errors import InputError, check_choice, check_seed
from jaxeon.network import build_network
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.support.settings import changed
from jaxeon.training.learner import AgentLearner
from jaxeon.training.loop import run_training, stored_run
from jaxeon.training.stored import build_agent


def _name(function: Callable[..., Any] | None) -> str | None:
    return getattr(function, "__name__", "a function") if function else None


def train(
    agent: str,
    scenario: str | Path | Scenario,
    out: str | Path,
    *,
    requests: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    also: Sequence[str | Path | Scenario] | None = None,
    observation: Observation | None = None,
    reward: str | Reward | None = None,
    progress: Callable[[int, int, str], None] | None = None,
    **settings: Any,
) -> list[dict[str, float]]:
    """Train an agent at the scenario's training load, and return the rows of `metrics.csv`.

    Args:
        agent: `deeprmsa`, `deepsf-pce`, `mfdrl`, `mfdrl-all-links`, `mask-rsa` or `scarcity-net`.
        scenario: A `Scenario`, or a name or file for `load_scenario`.
        out: The run's folder, new or empty unless `resume` is set. `load_policy` takes it.
        requests: The total over all environments, rounded up to whole updates. By default
            `decay_over`, or 5 million if that is 0.
        seed: Of the first weights, the traffic and the actions. By default 0.
        resume: Go on from the checkpoint in `out`, if there is one. What is not given is as it was.
        also: Further scenarios to train `scarcity-net` on at the same time.
        observation: For an agent that chooses a path, a function to see with in place of its own.
        reward: A name from `REWARDS`, or a function like them.
        progress: Called with the requests done, the requests in all, and the live blocking.
        settings: Changes to the agent's hyperparameters, which `docs/training.md` lists.
    """
    check_choice("agent", agent, AGENTS)
    stored = stored_run(out, resume)
    before = stored.run if stored and stored.run.get("agent") == agent else {}
    settings |= {"reward": reward} if isinstance(reward, str) else {}
    chosen = changed(AGENTS[agent], before.get("settings", {}) | settings)
    if chosen.algorithm != "ppo" and chosen.group > 1:
        raise InputError("group must be 1 unless the algorithm is ppo")
    if chosen.mask == "none" and (chosen.foresight or chosen.reward == "expected-blocking"):
        raise InputError("expected blocking needs a mask, or the agent learns to refuse everything")
    seed = before.get("seed", 0) if seed is None else seed
    check_seed(seed)
    scenarios = [load_scenario(s) for s in (scenario, *(also or before.get("also", ())))]
    if scenarios[1:] and agent != "scarcity-net":
        raise InputError("also: only scarcity-net can train on several scenarios at once")
    if requests is None:
        requests = before.get("planned") or chosen.decay_over or 5_000_000
    custom_reward = reward if callable(reward) else None
    description = {
        "agent": agent,
        "scenario": scenarios[0].to_dict(),
        "also": [further.to_dict() for further in scenarios[1:]],
        "settings": asdict(chosen),
        "observation": _name(observation),
        "reward": _name(custom_reward),
        "seed": int(seed),
        "batched": before.get("batched", jax.default_backend() != "cpu"),
    }
    networks = [build_network(each) for each in scenarios]
    built = build_agent(agent, chosen, networks[0], observation)
    earned = with_foresight(custom_reward or REWARDS[chosen.reward], chosen.foresight)
    learner = AgentLearner(built, networks, chosen, earned, seed, description["batched"])
    return run_training(learner, description, out, requests, stored, progress)
