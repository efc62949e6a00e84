"""`tune`: a search, and then a check of its answer on other traffic."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxeon.errors import InputError, check_integer, check_seed, unknown_name, warn_caller
from jaxeon.eval.studies.fingerprints import fingerprint, is_built_in, traced_digest
from jaxeon.files.output import check_writable
from jaxeon.network import Network, build_network
from jaxeon.policies import HEURISTICS
from jaxeon.policies.settings import written
from jaxeon.registry import Heuristic, heuristic_of
from jaxeon.scenario import Scenario, load_scenario
from jaxeon.scenario.builtin import DEFAULT_SCENARIO
from jaxeon.scenario.model import check_load
from jaxeon.simulator import Policy
from jaxeon.simulator.rollout import EVALUATION, TRAINING
from jaxeon.support.modes import on_accelerator
from jaxeon.support.progress import showing_progress
from jaxeon.support.statistics import mean_interval
from jaxeon.tuning.budget import Budget, divided
from jaxeon.tuning.objectives import Episodes, Incremental, Objective, SteadyState
from jaxeon.tuning.parameters import Ranges, parameters_of, starting_values
from jaxeon.tuning.result import Check, Generation, Tuned
from jaxeon.tuning.resuming import resumed
from jaxeon.tuning.search import Search
from jaxeon.tuning.trials import Traffic, Trials

ScenarioSource = str | Path | Scenario

DEFAULT_REQUESTS = 5_000_000
_FIRST_REPLICA = 2**31  # of a search, beyond any that an agent trains on


@showing_progress
def tune(
    policy: str | Callable[..., Any],
    scenarios: ScenarioSource | Sequence[ScenarioSource] = DEFAULT_SCENARIO,
    loads: float | Sequence[float] | None = None,
    *,
    parameters: Ranges | None = None,
    requests: int = DEFAULT_REQUESTS,
    incremental: int | None = None,
    moves: int = 0,
    seed: int = 0,
    batched: bool | None = None,
    progress: Any = None,
    out: str | Path | None = None,
    resume: bool = False,
) -> Tuned:
    """Search for the settings with which a heuristic blocks least, and check them on new traffic.

    Args:
        policy: A heuristic's name, `file.py:function` or a function. Settings that follow the name
            are where the search starts, or stay as they are if they are not searched.
        scenarios: One or several, as `load_scenario` takes them. Their mean blocking is lowered.
        loads: In Erlang: one for all, or one for each scenario, or several for one scenario. By
            default each scenario's training load.
        parameters: The range of each setting to search, such as `{"edge": (0, 1)}`. None stands for
            a built-in heuristic's own range. By default, all that have one.
        requests: The most that the search simulates, over all candidates and with their warm-up.
        incremental: Offer so many requests that never leave to an empty network, at no load.
        moves: How many lit lightpaths a request that would be blocked may move.
        seed: Of the search. The check has the traffic that `evaluate` has with this seed.
        batched: Step a generation together under `vmap`; by default, on an accelerator.
        progress: True for a bar, or a function of the requests done, those in all, and a note.
        out: A JSON file, in which the result is saved whole after each generation.
        resume: Go on with the search in `out`, if there is one. It ends as it would have.

    Returns:
        A `Tuned`, with the answer and its check.

    Example:
        >>> tuned = jaxeon.tune("lb", loads=250, parameters={"weight": (0, 1)}, requests=40_000)
        >>> list(tuned.settings)
        ['weight']
    """
    check_integer("requests", requests, 1)
    check_seed(seed)
    check_writable("out", out)
    if resume and out is None:
        raise InputError("resume: name the file to go on with, as --json or `out`")
    heuristic = _heuristic(policy)
    ranges = parameters_of(heuristic, parameters)
    start = starting_values(heuristic, ranges)
    chosen, objectives = _objectives(scenarios, loads, incremental)
    budget = divided(int(requests), objectives)
    batched = on_accelerator() if batched is None else batched
    cases = [
        _case(heuristic._replace(given=start), *both, moves, batched)
        for both in zip(chosen, objectives, strict=True)
    ]
    for end in (0, 1):  # so that a value that it refuses does not end a long search
        cases[0].make({name: parameter.value(end) for name, parameter in ranges.items()})

    own = traced_digest(cases[0].network, cases[0].make({})) if heuristic.function else None
    decisive = {
        "policy": fingerprint(heuristic.name if isinstance(policy, str) else policy),
        "program": own,
        "parameters": {name: parameter[:2] for name, parameter in ranges.items()},
        "loads": None if incremental else [objective.load for objective in objectives],
        "incremental": incremental and int(incremental),
        "requests": int(requests),
        "moves": int(moves),
        "seed": int(seed),
        "scenarios": [scenario.to_dict() for scenario in chosen],
    }
    search = Search(ranges, start, budget.population, seed)
    tuned = Tuned(written(heuristic.name, start), start, start, search=decisive)
    tuned = resumed(out, tuned, search) if resume and out else tuned
    return _Run(heuristic.name, cases, budget, tuned, progress, out).complete(search)


def _heuristic(policy: Any) -> Heuristic:
    if heuristic := heuristic_of(policy):
        return heuristic
    if isinstance(policy, str) and not (is_built_in(policy) or Path(policy).exists()):
        raise unknown_name("policy", policy.partition(":")[0], HEURISTICS)
    what = policy if isinstance(policy, str | Path) else "a loaded policy"
    raise InputError(f"policy: {what} has no settings; give a heuristic's name, or a function")


def _objectives(
    scenarios: Any, loads: Any, incremental: int | None
) -> tuple[list[Scenario], list[Objective]]:
    listed = scenarios if isinstance(scenarios, list | tuple) else [scenarios]
    if not (chosen := list(map(load_scenario, listed))):
        raise InputError("give at least one scenario")
    if incremental is not None:
        check_integer("incremental", incremental, 1)
        if loads is not None:
            raise InputError("load: under incremental loading no request leaves, so there is none")
        for scenario in chosen:
            scenario.check_incremental()
        return chosen, [Incremental(int(incremental))] * len(chosen)
    loads = [s.training_load for s in chosen] if loads is None else np.ravel(loads).tolist()
    for load in loads:
        check_load("load", load)
    if len(loads) != len(chosen) and min(len(loads), len(chosen)) != 1:
        raise InputError(f"load: give one, or one for each of the {len(chosen)} scenarios")
    count = max(len(loads), len(chosen))
    loads = loads * (count // len(loads))
    return chosen * (count // len(chosen)), [SteadyState(float(load)) for load in loads]


class _Case(NamedTuple):
    """One scenario at one load."""

    network: Network
    objective: Objective
    make: Callable[[dict[str, Any]], Policy]  # from the settings that differ from the start
    trials: Trials


def _case(
    heuristic: Heuristic, scenario: Scenario, objective: Objective, moves: int, batched: bool
) -> _Case:
    maker = heuristic.maker(network := build_network(scenario))

    def make(changes: dict[str, Any]) -> Policy:
        return maker(heuristic.given | changes).moving(network, moves)

    return _Case(network, objective, make, Trials(network, objective, batched))


class _Run:
    """Completes a result, and saves it after each generation."""

    def __init__(
        self,
        name: str,
        cases: list[_Case],
        budget: Budget,
        tuned: Tuned,
        progress: Callable[[int, int, str], None] | None,
        out: str | Path | None,
    ) -> None:
        self._name, self._cases, self._budget, self._tuned = name, cases, budget, tuned
        self._progress, self._out, self._seed = progress, out, tuned.search["seed"]
        self._done, self._note = len(tuned.generations) * budget.per_generation, "compiling"
        self._lock, self._stopped = threading.Lock(), False

    def complete(self, search: Search) -> Tuned:
        """Run what is left."""
        try:
            self._served(0)
            while len(self._tuned.generations) < self._budget.generations:
                self._save(self._next_generation(search))
            if self._tuned.verdict is None:
                self._save(self._checked())
        except KeyboardInterrupt:
            raise KeyboardInterrupt(self._what_is_kept()) from None
        finally:
            self._stopped = True
        if all(len(set(generation.blocking)) == 1 for generation in self._tuned.generations):
            blocks = any(generation.blocking[0] for generation in self._tuned.generations)
            cause = "the parameters change nothing" if blocks else "raise the load or the budget"
            message = f"all candidates blocked {'alike' if blocks else 'nothing'}; {cause}"
            warn_caller(message)
        return self._tuned

    def _next_generation(self, search: Search) -> Tuned:
        earlier, budget, candidates = self._tuned.generations, self._budget, search.ask()
        first = _FIRST_REPLICA + len(earlier) * sum(episodes.count for episodes in budget.search)
        by_case = []
        for case, episodes in zip(self._cases, budget.search, strict=True):
            traffic, first = Traffic(self._seed, TRAINING, first), first + episodes.count
            by_case.append(self._blocking(case, candidates, episodes, traffic).mean(1))
        search.tell(blocking := np.mean(by_case, 0).tolist())
        generations = [*earlier, Generation(self._done, blocking, search.centre)]
        done = f"{len(generations)}/{budget.generations} generations done"
        self._note = f"{done}, the last at {100 * np.mean(blocking):.3g} %"
        settings = self._tuned.start_settings | search.answer
        policy = written(self._name, settings)
        return replace(self._tuned, policy=policy, settings=settings, generations=generations)

    def _checked(self) -> Tuned:
        """Replicas of one number share random bits, so their mean over the cases is one sample."""
        self._note, checks, samples = "checking the answer on new traffic", [], []
        for case, episodes in zip(self._cases, self._budget.check, strict=True):
            both, traffic = [self._tuned.settings, {}], Traffic(self._seed, EVALUATION, 0)
            answer, start = self._blocking(case, both, episodes, traffic)
            samples.append(rows := [answer, start, answer - start])
            load = case.objective.load if self._tuned.search["loads"] else None
            figures: list[Any] = [x for row in rows for x in mean_interval(row)]
            name = case.network.scenario.name
            checks.append(Check(name, load, episodes.count, episodes.requests, *figures))
        answer, start, differences = np.mean(samples, 0)
        difference, spread = mean_interval(differences)
        return replace(
            self._tuned,
            blocking=float(answer.mean()),
            start_blocking=float(start.mean()),
            difference=difference,
            difference_ci=spread,
            checks=checks,
        )

    def _blocking(
        self, case: _Case, settings: list[dict[str, Any]], episodes: Episodes, traffic: Traffic
    ) -> np.ndarray:
        return case.trials.blocking(list(map(case.make, settings)), episodes, traffic, self._served)

    def _served(self, requests: int) -> None:
        if self._stopped:  # a thread that is still at work after a failure or Ctrl-C
            raise KeyboardInterrupt
        with self._lock:
            self._done += requests
            if self._progress:
                self._progress(self._done, self._budget.total, self._note)

    def _save(self, tuned: Tuned) -> None:
        if self._out:
            tuned.write_json(self._out)
        self._tuned = tuned

    def _what_is_kept(self) -> str:
        count = f"{len(self._tuned.generations)} of {self._budget.generations} generations"
        if not self._tuned.generations:
            return "no generation was finished, so nothing was written"
        if self._out:
            return f"{count} are in {self._out}; to go on, run it again with --resume"
        return f"{count} gave {self._tuned.policy}; with --json FILE a search can be resumed"
