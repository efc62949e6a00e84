"""Settings that follow the hardware, and runs that are sized against memory."""

from dataclasses import replace

import jax
import pytest

import jaxeon
from jaxeon import InputError, InputWarning
from jaxeon.agents.rewards import REWARDS
from jaxeon.agents.settings import AGENTS
from jaxeon.agents.specifications import build_agent
from jaxeon.training import learner, trainer
from jaxeon.training.checkpoint import Checkpoint
from jaxeon.training.scaling import FEWEST_GRADIENT_STEPS, scaled, steps_per_update
from tests.support.jaxprs import primitives
from tests.support.networks import mesh
from tests.support.tiers import slow_except

SCENARIO = jaxeon.load_scenario(topology=mesh(1, 4, 5), slots=16, k=2, training_load=10)
TINY = {"width": 4, "depth": 1, "requests": 1}


@pytest.mark.parametrize("agent", AGENTS)
def test_any_number_of_environments_gets_about_the_recipes_gradient_steps(agent):
    def steps(settings):
        updates = settings.decay_over / (settings.environments * settings.steps)
        return updates * steps_per_update(settings)

    assert scaled(agent, {}, [SCENARIO]) == AGENTS[agent]
    for count in (1, 17, 33, 100, 1024, 5000, 65_536):
        for given in ({}, {"algorithm": "a3c", "group": 1}) if count > 32 else ({},):
            chosen = scaled(agent, {"environments": count} | given, [SCENARIO])
            least = 0.9 * steps(replace(AGENTS[agent], **given))
            assert steps(chosen) >= (least if given else max(least, FEWEST_GRADIENT_STEPS["ppo"]))
            assert chosen.warmup == (40 if count > 2 * AGENTS[agent].environments else 0)


def test_lifetime_pricing_brings_evolution_unless_another_rule_is_asked_for():
    few, many = (
        scaled("scarcity-net", {"pricing": "lifetime", "environments": n}, []) for n in (16, 1024)
    )
    assert (few.algorithm, few.group, few.steps) == (many.algorithm, many.group, many.steps)
    assert (few.algorithm, few.group, many.decay_over) == ("es", 2, 64 * few.decay_over)
    by_ppo = scaled("scarcity-net", {"pricing": "lifetime", "algorithm": "ppo"}, [])
    assert (by_ppo.steps, by_ppo.group, by_ppo.width) == (512, 8, few.width)


def test_mask_rsa_with_the_feasible_mask_may_take_every_start():
    network = jaxeon.build_network(jaxeon.load_scenario("mask-jpn25", topology="jpn12", k=2))
    state = jaxeon.reset(network, jax.random.key(0))
    agent = build_agent("mask-rsa", scaled("mask-rsa", {"mask": "feasible"}, []), network)
    assert jax.jit(lambda n, s: agent.observe(n, s).mask.sum())(network, state) == 2 * (
        321 - int(state.request.size)
    )
    assert scaled("mask-rsa", {"mask": "feasible", "candidates": 16}, []).candidates == 16


def test_what_the_user_sets_is_kept():
    given = {"environments": 2048, "mask": "none", "steps": 7, "minibatches": 2, "warmup": 0}
    chosen = scaled("mfdrl", given | {"learning_rate": 0.5, "decay_over": 9}, [SCENARIO])
    assert vars(chosen).items() >= (given | {"learning_rate": 0.5, "decay_over": 9}).items()
    assert (chosen.algorithm, chosen.reward) == ("ppo", "fragmentation")
    assert scaled("mfdrl", {"environments": 99, "epsilon_min": 0.5}, [SCENARIO]).algorithm == "a3c"


@pytest.mark.parametrize("agent", slow_except(AGENTS, "mfdrl", "mask-rsa"))
def test_a_batched_update_has_no_loop_of_unknown_length(agent):
    network = jaxeon.build_network(SCENARIO)
    settings = replace(AGENTS[agent], environments=2, steps=3, warmup=300, depth=1)
    built = build_agent(agent, settings, network)
    made = learner.AgentLearner(built, [network], settings, REWARDS[settings.reward], 0, True)
    start = jax.jit(made.init).trace()
    found = primitives(start.jaxpr) | primitives(jax.jit(made.update).trace(start.out_info).jaxpr)
    assert "scan" in found
    assert not {"while", "cond"} & found


@pytest.mark.slow
def test_on_an_accelerator_a_run_fills_it_as_far_as_memory_allows(monkeypatch, tmp_path):
    monkeypatch.setattr(trainer, "on_accelerator", lambda: True)
    with pytest.warns(InputWarning, match="only 32 gradient steps.*229,376 or more"):
        jaxeon.train("deeprmsa", SCENARIO, tmp_path / "full", **TINY)
    run = Checkpoint.read(tmp_path / "full").run
    assert (run["batched"], run["settings"]["environments"]) == (True, 1024)

    monkeypatch.setattr(learner, "available_bytes", lambda device: 12 * 10**6)
    with pytest.raises(
        InputError, match=r"1,024 environments need .* about \d+ would fit"
    ) as error:
        jaxeon.train("deeprmsa", SCENARIO, tmp_path / "small", environments=1024, steps=32, **TINY)
    with pytest.warns(InputWarning, match="gradient steps"):
        jaxeon.train("deeprmsa", SCENARIO, tmp_path / "small", steps=32, **TINY)
    fitted = Checkpoint.read(tmp_path / "small").run["settings"]["environments"]
    assert f"about {fitted} would" in str(error.value)


@pytest.mark.slow
def test_the_command_says_what_it_chose_and_a_resumed_run_keeps_it(command):
    line = "train mfdrl --slots 16 --k 2 --load 10 --out run --requests"
    status, out, err = command(
        f"{line} 1 --batched --environments 40 --width 4 --depth 1 --steps 9"
    )
    assert status == 0
    assert "devices: 1 x cpu" in out
    assert "defaults for 40 environments: algorithm ppo, mask feasible" in out
    assert "too few to learn" in err
    assert command(f"{line} 400 --resume")[0] == 0
    run = Checkpoint.read("run").run
    assert (run["batched"], run["requests"], run["settings"]["warmup"]) == (True, 720, 40)
