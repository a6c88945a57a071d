"""Whether a candidate meets the targets: solved if that is quick, and otherwise simulated.

A simulation grows in stages until its verdict is sure. Work is counted in predicted seconds of one
core, never in measured ones, so that a seed reproduces a plan.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ....analytic.chains.work import limited_to
from ....common import limits
from ....common.errors import OutOfReach
from ....common.feedback import collected_warnings, progress
from ....model.compiled import Model
from ....model.stability import Overloaded
from ....sim.simulate import Simulator
from ....sim.warm_up import Unsettled
from . import stages as staging
from .candidates import Candidates
from .evaluation import SURE, Evaluation, Measurement
from .measures import BudgetChance, Measure, Reading
from .one_pass import OnePass, one_pass_for
from .question import Effort
from .stages import GROWTH, OVERHEAD_SECONDS, PLAN_SECONDS, Stages
from .targets import Criterion

#: By default an exact method is used at once if it takes no longer than this.
_QUICK_SECONDS = 0.5
#: What it takes to set up a general chain, however few its states.
_CHAIN_SECONDS = 0.03


class _Allowance(NamedTuple):
    seconds: float  #: of simulation, in all stages
    exact_seconds: float


@dataclass
class Evaluator:
    """Evaluates candidates and remembers them."""

    measures: Sequence[Measure]
    candidates: Candidates
    effort: Effort
    evaluations: dict[float, Evaluation] = field(default_factory=dict)
    seconds_spent: float = 0.0
    runs: int = 0
    #: For each measure that has been simulated, the pass that serves all capacities, if any.
    _passes: dict[Measure, OnePass | None] = field(default_factory=dict)
    #: For each measure, the most generous candidate whose queue or retries were too slow to solve.
    _too_slow: dict[Measure, float] = field(default_factory=dict)

    @cached_property
    def criteria(self) -> list[Criterion]:
        """Those of all measures, in the order of an evaluation's figures."""
        return [criterion for measure in self.measures for criterion in measure.criteria]

    def evaluate(
        self,
        index: float,
        seconds: float,
        exact_seconds: float = _QUICK_SECONDS,
        *,
        even_if_sure: bool = False,
    ) -> Evaluation:
        """Simulate a candidate until its verdict is sure, or it would pass `seconds` in all.

        It is solved instead if that takes at most `exact_seconds`.
        """
        progress("Planning", min(self.seconds_spent / PLAN_SECONDS, 0.99))
        time = _Allowance(seconds, exact_seconds)
        try:
            if (known := self.evaluations.get(index)) is None:
                known = Evaluation([self._measure(m, index, time, None) for m in self.measures])
            while worth_more := self._worth_more(known, seconds, even_if_sure=even_if_sure):
                measurements = list(known.measurements)
                for at in worth_more:
                    measurements[at] = self._measure(
                        self.measures[at], index, time, measurements[at]
                    )
                known = Evaluation(measurements)
        except Overloaded:
            known = Evaluation()
        except Unsettled:
            known = Evaluation(is_unsettled=True)
        self.evaluations[index] = known
        return known

    def can_learn_more(self, index: float) -> bool:
        """Say whether a candidate's verdict is unsure, and it may have more runs."""
        return bool(self._worth_more(self.evaluations[index], math.inf, even_if_sure=False))

    def _worth_more(self, known: Evaluation, seconds: float, *, even_if_sure: bool) -> list[int]:
        """Return the positions of the measurements that should have another stage."""
        positions = []
        for at, each in enumerate(known.measurements):
            if each.stages and staging.allows_another_stage(self.effort, each.stages, seconds):
                is_sure = known.is_sure or each.verdict.error_probability < SURE
                if not is_sure or (even_if_sure and not each.stages.is_rare_event):
                    positions.append(at)
        return positions

    def _measure(
        self, measure: Measure, index: float, time: _Allowance, known: Measurement | None
    ) -> Measurement:
        with collected_warnings(quiet=True) as warnings:
            self.seconds_spent += OVERHEAD_SECONDS
            model = self.candidates.compiled(measure.scenario(self.candidates.scenario(index)))
            measurement = self._solved_or_simulated(measure, index, model, time, known)
        return replace(measurement, warnings=warnings)

    def _solved_or_simulated(
        self,
        measure: Measure,
        index: float,
        model: Model,
        time: _Allowance,
        known: Measurement | None,
    ) -> Measurement:
        so_far = known.stages if known else None
        exact_seconds = known.exact_seconds if known else self._exact_seconds(measure, index, model)
        # A candidate that stays unsure is worth as much exact work as its next stage would take.
        worth = max(time.exact_seconds, (GROWTH - 1) * so_far.seconds if so_far else 0.0)
        if self.effort.method == "exact" or exact_seconds <= worth:
            if reading := self._solved(measure, model, exact_seconds):
                return Measurement(reading)
            exact_seconds = math.inf
        try:
            reading, stages = self._next_stage(measure, index, model, known, time.seconds)
        except OutOfReach:
            if exact_seconds < math.inf and (solved := self._solved(measure, model, exact_seconds)):
                return Measurement(solved)
            raise
        return Measurement(reading, stages, exact_seconds)

    def _next_stage(
        self,
        measure: Measure,
        index: float,
        model: Model,
        known: Measurement | None,
        seconds: float,
    ) -> tuple[Reading, Stages]:
        """Return a candidate's new reading, and its simulation so far."""
        so_far, effort = (known.stages if known else None) or Stages(), self.effort
        if known and isinstance(measure, BudgetChance):
            (chance,), (criterion,) = known.reading.figures, measure.criteria
            if staging.needs_rare_events(effort, model, so_far, chance.value, criterion.limit):
                with suppress(OutOfReach):
                    chance, stages = staging.rare_event_stage(effort, model, measure.budget, so_far)
                    self._account(Stages(), stages)
                    return Reading.of([chance], measure.criteria), stages
        if measure not in self._passes:
            self._passes[measure] = one_pass_for(measure, self.candidates, model)
        if (shared := self._passes[measure]) and shared.covers(index) and not so_far.is_rare_event:
            if (earlier := shared.stages).runs <= so_far.runs:
                self._account(earlier, shared.add_stage(effort, seconds))
            return shared.reading(measure, index, model), shared.stages
        simulator = so_far.simulator or Simulator(model, within=measure.within)
        stages = staging.next_stage(effort, simulator, so_far, seconds=seconds)
        assert stages.simulated is not None
        self._account(Stages() if so_far.is_rare_event else so_far, stages)
        return measure.simulated(model, stages.simulated), stages

    def _account(self, before: Stages, after: Stages) -> None:
        self.seconds_spent += after.seconds - before.seconds
        self.runs += after.runs - before.runs

    def _exact_seconds(self, measure: Measure, index: float, model: Model) -> float:
        if self.effort.method == "auto" and (any(model.wait) or any(model.retry)):
            # With less room more requests are pending, so the chain is larger still.
            if index > self._too_slow.get(measure, -math.inf):
                with suppress(OutOfReach), limited_to(_QUICK_SECONDS):
                    return measure.exact_seconds(model)
                self._too_slow[measure] = index
                self.seconds_spent += _QUICK_SECONDS
        elif self.effort.method != "simulate":
            with self.effort.unless_exact_is_required():
                seconds = measure.exact_seconds(model)
                if seconds <= limits.EXACT_SECONDS or self.effort.method == "exact":
                    return seconds
        return math.inf

    def _solved(self, measure: Measure, model: Model, seconds: float) -> Reading | None:
        with self.effort.unless_exact_is_required():
            self.seconds_spent += seconds + (0.0 if model.is_papers_model else _CHAIN_SECONDS)
            return measure.exact(model)
        return None
