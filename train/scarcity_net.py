"""Train scarcity-net on NSFNET and COST239 at once. An interrupted run is resumed."""

import argparse
from pathlib import Path

import jaxeon


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/scarcity-net"))
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check that it works")
    args = parser.parse_args()
    first, second = (
        jaxeon.load_scenario(name, k=12, path_order="resources")
        for name in ("deeprmsa-nsfnet", "deeprmsa-cost239")
    )
    small = {"requests": 1, "steps": 8, "holding_times": False} if args.quick else {}
    rows = jaxeon.train("scarcity-net", first, args.out, also=[second], resume=True, **small)
    print(f"{args.out}: {rows[-1]['requests']:,} requests")


if __name__ == "__main__":
    main()
