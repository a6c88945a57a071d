"""The three ways of answering a question about the tail."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..analytic.bounds import never_costs, poisson_sum_log_tail
from ..analytic.cost.shadow import ShadowSource, shadow_law
from ..analytic.cost.simplified import simplified_law
from ..common import limits
from ..common.errors import OutOfReach
from ..common.feedback import warn
from ..common.formatting import number
from ..common.lattice import steps_within
from ..model.compiled import Model
from ..model.features import HOLDING_SHAPES, PAPER_MODEL, Feature
from ..model.methods import choose, declare
from ..sim.execution import executors
from ..sim.execution.job import make_job
from ..sim.execution.runner import gather
from ..sim.rare.causes import Causes, causes_of
from ..sim.rare.methods import choose_sampler
from ..sim.rare.populations import Design, Populations, Sampler
from ..sim.rare.weighted import WeightedTail
from ..sim.summary import Summary
from ..stats.cost_law import ExactCost, beyond_level
from ..stats.estimates import Estimate, clipped, in_cost, scaled
from ..stats.simulated_law import LEAST_TAIL_RUNS
from .simulate import WARM_UP_WARNING, engine_words, simulated_laws

#: Costs, each with the chance of exceeding it.
Curve: TypeAlias = Sequence[tuple[float, Estimate]]

#: No run costs more than if all its requests were refused, and those are Poisson in number.
CHERNOFF = declare(
    "Chernoff's bound on the tail", PAPER_MODEL | Feature.RATE_PROFILE | HOLDING_SHAPES
)

_NEGLIGIBLE = Estimate(0.0, 0.0, limits.TINY)
_WIDTH_IN_ERRORS = 2 * 1.96
_CURVE_POINTS = 120
#: A simulated curve goes on to a chance this many times below the answer's.
_CURVE_OVERSHOOT = 30
#: A point of a simulated curve is drawn if its relative error is below this.
_ROUGHEST_POINT = 0.5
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
    def threshold(self) -> float:
        """`above` in whole cost steps."""
        assert self.above is not None
        return float(steps_within(self.above, self.model.cost_step))

    @property
    def step(self) -> float:
        """The common step of the costs."""
        return float(self.model.cost_step)


@dataclass(frozen=True)
class Answer:
    """What a method found."""

    how: str
    curve: Curve = ()
    probability: Estimate | None = None
    quantile: Estimate | None = None
    shortfall: Estimate | None = None
    rel_error: float | None = None
    plain_runs: float | None = None
    causes: Causes | None = None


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


def _warn_if_short(question: Question, reached: float, began: float) -> None:
    """If the error that was asked for is not reached, say how much time would reach it."""
    if reached <= question.rel_error:
        return
    spent = max(time.monotonic() - began, question.max_seconds)
    if math.isfinite(reached):
        # The error falls as the square root of the time.
        needed = _round_up(spent * (reached / question.rel_error) ** 2)
        advice = f"it is {reached:.2g}. That takes about {needed} s"
    else:
        advice = f"the runs do not bound the answer. Try {_round_up(10 * spent)} s"
    warn(
        f"The relative error of {question.rel_error:g} was not reached: {advice}; the limit,"
        f" max_seconds, is {number(question.max_seconds)}."
    )


def _round_up(seconds: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return number(unit * math.ceil(seconds / unit), 2)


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


def by_bound(question: Question) -> Answer:
    """Answer without simulating, where a bound settles the question."""
    model, above = question.model, question.above
    if above is None:
        if never_costs(model):
            zero = Estimate(0.0, 0.0, 0.0)
            return Answer("No refusal has a chance above 1e-300.", quantile=zero, shortfall=zero)
    elif never_costs(model) or _log_bound(model, question.threshold) < math.log(limits.TINY):
        return Answer("By Chernoff's bound, without simulating.", probability=_NEGLIGIBLE)
    raise OutOfReach("no bound settles the question")


def _log_bound(model: Model, threshold: float) -> float:
    """Bound ln P(cost > threshold) by the cost of refusing every request."""
    if not CHERNOFF.handles(model):
        return 0.0
    return poisson_sum_log_tail(model.expected_arrivals, model.cost_steps, threshold)


def rare(question: Question) -> Answer:
    """Push runs into the tail, by the best sampler for the scenario."""
    if question.above is not None and question.above < 0:
        return Answer("No cost is negative.", probability=Estimate(1.0, 1.0, 1.0))
    with suppress(OutOfReach):
        return choose(question.model, (CHERNOFF, lambda: by_bound(question))).value
    began = time.monotonic()
    deadline = began + question.max_seconds
    chosen = choose_sampler(question.model, question.cost, question.seed, question.max_seconds)
    sampler = chosen.value
    if question.level:
        design = sampler.design_for_chance(question.chance, deadline)
    else:
        design = sampler.design_for_cost(question.threshold, deadline)
    error_of = partial(_rare_error, question)
    with executors.opened(question.executor, question.workers, deadline=deadline) as pool:
        populations = Populations(design, question.seed, pool, 2 * question.workers)
        tail = populations.until_precise(error_of, question.rel_error, deadline)
    if sampler.warms_up:
        warn(WARM_UP_WARNING)
    is_bounded = tail.sf(design.threshold).high < math.inf
    _warn_if_short(question, error_of(tail) if is_bounded else math.inf, began)
    answer = Answer(
        f"Rare-event simulation: {tail.populations:,} independent populations of"
        f" {design.description}, seed {question.seed}.",
        _rare_curve(question, sampler, design, tail),
        causes=causes_of(question.model, tail.traffic),
    )
    return (_with_quantile if question.level else _with_probability)(question, tail, answer)


def _rare_error(question: Question, tail: WeightedTail) -> float:
    if not question.level:
        return tail.relative_error(question.threshold)
    quantile = tail.isf(question.chance)
    error = _relative_error(quantile)
    # A quantile moves in whole steps, so an interval of one step is as good as it gets.
    return min(error, question.rel_error) if quantile.high - quantile.low <= 1 else error


def _with_quantile(question: Question, tail: WeightedTail, answer: Answer) -> Answer:
    quantile = tail.isf(question.chance)
    return replace(
        answer,
        quantile=in_cost(quantile, question.model.cost_step),
        shortfall=scaled(tail.shortfall(question.chance), question.step),
        rel_error=_relative_error(quantile),
        plain_runs=_plain_runs(question.chance, tail.relative_error(quantile.value)),
    )


def _with_probability(question: Question, tail: WeightedTail, answer: Answer) -> Answer:
    bound = math.exp(_log_bound(question.model, question.threshold))
    probability = clipped(tail.sf(question.threshold), 0, bound)
    if probability.high < limits.TINY:
        probability = _NEGLIGIBLE
    error = tail.relative_error(question.threshold)
    runs = _plain_runs(probability.value, error)
    return replace(answer, probability=probability, rel_error=error, plain_runs=runs)


def _rare_curve(question: Question, sampler: Sampler, design: Design, tail: WeightedTail) -> Curve:
    """Return the curve down to a little past the answer, without its roughest points."""
    floor = max(design.floor, 0.0)
    chance = question.chance if question.level else tail.sf(question.threshold).value
    last = tail.isf(chance / _CURVE_OVERSHOOT).value
    points = sampler.lower_curve(design, tail.sf(floor).value)
    points += [(steps, tail.sf(steps)) for steps in _steps_between(floor, max(floor, last))]
    return [
        (float(int(steps) * question.model.cost_step), clipped(estimate, 0, 1))
        for steps, estimate in points
        if _relative_error(estimate) < _ROUGHEST_POINT
    ]


def plain(question: Question) -> Answer:
    """Simulate as `simulate` does, which takes any traffic and any policy."""
    model, level, began = question.model, question.level, time.monotonic()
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
    _warn_if_short(question, error := _relative_error(found), began)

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
