"""The run loop: updates, metrics and checkpoints in a run's folder, from the start or resumed."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Protocol

import jax
import numpy as np

from jaxeon.errors import InputError, check_integer
from jaxeon.support.hosts import (
    check_agreed,
    devices_used,
    from_each_process,
    is_main_process,
    on_any_process,
)
from jaxeon.support.signals import TERMINATED, deferred_sigterm
from jaxeon.training.checkpoint import Checkpoint, differences, latest, named_arrays
from jaxeon.training.lock import LOCK_FILE, check_unclaimed, claimed
from jaxeon.training.metrics import History

CHECKPOINT_SECONDS = 5.0
CALL_SECONDS = 0.2
"""Quick updates are made together, for about so long."""

_log = logging.getLogger(__name__)


class Learner(Protocol):
    """What the loop trains. All that an update depends on, random keys too, is in the state.

    One that does not use every device says how many it does in an attribute `devices`.
    """

    requests_per_update: int
    most_updates: int  # in one call
    headline: str
    """The metric that the progress bar shows."""

    def init(self) -> Any:
        """The first state: a pytree of arrays, with the weights in a field named `params`."""

    def updates(self, state: Any, count: int) -> tuple[Any, Sequence[Mapping[str, Any]]]:
        """The state after `count` updates, and the scalar metrics of each."""


def stored_run(out: str | Path, resume: bool) -> Checkpoint | None:
    """The checkpoint to resume from, if any. A folder in use, or with anything else, is refused."""
    out = Path(out)
    if out.exists() and not out.is_dir():
        raise InputError(f"out: {out} is a file, not a folder")
    check_unclaimed(out)
    if resume and latest(out):
        checkpoint = Checkpoint.read(out)
        if "history" not in checkpoint.run or latest(out) == out:
            raise InputError(f"out: {out} is one checkpoint, not the folder of a run to resume")
        return checkpoint
    if any(entry.name != LOCK_FILE and entry.suffix != ".partial" for entry in out.glob("*")):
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
    On SIGTERM the updates in hand are finished and saved, and then `SystemExit` is raised.
    """
    check_integer("requests", requests, 1)
    out, size = Path(out), learner.requests_per_update
    done, total = stored.run["requests"] if stored else 0, -(-requests // size) * size
    # Past this, too, every process has looked at the folder before one writes to it.
    check_agreed({**description, "requests": requests, "the checkpoint to resume from": done})
    if stored and (wrong := _changes(stored.run, description)):
        raise InputError(f"cannot resume {out}: it was started with another {', '.join(wrong)}")
    if stored:
        _log.info(f"resuming {out} after {done:,} of {total:,} requests")
    history = History(stored.run["history"] if stored else [], size)
    facts = {"planned": requests, "devices": devices_used(getattr(learner, "devices", None))}

    def save() -> None:
        run = {**description, **facts, "requests": done, "history": history.rows}
        checkpoint = Checkpoint(run, named_arrays(state))
        if is_main_process():
            checkpoint.write_latest(out, done)
            history.write(out)

    with _alone_in(out, done), _saying_what_is_kept(out), deferred_sigterm() as signalled:
        state = stored.fill(learner.init()) if stored else learner.init()
        due = 0.0  # the first update is saved, so that a run can be resumed as soon as it has begun
        stopping, at_once = False, 1
        while done < total and not stopping:
            started = time.perf_counter()
            state, metrics = learner.updates(state, min(at_once, (total - done) // size))
            rows = [{name: float(value) for name, value in row.items()} for row in metrics]
            seconds = (time.perf_counter() - started) / len(rows)
            at_once = _at_once(learner, seconds)
            for values in rows:
                _check_finite(values, done)
                done += size
                history.add(done, seconds, values)
                if progress:
                    headline = history.rows[-1][learner.headline]
                    progress(done, total, f"{learner.headline} {headline:z.3%}")
            # The processes' clocks and signals differ, but they must save and stop together.
            is_due, stopping = on_any_process(time.perf_counter() > due, signalled())
            if done >= total or is_due or stopping:
                started = time.perf_counter()
                save()
                now = time.perf_counter()
                due = now + max(CHECKPOINT_SECONDS, 5 * (now - started) * (due > 0))
        if is_main_process():
            history.finish(out)
        if stopping:
            _stop(out, done, total)
    return history.rows


@contextmanager
def _saying_what_is_kept(out: Path) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        found = latest(out)
        kept = f"{found} is saved, and --resume goes on from it" if found else "nothing was saved"
        raise KeyboardInterrupt(kept) from None


@contextmanager
def _alone_in(out: Path, done: int) -> Iterator[None]:
    """The main process claims the folder for all, and all are refused if it is."""
    with ExitStack() as held:
        refusal = None
        try:
            if is_main_process():
                held.enter_context(claimed(out))
                found = latest(out)
                newer = found and found.name != f"checkpoint-{done:012d}"
                if newer and Checkpoint.read(out).run["requests"] != done:  # it may be damaged
                    refusal = f"out: another run wrote to {out} while this one was starting"
        except (InputError, OSError) as error:
            refusal = str(error)
        if refusal := from_each_process(refusal)[0]:
            raise InputError(refusal)
        yield


def _at_once(learner: Learner, seconds: float) -> int:
    """The updates of the next call. Joined processes, whose clocks differ, make one."""
    most = learner.most_updates if jax.process_count() == 1 else 1
    return max(round(CALL_SECONDS / max(seconds, CALL_SECONDS / most)), 1)


def _check_finite(values: Mapping[str, float], done: int) -> None:
    if not np.isfinite(list(values.values())).all():
        raise InputError(f"training diverged after {done:,} requests; lower the learning rate")


def _stop(out: Path, done: int, total: int) -> None:
    if is_main_process():
        print(
            f"jaxeon: stopped by SIGTERM after {done:,} of {total:,} requests, which are saved in "
            f"{out}; --resume goes on from there",
            file=sys.stderr,
        )
    on_any_process(
        True
    )  # a scheduler may kill every task once one has exited, so wait for the save
    raise SystemExit(TERMINATED)


def _changes(stored: Mapping[str, Any], description: Mapping[str, Any]) -> list[str]:
    """Looked for both ways, since a scenario leaves out what it lacks, such as a physical layer."""
    given = json.loads(json.dumps(_without_unused(description, stored)))
    before = {key: stored[key] for key in given if key in stored}
    return list(dict.fromkeys(differences(stored, given) + differences(given, before)))


def _without_unused(description: Mapping[str, Any], stored: Mapping[str, Any]) -> dict[str, Any]:
    """Without the options that are newer than the stored run and switched off."""
    kept = {}
    for key, value in description.items():
        if isinstance(value, Mapping) and isinstance(stored.get(key), Mapping):
            kept[key] = _without_unused(value, stored[key])
        elif key in stored or not (value is False or value in (None, "", (), [], {})):
            kept[key] = value
    return kept
