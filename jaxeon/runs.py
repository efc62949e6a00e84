"""The training functions as users call them: each ends by drawing its run's learning curve."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec

from jaxeon.plots.learning import plot_learning
from jaxeon.slices.triggers import sqn_training
from jaxeon.support.hosts import is_main_process
from jaxeon.support.progress import showing_progress
from jaxeon.training import trainer
from jaxeon.training.metrics import Metrics

Arguments = ParamSpec("Arguments")
Rows = list[dict[str, float]]


def _drawing(metric: str, run: Callable[Arguments, Rows]) -> Callable[Arguments, Metrics]:
    @showing_progress
    @functools.wraps(run)
    def run_and_draw(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Metrics:
        rows = run(*args, **kwargs)
        if is_main_process():
            out = Path(inspect.signature(run).bind(*args, **kwargs).arguments["out"])
            plot_learning({out.resolve().name: rows}, metric, out / "learning_curve.png")
        return Metrics(rows)

    return run_and_draw


train = _drawing("blocking", trainer.train)
train_sqn = _drawing("reward", sqn_training.train_sqn)
