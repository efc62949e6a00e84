"""The run loop: updates, metrics and checkpoints in a run's folder, from the start or resumed."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np
from jax.experimental import multihost_utils

from jaxeon.errors import InputError, check_integer
from jaxeon.support.hosts import check_agreed, devices_used, is_main_process
from jaxeon.training.checkpoint import Checkpoint, differences, latest, named_arrays
from jaxeon.training.metrics import History

CHECKPOINT_SECONDS = 5.0


class Learner(Protocol):
    """What the loop trains. All that an update depends on, random keys too, is in the state.

    One that does not use every device says how many it does in an attribute `devices`.
    """

    requests_per_update: int
    headline: str
    """The metric that the progress bar shows."""

    def init(self) -> Any:
        """The first state: a pytree of arrays, with the weights in a field named `params`."""

    def update(self, state: Any) -> tuple[Any, Mapping[str, Any]]:
        """The next state, and scalar metrics."""


def stored_run(out: str | Path, resume: bool) -> Checkpoint | None:
    """The checkpoint to resume from, if any. A folder with anything else in it is refused."""
    out = Path(out)
    if out.exists() and not out.is_dir():
        raise InputError(f"out: {out} is a file, not a folder")
    if resume and latest(out):
        checkpoint = Checkpoint.read(out)
        if "history" not in checkpoint.run or latest(out) == out:
            raise InputError(f"out: {out} is one checkpoint, not the folder of a run to resume")
        return checkpoint
    if any(not entry.name.endswith(".partial") for entry in out.glob("*")):
        advice = "pass --resume to go on with it, or " if latest(out) else ""
        raise InputError(f"out: {out} is not empty; {advice}choose another folder")
    return None


def run_training(
    learner: Learner,
    description: Mapping[str, Any],
    out: str | Path,
    requests: int,
    stored: Checkpoint | None,
    progress: Callable[[int, int, str], None] | None = None,
) -> list[dict[str, float]]:
    """Train until `requests` are done, rounded up to whole updates. Returns the rows of metrics.

    `description` is JSON data that decides the run: the agent, its settings, the seed and so on.
    `stored` is what `stored_run` gave; its description must be the same.
    """
    check_integer("requests", requests, 1)
    out, size = Path(out), learner.requests_per_update
    done, total = stored.run["requests"] if stored else 0, -(-requests // size) * size
    # Past this, too, every process has looked at the folder before one writes to it.
    check_agreed({**description, "requests": requests, "the checkpoint to resume from": done})
    if stored and (wrong := differences(stored.run, _without_unused(description, stored.run))):
        raise InputError(f"cannot resume {out}: it was started with another {', '.join(wrong)}")
    state = stored.fill(learner.init()) if stored else learner.init()
    history = History(stored.run["history"] if stored else [], size)
    facts = {"planned": requests, "devices": devices_used(getattr(learner, "devices", None))}

    def save() -> None:
        run = {**description, **facts, "requests": done, "history": history.rows}
        checkpoint = Checkpoint(run, named_arrays(state))
        if is_main_process():
            checkpoint.write_latest(out, done)
            history.write(out)

    due = 0.0  # the first update is saved, so that a run can be resumed as soon as it has begun
    while done < total:
        started = time.perf_counter()
        state, metrics = learner.update(state)
        values = {name: float(value) for name, value in metrics.items()}
        if not np.isfinite(list(values.values())).all():
            raise InputError(f"training diverged after {done:,} requests; lower the learning rate")
        done += size
        history.add(done, time.perf_counter() - started, values)
        if progress:
            progress(done, total, f"{learner.headline} {history.rows[-1][learner.headline]:.3%}")
        if done >= total or _agreed(time.perf_counter() > due):
            started = time.perf_counter()
            save()
            now = time.perf_counter()
            due = now + max(CHECKPOINT_SECONDS, 5 * (now - started) * (due > 0))
    if is_main_process():
        history.finish(out)
    return history.rows


def _without_unused(description: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that are newer than the stored run and switched off."""
    kept = {}
    for key, value in description.items():
        if isinstance(value, Mapping) and isinstance(stored.get(key), Mapping):
            kept[key] = _without_unused(value, stored[key])
        elif key in stored or not (value is False or value in (None, "", (), [], {})):
            kept[key] = value
    return kept


def _agreed(flag: bool) -> bool:
    """The main process's flag: the processes' clocks differ, but they must save together."""
    return flag if jax.process_count() == 1 else bool(multihost_utils.broadcast_one_to_all(flag))
