"""A compound Poisson stream that costs at least as much as a chain, whatever its path."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.arrays import Floats
from ..bounds import poisson_sum_ceiling
from ..chains.chain import Chain
from ..chains.timetable import Timeline, segments_of
from ..chains.uniformization import LOG_UNDERFLOW


@dataclass(frozen=True)
class CostCeiling:
    """Each charge at the greatest rate that it has in any state and at any time."""

    rates: Floats
    steps: Floats
    horizon: float
    at_openings: float  #: the most that can be charged, in steps, as capacity rises
    tick_rate: float  #: a rate that no state's events exceed

    @classmethod
    def of(cls, chains: list[Chain]) -> Self:
        """Return the ceiling of the total cost of independent chains."""
        rates, steps, at_openings, tick_rate = [], [], 0.0, 0.0
        horizon = chains[0].timetable.horizon
        for chain in chains:
            timeline = chain.timeline
            segments = segments_of([*timeline.round, *timeline.rest])
            peak = np.max([segment.arrival_rate for segment in segments], axis=0)
            for regime in chain.regimes:
                generator = regime.table.generator(peak)
                rates.append(generator.charge_rates.max(axis=0, initial=0))
                steps.append(generator.steps)
                tick_rate = max(tick_rate, generator.tick_rate)
                if regime.opening and (costliest := regime.opening.charges[0].max(initial=0)):
                    openings = _openings(timeline)
                    at_openings += costliest * openings
                    # As a rate too, so that no tilt is chosen at which z^cost overflows.
                    rates.append(np.array([max(openings, 1) / horizon]))
                    steps.append(np.array([costliest]))
        return cls(np.concatenate(rates), np.concatenate(steps), horizon, at_openings, tick_rate)

    @property
    def highest(self) -> float:
        """A cost in steps that is exceeded only with a chance that underflows."""
        means = self.rates * self.horizon
        return poisson_sum_ceiling(means, self.steps, LOG_UNDERFLOW) + self.at_openings


def _openings(timeline: Timeline) -> int:
    in_round, in_rest = (
        sum(segment.opens for period in course for segment in period[0].segments)
        for course in (timeline.round, timeline.rest)
    )
    return timeline.rounds * in_round + in_rest
