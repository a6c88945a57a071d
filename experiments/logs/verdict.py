"""The checks that a fitted scenario fails against its log.

They describe the recorded days. Passing them does not foretell a good forecast, which depends
mostly on whether demand stays as it was.
"""

import math
from dataclasses import dataclass

from scipy import stats

from ...common.arrays import Floats
from ...common.formatting import counted
from ...request_logs.fitting.calibration import LEAST_LOST, Calibration
from ...request_logs.fitting.scenario import Fitted
from ...stats.estimates import Estimate
from ...stats.simulated_law import SimulatedCost

#: How far the predicted mean and sd may be from the log's, as shares of those.
MEAN_TOLERANCE, SD_TOLERANCE = 0.25, 0.35
LEAST_DAYS = 14
#: Later days exceed the 95% figure too often if chance would do so this rarely.
_SIGNIFICANCE = 0.02


@dataclass(frozen=True)
class Spread:
    """The mean and sd of the requests lost per day; the sd of one day is NaN."""

    mean: float
    sd: float

    @classmethod
    def seen(cls, lost: Floats) -> "Spread":
        """Summarise recorded days."""
        return cls(float(lost.mean()), float(lost.std(ddof=1)) if len(lost) > 1 else math.nan)

    @classmethod
    def simulated(cls, law: SimulatedCost) -> "Spread":
        """Summarise simulated days."""
        return cls(law.mean().value, law.std().value)


@dataclass(frozen=True)
class LaterDays:
    """A fit to the earlier days of a log, set against the rest."""

    first_day: str
    days: int
    observed: Spread
    predicted: Spread
    level_95: Estimate  #: the predicted loss that at most 5% of days exceed
    exceeded: int  #: the days that lost more than that
    crps: float  #: the error of the predicted distribution
    replay_crps: float  #: the error of taking the earlier days' own losses for the prediction
    replay_mean: float

    @property
    def score(self) -> float:
        """The scenario's error as a ratio to the plain replay's; NaN if that is 0."""
        return self.crps / self.replay_crps if self.replay_crps else math.nan

    @property
    def p_value(self) -> float:
        """The chance of so many such days, were days independent and each a 5% risk."""
        return float(stats.binom.sf(self.exceeded - 1, self.days, 0.05))


def doubts(
    fitted: Fitted,
    calibration: Calibration,
    lost: Floats,
    predicted: Spread,
    later: LaterDays | None,
) -> list[str]:
    """Return the checks that a fit fails, given the requests `lost` on each of its days."""
    failed, observed = [], Spread.seen(lost)
    if len(lost) < LEAST_DAYS:
        failed.append(f"{counted(len(lost), 'day')} cannot test it; use at least {LEAST_DAYS}")
    if lost.sum() < LEAST_LOST:
        failed.append(
            f"the replay loses only {counted(int(lost.sum()), 'request')}, too few to test it; "
            "try a lower capacity"
        )
    else:
        # Calibration makes the mean agree, so only the mean before it tests anything.
        name, mean = "mean", predicted.mean
        if calibration.before and calibration.factor != 1:
            name, mean = "uncalibrated mean", calibration.before.simulated.value
        for figure, model, log, tolerance in [
            (name, mean, observed.mean, MEAN_TOLERANCE),
            ("sd", predicted.sd, observed.sd, SD_TOLERANCE),
        ]:
            if abs(model - log) > tolerance * log:
                failed.append(
                    f"its {figure} of {model:.3g} is over {tolerance:.0%} "
                    f"{'above' if model > log else 'below'} the log's {log:.3g} on the fitted days"
                )
    if later is None and len(lost) >= LEAST_DAYS:
        failed.append("the earlier days hold too little to fit, so no later days could be tested")
    if later and later.p_value < _SIGNIFICANCE:
        failed.append(
            f"{later.exceeded} of {counted(later.days, 'later day')} lost more than the predicted "
            "95% figure"
        )
    if fitted.drift.has_trend:
        failed.append("demand has a trend, so the days to come will not be like the average one")
    return failed
