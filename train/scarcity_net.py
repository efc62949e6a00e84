"""Train scarcity-net on NSFNET and COST239, with four kinds of traffic. It resumes if interrupted.

It never sees USNET or JPN48. DeepRMSA's settings are trained with shared spectrum at half the load:
a decision then plays out over half as many requests, so its effect is easier to tell from chance.
"""

import argparse
from pathlib import Path
from typing import Any

import jaxeon

SETTINGS: dict[str, dict[str, Any]] = {
    "deeprmsa-nsfnet": {"spectrum": "shared", "training_load": 125},
    "deeprmsa-cost239": {"spectrum": "shared", "training_load": 295},
    "ptrnet40-cost239": {"training_load": 505},
    "ptrnet80-nsfnet": {"training_load": 300},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/scarcity-net"))
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check that it works")
    args = parser.parse_args()
    first, *also = (
        jaxeon.load_scenario(name, k=12, path_order="resources", **changes)
        for name, changes in list(SETTINGS.items())[: 1 if args.quick else None]
    )
    small: dict[str, Any] = {"requests": 1, "steps": 8} if args.quick else {}
    rows = jaxeon.train(
        "scarcity-net", first, args.out, also=also, pricing="lifetime", resume=True, **small
    )
    print(f"{args.out}: {rows[-1]['requests']:,} requests")


if __name__ == "__main__":
    main()
