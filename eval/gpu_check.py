"""For a GPU's owner: check that it decides as the CPU does, and time it against the batch size.

It uses whatever JAX computes on, so without a GPU it tries the batched path on the CPU.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import common

import jaxeon
from jaxeon.eval import Report
from jaxeon.policies import HEURISTICS
from jaxeon.support.hosts import describe_devices

# These rank placements by floats, which another device may round another way. One near tie that
# falls otherwise changes the rest of its replica, so only most replicas need be the same.
BY_FLOATS = ["scarcity", "scarcity-lifetime", "scarcity-net", "deeprmsa"]


def decisions(policies: list[str], size: dict[str, int], out: Path) -> bool:
    """Whether the batched path here blocks the requests that the CPU's own path does."""
    flags = [f"--{name}={value}" for name, value in size.items()]
    command = ["-m", "jaxeon", "eval", "--load=300", *flags, "--policy", *policies]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [sys.executable, *command, "--json", file := f"{folder}/cpu.json"],
            env=os.environ | {"JAX_PLATFORMS": "cpu"},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        expected = Report.read_json(file).results
    found = jaxeon.evaluate(policies=policies, loads=[300], batched=True, **size).results
    rows = []
    for ours, theirs in zip(found, expected, strict=True):
        same = sum(
            a == b for a, b in zip(ours.replica_blocking, theirs.replica_blocking, strict=True)
        )
        verdict = (
            "same" if (same, ours.mean_hops) == (size["replicas"], theirs.mean_hops) else "WRONG"
        )
        if verdict != "same" and ours.policy in BY_FLOATS and 2 * same > size["replicas"]:
            verdict = "same but for rounding"
        rows.append(
            [f"`{ours.policy}`", common.percent(theirs), common.percent(ours), same, verdict]
        )
    header = ["Policy", "CPU, blocking %", "Batched", f"Equal replicas of {size['replicas']}", ""]
    common.table(out / "decisions.md", header, rows)
    return all(row[-1] != "WRONG" for row in rows)


def evaluation_rate(policy: str, batch: int, requests: int) -> float:
    size = {"replicas": batch, "requests": requests, "warmup": 0}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*with no warm-up")
        report = jaxeon.evaluate(policies=policy, loads=[250, 250], batched=True, **size)
    return common.rate(report.results[1:], batch)  # the first loads the kernels


def training_rate(batch: int, steps: int) -> float:
    recipe = {"algorithm": "ppo", "mask": "feasible", "steps": steps, "minibatches": steps}
    requests = max(9 * batch * steps, 21_000)  # a row of metrics has at least 10,000
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "this run has only")
        first, *_, last = jaxeon.train(
            "mfdrl", "mfdrl-nsfnet", folder, requests=requests, environments=batch, warmup=0,
            batched=True, **recipe,
        )  # fmt: skip
    return (last["requests"] - first["requests"]) / (last["seconds"] - first["seconds"])


def speed(batch: int, quick: bool) -> list[str]:
    cells = []
    for measure, *arguments in (
        (evaluation_rate, "ksp-ff", batch, 256 if quick else 2048),
        *([] if quick else [(evaluation_rate, "scarcity", batch, 512)]),
        (training_rate, batch, 4 if quick else 32),
    ):
        try:
            cells.append(f"{measure(*arguments) / 1e3:,.0f} k")
        except jaxeon.InputError as error:  # it does not fit in memory
            cells.append(str(error))
    return cells


def main() -> None:
    parser = common.parser(__doc__, "gpu-check")
    parser.add_argument("--batches", type=int, nargs="+", default=[64, 256, 1024, 4096, 16384])
    args = parser.parse_args()
    print(describe_devices(), end="\n\n")
    policies = ["ksp-ff"] if args.quick else list(dict.fromkeys([*HEURISTICS, *BY_FLOATS]))
    size = {"replicas": 8 if args.quick else 16, "requests": 500, "warmup": 700}
    agreed = decisions(policies, size, args.out)
    timed = ["`ksp-ff`"] if args.quick else ["`ksp-ff`", "`scarcity`"]
    header = ["Requests/s at a batch of", *timed, "Training `mfdrl`"]
    rows = [[f"{n:,}", *speed(n, args.quick)] for n in ([8] if args.quick else args.batches)]
    common.table(args.out / "speed.md", header, rows)
    if not agreed:
        sys.exit("this device does not decide as the CPU does: see the first table")


if __name__ == "__main__":
    main()
