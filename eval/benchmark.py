"""Requests a second, compile time and peak memory, each case in a fresh process with no cache."""

import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common

from jaxeon.eval import Report

# Each is `jaxeon eval --policy ksp-ff --load 250 --replicas 16`, with these flags after it.
CASES = {
    "`deeprmsa-nsfnet`": "",
    "10 × the requests": "",
    "320 slots": "--slots 320 --load 900",
    "1024 slots": "--slots 1024 --load 3000",
    "k = 50": "--k 50",
    "7 cores": "--cores 7 --load 2000",
    "24 nodes": "--topology usnet-gcnrnn --load 450",
    "48 nodes": "--topology jpn48 --load 300",
    "4,096 replicas": "--replicas 4096",
    "`cala-europe`": "--scenario cala-europe --load 3920",
    "`cala-europe`, `cala`": "--scenario cala-europe --load 3920 --policy cala",
}
# These have their own requests in each replica, as a share of the others'.
FEATURES = {
    "`gn-nsfnet`, `full`": ("--scenario gn-nsfnet --load 300", 1),
    "`gn-nsfnet`, `live`": ("--scenario gn-nsfnet --load 300 --loading live", 1 / 25),
    "`gn-nsfnet-cl`, `live`": ("--scenario gn-nsfnet-cl --load 700 --loading live", 1 / 100),
    "`deeprmsa-nsfnet`, `--moves 3`": ("--moves 3", 1 / 10),
}


def run(flags: str) -> float:
    """Run a jaxeon command. Returns its peak memory in MB."""
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    command = [sys.executable, "-m", "jaxeon", *flags.split()]
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def simulate(name: str, batched: bool, total: int, scratch: Path) -> list[str]:
    flags, share = FEATURES.get(name) or (CASES[name], 1)
    total = round(total * share)
    for flag, default in (("--policy", "ksp-ff"), ("--load", "250"), ("--replicas", "16")):
        flags += "" if flag in flags else f" {flag} {default}"
    replicas = 4096 if "4096" in flags else 16
    if batched:  # a batch's cost does not depend on how full the network is
        total, flags = (
            total // (400 if "cala" in name or "1024" in name else 50),
            f"{flags} --batched --warmup 0",
        )
    elif replicas > 16:
        flags += " --warmup 1000"
    requests = max(total * (10 if "×" in name else 1) // replicas, 1)
    memory = run(f"eval {flags} --requests {requests} --json {scratch / 'report.json'}")
    (result,) = Report.read_json(scratch / "report.json").results
    return [
        f"{common.rate([result], replicas) / 1e3:,.0f} k",
        f"{result.compile_seconds:.1f}",
        f"{memory:.0f}",
    ]


def train(requests: int, scratch: Path) -> list[str]:
    started = time.perf_counter()
    memory = run(
        f"train mfdrl --scenario mfdrl-nsfnet --requests {requests} --out {scratch / 'run'}"
    )
    whole = time.perf_counter() - started
    with open(scratch / "run" / "metrics.csv", encoding="utf-8") as file:
        first, *_, last = csv.DictReader(file)
    done, seconds = (float(last[key]) - float(first[key]) for key in ("requests", "seconds"))
    return [
        "`mfdrl`",
        f"{done / seconds / 1e3:,.0f} k",
        f"{whole - float(last['seconds']):.1f}",
        f"{memory:.0f}",
    ]


def main() -> None:
    parser = common.parser(__doc__, "benchmark")
    parts = ["native", "batched", "features", "training"]
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    total = 16_000 if args.quick else 8_000_000
    with tempfile.TemporaryDirectory() as folder:
        for part in args.only:
            if part == "training":
                rows = [train(20_000 if args.quick else 1_000_000, Path(folder))]
            else:
                names = list(FEATURES if part == "features" else CASES)[: 1 if args.quick else None]
                rows = [[n, *simulate(n, part == "batched", total, Path(folder))] for n in names]
            besides = "Start, saves and exit, s" if part == "training" else "Compile, s"
            header = [part.capitalize(), "Requests/s", besides, "Peak MB"]
            common.table(args.out / f"{part}.md", header, rows)


if __name__ == "__main__":
    main()
