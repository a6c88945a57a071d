"""The three ways of answering a question about the tail."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ..analytic.bounds import never_costs, poisson_sum_ceiling, poisson_sum_log_tail
from ..analytic.cost.shadow import ShadowSource, shadow_law
from ..analytic.cost.simplified import simplified_law
from ..common import limits
from ..common.errors import OutOfReach
from ..common.feedback import warn
from ..common.lattice import steps_within
from ..model.compiled import Model
from ..sim.execution import executors
from ..sim.execution.job import make_job
from ..sim.execution.runner import gather
from ..sim.rare.sampler import RareSampler, require_applicable
from ..sim.rare.weighted import WeightedTail
from ..sim.summary import Summary
from ..stats.cost_law import ExactCost, beyond_level
from ..stats.estimates import Estimate, clipped, in_cost, scaled
from ..stats.simulated_law import LEAST_TAIL_RUNS
from .simulate import WARM_UP_WARNING, engine_words, simulated_laws

#: Costs, each with the chance of exceeding it.
Curve: TypeAlias = Sequence[tuple[float, Estimate]]

_WIDTH_IN_ERRORS = 2 * 1.96
_CURVE_POINTS, _MOST_RUNGS = 120, 6
#: A point of an exact curve is drawn if its relative error is below this.
_CURVE_ACCURACY = 1e-2
#: The whole distribution is solved for the curve's sake only if it takes less than this.
_QUICK_SECONDS = 0.1


@dataclass(frozen=True)
class Question:
    """What `tail` was asked; one of `above` and `level` is None."""

    model: Model
    cost: str
    above: float | None
    level: float | None
    rel_error: float
    max_seconds: float
    seed: int
    workers: int
    executor: Executor | None

    @property
    def chance(self) -> float:
        """1 − level."""
        return beyond_level(self.level) if self.level else math.nan

    @property
    def step(self) -> float:
        """The common step of the costs."""
        return float(self.model.cost_step)


@dataclass(frozen=True)
class Answer:
    """What a method found."""

    how: str
    curve: Curve
    probability: Estimate | None = None
    quantile: Estimate | None = None
    shortfall: Estimate | None = None
    rel_error: float | None = None
    plain_runs: float | None = None


def _plain_runs(chance: float, rel_error: float) -> float | None:
    return (
        (1 - chance) / chance / rel_error**2
        if 0 < chance < 1 and 0 < rel_error < math.inf
        else None
    )


def _relative_error(estimate: Estimate) -> float:
    width = estimate.high - estimate.low
    return (
        width / _WIDTH_IN_ERRORS / estimate.value if estimate.value else math.inf if width else 0.0
    )


def _warn_if_short(question: Question, reached: float) -> None:
    if not reached <= question.rel_error:
        found = (
            f"it is {reached:.2g}" if math.isfinite(reached) else "the runs do not bound the answer"
        )
        warn(
            f"The relative error of {question.rel_error:g} was not reached: {found}. Allow more"
            " with --max-seconds."
        )


def exact_seconds(question: Question) -> float:
    """Predict the time that `exact` takes."""
    return ShadowSource(question.model).seconds() if question.cost == "shadow" else 0.0


def exact(question: Question) -> Answer:
    """Solve for the law, aiming the method at the part of the tail that was asked for."""
    law = (shadow_law if question.cost == "shadow" else simplified_law)(question.model)
    probability = quantile = shortfall = None
    if question.above is None:
        quantile, shortfall = law.quantile(question.chance)
        chance, top = question.chance, quantile.value
    else:
        probability = law.tail(question.above)
        chance, top = probability.value, question.above
        if math.isnan(chance):
            warn("The exact method gives only a bound here, as rounding hides the value.")

    methods = dict.fromkeys(window.method for window in law.windows.values())
    how = f"Exact, by {' and '.join(methods) or 'definition'}."
    curve = _exact_curve(question, law, top)
    return Answer(how, curve, probability, quantile, shortfall, None, _plain_runs(chance, 0.05))


def _steps_between(low: float, high: float) -> list[int]:
    """Return evenly spread whole cost steps at which to draw a curve."""
    return sorted({round(x) for x in np.linspace(low, high, _CURVE_POINTS).tolist()})


def _exact_curve(question: Question, law: ExactCost, marked: float) -> Curve:
    """Return the curve around the `marked` cost, as far as the parts solved for resolve it."""
    if exact_seconds(question) < _QUICK_SECONDS:
        with suppress(OutOfReach):
            law.window()

    def best(steps: int) -> tuple[float, float]:
        known = [window.tail(steps) for window in law.windows.values()]
        return min(known, key=lambda pair: pair[1], default=(0.0, 0.0))

    def resolved(low: float, high: float) -> dict[int, Estimate]:
        known = {steps: best(steps) for steps in _steps_between(low, high)}
        return {
            steps: clipped(Estimate(value, value - error, value + error), 0, 1)
            for steps, (value, error) in known.items()
            if error < _CURVE_ACCURACY * value
        }

    last = max((w.first + len(w.mass) for w in law.windows.values()), default=0)
    rough = resolved(0, last)
    # Draw from where the curve leaves 1 to a little past the answer, and at least down to 1%.
    low = max((steps for steps, e in rough.items() if e.value > 1 - 1e-9), default=0)
    body = min((steps for steps, e in rough.items() if e.value < 0.01), default=last)
    high = min(max(1.1 * marked / question.step + 1, body), last)
    points = resolved(min(low, high), high)
    return [(float(steps * law.step), chance) for steps, chance in points.items()]


def _by_bound(question: Question) -> Answer | None:
    """Answer without simulating where a bound settles the question."""
    model, above = question.model, question.above
    zero = Estimate(0.0, 0.0, 0.0)
    if above is None:
        found = Answer("No refusal has a chance above 1e-300.", (), quantile=zero, shortfall=zero)
        return found if never_costs(model) else None
    if above < 0:
        return Answer("No cost is negative.", (), Estimate(1.0, 1.0, 1.0))
    if never_costs(model) or above > poisson_sum_ceiling(
        model.expected_arrivals, model.blocking_cost, -700
    ):
        return Answer(
            "By Chernoff's bound, without simulating.", (), Estimate(0.0, 0.0, limits.TINY)
        )
    return None


def rare(question: Question) -> Answer:
    """Steer runs into the tail."""
    model, chance = question.model, question.chance
    deadline = time.monotonic() + question.max_seconds
    require_applicable(model)
    if settled := _by_bound(question):
        return settled
    sampler = RareSampler(model, question.cost, question.seed)
    if sampler.warms_up:
        warn(WARM_UP_WARNING)
    if question.above is None:
        aim = sampler.aim_for(chance, deadline)
    else:
        aim = float(steps_within(question.above, model.cost_step))

    def error_of(tail: WeightedTail) -> float:
        if question.above is not None:
            return tail.relative_error(aim)
        # A quantile moves in whole steps, so an interval of one step is as good as it gets.
        found = tail.isf(chance)
        error = _relative_error(found)
        return min(error, question.rel_error) if found.high - found.low <= 1 else error

    with executors.opened(question.executor, question.workers) as pool:
        tail = sampler.estimate(
            aim, error_of, question.rel_error, deadline, pool, 2 * question.workers
        )
    _warn_if_short(question, error_of(tail) if tail.sf(aim).high < math.inf else math.inf)
    how = (
        f"Rare-event simulation: {tail.populations:,} independent populations of "
        f"{sampler.particles:,} guided runs each, seed {question.seed}."
    )

    curve = _rare_curve(sampler, tail, question.step)

    if question.above is None:
        quantile = tail.isf(chance)
        runs = _plain_runs(chance, tail.relative_error(quantile.value))
        figures = (
            in_cost(quantile, model.cost_step),
            scaled(tail.shortfall(chance), question.step),
        )
        return Answer(how, curve, None, *figures, _relative_error(quantile), runs)
    bound = math.exp(poisson_sum_log_tail(model.expected_arrivals, model.cost_steps, aim))
    probability = clipped(tail.sf(aim), 0, bound)
    if probability.high < limits.TINY:
        probability = Estimate(0.0, 0.0, limits.TINY)
    error = tail.relative_error(aim)
    return Answer(how, curve, probability, None, None, error, _plain_runs(probability.value, error))


def _rare_curve(sampler: RareSampler, final: WeightedTail, step: float) -> Curve:
    """A guide serves about two decades of the tail, so lower costs get rough runs of their own."""
    decades = -math.log10(max(final.sf(final.aim).value, limits.TINY))
    rungs = min(math.ceil(decades / 1.5) + 1, _MOST_RUNGS)
    aims = np.unique(np.floor(final.aim * np.sqrt(np.linspace(0, 1, rungs + 1))))
    tails = [*map(sampler.below, aims[:-1].tolist()), final]
    ends = [*aims[1:], final.isf(final.sf(final.aim).value / 30).value + 1]
    points = [
        (x * step, clipped(tail.sf(x), 0, 1))
        for tail, end in zip(tails, ends, strict=True)
        for x in np.unique(np.floor(np.linspace(tail.aim, end, 20, endpoint=False))).tolist()
    ]
    return [
        (cost, chance)
        for cost, chance in points
        if _relative_error(chance) < 0.5 or cost == final.aim * step
    ]


def plain(question: Question) -> Answer:
    """Simulate as `simulate` does, which takes any traffic and any policy."""
    model, level = question.model, question.level
    job = make_job(model)
    if job.start.warm_up:
        warn(WARM_UP_WARNING)

    def figure(summary: Summary) -> Estimate:
        law = simulated_laws(model, summary)[question.cost]
        return law.ppf(level) if level else law.sf(question.above or 0.0)

    def share_done(summary: Summary) -> float:
        enough = summary.runs * question.chance / (5 * LEAST_TAIL_RUNS) if level else math.inf
        return min(enough, (question.rel_error / (_relative_error(figure(summary)) or 1e-100)) ** 2)

    summary, ending = gather(
        job,
        limits.RUNS,
        question.seed,
        workers=question.workers,
        executor=question.executor,
        precision=share_done,
        max_seconds=question.max_seconds,
    )
    if ending == "interrupt":
        raise KeyboardInterrupt
    law, found = simulated_laws(model, summary)[question.cost], figure(summary)
    _warn_if_short(question, error := _relative_error(found))

    seen = law.masses()[0] / question.step
    costs = [float(steps * model.cost_step) for steps in _steps_between(seen[0], seen[-1])]
    curve = [(cost, law.sf(cost)) for cost in costs]
    how = (
        f"Plain simulation: {summary.runs:,} runs on the {engine_words(job)} engine, seed"
        f" {question.seed}."
    )
    if level:
        shortfall = law.shortfall(level)
        if summary.runs * question.chance < 1:
            # The highest run is no estimate of a level that lies beyond them all.
            found = shortfall = Estimate(math.nan, found.low, math.inf)
        return Answer(how, curve, None, found, shortfall, error, summary.runs)
    return Answer(how, curve, found, None, None, error, summary.runs)
