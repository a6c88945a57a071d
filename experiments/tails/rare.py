"""The tail by rare-event simulation, or by a bound that makes simulating needless."""

import math
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from ...analytic.bounds import never_costs, poisson_sum_log_tail
from ...common import limits
from ...common.errors import OutOfReach
from ...common.feedback import warn
from ...model.compiled import Model
from ...model.features import HOLDING_SHAPES, PAPER_MODEL, Feature
from ...model.methods import choose, declare
from ...sim.execution import executors
from ...sim.rare.blocks import BLOCKS
from ...sim.rare.causes import causes_of
from ...sim.rare.methods import choose_sampler, typical_seconds
from ...sim.rare.populations import Design, Populations, Sampler
from ...sim.rare.subset.sampler import SUBSET
from ...sim.rare.subset.score import can_cost
from ...sim.rare.weighted import WeightedTail
from ...stats.estimates import Estimate, clipped, in_cost, scaled
from .long_horizon import by_blocks
from .question import (
    Answer,
    Curve,
    Question,
    plain_runs_for,
    relative_error,
    steps_between,
    warn_if_short,
)

#: No run costs more than if all its requests were refused, and those are Poisson in number.
CHERNOFF = declare(
    "Chernoff's bound on the tail", PAPER_MODEL | Feature.RATE_PROFILE | HOLDING_SHAPES
)

_NEGLIGIBLE = Estimate(0.0, 0.0, limits.TINY)
#: The choice of method assumes this many cores, so that it is the same on every machine.
_CORES = 2
#: A simulated curve goes on to a chance this many times below the answer's.
_CURVE_OVERSHOOT = 30
#: A point of a simulated curve is drawn if its relative error is below this.
_ROUGHEST_POINT = 0.5


def by_bound(question: Question) -> Answer:
    """Answer without simulating, where a bound is enough."""
    model, above = question.model, question.above
    if above is None:
        if never_costs(model):
            zero = Estimate(0.0, 0.0, 0.0)
            return Answer("No refusal has a chance above 1e-300.", quantile=zero, shortfall=zero)
    elif never_costs(model) or log_bound(model, question.threshold) < math.log(limits.TINY):
        return Answer("By Chernoff's bound, without simulating.", probability=_NEGLIGIBLE)
    raise OutOfReach("no bound is low enough")


def log_bound(model: Model, threshold: float) -> float:
    """Bound ln P(cost > threshold) by the cost of refusing every request."""
    if not CHERNOFF.handles(model):
        return 0.0
    return poisson_sum_log_tail(model.expected_arrivals, model.cost_steps, threshold)


def rare(question: Question) -> Answer:
    """Reach past what plain runs can see, by the best method for the scenario."""
    if question.above is not None and question.above < 0:
        return Answer("No cost is negative.", probability=Estimate(1.0, 1.0, 1.0))
    if not can_cost(question.model).any():
        zero = Estimate(0.0, 0.0, 0.0)
        how = "No request is ever lost or charged, so nothing was simulated."
        if question.level:
            return Answer(how, quantile=zero, shortfall=zero)
        return Answer(how, probability=zero)
    with suppress(OutOfReach):
        return choose(question.model, (CHERNOFF, lambda: by_bound(question))).value
    sampling = (SUBSET, partial(_by_sampler, question))
    summing = (BLOCKS, partial(by_blocks, question))
    # A sampler has no error but that of sampling, so it comes first if it can finish in time.
    is_in_time = (
        typical_seconds(question.model, question.chance_error) < _CORES * question.max_seconds
    )
    order = (sampling, summing) if is_in_time else (summing, sampling)
    return choose(question.model, *order).value


def _by_sampler(question: Question) -> Answer:
    chosen = choose_sampler(
        question.model, question.cost, question.seed, question.max_seconds, question.chance_error
    )
    sampler, began = chosen.value, time.monotonic()
    deadline = began + question.max_seconds
    if question.level:
        design = sampler.design_for_chance(question.chance, deadline)
    else:
        design = sampler.design_for_cost(question.threshold, deadline)
    error_of = partial(_rare_error, question)
    with executors.opened(question.executor, question.workers, deadline=deadline) as pool:
        populations = Populations(design, question.seed, pool, 2 * question.workers)
        tail = populations.until_precise(error_of, question.rel_error, deadline)
    if sampler.caveat:
        warn(sampler.caveat)
    is_bounded = tail.sf(design.threshold).high < math.inf
    warn_if_short(question, error_of(tail) if is_bounded else math.inf, began)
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
    error = relative_error(quantile)
    # A quantile moves in whole steps, so an interval of one step is as good as it gets.
    return min(error, question.rel_error) if quantile.high - quantile.low <= 1 else error


def _with_quantile(question: Question, tail: WeightedTail, answer: Answer) -> Answer:
    quantile = tail.isf(question.chance)
    return replace(
        answer,
        quantile=in_cost(quantile, question.model.cost_step),
        shortfall=scaled(tail.shortfall(question.chance), question.step),
        rel_error=relative_error(quantile),
        plain_runs=plain_runs_for(question.chance, tail.relative_error(quantile.value)),
    )


def _with_probability(question: Question, tail: WeightedTail, answer: Answer) -> Answer:
    bound = math.exp(log_bound(question.model, question.threshold))
    probability = clipped(tail.sf(question.threshold), 0, bound)
    if probability.high < limits.TINY:
        probability = _NEGLIGIBLE
    error = tail.relative_error(question.threshold)
    runs = plain_runs_for(probability.value, error)
    return replace(answer, probability=probability, rel_error=error, plain_runs=runs)


def _rare_curve(question: Question, sampler: Sampler, design: Design, tail: WeightedTail) -> Curve:
    """Return the curve down to a little past the answer, without its roughest points."""
    floor = max(design.floor, 0.0)
    chance = question.chance if question.level else tail.sf(question.threshold).value
    last = tail.isf(chance / _CURVE_OVERSHOOT).value
    points = sampler.lower_curve(design, tail.sf(floor).value)
    points += [(steps, tail.sf(steps)) for steps in steps_between(floor, max(floor, last))]
    return [
        (float(int(steps) * question.model.cost_step), clipped(estimate, 0, 1))
        for steps, estimate in points
        if relative_error(estimate) < _ROUGHEST_POINT
    ]
