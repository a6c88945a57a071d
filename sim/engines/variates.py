"""Holding times and arrival rates for the SimPy model."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from random import Random
from statistics import fmean

from ...model.compiled import Model


@dataclass(frozen=True)
class HoldingLaw:
    """Draws of a holding time, and of the time left to a call found in progress."""

    whole: Callable[[Random], float]
    #: The law weighted by length, since a long call is the more likely to be in progress.
    found: Callable[[Random], float]

    def remaining(self, rng: Random) -> float:
        """Draw from the equilibrium law, whose density is P(holding > t) / mean."""
        return self.found(rng) * rng.random()


@lru_cache(maxsize=4096)
def holding_law(model: Model, j: int) -> HoldingLaw:
    """Return the holding law of class `j`."""
    mean, holding = float(model.mean_holding[j]), model.holding[j]
    if holding is None:
        return HoldingLaw(
            lambda rng: rng.expovariate(1 / mean), lambda rng: rng.gammavariate(2, mean)
        )
    if holding.values:
        scale = mean / fmean(holding.values)
        times = [value * scale for value in holding.values]
        lengths = list(accumulate(times))
        return HoldingLaw(
            lambda rng: rng.choice(times), lambda rng: rng.choices(times, cum_weights=lengths)[0]
        )
    if holding.cv is None:
        return HoldingLaw(lambda _: mean, lambda _: mean)
    if holding.law == "gamma":
        shape = holding.cv**-2
        return HoldingLaw(
            lambda rng: rng.gammavariate(shape, mean / shape),
            lambda rng: rng.gammavariate(shape + 1, mean / shape),
        )
    variance = math.log1p(holding.cv**2)
    return HoldingLaw(
        lambda rng: mean * rng.lognormvariate(-variance / 2, math.sqrt(variance)),
        lambda rng: mean * rng.lognormvariate(variance / 2, math.sqrt(variance)),
    )


class RatePath:
    """The arrival rates of one run. All classes share its draws of the demand."""

    def __init__(self, model: Model, begin: float, rng: Random) -> None:
        self._model, self._begin, self._rng = model, begin, rng
        self._factors: dict[int, list[float]] = {}

    def stretches(self, j: int) -> Iterator[tuple[float, float]]:
        """Yield each rate of class `j` with the time at which it ends, up to the horizon."""
        model, time = self._model, self._begin
        while time < model.horizon:
            rate, until = float(model.arrival_rate[j]), model.horizon
            if profile := model.profiles[j]:
                slot, ends = slot_at(time, profile.every)
                rate, until = profile.rates[slot % len(profile.rates)], min(until, ends)
            factor, ends = self._demand(time)
            time = min(until, ends)
            yield rate * factor, time

    def _demand(self, time: float) -> tuple[float, float]:
        if not (demand := self._model.demand):
            return 1.0, math.inf
        rows = demand.profiles or ((1.0,),)
        slot, ends = slot_at(time, demand.period / len(rows[0]))
        period, slot = divmod(slot, len(rows[0]))
        if period not in self._factors:
            level = self._rng.gammavariate(demand.cv**-2, demand.cv**2) if demand.cv else 1.0
            self._factors[period] = [level * factor for factor in self._rng.choice(rows)]
            self._factors.pop(period - 2, None)
        return self._factors[period][slot], ends


def slot_at(time: float, every: float) -> tuple[int, float]:
    """Return the number of the slot that holds `time`, and when it ends."""
    slot = math.floor(time / every)
    slot += (slot + 1) * every <= time  # the division may round down at a boundary
    return slot, (slot + 1) * every
