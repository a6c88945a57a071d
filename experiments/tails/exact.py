"""The tail of an exact distribution."""

import math
from contextlib import suppress

from ...analytic.cost.shadow import ShadowSource, shadow_law
from ...analytic.cost.simplified import simplified_law
from ...common.errors import OutOfReach
from ...common.feedback import warn
from ...stats.cost_law import ExactCost
from ...stats.estimates import Estimate, clipped
from .question import Answer, Curve, Question, plain_runs_for, steps_between

#: A point of an exact curve is drawn if its relative error is below this.
_CURVE_ACCURACY = 1e-2
#: The whole distribution is solved for the curve's sake only if it takes less than this.
_QUICK_SECONDS = 0.1


def exact_seconds(question: Question) -> float:
    """Predict the time that `exact` takes."""
    return ShadowSource(question.model).seconds() if question.cost == "shadow" else 0.0


def exact(question: Question) -> Answer:
    """Solve for the distribution, aiming the method at the part of the tail that was asked for."""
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
    return Answer(how, curve, probability, quantile, shortfall, None, plain_runs_for(chance, 0.05))


def _exact_curve(question: Question, law: ExactCost, marked: float) -> Curve:
    """Return the curve around the `marked` cost, as far as the parts solved for resolve it."""
    if exact_seconds(question) < _QUICK_SECONDS:
        with suppress(OutOfReach):
            law.window()

    def best(steps: int) -> tuple[float, float]:
        known = [window.tail(steps) for window in law.windows.values()]
        return min(known, key=lambda pair: pair[1], default=(0.0, 0.0))

    def resolved(low: float, high: float) -> dict[int, Estimate]:
        known = {steps: best(steps) for steps in steps_between(low, high)}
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
