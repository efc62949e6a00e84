"""The four kinds of recovery on two networks, and the best policies under shared protection.

It trains `mask-rsa` on each network. Runs and points that are in --out already are not made again.
"""

import warnings
from pathlib import Path
from typing import Any

import common

import jaxeon
from jaxeon.eval import Result
from jaxeon.support.rounding import plus_minus, rounded

LOADS = {"nsfnet": 120, "europe": 80}
KINDS = ["none", "restoration", "dedicated", "shared"]
CUTS = {"cuts_per_year": 1.9, "repair_hours": 12, "holding_hours": 720}


def availability(result: Result) -> str:
    assert result.availability is not None
    value, spread = rounded(100 * result.availability, 100 * (result.availability_ci or 0))
    return f"{value} ± {spread}" + " (too few cuts)" * (not result.availability_reliable)


def trained(scenario: jaxeon.Scenario, out: Path, quick: bool) -> Path:
    small: dict[str, Any] = {"requests": 1, "steps": 8, "width": 4} if quick else {}
    with warnings.catch_warnings(action="ignore" if quick else None):
        jaxeon.train("mask-rsa", scenario, out, resume=True, **small)
    return out


def main() -> None:
    args = common.parser(__doc__, "recovery").parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    size: dict[str, Any] = {"replicas": 10, "requests": 100_000, "seed": 1, "resume": True}
    size |= {"replicas": 2, "requests": 300, "warmup": 300} if args.quick else {}
    kinds, policies = [], []
    for topology, load in list(LOADS.items())[: 1 if args.quick else None]:
        network = jaxeon.load_scenario(topology=topology, training_load=load, **CUTS)
        shared = jaxeon.load_scenario(network, recovery="shared")
        rivals: dict[str, Any] = {name: name for name in ["ksp-ff", "scarcity", "scarcity-net"]}
        rivals = dict(list(rivals.items())[: 1 if args.quick else None])
        rivals["mask-rsa"] = trained(shared, args.out / f"mask-rsa-{topology}", args.quick)

        vary, out = {"recovery": KINDS[2 * args.quick :]}, args.out / f"kinds-{topology}.json"
        for r in jaxeon.evaluate(network, "ksp-ff", load, vary=vary, out=out, **size).results:
            share = f"{100 * (r.backup_share or 0):.1f}"
            figures = common.percent(r), availability(r), f"{100 * r.utilization:.1f}", share
            kinds.append([f"`{topology}`, {load} Erlang", f"`{r.varied['recovery']}`", *figures])

        out = args.out / f"policies-{topology}.json"
        report = jaxeon.evaluate(shared, rivals, load, baseline="ksp-ff", out=out, **size)
        changes = {
            c.policy: plus_minus(100 * c.difference, 100 * (c.difference_ci or 0), 2, "+")
            for c in report.comparisons
        }
        for r in report.results:
            figures = common.percent(r), changes.get(r.policy, ""), availability(r)
            policies.append([f"`{topology}`, {load} Erlang", f"`{r.policy}`", *figures])
    header = ["Network", "Recovery", "Blocking, %", "Availability, %", "Utilization, %"]
    common.table(args.out / "kinds.md", [*header, "Of which backups, %"], kinds)
    header = ["Network", "Policy", "Blocking, %", "Difference from `ksp-ff`", "Availability, %"]
    common.table(args.out / "policies.md", header, policies)


if __name__ == "__main__":
    main()
