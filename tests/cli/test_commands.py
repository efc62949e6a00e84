import csv
import json
from pathlib import Path

import pytest

from tests.support.networks import python

SMALL = "eval --load 250 --replicas 3 --requests 1000"
TRACE = "arrival,holding,source,target,gbps\n0,10,1,4,100\n1,10,1,4,25\n2,1,4,1,9000\n"


def test_eval_writes_every_output(command):
    outputs = "--json r.json --csv r.csv --plot r.pdf --map map.png --picture slots.png"
    status, out, err = command(
        f"{SMALL} --load 1 --policy ksp-ff --metric rmsf --latency --at-blocking 0.05 {outputs}"
    )
    assert (status, err) == (0, "")
    assert "< 0.1" in out  # no blocking at 1 Erlang
    assert "ksp-ff carries" in out
    report = json.loads(Path("r.json").read_text())
    assert {"scenario", "seed", "versions", "format_version"} <= set(report)
    assert {
        *("policy", "load", "requests", "blocking", "blocking_ci95", "bandwidth_blocking"),
        *("utilization", "mean_hops", "compile_seconds", "run_seconds"),
    } <= set(report["results"][0])
    rows = list(csv.DictReader(Path("r.csv").read_text().splitlines()))
    assert [float(row["blocking"]) for row in rows] == [r["blocking"] for r in report["results"]]
    assert all(Path(name).stat().st_size > 5000 for name in ("r.pdf", "map.png", "slots.png"))


def test_replay_writes_a_row_per_request(command):
    Path("trace.csv").write_text(TRACE)
    assert command("replay --policy ksp-ff --trace trace.csv --out out.csv --picture p.png")[0] == 0
    assert Path("out.csv").read_text().splitlines() == [
        "request,accepted,path,core,first_slot,slots",
        "0,1,1>2>4,0,0,5",
        "1,1,1>2>4,0,5,2",
        "2,0,,,,",
    ]
    assert Path("p.png").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evl", "did you mean eval"),
        ("eval --polcy x", "did you mean --policy"),
        ("eval --policy ksp-f", "ksp-ff"),
        ("eval --policy lb:wait=1", "did you mean weight"),
        ("eval --policy lb:weight=2", "weight must be from 0 to 1"),
        ("eval --policy ksp-ff ksp-ff", "same name"),
        ("eval --policy missing.py:f", "no file missing.py"),
        ("eval --policy runs/none", "no checkpoint"),
        ("eval --policy mask-rsa", "jaxeon train mask-rsa"),
        ("eval --scenario nsfnet", "deeprmsa-nsfnet"),
        ("eval --load -5", "load must be"),
        ("eval --load nan", "load must be"),
        ("eval --replicas 99999999", "replicas must be from 1 to"),
        ("eval --requests 0", "requests must be"),
        ("eval --seed -1", "seed must be"),
        ("eval --k two", "--k"),
        ("eval --path-order hop", "did you mean hops"),
        ("eval --fail 1 14", "no link"),
        ("eval --plot out.txt", "--plot"),
        ("eval --csv no/such/folder.csv", "--csv"),
        ("eval --processes 2", "go together"),
        (f"{SMALL} --policy ksp-ff --at-blocking 1e-6", "cannot resolve"),
    ],
)
def test_bad_flags_exit_with_2_and_a_short_message(command, line, message):
    status, out, err = command(line, "--json", "r.json")
    assert (status, out) == (2, "")
    assert message in err
    assert err.count("\n") == 1
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("3,1,1,15,50", "unknown node '15'"),
        ("3,1,2,2,50", "also the target"),
        ("3,-1,1,2,50", "holding"),
        ("3,1,1,2,0", "demand"),
        ("3,1,1,2,fast", "gbps"),
    ],
)
def test_a_bad_trace_is_refused_by_line(command, row, message):
    Path("trace.csv").write_text(TRACE + row)
    status, _, err = command("replay --trace trace.csv --out out.csv")
    assert status == 2
    assert "trace.csv, line 5" in err
    assert message in err
    assert not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 0, 0, 0 if state.request.size > 5 else 1", "line 2: TracerBoolConversionError"),
        ("return 0, 0, 0.5", "three whole numbers"),
        ("return (", "line 2: SyntaxError"),
    ],
)
def test_a_broken_policy_is_explained(command, body, message):
    Path("mine.py").write_text(f"def mine(network, state):\n    {body}\n")
    status, _, err = command(f"{SMALL} --policy mine.py:mine")
    assert status == 2
    assert message in err


@pytest.mark.slow
def test_a_users_policy_may_sort_scatter_and_multiply_matrices(command):
    Path("mine.py").write_text(
        "import jax.numpy as jnp\n"
        "from jaxeon import spectrum\n"
        "def mine(network, state):\n"
        "    request = state.request\n"
        "    starts = network.starts(state.used, network.candidates(request), request.size)\n"
        "    slots = spectrum.lowest(starts[:, 0])\n"
        "    full = jnp.zeros(5).at[jnp.arange(5)[::-1]].add(slots[::-1] == spectrum.NONE)\n"
        "    path = jnp.argsort(jnp.eye(5) @ full, stable=True)[0]\n"
        "    return path, 0, slots[path]\n"
    )
    assert command(f"{SMALL} --policy mine.py:mine ksp-ff --json r.json")[0] == 0
    mine, builtin = json.loads(Path("r.json").read_text())["results"]
    assert mine["replica_blocking"] == builtin["replica_blocking"]


@pytest.mark.slow
def test_other_processes_give_the_same_result_and_do_not_compile_again(tmp_path):
    def run(name, *flags, **environment):
        words = *SMALL.split(), "--policy", "ksp-rf", "--json", tmp_path / name, *flags
        python("-m", "jaxeon", *words, JAX_COMPILATION_CACHE_DIR=tmp_path / "cache", **environment)
        return json.loads((tmp_path / name).read_text())["results"][0]["replica_blocking"]

    first = run("a", PYTHONHASHSEED=1)
    compiled = sorted((tmp_path / "cache").iterdir())
    assert run("b", PYTHONHASHSEED=2) == first
    assert sorted((tmp_path / "cache").iterdir()) == compiled != []
    assert run("c", "--batched", JAX_NUM_CPU_DEVICES=2) == first


def test_help_loads_no_heavy_library_and_importing_changes_no_setting():
    python(
        "-c",
        "import os, sys, contextlib\n"
        "before = dict(os.environ)\n"
        "import jaxeon.cli.main as cli\n"
        "for name in ['--help', *cli.COMMANDS]:\n"
        "    with contextlib.suppress(SystemExit): cli.main([name, '--help'])\n"
        "assert not {'jax', 'scipy', 'matplotlib', 'numba'} & set(sys.modules)\n"
        "from jaxeon import *\n"
        "import jax\n"
        "assert not jax.config.jax_enable_x64\n"
        "assert os.environ.get('XLA_FLAGS') == before.get('XLA_FLAGS')\n",
    )
