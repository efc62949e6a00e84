"""The lightpath-reuse benchmark, and grooming under dynamic traffic.

Points that are in --out already are not run again.
"""

from typing import Any

import common

import jaxeon
from jaxeon.eval import Result
from jaxeon.support.rounding import rounded

PUBLISHED = {
    ("ksp-ff", "km"): "6,709",
    ("ksp-ff", "hops"): "7,086",
    ("ff-ksp", "km"): "6,823",
    ("ff-ksp", "hops"): "6,852",
}
LOAD = 500


def figure(result: Result, name: str, scale: float = 1) -> str:
    value, spread = result.figure(name)
    return " ± ".join(rounded(scale * value, scale * (spread or 0)))  # type: ignore[arg-type]


def benchmark(args: Any) -> None:
    size: dict[str, Any] = {"replicas": 100, "requests": 10_000, "seed": 1, "incremental": True}
    size |= {"replicas": 2, "requests": 500} if args.quick else {}
    runs = [
        (["ksp-ff", "ff-ksp"], ["km", "hops"]),
        (["groom-priced", *args.agent], ["hops"]),
    ]
    rows = []
    for number, (policies, orders) in enumerate(runs[: 1 if args.quick else None]):
        stored = {"out": args.out / f"reuse-{number}.json", "resume": True}
        vary = {"path_order": orders}
        for r in jaxeon.evaluate("reuse-nsfnet", policies, vary=vary, **size, **stored).results:
            published = PUBLISHED.get((r.policy, order := r.varied["path_order"]), "")
            figures = figure(r, "accepted"), published, figure(r, "transceivers")
            rows.append([f"`{r.policy}`", order, *figures])
    header = ["Policy", "Paths by", "Accepted", "Published", "Transceivers"]
    common.table(args.out / "reuse.md", header, rows)


def dynamic(args: Any) -> None:
    size: dict[str, Any] = {"replicas": 10, "requests": 50_000, "seed": 1, "resume": True}
    size |= {"replicas": 2, "requests": 300} if args.quick else {}
    scenario = jaxeon.load_scenario(grooming=True, demand="10,25,40")
    policies = ["ksp-ff", "groom-first", "groom-priced"][: 1 if args.quick else None]
    vary = {"lightpath_slots": [0, 3, 4, 6, 8, 12][: 1 if args.quick else None]}
    plain = jaxeon.evaluate(scenario, "ksp-ff", LOAD, grooming=False, **size | {"resume": False})
    report = jaxeon.evaluate(
        scenario, policies, LOAD, vary=vary, out=args.out / "dynamic.json", **size
    )
    rows = [["no grooming", "`ksp-ff`", common.percent(plain.results[0]), "", ""]]
    for r in report.results:
        figures = common.percent(r), figure(r, "transceivers"), figure(r, "lightpath_fill", 100)
        rows.append([r.varied["lightpath_slots"], f"`{r.policy}`", *figures])
    header = ["`lightpath_slots`", "Policy", "Blocking, %", "Transceivers", "Fill, %"]
    common.table(args.out / "dynamic.md", header, rows)


def main() -> None:
    parser = common.parser(__doc__, "grooming")
    parser.add_argument("--agent", nargs="+", default=[], help="trained runs for the benchmark")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    benchmark(args)
    dynamic(args)


if __name__ == "__main__":
    main()
