"""The tail over a long horizon, from a few plain runs and the saddlepoint approximation."""

import math
import time
from dataclasses import replace

from ...common.errors import OutOfReach
from ...common.feedback import warn
from ...sim.execution import executors
from ...sim.rare.blocks import BlockRuns
from ...sim.rare.methods import typical_seconds
from ...stats.estimates import Estimate, in_cost, scaled
from ...stats.saddlepoint import SumTail
from .question import (
    Answer,
    Question,
    plain_runs_for,
    relative_error,
    steps_between,
    warn_if_short,
)

#: The curve runs from this chance to one this many times below the answer's.
_CURVE_TOP, _CURVE_OVERSHOOT = 0.99, 30
#: If so many runs give no bound, a sampler takes over, provided that it can reach this error.
_TELLING_RUNS, _ROUGH_ERROR = 128, 0.5


def by_blocks(question: Question) -> Answer:
    """Simulate whole runs, and treat the costs of their blocks of time as independent."""
    if question.cost != "shadow":
        raise OutOfReach("the simplified cost is not a sum over time")
    began = time.monotonic()
    deadline = began + question.max_seconds
    runs = BlockRuns(question.model, question.seed, question.max_seconds)
    can_sample = typical_seconds(question.model, _ROUGH_ERROR) < question.max_seconds

    def excess_of(tail: SumTail) -> float:
        error = _error(question, tail)
        if error == math.inf and can_sample and tail.samples >= _TELLING_RUNS:
            raise OutOfReach("this is too far out for the saddlepoint approximation")
        return error / question.rel_error

    with executors.opened(question.executor, question.workers, deadline=deadline) as pool:
        tail = runs.until_precise(excess_of, pool, question.workers + 1, deadline)
    if runs.caveat:
        warn(runs.caveat)
    warn_if_short(question, error := _error(question, tail), began)
    how = (
        f"Saddlepoint approximation: {tail.samples:,} runs, each cut into {runs.blocks:,} nearly"
        f" independent blocks of time, seed {question.seed}. The interval allows for sampling"
        " error, and not for a kind of event that none of the runs had."
    )
    steps = tail.isf(question.chance).value if question.level else question.threshold
    chance = tail.sf(steps) if math.isfinite(steps) else Estimate(0.0, 0.0, 1.0)
    answer = Answer(
        how,
        _curve(question, tail, chance.value),
        rel_error=error,
        plain_runs=plain_runs_for(chance.value, _log_error(chance)),
        is_approximate=True,
    )
    if not question.level:
        return replace(answer, probability=chance)
    return replace(
        answer,
        quantile=in_cost(tail.isf(question.chance), question.model.cost_step),
        shortfall=scaled(tail.shortfall(question.chance), question.step),
    )


def _error(question: Question, tail: SumTail) -> float:
    if not question.level:
        return _log_error(tail.sf(question.threshold))
    quantile = tail.isf(question.chance)
    return relative_error(quantile) if math.isfinite(quantile.value) else math.inf


def _log_error(chance: Estimate) -> float:
    """Return the standard error of the logarithm, which falls as 1 / √runs even while large."""
    if not chance.low:
        return math.inf
    return relative_error(Estimate(1.0, math.log(chance.low), math.log(chance.high)))


def _curve(question: Question, tail: SumTail, chance: float) -> list[tuple[float, Estimate]]:
    first = tail.isf(_CURVE_TOP).low
    last = tail.isf(min(chance, 1 - _CURVE_TOP) / _CURVE_OVERSHOOT)
    points = steps_between(first, last.value if math.isfinite(last.value) else last.low)
    return [(float(steps * question.model.cost_step), tail.sf(steps)) for steps in points]
