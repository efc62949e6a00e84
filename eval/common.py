"""What the scripts in this folder share."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxeon.eval import Result
from jaxeon.support.rounding import plus_minus


def parser(description: str | None, name: str) -> argparse.ArgumentParser:
    """A parser with `--out` and `--quick`."""
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--out", type=Path, default=Path("results") / name, help="for the files")
    made.add_argument("--quick", action="store_true", help="a tiny run, to check that it works")
    return made


def table(path: Path, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, and save it."""
    lines = [header, ["---"] + ["---:"] * (len(header) - 1), *rows]
    text = "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    print(text, flush=True)


def percent(result: Result, quantity: str = "blocking") -> str:
    """A blocking in per cent with its interval, or its upper limit if there was none."""
    if result.blocking_upper_limit:
        return f"< {100 * result.blocking_upper_limit:.2g}"
    value, spread = (100 * (getattr(result, name) or 0) for name in (quantity, f"{quantity}_ci"))
    return plus_minus(value, spread, 2 if value >= 0.2 else 3)


def reduction(
    ours: Sequence[Result], theirs: Sequence[Result], quantity: str = "blocking"
) -> float:
    """By how many per cent the mean over the loads is lower in `ours`."""
    mine, other = (sum(getattr(r, quantity) for r in curve) for curve in (ours, theirs))
    return 100 * (1 - mine / other) if other else 0.0


def rate(results: Sequence[Result], replicas: int) -> float:
    """Requests a second, warm-up included."""
    simulated = sum(result.requests + replicas * result.warmup for result in results)
    return simulated / sum(result.run_seconds for result in results)
