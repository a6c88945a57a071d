"""The shadow cost's distribution, Jormakka and Ghosh (16), by whichever exact method is cheaper."""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...common import limits
from ...common.errors import OutOfReach
from ...common.feedback import status
from ...model.compiled import Model
from ...model.methods import declare
from ...model.stability import persistent
from ...stats.cost_law import SMALLEST_ERROR, WANTED_ERROR, ExactCost, Window
from ..chains.build import MARKOV_FEATURES
from ..chains.timetable import NEGLECTED
from ..chains.transient import steady_seconds
from ..chains.uniformization import LOG_UNDERFLOW, LOG_UNLIKELY
from ..chains.work import check_work
from .cumulants import LOG_OUTSIDE, Cumulants
from .direct import direct_seconds, direct_window, too_many_steps
from .generating_function import GeneratingFunction
from .inversion import inversion_seconds, inverted_window, tail_window
from .moments import costly_chains, moments_in_steps

SHADOW_DISTRIBUTION = declare("the exact method", MARKOV_FEATURES)

#: The direct method keeps relative accuracy everywhere, so it is preferred while it is this quick.
_QUICK_SECONDS = 0.25
#: From so many seconds the user is told to expect a wait, and from so many steps in one cost, why.
_LONG_SECONDS, _FINE_STEPS = 10, 100
#: Refusals come in bursts, which typically triple the spread of a Poisson count.
_BURSTINESS = 3
#: The distribution spans about so many standard deviations each way, and so many of the highest
#: charge, which is what matters when costs are rare.
_SPAN_IN_SDS, _SPAN_IN_CHARGES = 8, 60
#: With so many charges expected the distribution is smooth, and about so many frequencies matter.
_MANY_CHARGES, _SMOOTH_FREQUENCIES = 150, 100
#: The real passes that find the tilt, the span and the scale.
_SET_UP_PASSES = 3
#: Chernoff's bound may be loose, so paths that are this much less likely than it are followed too.
_LOG_BELOW_BOUND = 3 * LOG_OUTSIDE
#: When the chain must leave out less, it leaves out this share of the error wanted in the tail.
_SHARE_OF_ERROR = 0.01
#: The relative error allowed in P(cost = 0).
_ZERO_TOLERANCE = 1e-10
_BY_BOUND, _FREE = "Chernoff's bound", "definition, as no request can be charged"


class _Shape(NamedTuple):
    """A quick guess at a distribution, in cost steps."""

    highest: float
    span: float
    charges: float  #: how many costs are expected that leave the state as it is


class ShadowSource:
    """Computes parts of one model's shadow distribution, leaving out a chance of `neglected`."""

    def __init__(self, model: Model, neglected: float = NEGLECTED) -> None:
        SHADOW_DISTRIBUTION.require(model)
        self._model, self._neglected = model, neglected
        self._inverted: dict[float, Window] = {}
        chains = costly_chains(model, neglected)
        self._chains = [chain for chain in chains if chain.has_costs]
        self._omitted = sum(chain.omitted for chain in chains) if _can_cost(model) else 0.0

    @cached_property
    def _cumulants(self) -> Cumulants:
        return Cumulants(self._chains)

    @cached_property
    def _parts(self) -> list[GeneratingFunction]:
        return [GeneratingFunction(chain) for chain in self._chains]

    @cached_property
    def _shape(self) -> _Shape:
        mean = variance = charges = costliest = 0.0
        for part in self._parts:
            chain, horizon = part.chain, self._model.horizon
            if chain.guess is not None and chain.is_constant:
                rates = [
                    chain.regimes[0].table.cost_rate(chain.timetable.mean_rate, n) for n in (1, 2)
                ]
                own_mean, own_variance = (horizon * float(chain.guess @ each) for each in rates)
                own_variance *= _BURSTINESS**2
            else:
                own_mean, own_variance = moments_in_steps([chain])
            mean, variance = mean + own_mean, variance + own_variance
            costliest = max(costliest, part.steps.max())
            charges += 0 if part.moves.all() else own_mean / part.steps.mean()
        spread = _SPAN_IN_SDS * math.sqrt(variance)
        highest = mean + spread + _SPAN_IN_CHARGES * costliest
        return _Shape(highest, highest - max(mean - spread, 0), charges)

    def seconds(self) -> float:
        """Predict the time that the whole distribution takes, with little work beside it."""
        if not self._chains:
            return 0.0
        set_up = _SET_UP_PASSES * sum(part.seconds(chebyshev=False) for part in self._parts)
        set_up += sum(steady_seconds(chain) for chain in self._chains if chain.start is None)
        if set_up > limits.EXACT_SECONDS:
            return set_up
        shape = self._shape
        if shape.span > limits.COST_STEPS:
            raise too_many_steps(shape.span, float(self._model.cost_step))
        frequencies = shape.span / 2
        if shape.charges >= _MANY_CHARGES:
            frequencies = min(frequencies, _SMOOTH_FREQUENCIES)
        direct = direct_seconds(self._chains, shape.highest, LOG_UNLIKELY)
        return set_up + min(inversion_seconds(self._parts, frequencies), direct)

    def window(self, focus: int | None, *, alone: bool = False) -> Window:
        """Return the whole distribution, or a part with relative accuracy in P(cost > `focus`)."""
        window = self._chain_window(focus, alone)
        if not self._omitted:
            return window
        relative = sum(chain.timetable.relative_error for chain in self._chains)
        reach = self._cumulants.ceiling.highest if self._chains else self._model.cost_steps.max()
        widened = window.widened(relative, self._omitted, reach)
        if focus is None or self._neglected <= SMALLEST_ERROR:
            return widened
        value, error = window.tail(focus)
        if self._omitted > max(WANTED_ERROR * value / 2, error):
            # This tail lies among the paths that were left out, so leave out fewer.
            neglected = min(_SHARE_OF_ERROR * WANTED_ERROR * value, NEGLECTED / 2)
            # The value may be mere rounding error, so go down by a power at a time.
            neglected = max(neglected, self._neglected**3, SMALLEST_ERROR)
            with suppress(OutOfReach):
                if neglected < self._neglected:
                    return ShadowSource(self._model, neglected).window(focus, alone=alone)
        return widened

    def _chain_window(self, focus: int | None, alone: bool) -> Window:
        if not self._chains:
            missing, how = (limits.TINY / 100, _BY_BOUND) if _can_cost(self._model) else (0, _FREE)
            return Window.of_masses(0, np.ones(1), 0.0, missing, how)
        self._check(self.seconds())
        cumulants, highest = self._cumulants, self._cumulants.ceiling.highest
        tilt = log_bound = 0.0
        if focus is not None:
            tilt, log_bound = cumulants.tilt_towards(focus) if focus <= highest else (0, -math.inf)
            if log_bound < math.log(tiny := limits.TINY / 20):
                nothing = np.zeros(1)
                return Window(focus, nothing, nothing + 1, nothing, nothing + tiny, 0.0, _BY_BOUND)

        first, last = cumulants.span(tilt)
        length = int(max(min(last, highest), focus or 0)) + 2
        log_chance = max(log_bound + _LOG_BELOW_BOUND, LOG_UNDERFLOW)
        direct = direct_seconds(self._chains, length, log_chance)
        if last - first > limits.COST_STEPS:
            if length > limits.COST_STEPS:
                raise too_many_steps(length - first, float(self._model.cost_step))
        elif direct > max(_QUICK_SECONDS, inversion_seconds(self._parts, (last - first) / 2)):
            prune = tilt > 0 or self._shape.charges > -LOG_OUTSIDE
            if alone and focus is not None:
                narrow = tail_window(cumulants, focus, prune=prune)
                if narrow and _resolves(narrow, focus):
                    return narrow
            if tilt not in self._inverted:
                self._inverted[tilt] = inverted_window(cumulants, tilt, prune=prune)
            if focus is None or _resolves(self._inverted[tilt], focus):
                return self._inverted[tilt]
            # The tail rests on a first refusal that no tilt makes common. The direct method still
            # finds P(cost > focus) if it follows the costs up to there alone.
            length = length if direct < limits.EXACT_SECONDS / 10 else focus + 1
            if direct_seconds(self._chains, length, log_chance) > limits.EXACT_SECONDS:
                return self._inverted[tilt]
        return self._direct(length, log_chance, focus)

    def _direct(self, length: int, log_chance: float, focus: int | None) -> Window:
        self._check(direct_seconds(self._chains, length, log_chance))
        window = direct_window(self._chains, length, log_chance)
        if focus is None or log_chance <= LOG_UNDERFLOW or _resolves(window, focus):
            return window
        return self._direct(length, LOG_UNDERFLOW, focus)

    def _check(self, seconds: float) -> None:
        what = f"the distribution on {sum(map(len, self._chains)):,} states"
        if self._model.cost_steps.max() > _FINE_STEPS:
            step = float(self._model.cost_step)
            what += f" in cost steps of {step:g} (rounder costs are quicker)"
        check_work(seconds, what)
        if seconds > _LONG_SECONDS:
            status(f"Solving for {what} may take {seconds:.0f} s.")

    def moments(self) -> tuple[float, float]:
        """Return the mean and variance."""
        (mean, variance), step = moments_in_steps(self._chains), float(self._model.cost_step)
        return mean * step, variance * step**2

    def chance_of_zero(self) -> float:
        """Return P(cost = 0), the generating function at z = 0."""
        return self._chance_of_zero

    @cached_property
    def _chance_of_zero(self) -> float:
        at_zero = (
            p.at_real(np.full((1, len(p.steps)), -1.0), _ZERO_TOLERANCE) for p in self._parts
        )
        return min(math.exp(sum(values.log[0] for values in at_zero)), 1.0)


def _can_cost(model: Model) -> bool:
    """Say whether any request can ever be charged."""
    spills = [any(route.cost for route in routes) for routes in model.overflow]
    is_charged = (model.blocking_cost > 0) & ~persistent(model) | spills
    return bool((is_charged & (model.arrival_rate > 0)).any())


def _resolves(window: Window, focus: int) -> bool:
    value, error = window.tail(focus)
    return error < WANTED_ERROR * value


def shadow_law(model: Model) -> ExactCost:
    """Return the distribution of the shadow cost. Its figures are computed when asked for.

    Raises
    ------
    OutOfReach
        Here, if the chain cannot be built; from a figure, if that would take too long.
    """
    return ExactCost(ShadowSource(model), model.cost_step)
