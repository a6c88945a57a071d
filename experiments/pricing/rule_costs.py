"""The long-run cost of admission rules under a scenario's own traffic: exact, or on paired runs."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...analytic.chains.build import MARKOV_FEATURES
from ...analytic.chains.work import limited_to
from ...analytic.cost.blocking import long_run, long_run_seconds
from ...analytic.pricing.search import ROUNDING
from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...model.compiled import Model
from ...model.methods import declare
from ...model.stability import Overloaded
from ...sim.long_runs import LONG_RUNS, LongRuns, Losses, laid_out, losses_of, run_rng
from ...stats.estimates import Estimate, clipped
from .effort import Effort
from .figures import Figure, ratio_estimate
from .price_list import by_class

EXACT_SEARCH = declare("the search of rules by their exact costs", MARKOV_FEATURES)
SIMULATED_SEARCH = declare("the search of rules by paired simulation", LONG_RUNS.supports)

#: The shares of the time for the search, and for measuring its winners.
_SEARCH_SHARE, _MEASURE_SHARE = 0.5, 0.3
#: With fewer exact trials than this, a simulated search gets further.
_FEWEST_EXACT_TRIALS = 20
#: Seconds to compile a rule and lay it out: a fixed part, and one for each class.
_SECONDS_PER_RULE, _SECONDS_PER_CLASS = 2e-3, 3e-4
#: A simulated search is planned for so many rules, each on the same runs.
_SIMULATED_TRIALS, _SEARCH_RUNS = 100, 16
#: The requests that the search keeps, at 32 bytes each.
_MOST_KEPT = 8_000_000
#: Unless the user gives a time, fresh runs end once each cost rate is known to this share.
_PRECISE = 0.005
#: What each stream of random numbers is for.
_SEARCH, _FRESH = range(2)


@dataclass(frozen=True)
class Measured:
    """What one rule does in the long run."""

    cost_rate: float | Estimate
    blocking: Mapping[str, Figure]
    saving: Figure  #: as a share of the baseline's cost rate; None without one


class RuleCosts(Protocol):
    """A way to cost rules."""

    trials: int  #: how many rules a search can afford
    runs: int | None  #: the fresh runs of `measure`; None if it is exact
    caveat: str  #: a warning about its figures, or empty

    def trial(self, model: Model) -> Floats:
        """Return a rule's cost rate in each run of the search; infinite if it has none."""

    def measure(self, models: Mapping[str, Model]) -> dict[str, Measured]:
        """Return figures that the search has not biased. One rule may be the ``"baseline"``."""


def measure_exactly(models: Mapping[str, Model]) -> dict[str, Measured]:
    """Return the exact figures of some rules."""
    steady = {name: long_run(model) for name, model in models.items()}
    before = steady["baseline"].cost_rate if "baseline" in steady else None
    return {
        name: Measured(
            each.cost_rate,
            by_class(models[name].names, each.blocking),
            None if before is None else _saving(before, each.cost_rate),
        )
        for name, each in steady.items()
    }


def _saving(before: float, after: float) -> float:
    return 0.0 if abs(after - before) <= ROUNDING * before or not before else 1 - after / before


def _set_up_seconds(model: Model) -> float:
    return _SECONDS_PER_RULE + _SECONDS_PER_CLASS * len(model.names)


class ExactCosts:
    """Costs from the steady state of each rule's Markov chain."""

    runs: int | None = None
    caveat = ""

    def __init__(self, restricted: Model, effort: Effort) -> None:
        """`restricted` has a reservation, so that no shortcut makes a trial seem quick."""
        with limited_to(_SEARCH_SHARE * effort.seconds / _FEWEST_EXACT_TRIALS):
            self.seconds_per_trial = long_run_seconds(restricted) + _set_up_seconds(restricted)
        self.trials = int(_SEARCH_SHARE * effort.seconds / self.seconds_per_trial)
        if self.trials < _FEWEST_EXACT_TRIALS:
            raise OutOfReach(f"each rule's exact cost would take {self.seconds_per_trial:.2g} s")

    def trial(self, model: Model) -> Floats:
        try:
            return np.array([long_run(model).cost_rate])
        except Overloaded:
            return np.array([math.inf])

    def measure(self, models: Mapping[str, Model]) -> dict[str, Measured]:
        return measure_exactly(models)


class SimulatedCosts:
    """Costs from runs whose requests are the same under every rule."""

    def __init__(self, model: Model, effort: Effort, pool: Executor) -> None:
        self._model, self._effort, self._pool = model, effort, pool
        allowed = _SEARCH_SHARE * effort.seconds
        self._runs = runs = LongRuns(model, allowed / (_SIMULATED_TRIALS * _SEARCH_RUNS))
        count = int(np.clip(_MOST_KEPT // runs.requests, 2, _SEARCH_RUNS))
        self._kept = list(
            pool.map(lambda n: runs.draw(run_rng(effort.seed, _SEARCH, n)), range(count))
        )
        self._run_seconds = runs.requests * runs.request_seconds
        self.trials = max(int(allowed / (count * self._run_seconds + _set_up_seconds(model))), 8)
        self.runs: int | None = None
        self.caveat = runs.caveat

    def trial(self, model: Model) -> Floats:
        system, _ = laid_out(model)
        try:
            losses = list(self._pool.map(lambda run: losses_of(model, system, run), self._kept))
        except Overloaded:
            return np.full(len(self._kept), math.inf)
        return np.array([each.cost_rate for each in losses])

    def measure(self, models: Mapping[str, Model]) -> dict[str, Measured]:
        systems = {name: laid_out(model)[0] for name, model in models.items()}

        def fresh(index: int) -> tuple[dict[str, Losses], float]:
            run = self._runs.draw(run_rng(self._effort.seed, _FRESH, index))
            losses = {name: losses_of(models[name], each, run) for name, each in systems.items()}
            return losses, self._run_seconds * (len(models) + 1)

        runs = self._effort.repeat(
            "Measuring the best rules", fresh, _MEASURE_SHARE, self._are_precise
        )
        self.runs = len(runs)
        measured = {name: self._measured(name, runs) for name in models}
        if "baseline" in models and models["baseline"].has_product_form:
            with suppress(OutOfReach):
                return self._anchored(measured, models["baseline"])
        return measured

    def _are_precise(self, runs: list[dict[str, Losses]]) -> bool:
        rates = [self._cost_rate(_cost_rates(name, runs)) for name in runs[0]]
        return all(rate.high - rate.value <= _PRECISE * rate.value for rate in rates)

    def _cost_rate(self, by_run: Floats) -> Estimate:
        unseen = self._runs.largest_cost / self._runs.length
        return clipped(ratio_estimate(by_run, np.ones(len(by_run)), unseen), 0, math.inf)

    def _measured(self, name: str, runs: list[dict[str, Losses]]) -> Measured:
        lost, requests = np.transpose([(r[name].lost, r[name].requests) for r in runs], (1, 2, 0))
        blocking = [
            clipped(ratio_estimate(*each, 1), 0, 1) for each in zip(lost, requests, strict=True)
        ]
        saving: Figure = None
        if "baseline" in runs[0]:
            before, after = _cost_rates("baseline", runs), _cost_rates(name, runs)
            unseen = self._runs.largest_cost / self._runs.length
            is_known = name == "baseline" or not before.any()
            saving = 0.0 if is_known else ratio_estimate(before - after, before, unseen)
        cost_rate = self._cost_rate(_cost_rates(name, runs))
        return Measured(cost_rate, by_class(self._model.names, blocking), saving)

    @staticmethod
    def _anchored(measured: dict[str, Measured], baseline: Model) -> dict[str, Measured]:
        """Put the baseline's exact figures in place of its simulated ones, where they are quick.

        The other cost rates then follow from it and their savings, so that the three agree.
        """
        if long_run_seconds(baseline) > 1 or not float(measured["baseline"].cost_rate):
            return measured
        anchored = measure_exactly({"baseline": baseline})
        before = float(anchored["baseline"].cost_rate)
        for name, each in measured.items():
            if isinstance(saving := each.saving, Estimate):
                ends = (before * (1 - x) for x in (saving.value, saving.high, saving.low))
                anchored[name] = Measured(
                    clipped(Estimate(*ends), 0, math.inf), each.blocking, saving
                )
        return anchored


def _cost_rates(name: str, runs: list[dict[str, Losses]]) -> Floats:
    return np.array([run[name].cost_rate for run in runs])
