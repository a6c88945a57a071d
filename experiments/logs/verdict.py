"""Whether a model's forecast should be trusted, given how it fared against the log."""

import math
from dataclasses import dataclass

from scipy import stats

from ...common.arrays import Floats
from ...common.formatting import counted
from ...request_logs.fitting.scenario import Fitted
from ...stats.estimates import Estimate
from ...stats.simulated_law import SimulatedCost

#: How far the predicted mean and sd may be from the log's, as shares of those.
MEAN_TOLERANCE, SD_TOLERANCE = 0.25, 0.35
LEAST_DAYS, LEAST_LOST = 14, 30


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

    @property
    def p_value(self) -> float:
        """The chance of so many such days, were days independent and each a 5% risk."""
        return float(stats.binom.sf(self.exceeded - 1, self.days, 0.05))


def doubts(fitted: Fitted, lost: Floats, predicted: Spread, later: LaterDays | None) -> list[str]:
    """Return the reasons not to trust a fit, given the requests `lost` on each of its days."""
    found, observed = [], Spread.seen(lost)
    if len(lost) < LEAST_DAYS:
        found.append(f"{counted(len(lost), 'day')} cannot test it; use at least {LEAST_DAYS}")
    if lost.sum() < LEAST_LOST:
        found.append(
            f"the replay loses only {counted(int(lost.sum()), 'request')}, too few to test it; "
            "try a lower capacity"
        )
    else:
        for name, model, log, tolerance in [
            ("mean", predicted.mean, observed.mean, MEAN_TOLERANCE),
            ("sd", predicted.sd, observed.sd, SD_TOLERANCE),
        ]:
            if abs(model - log) > tolerance * log:
                found.append(
                    f"its {name} of {model:.3g} is over {tolerance:.0%} "
                    f"{'above' if model > log else 'below'} the log's {log:.3g} on the fitted days"
                )
    if later is None and len(lost) >= LEAST_DAYS:
        found.append("the earlier days hold too little to fit, so no later days could be tested")
    if later and later.p_value < 0.02:
        found.append(
            f"{later.exceeded} of {counted(later.days, 'later day')} lost more than the predicted "
            "95% figure"
        )
    if fitted.drift.has_trend:
        found.append("demand has a trend, so the days to come will not be like the average one")
    return found
