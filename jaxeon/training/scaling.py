"""Defaults that follow the number of environments, and the length of an episode.

What an agent learns depends on its gradient steps. A recipe for a few environments would get
only a handful of them from a thousand, so it gives way to one with many steps in each batch.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from jaxeon.agents.settings import AGENTS, EVOLUTION, WIDE, WITH_CHOICE, Settings
from jaxeon.errors import InputError
from jaxeon.scenario import Scenario
from jaxeon.support.settings import changed

FEWEST_GRADIENT_STEPS = {"a3c": 200, "ppo": 200, "es": 20}
_MOST_STEPS = 65_536
_FILLING = 4  # mean holding times, after which a network is all but in its steady state


def scaled(agent: str, given: Mapping[str, Any], scenarios: Sequence[Scenario]) -> Settings:
    """The agent's settings: those `given`, and for the rest the defaults that suit them."""
    settings = _by_environments(agent, given, scenarios)
    return _in_episodes(settings, given) if settings.incremental else settings


def _in_episodes(settings: Settings, given: Mapping[str, Any]) -> Settings:
    """An episode of incremental loading is a whole number of updates, and under `es` one."""
    length = settings.incremental
    if given.get("warmup"):
        raise InputError("warmup: an episode of incremental loading begins with an empty network")
    if "steps" in given:
        if length % settings.steps:
            raise InputError(f"steps must divide the {length:,} requests of an incremental episode")
        return replace(settings, warmup=0)
    usual = length if settings.algorithm == "es" else settings.steps
    divisors = [n for n in range(1, min(length, _MOST_STEPS) + 1) if length % n == 0]
    steps = min(divisors, key=lambda n: max(n / usual, usual / n))
    return replace(settings, warmup=0, steps=steps)


def _by_environments(
    agent: str, given: Mapping[str, Any], scenarios: Sequence[Scenario]
) -> Settings:
    usual, wide = AGENTS[agent], WIDE[agent]
    count, following = changed(usual, given).environments, _following(agent, given)
    if given.get("algorithm", following.get("algorithm")) == "es":
        own = changed(usual, {**EVOLUTION, **following})
        budget = own.decay_over * max(count // own.environments, 1)  # as many updates as ever
        return changed(replace(own, decay_over=budget), given)
    given = {**following, **given}
    if count <= 2 * usual.environments:
        return changed(usual, given)

    if given.keys() & {"epsilon_decay", "epsilon_min"}:  # no other rule would use them
        given = {"algorithm": usual.algorithm, **given}
    # Keep the batch of the wide recipe, as far as the steps may rise or fall for it.
    batch = wide.environments * wide.steps
    steps = min(max(batch // count, wide.steps), usual.steps)
    chosen = changed(replace(wide, steps=steps), given)
    size = count * chosen.steps
    if chosen.algorithm == "a3c":  # one gradient step an update, so as many updates as ever
        base, budget = usual, usual.decay_over * size // (usual.environments * usual.steps)
        follows: dict[str, Any] = {
            "epsilon_decay": usual.epsilon_decay * usual.environments / count
        }
    else:
        base, budget = wide, wide.decay_over * size // batch
        follows = {"minibatches": min(max(wide.minibatches * size // batch, 1), chosen.steps, 1024)}
    load = max(scenario.training_load for scenario in scenarios)
    follows |= {"steps": steps, "warmup": round(_FILLING * load)}
    follows["decay_over"] = max(usual.decay_over, budget * len(scenarios))
    return changed(replace(base, **follows), given)


def _following(agent: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults that come with the choices in `given`."""
    chosen = (d for (name, k, v), d in WITH_CHOICE.items() if name == agent and given.get(k) == v)
    return {key: value for defaults in chosen for key, value in defaults.items()}


def steps_per_update(settings: Settings) -> int:
    """The gradient steps that one batch gives."""
    if settings.algorithm != "ppo":
        return 1
    return settings.epochs * min(settings.minibatches, settings.steps)
