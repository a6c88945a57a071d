"""The generating function of the shadow cost, G(z) = E[z^cost] = p₀ exp(T A(z)) 1.

A(z) is the generator with each event's rate multiplied by z^cost. This module evaluates G at real
and at complex points, by the passes of `sweeps`, and predicts the time that they take.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common.arrays import Floats
from ..chains.chain import BETWEEN_TESTS, SETTLING
from ..chains.propagation import FLOOR, LONG
from ..chains.transient import rounds_to_settle
from ..chains.work import SECONDS_PER_STEP
from .leading_mode import leading_mode_seconds
from .sweeps import ComplexSweep, RealSweep, RealValues, Settling, TiltedChain, series_length
from .tilted_generator import COMPLEX_LANES, EPSILON, REAL_LANES, Numbers

#: At constant rates a pass stops once its sum has settled, in this share of the time that the
#: whole vector takes.
_SUM_SETTLES = 0.6


@dataclass(frozen=True)
class ComplexValues:
    """The generating function at complex points."""

    log: Numbers
    log_error: Floats  #: the logarithm of the value's absolute error
    vectors: Numbers  #: (n, lanes) the value's share in each state at the horizon, up to a factor


class GeneratingFunction(TiltedChain):
    """E[z^cost] for one chain."""

    def seconds(self, *, chebyshev: bool) -> float:
        """Predict the time for one set of lanes."""
        return self._seconds[chebyshev]

    @cached_property
    def _seconds(self) -> dict[bool, float]:
        chain, timeline = self.chain, self.chain.timeline
        seconds = {False: SECONDS_PER_STEP, True: SECONDS_PER_STEP}
        for course, repeats in (
            (timeline.round, rounds_to_settle(chain, timeline)),
            (timeline.rest, 1),
        ):
            durations, tick_rates = chain.workload(course)
            followed = np.minimum(
                durations, SETTLING * chain.memory * (_SUM_SETTLES if chain.is_constant else 1)
            )
            steps = np.maximum(followed / (BETWEEN_TESTS * chain.memory), 1)
            ticks = tick_rates * followed / steps
            for chebyshev in seconds:
                products = series_length(ticks, chebyshev=chebyshev)
                each = steps * (products * self.seconds_per_product + SECONDS_PER_STEP)
                if (is_long := durations >= LONG * chain.memory).any():
                    each[is_long] = np.minimum(each[is_long], leading_mode_seconds(chain))
                seconds[chebyshev] += repeats * float(each.sum())
        return seconds

    def at_one(self) -> RealValues:
        """Return the value at z = 1, which is 1, and when the chain settles."""
        chain, nothing = self.chain, np.zeros(1)
        if chain.start is None and chain.is_constant:
            segment = chain.timeline.rest[0][0].segments[0]
            return RealValues(nothing, nothing, Settling({segment: 0.0}, {segment: 0.0}))
        if chain.timetable.horizon <= 2 * BETWEEN_TESTS * chain.memory:
            return RealValues(nothing, nothing)
        settling = self.at_real(np.zeros((1, len(self.steps))), 1.0).settling
        return RealValues(nothing, nothing, settling)

    def at_real(self, factors: Floats, tolerance: float) -> RealValues:
        """Evaluate up to 16 real points, to `tolerance` in the logarithm. Nothing is subtracted."""
        sweep = RealSweep(self, _padded(factors, REAL_LANES), tolerance)
        end, count = sweep.over_horizon(), len(factors)
        error = end.error + EPSILON * np.abs(end.log)
        return RealValues(end.log[:count], error[:count], sweep.settling)

    def at_complex(
        self, factors: Numbers, reference: RealValues, log_negligible: float, *, chebyshev: bool
    ) -> ComplexValues:
        """Evaluate up to 8 complex points, whose modulus is that of the real `reference`.

        The error is e**log_negligible of the reference, if rounding allows.
        """
        padded = _padded(factors, COMPLEX_LANES)
        sweep = ComplexSweep(self, padded, reference, log_negligible, chebyshev)
        end, count = sweep.over_horizon(), len(factors)
        log = end.log + np.log(end.vector.sum(axis=0) + FLOOR)
        log_error = np.logaddexp(end.log.real + np.log(end.error), sweep.log_given_up)
        return ComplexValues(log[:count], log_error[:count], end.vector[:, :count])


def _padded(factors: Numbers, lanes: int) -> Numbers:
    return factors[np.arange(lanes) % len(factors)]
