"""Train Mask RSA on both Japanese networks. An interrupted run goes on from its checkpoint."""

import argparse
from pathlib import Path

import jaxeon


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("runs/mask-rsa"))
    parser.add_argument("--quick", action="store_true", help="a tiny run, to check that it works")
    args = parser.parse_args()
    small = {"requests": 1, "steps": 8} if args.quick else {}
    for scenario in ("mask-jpn25", "mask-jpn48")[: 1 if args.quick else 2]:
        rows = jaxeon.train("mask-rsa", scenario, args.out / scenario, resume=True, **small)
        print(f"{args.out / scenario}: {rows[-1]['requests']:,} requests")


if __name__ == "__main__":
    main()
