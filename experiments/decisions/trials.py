"""Whether one candidate meets the target: exactly if that is quick, else by as few runs as tell.

Work is counted in predicted seconds, never measured ones, so that a seed reproduces a plan.
"""

import math
from dataclasses import dataclass, field, replace

from scipy import special

from ...analytic.chains.counting import count_states
from ...analytic.product_form.occupancy import shares_one_resource
from ...analytic.product_form.sizing import ROUNDING
from ...common import limits
from ...common.errors import OutOfReach
from ...common.feedback import collected_warnings, warn
from ...common.formatting import level_name
from ...common.lattice import steps_within
from ...model.compiled import Model, compile_scenario
from ...sim.engines.simpy_model import SimPyEngine
from ...sim.execution import executors
from ...sim.execution.job import Job, make_job
from ...sim.execution.runner import gather
from ...sim.rare.sampler import RareSampler, seconds_per_run
from ...sim.summary import Summary
from ...stats.estimates import SIDE, Estimate, clipped
from ..simulate import WARM_UP_WARNING, Request
from .candidates import Candidates
from .seeds import sub_seed
from .targets import BudgetTarget, Target, listing_seconds

#: A verdict is sure once its chance of being wrong is below this. It is far below 5%, because
#: many candidates are tried and each is looked at several times.
SURE = 1e-4
#: Each stage of a simulation multiplies its runs by this.
GROWTH = 3
#: The simulation that a whole plan may take, unless the user gives the runs.
PLAN_SECONDS = 25.0
_QUICK_SECONDS = 0.5
_OVERHEAD_SECONDS = 0.004
_LEAST_RUNS = 32
#: Runs beyond a level that it takes to tell a capacity that meets it from one that misses.
_LEAST_TAIL_RUNS = 10
#: And those that it takes to tell neighbouring capacities apart.
_AMPLE_TAIL_RUNS = 1000
_LEAST_POPULATIONS, _GUIDE_SECONDS = 16, 0.5


@dataclass(frozen=True)
class Trial:
    """What is known of one candidate."""

    figures: list[Estimate]
    meets: bool  #: going by the figures' values
    doubt: float = 0.0  #: the chance that `meets` is wrong
    runs: int = 0  #: behind the figures; 0 if they are exact
    stages: int = 0
    summary: Summary | None = None  #: of plain runs, to which more can be added
    seconds_per_run: float = 0.0
    exact_seconds: float = math.inf
    warnings: tuple[str, ...] = ()

    @property
    def is_sure(self) -> bool:
        """Whether more runs would be wasted."""
        return self.doubt < SURE

    @property
    def chance_of_meeting(self) -> float:
        """As far as the runs tell."""
        return 1 - self.doubt if self.meets else self.doubt


@dataclass
class Judge:
    """Tries candidates and remembers them. `method` is auto, exact or simulate."""

    target: Target
    candidates: Candidates
    method: str
    request: Request
    seed: int
    trials: dict[float, Trial] = field(default_factory=dict)
    patience: float = 0.1  #: the simulation that a candidate in doubt may take
    spent: float = 0.0

    def trial(self, index: float, *, quick: float = _QUICK_SECONDS, least: float = 0.0) -> Trial:
        """Try a candidate until its verdict is sure or patience runs out.

        An exact method is used at once if it takes less than `quick`. A simulation goes on for at
        least `least`, to give figures that are worth showing.
        """
        while (known := self.trials.get(index)) is None or self.can_grow(
            known, max(least if known.summary else 0.0, 0.0 if known.is_sure else self.patience)
        ):
            with collected_warnings(quiet=True) as warnings:
                found = self._advance(index, known, quick)
            self.trials[index] = replace(found, warnings=tuple(warnings))
        return known

    def can_grow(self, trial: Trial, seconds: float = math.inf) -> bool:
        """Say whether a trial has another stage that ends within so much work."""
        has_stage = 0 < trial.runs < (self.request.runs or limits.RUNS)
        return has_stage and GROWTH * trial.runs * trial.seconds_per_run <= seconds

    def _advance(self, index: float, known: Trial | None, quick: float) -> Trial:
        model = compile_scenario(self.target.measured_on(self.candidates.scenario(index)))
        set_up = _set_up_seconds(model)
        self.spent += _OVERHEAD_SECONDS + set_up
        exact_seconds = known.exact_seconds if known else self._exact_seconds(model)
        # A candidate that stays in doubt is worth as much exact work as its runs have taken.
        worth = known.runs * known.seconds_per_run if known else 0.0
        if self.method == "exact" or exact_seconds <= max(quick, 2 * set_up, worth):
            if found := self._exact(model, exact_seconds):
                return found
            exact_seconds = math.inf
        try:
            job = make_job(model)
            if job.start.warm_up:
                warn(WARM_UP_WARNING)
            if known and self._needs_steering(model, job, known):
                return replace(self._steer(model, known), exact_seconds=exact_seconds)
            # A plain miss shows in a few runs, however high the level.
            is_stuck = not model.is_markovian and math.isinf(exact_seconds)
            self._check_affordable(job, in_tail=bool(known) and is_stuck)
        except OutOfReach:
            if exact_seconds < math.inf and (found := self._exact(model, exact_seconds)):
                return found
            raise
        return replace(self._simulate(model, job, known), exact_seconds=exact_seconds)

    def _exact_seconds(self, model: Model) -> float:
        if self.method == "simulate":
            return math.inf
        try:
            seconds = self.target.exact_seconds(model)
        except OutOfReach as error:
            self._refuse_if_exact(error)
            return math.inf
        return seconds if seconds <= limits.EXACT_SECONDS or self.method == "exact" else math.inf

    def _exact(self, model: Model, seconds: float) -> Trial | None:
        try:
            figures = self.target.exact(model)
        except OutOfReach as error:
            self._refuse_if_exact(error)
            return None
        self.spent += seconds
        pairs = zip(figures, self.target.limits, strict=True)
        return Trial(figures, all(x.value <= limit * (1 + ROUNDING) for x, limit in pairs))

    def _refuse_if_exact(self, error: OutOfReach) -> None:
        if self.method == "exact":
            raise OutOfReach(f"no exact plan, because {error}; leave out --method") from None

    def _check_affordable(self, job: Job, *, in_tail: bool) -> None:
        runs, what = float(_LEAST_RUNS), "a verdict"
        if isinstance(self.target, BudgetTarget) and in_tail:
            runs = max(runs, _LEAST_TAIL_RUNS / self.target.limits[0])
            what = f"a level of {level_name(self.target.level)}"
        if not self.request.runs and runs * job.seconds_per_run > PLAN_SECONDS:
            raise OutOfReach(
                f"{what} takes at least {runs:,.0f} runs for each {self.candidates.noun} tried, "
                f"or {runs * job.seconds_per_run:,.0f} s; allow them with --runs, ease the target, "
                "or shorten the horizon"
            )

    def _simulate(self, model: Model, job: Job, known: Trial | None) -> Trial:
        before, stage = (known.runs, known.stages) if known else (0, 0)
        first = min(max(int(_OVERHEAD_SECONDS / job.seconds_per_run), _LEAST_RUNS), 1000)
        runs = min(GROWTH * before or first, self.request.runs or limits.RUNS) - before
        summary, ending = gather(
            job,
            runs,
            sub_seed(self.seed, stage),
            workers=self.request.workers,
            executor=self.request.executor,
        )
        if ending == "interrupt":
            raise KeyboardInterrupt
        self.spent += runs * job.seconds_per_run
        summary = known.summary + summary if known and known.summary else summary
        found = self._judged(self.target.simulated(model, summary), summary.runs, stage + 1)
        return replace(found, summary=summary, seconds_per_run=job.seconds_per_run)

    def _needs_steering(self, model: Model, job: Job, known: Trial) -> bool:
        """Say whether the budget is exceeded too rarely for plain runs, and steering applies."""
        if not (isinstance(self.target, BudgetTarget) and model.is_markovian):
            return False
        if isinstance(job.engine, SimPyEngine):
            return False
        is_far = _AMPLE_TAIL_RUNS / self.target.limits[0] * job.seconds_per_run > PLAN_SECONDS
        is_unseen = known.figures[0].value * known.runs < _LEAST_TAIL_RUNS
        has_tried = known.runs * job.seconds_per_run > 3 * _OVERHEAD_SECONDS
        has_tried |= GROWTH * known.runs >= (self.request.runs or math.inf)
        return known.summary is None or bool(is_far and is_unseen and has_tried)

    def _steer(self, model: Model, known: Trial) -> Trial:
        """Estimate the chance of exceeding the budget afresh, by rare-event simulation."""
        assert isinstance(self.target, BudgetTarget)
        sampler = RareSampler(model, "shadow", sub_seed(self.seed, known.stages))
        aim = float(steps_within(self.target.budget, model.cost_step))
        count = _LEAST_POPULATIONS if known.summary else GROWTH * known.runs // sampler.particles
        slots = executors.worker_count(self.request.workers)
        with executors.opened(self.request.executor, slots) as pool:
            tail = sampler.glimpse(aim, count, pool, 2 * slots)
        runs, seconds = count * sampler.particles, seconds_per_run(model)
        self.spent += _GUIDE_SECONDS + runs * seconds
        chance = clipped(tail.sf(aim), 0, 1)
        return replace(self._judged([chance], runs, known.stages + 1), seconds_per_run=seconds)

    def _judged(self, figures: list[Estimate], runs: int, stages: int) -> Trial:
        pairs = list(zip(figures, self.target.limits.tolist(), strict=True))
        missed = [_doubt(figure, limit) for figure, limit in pairs if figure.value > limit]
        doubt = min(missed) if missed else min(sum(_doubt(*pair) for pair in pairs), 0.5)
        return Trial(figures, not missed, doubt, runs, stages)


def _doubt(figure: Estimate, limit: float) -> float:
    """The chance that the truth lies across the limit, taking that side's interval as normal."""
    reach = figure.high - figure.value if figure.value <= limit else figure.value - figure.low
    if not reach:
        return 0.0
    return float(special.ndtr(special.ndtri(SIDE) * abs(limit - figure.value) / reach))


def _set_up_seconds(model: Model) -> float:
    """Predict the time that even a simulation spends on the states, to draw its start."""
    if shares_one_resource(model):
        return 0.0
    states = count_states(model, merge=True)
    return listing_seconds(model, states) if states and states <= 300_000 else 0.05
