"""The shadow cost law, Jormakka and Ghosh (16), by whichever exact method is cheaper."""

import math
from functools import cached_property

import numpy as np

from ...common import limits
from ...common.arrays import Floats
from ...common.feedback import status
from ...model.compiled import Model
from ...stats.cost_law import ExactCost, Window
from ..bounds import never_costs, poisson_sum_ceiling
from ..chains.decompose import independent_parts
from ..chains.policy_table import state_space
from ..chains.states import StateSpace
from ..chains.stationary import product_form
from ..chains.transient import check_work, require_markov
from .generating_function import COMPLEX_LANES, GeneratingFunction
from .inversion import LOG_OUTSIDE, Cumulants, inversion_seconds, inverted_window
from .moments import shadow_moments
from .uniformization import direct_seconds, direct_window, too_many_steps

#: The direct method keeps relative accuracy everywhere, so it is preferred while it is this quick.
_QUICK_SECONDS = 0.25
_LONG_SECONDS, _FINE_STEPS = 10, 100
_BY_BOUND = "Chernoff's bound"


class ShadowSource:
    """Computes parts of one model's shadow law."""

    def __init__(self, model: Model) -> None:
        require_markov(model)
        self._model = model
        self._inverted: dict[float, Window] = {}
        parts = [part for _, part in independent_parts(model) if not never_costs(part)]
        self._spaces = [space for space in map(state_space, parts) if space.cost_rate.any()]

    @cached_property
    def _cumulants(self) -> Cumulants:
        return Cumulants(self._spaces)

    @cached_property
    def _rough_shape(self) -> tuple[float, float, float]:
        """A quick guess at the cost's top and range in steps, and at the number of refusals."""
        refusals = np.concatenate([_rough_refusals(space) for space in self._spaces])
        steps = np.concatenate([space.model.cost_steps for space in self._spaces])
        can_cost = (refusals > 0) & (steps > 0)
        # Refusals come in bursts, which typically triple the spread of a Poisson count.
        spread = 3 * math.sqrt(refusals @ steps**2)
        top = refusals @ steps + 8 * spread + 60 * steps[can_cost].max(initial=0)
        return top, top - max(refusals @ steps - 8 * spread, 0), refusals[can_cost].sum()

    def seconds(self) -> float:
        """Predict, without any long work, the time that the whole law takes."""
        if not self._spaces:
            return 0.0
        top, span, refusals = self._rough_shape
        if span > limits.COST_STEPS:
            raise too_many_steps(span, float(self._model.cost_step))
        parts = [GeneratingFunction(space) for space in self._spaces]
        # With many refusals the law is smooth, and most frequencies can be dropped.
        frequencies = span / 2 if refusals < 150 else min(span / 2, 300)
        inversion = (
            frequencies / COMPLEX_LANES * sum(part.seconds(chebyshev=True) for part in parts)
        )
        set_up = 3 * sum(part.seconds(chebyshev=False) for part in parts)
        return set_up + min(inversion, direct_seconds(self._spaces, top, -60))

    def window(self, aim: int | None) -> Window:
        """Return the whole law, or a part that has relative accuracy in the tail at step `aim`."""
        model = self._model
        if not self._spaces:
            can_cost = (model.arrival_rate * model.blocking_cost).any()
            return Window.of_masses(0, np.ones(1), 0.0, can_cost * limits.TINY / 100, _BY_BOUND)
        self._check(self.seconds())
        ceiling = poisson_sum_ceiling(model.expected_arrivals, model.cost_steps, -750)
        tilt = log_bound = 0.0
        if aim is not None:
            tilt, log_bound = self._cumulants.tilt_towards(aim) if aim <= ceiling else (0, -750)
            if log_bound < math.log(limits.TINY / 20):
                nothing, bound = np.zeros(1), np.full(1, limits.TINY / 20)
                return Window(aim, nothing, nothing + 1, nothing, bound, 0.0, _BY_BOUND)

        first, last = self._cumulants.span(tilt)
        length = int(max(min(last, ceiling), aim or 0)) + 2
        log_chance = max(log_bound + 3 * LOG_OUTSIDE, -750)
        direct = direct_seconds(self._spaces, length, log_chance)
        if last - first > limits.COST_STEPS:
            if length > limits.COST_STEPS:
                raise too_many_steps(length - first, float(model.cost_step))
        elif direct > max(_QUICK_SECONDS, inversion_seconds(self._cumulants, (last - first) / 2)):
            if tilt not in self._inverted:
                self._inverted[tilt] = inverted_window(
                    self._cumulants, tilt, prune=tilt > 0 or self._rough_shape[2] > -LOG_OUTSIDE
                )
            if aim is None or _resolves(self._inverted[tilt], aim):
                return self._inverted[tilt]
            # The tail rests on a first refusal that no tilt makes common. The direct method still
            # finds P(cost > aim) if it follows the costs up to the aim alone.
            length = length if direct < limits.EXACT_SECONDS / 10 else aim + 1
            if direct_seconds(self._spaces, length, log_chance) > limits.EXACT_SECONDS:
                return self._inverted[tilt]
        return self._direct(length, log_chance, aim)

    def _direct(self, length: int, log_chance: float, aim: int | None) -> Window:
        self._check(direct_seconds(self._spaces, length, log_chance))
        window = direct_window(self._spaces, length, log_chance)
        if aim is None or log_chance <= -750 or _resolves(window, aim):
            return window
        return self._direct(length, -750, aim)

    def _check(self, seconds: float) -> None:
        what = f"the law on {sum(map(len, self._spaces)):,} states"
        if self._model.cost_steps.max() > _FINE_STEPS:
            what += (
                f" in cost steps of {float(self._model.cost_step):g} (rounder costs are quicker)"
            )
        check_work(seconds, what)
        if seconds > _LONG_SECONDS:
            status(f"Solving for {what} may take {seconds:.0f} s.")

    def moments(self) -> tuple[float, float]:
        """Return the mean and variance."""
        return shadow_moments(self._model)

    @cached_property
    def _log_chance_of_zero(self) -> float:
        factors = [np.where(space.model.cost_steps > 0, -1.0, 0.0)[None] for space in self._spaces]
        pairs = zip(self._spaces, factors, strict=True)
        return float(sum(GeneratingFunction(space).real(row, 1e-10).log[0] for space, row in pairs))

    def chance_of_zero(self) -> float:
        """Return P(cost = 0), the generating function at z = 0."""
        return min(math.exp(self._log_chance_of_zero), 1.0)


def _rough_refusals(space: StateSpace) -> Floats:
    return np.asarray(product_form(space) @ ~space.admits * space.model.expected_arrivals)


def _resolves(window: Window, aim: int) -> bool:
    value, error = window.tail(aim)
    return error < 1e-7 * value


def shadow_law(model: Model) -> ExactCost:
    """Return the law of the shadow cost. Its figures are computed when asked for.

    Raises
    ------
    OutOfReach
        Here, if the states cannot be listed; from a figure, if that would take too long.
    """
    return ExactCost(ShadowSource(model), model.cost_step)
