"""One factor that makes a fitted scenario lose what its log loses.

Real traffic has structure that no scenario holds: users who wait for a free unit before they ask,
a real capacity that smoothed the log, requests that come in groups. What that does to the loss is
absorbed by a factor on the holding times, which leaves the number of requests as it was. Stays of
whole days must stay whole, so there the factor is on the arrival rates.
"""

import math
from dataclasses import dataclass

from ...common.errors import OutOfReach
from ...common.feedback import collected_warnings
from ...model import units
from ...model.scenario import LossSystem
from ...model.traffic import RateProfile, rates_of
from ...stats.estimates import Estimate
from ..reading.cells import HOUR
from .holding import rounded, time_text
from .record import Replays
from .scenario import Fitted
from .simulated_days import mean_daily_loss

#: A count of fewer lost requests has a Poisson error of over 18%, and is not worth matching.
LEAST_LOST = 30
#: A miss smaller than the first share is left alone. A larger one is reduced to the second.
_LEFT_ALONE, _CLOSE_ENOUGH = 0.05, 0.03
#: Beyond this factor, up or down, the scenario would no longer be a picture of the log.
_MOST_FACTOR = 8
_MOST_TRIALS = 8
#: The first guess of d ln(loss) / d ln(factor). It is about 6 for ten units that lose 4%.
_ELASTICITY = 6
#: The share lost at the second capacity where scenario and log are compared: the usual target.
PLANNING_SHARE = 0.01


@dataclass(frozen=True)
class Comparison:
    """The mean requests lost per day at one capacity."""

    capacity: float
    replayed: float
    simulated: Estimate
    enough_lost: bool  #: whether the log loses `LEAST_LOST` requests

    @property
    def ratio(self) -> float:
        """The scenario's loss over the log's; NaN if the log loses nothing."""
        return self.simulated.value / self.replayed if self.replayed else math.nan

    def misses_by(self, share: float) -> bool:
        """Say whether the scenario is off by more than a `share`, and than its own interval."""
        off = abs(self.ratio - 1) > share and not self.simulated.covers(self.replayed)
        return self.enough_lost and off


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted scenario after calibration, and how it compares with its log."""

    system: LossSystem
    factor: float
    on_rates: bool  #: rather than on the holding times
    before: Comparison | None  #: at the scenario's capacity; None if nothing was simulated
    after: Comparison | None


def compared(system: LossSystem, replays: Replays, capacity: float) -> Comparison | None:
    """Simulate a scenario at a capacity; None if that is out of reach or the log loses nothing."""
    lost = replays.lost_by_day(capacity)
    if not lost.any():
        return None
    try:
        with collected_warnings(quiet=True):
            simulated = mean_daily_loss(system.replace(capacity=capacity))
    except OutOfReach:
        return None
    return Comparison(
        capacity, replays.daily_mean(capacity), simulated, bool(lost.sum() >= LEAST_LOST)
    )


def calibrate(fitted: Fitted, replays: Replays, capacity: float) -> Calibration:
    """Solve for the factor by the secant method on logarithms, kept within a bracket."""
    on_rates = any(holding.shortened_by for holding in fitted.holding)
    before = compared(fitted.system, replays, capacity)
    if before is None or not before.misses_by(_LEFT_ALONE):
        return Calibration(fitted.system, 1.0, on_rates, before, before)
    trials = {1.0: before}
    low, high = -math.log(_MOST_FACTOR), math.log(_MOST_FACTOR)
    x, slope, miss = 0.0, float(_ELASTICITY), _log_miss(before)
    for _ in range(_MOST_TRIALS):
        low, high = (low, x) if miss > 0 else (x, high)
        guess = x - miss / slope
        factor = rounded(math.exp(guess if low < guess < high else (low + high) / 2))
        if factor in trials:
            break
        trial = compared(_scaled(fitted.system, factor, on_rates=on_rates), replays, capacity)
        if trial is None:
            break
        trials[factor] = trial
        if abs(trial.ratio - 1) <= _CLOSE_ENOUGH:
            break
        secant = (_log_miss(trial) - miss) / (math.log(factor) - x)
        x, slope, miss = math.log(factor), secant if secant > 0 else slope / 2, _log_miss(trial)
    factor = min(trials, key=lambda each: abs(_log_miss(trials[each])))
    system = _scaled(fitted.system, factor, on_rates=on_rates)
    return Calibration(system, factor, on_rates, before, trials[factor])


def _log_miss(comparison: Comparison) -> float:
    """Return ln(ratio). Where nothing was lost, a thousandth of the log's loss stands in."""
    return math.log(max(comparison.ratio, 1e-3))


def _scaled(system: LossSystem, factor: float, *, on_rates: bool) -> LossSystem:
    classes = []
    for traffic in system.classes:
        if on_rates:
            assert isinstance(traffic.arrival_rate, RateProfile)
            rates = [f"{rounded(rate * factor):g}/h" for rate in rates_of(traffic)]
            classes.append(traffic.replace(arrival_rate=traffic.arrival_rate.replace(rates=rates)))
        else:
            holding = units.duration(time_text(traffic.mean_holding * HOUR * factor))
            classes.append(traffic.replace(mean_holding=holding))
    return system.replace(classes=classes)
