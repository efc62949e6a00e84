"""Makes a small file of each kind that users store, with what jaxeon decides from it.

`files/` is what this wrote with commit 37d69bc on the path, and is never written again:

    JAX_NUM_CPU_DEVICES=1 PYTHONPATH=<a checkout of 37d69bc> python tests/released/write_files.py
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

import jaxeon
from jaxeon import slices
from jaxeon.agents.stored import load_checkpoint
from jaxeon.cli.main import main

FILES = Path(__file__).with_name("files")
LINKS = "source,target,length_km\na,b,300\nb,c,500\nc,d,200\nd,e,700\ne,a,400\nb,d,600\na,c,900\n"
SCENARIO = """\
format_version = 1
topology = "links.csv"
spectrum = "shared"
cores = 1
slots = 24
guard = 1
k = 3
path_order = "km"
demand = [25, 50, 50, 100]
formats = [{ reach_km = 600, gbps_per_slot = 50 }, { gbps_per_slot = 25 }]
holding = "gamma"
holding_shape = 3
loads = [20, 30]
training_load = 30
"""


def hops(network, state):
    """A user's observation."""
    return network.candidates(state.request).hops / 4 - state.request.holding


_PPO = {"algorithm": "ppo", "minibatches": 2}
RUNS = {
    "a3c": ("mfdrl", {}),
    "ppo": ("deeprmsa", _PPO | {"mask": "feasible"}),
    "mask-rsa": ("mask-rsa", _PPO | {"group": 2, "candidates": 4}),
    "scarcity-net": ("scarcity-net", _PPO | {"group": 2, "candidates": 4}),
    "own-observation": ("deeprmsa", {}),
    "batched": ("deeprmsa", _PPO),
}
"""For each run's folder, its agent and settings."""
OWN = {"own-observation": {"observation": hops}}
STORED, RESUMED = 512, 1024  # requests
SQN_RESUMED = 200


def decisions(name, folder):
    """What the agent in `folder` does with the trace: `path@first slot`, or `-` if it blocks."""
    scenario = jaxeon.load_scenario(FILES / "scenario.toml")
    policy = load_checkpoint(folder, jaxeon.build_network(scenario), **OWN.get(name, {}))
    made = jaxeon.replay(scenario, policy, FILES / "trace.csv").decisions
    return " ".join(f"{''.join(d.path)}@{d.first_slot}" if d.accepted else "-" for d in made)


def resume(name, folder):
    """Go on with a copy of the run, in `folder`. Returns its last row of metrics."""
    shutil.copytree(FILES / name, folder)
    more = {"requests": RESUMED, "resume": True, **OWN.get(name, {})}
    row = jaxeon.train(RUNS[name][0], FILES / "scenario.toml", folder, **more)[-1]
    return {key: value for key, value in row.items() if key != "seconds"}


def _write_inputs():
    Path("links.csv").write_text(LINKS)
    Path("scenario.toml").write_text(SCENARIO)
    random, rows = np.random.default_rng(0), ["arrival,holding,source,target,gbps"]
    for arrival in random.exponential(1, 120).cumsum():
        ends, demand = random.choice(list("abcde"), 2, replace=False), random.choice([25, 50, 100])
        rows.append(f"{arrival:.2f},{random.exponential(30):.2f},{','.join(ends)},{demand}")
    Path("trace.csv").write_text("\n".join(rows) + "\n")


def _write_run(name):
    agent, settings = RUNS[name]
    small = {"environments": 2, "steps": 64, "width": 4, "depth": 1, "learning_rate": 0.02}
    settings = small | settings | OWN.get(name, {})
    if name == "scarcity-net":
        settings["also"] = [jaxeon.load_scenario("scenario.toml", slots=16, k=2)]
    # On an accelerator the release keeps its environments in another layout.
    with mock.patch("jax.default_backend", lambda: "gpu" if name == "batched" else "cpu"):
        jaxeon.train(agent, "scenario.toml", name, requests=STORED, seed=7, **settings)
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / name
        row = resume(name, copy)
        return {"decisions": decisions(name, name), "row": row, "resumed": decisions(name, copy)}


def _write():
    _write_inputs()
    expected = {name: _write_run(name) for name in RUNS}
    Path("expected.json").write_text(json.dumps(expected, indent=1) + "\n")
    for line in (
        "eval --scenario scenario.toml --policy ksp-ff scarcity --requests 500 --warmup 100 "
        "--seed 3 --metric entropy --at-blocking 0.2 --json results.json",
        "replay --scenario scenario.toml --policy ksp-ff --trace trace.csv --out decisions.csv",
    ):
        main(line.split())
    Path("reach.csv").write_text("gbps,slots,reach_km\n100,2,3000\n200,3,1500\n400,5,800\n")
    model = slices.slice_model("links.csv", "reach.csv", slots=60, k=2, demands=[100, 200, 400])
    Path("reach.csv").unlink()
    snapshot = slices.generate_snapshot(0.5, model, seed=1)
    plan = slices.defragment(snapshot, max_actions=8, iterations=200, runs=1)
    for name, stored in (("snapshot", snapshot), ("plan", plan)):
        Path(f"{name}.json").write_text(json.dumps(stored.to_dict()) + "\n")
    slices.train_sqn("sqn", model, 1, duration=700, episodes_per_update=1, buffer=16, futures=2)
    for name in (*RUNS, "sqn"):  # the events' file is named after the machine
        shutil.rmtree(f"{name}/tensorboard")
        Path(name, "learning_curve.png").unlink()


if __name__ == "__main__":
    FILES.mkdir(exist_ok=True)
    with contextlib.chdir(FILES):
        _write()
