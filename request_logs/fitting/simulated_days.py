"""The requests that a fitted scenario loses in a day."""

import math
import operator
from fractions import Fraction
from functools import reduce

import numpy as np

from ...common.errors import OutOfReach
from ...model.compiled import compile_scenario
from ...model.scenario import LossSystem
from ...model.traffic import RateProfile, mean_rate
from ...sim.simulate import Simulator
from ...stats.estimates import Estimate, scaled
from ...stats.histogram import Moments, Sample
from ...stats.simulated_law import SimulatedCost
from ..reading.cells import HOUR
from .scenario import Fitted

_USUAL_RUNS, _FEWEST_RUNS = 20_000, 300
#: Predicted seconds on one core past which a default number of runs is cut down, or refused.
_SECONDS, _MOST_SECONDS = 4.0, 120.0
#: A day's loss has an sd of about 1.5 times its mean, so this many days give the mean to 2.4%.
_MEAN_DAYS, _MEAN_RUNS = 4000, 16
#: Quiet days are more erratic and cost little, so they get more. The upper limit is about 2 s.
_FEWEST_REQUESTS, _MOST_REQUESTS = 400_000, 20_000_000
#: A run of a nearly empty log stops at this many periods, whose slots all cost time.
_MOST_PERIODS = 1000


def mean_daily_loss(system: LossSystem) -> Estimate:
    """Simulate a fitted scenario's mean loss per day, from a seed that is always the same.

    A few long runs spend less on warming up than many short ones.
    """
    per_day = 24 * sum(map(mean_rate, system.classes))
    days = np.clip(_MEAN_DAYS, _FEWEST_REQUESTS / per_day, _MOST_REQUESTS / per_day)
    period = round(system.horizon / 24)
    each = period * min(math.ceil(days / _MEAN_RUNS / period), _MOST_PERIODS)
    model = compile_scenario(system.replace(horizon=f"{each} d"))
    simulated = Simulator(model, runs=_MEAN_RUNS).run(_MEAN_RUNS, seed=0)
    return scaled(simulated.laws["shadow"].mean(), 1 / each)


def constant_rate(fitted: Fitted) -> LossSystem:
    """Return the model of Jormakka and Ghosh: mean rates, and exponential holding times."""
    rates = np.bincount(fitted.log.class_of) / (np.ptp(fitted.log.clock) / HOUR)
    classes = [
        traffic.replace(arrival_rate=f"{rate:.6g}/h", holding=None)
        for traffic, rate in zip(fitted.system.classes, rates, strict=True)
    ]
    return fitted.system.replace(horizon="1 d", demand=None, classes=classes)


def days_of(system: LossSystem) -> list[LossSystem]:
    """Cut a fitted scenario into its days.

    From the periodic steady state, day k of the week is distributed as day 0 of the profile that
    is turned by k days.
    """
    count = round(system.horizon / 24)

    def turned(rate: float | RateProfile, day: int) -> float | RateProfile:
        if not isinstance(rate, RateProfile):
            return rate
        cut = day * len(rate.rates) // count
        return rate.replace(rates=rate.rates[cut:] + rate.rates[:cut])

    return [
        system.replace(
            horizon="1 d",
            classes=[c.replace(arrival_rate=turned(c.arrival_rate, day)) for c in system.classes],
        )
        for day in range(count)
    ]


class SimulatedDays:
    """Simulated days of a fitted scenario, whose every blocking cost is 1."""

    def __init__(
        self, system: LossSystem, runs: int | None, rng: np.random.Generator, workers: int | None
    ) -> None:
        days = [Simulator(compile_scenario(day)) for day in days_of(system)]
        if runs is None:
            seconds = max(day.seconds_per_run for day in days)
            runs = int(np.clip(_SECONDS / seconds, _FEWEST_RUNS, _USUAL_RUNS))
            if runs * seconds > _MOST_SECONDS:
                raise OutOfReach(
                    f"each simulated day would take about {seconds:.2g} s; "
                    "say how many to simulate with --runs"
                )
        each = -(-runs // len(days))
        samples = [
            day.run(each, int(rng.integers(2**53)), workers=workers).summary.shadow for day in days
        ]
        self.sample: Sample = reduce(operator.add, samples)
        self.runs = self.sample.moments.count
        # No day loses more than it is offered, which is hardly ever ten times the mean.
        self._ceiling = 10 * max(day.model.expected_arrivals.sum() for day in days) + 10
        self.law = SimulatedCost(self.sample, Fraction(1), self._ceiling)

    def diluted(self, share: float) -> SimulatedCost:
        """Return a day's loss in a period in which only a `share` of the days have this traffic."""
        if not (idle := round(self.runs * (1 / share - 1))):
            return self.law
        values, counts = np.zeros(1), np.array([idle])
        sample = self.sample + Sample(values, counts, Moments.of(values, counts))
        return SimulatedCost(sample, Fraction(1), self._ceiling)
