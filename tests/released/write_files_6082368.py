"""Makes the kinds of file that commit 6082368 added or changed, with what it decides from them.

`files-6082368/` is what this wrote with that commit on the path, and is never written again:

    JAX_NUM_CPU_DEVICES=1 PYTHONPATH=<a checkout of 6082368> python <this file>
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import jaxeon
from jaxeon.cli.main import main

FILES = Path(__file__).with_name("files-6082368")
SCENARIO = """\
format_version = 1
topology = "links.csv"
spectrum = "shared"
cores = 2
guard = 1
k = 2
path_order = "km"
demand = "100:3,200:1"
holding = "exponential"
loads = [90]
training_load = 90
failed_links = [["b", "d"]]

[physical]
loading = "live"
bands = [{ start_thz = 186.0, slots = 14 }, { start_thz = 186.2, slots = 18 }]
raman = true
crosstalk_db_per_km = -50
headroom_db = 0.2
dbm_per_slot = -2
"""
RUNS = {  # for each run's folder: its agent, its loading and its settings
    "live": ("deeprmsa", "live", {"mask": "feasible"}),
    "live-batched": ("deeprmsa", "live", {"algorithm": "ppo", "minibatches": 2, "batched": True}),
    "lifetime": ("scarcity-net", "full", {"pricing": "lifetime"}),
    "under-1-erlang": ("deeprmsa", "full", {"training_load": 0.9}),
}
STORED, RESUMED = 256, 512  # requests
STUDY = (
    "eval --scenario scenario.toml --loading full --policy ksp-ff first.py:first --replicas 3 "
    "--requests 500 --warmup 100 --seed 4 --moves 1 --vary guard=0,1 --baseline ksp-ff "
    "--json results.json"
)
FIRST = """\
import jaxeon


def first(network, state):
    return jaxeon.load_policy("sp-ff", network)(network, state)
"""


def train(name, folder, requests):
    """Begin the run, or go on with it. Returns its last row of metrics."""
    agent, loading, settings = RUNS[name]
    settings = {"environments": 2, "steps": 64, "width": 4, "depth": 1, "seed": 7} | settings
    load = settings.pop("training_load", None)
    scenario = jaxeon.load_scenario(FILES / "scenario.toml", loading=loading, training_load=load)
    row = jaxeon.train(agent, scenario, folder, requests=requests, resume=True, **settings)[-1]
    return {key: value for key, value in row.items() if key != "seconds"}


def resume(name, folder):
    """Go on with a copy of the run, in `folder`."""
    shutil.copytree(FILES / name, folder)
    return train(name, folder, RESUMED)


def _write():
    shutil.copy(FILES.with_name("files") / "links.csv", FILES)
    for name, text in (("scenario.toml", SCENARIO), ("first.py", FIRST)):
        Path(name).write_text(text)
    main(STUDY.split())
    Path("first.py").unlink()
    rows = {}
    for name in RUNS:
        train(name, name, STORED)
        shutil.rmtree(f"{name}/tensorboard")  # the events' file is named after the machine
        Path(name, "learning_curve.png").unlink()
        with tempfile.TemporaryDirectory() as scratch:
            rows[name] = resume(name, Path(scratch) / name)
    Path("expected.json").write_text(json.dumps(rows, indent=1) + "\n")


if __name__ == "__main__":
    FILES.mkdir(exist_ok=True)
    with contextlib.chdir(FILES):
        _write()
