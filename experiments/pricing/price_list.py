"""What every method of `prices` returns: the prices of one scenario, under both tariffs."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self, TypeAlias

import numpy as np

from ...analytic.chains.states import StateSpace
from ...analytic.pricing.bills import PriceDistribution, bill_distribution
from ...analytic.pricing.tariffs import TARIFFS
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...model.compiled import Model
from ...stats.estimates import Estimate
from .curves import OccupancyCurves, StateMap
from .figures import Figure
from .sampled import KnownMean, SampledDistribution

Distribution: TypeAlias = PriceDistribution | SampledDistribution | KnownMean
#: The shadow tariff's position in `TARIFFS`.
SHADOW = 0


@dataclass(frozen=True, kw_only=True)
class Details:
    """How a method went about its work. Each fills in what applies to it."""

    varies: bool = False  #: whether prices depend on the time
    states: int | None = None  #: listed
    merged: bool = False  #: whether some classes are counted together
    residual: float | None = None  #: of Howard's equation, relative to the largest cost rate
    functions: int | None = None  #: of a projection, at each occupancy
    fit_gap: float | None = None  #: between a projection's prices and those of a rougher one
    sampled_states: int | None = None
    runs: int | None = None  #: of a simulation
    run_length: float | None = None


@dataclass(frozen=True)
class TimeSlot:
    """The mean shadow price of the requests admitted in one part of the cycle."""

    begin: float
    end: float
    #: By class; None where none is admitted. An exact price has both ends equal to its value.
    prices: Mapping[str, Estimate | None]

    @classmethod
    def of(cls, begin: float, end: float, names: Sequence[str], prices: Iterable[Any]) -> Self:
        """Return a slot, given numbers or estimates, with NaN for a class that is not admitted."""
        estimates = [x if isinstance(x, Estimate) else Estimate(*[float(x)] * 3) for x in prices]
        return cls(float(begin), float(end), by_class(names, estimates))


class PriceList(ABC):
    """The prices of one scenario. A tariff is given by its position in `TARIFFS`."""

    model: Model
    details: Details
    cost_rate: Figure = None
    revenue_rate: Figure = None
    tau: float | None = None
    simplified_revenue_rate: float | None = None
    #: The slots of one cycle; None if the method leaves time out.
    by_time: Sequence[TimeSlot] | None = None
    #: Why there are no figures for a tariff, or for the ``"spread"`` of prices.
    unavailable: Mapping[str, str] = MappingProxyType({})

    @abstractmethod
    def in_state(self, calls: Ints, tariff: int) -> Floats:
        """Return each class's price with these requests in progress; NaN if it is refused."""

    def estimates_in_state(self, calls: Ints) -> Sequence[Estimate] | None:
        """Return the shadow prices of `in_state` with their intervals, if they are simulated."""
        return None

    def unreliable(self, calls: Ints) -> Bools:
        """Mark the classes whose shadow price in this state may be far off."""
        return np.zeros(len(calls), dtype=bool)

    @abstractmethod
    def bill(self, tariff: int, requests: Mapping[int, int]) -> Distribution | None:
        """Return the bill for so many requests by class; None if a class is never admitted."""

    def by_occupancy(self, classes: Ints) -> OccupancyCurves | None:
        """Return the mean shadow price of some classes against occupancy."""
        return None

    def price_maps(self, classes: Ints) -> list[StateMap]:
        """Return some classes' shadow price in every state, if the states lie in a plane."""
        return []

    def by_state(self) -> tuple[StateSpace, Floats]:
        """Return listed states and their (tariffs, n, K) prices, for an engine to charge."""
        raise OutOfReach("the engines need a price for each listed state")

    @abstractmethod
    def columns(self) -> dict[str, Any]:
        """Return the whole table of prices."""


def by_class(names: Sequence[str], figures: Iterable[Any]) -> dict[str, Any]:
    """Name numbers or estimates by class, with None in place of NaN."""
    figures = figures.tolist() if isinstance(figures, np.ndarray) else figures
    return {name: None if math.isnan(x) else x for name, x in zip(names, figures, strict=True)}


def price_columns(names: Sequence[str], prices: Iterable[Floats]) -> dict[str, Floats]:
    """Name the columns of each tariff's (rows, K) prices."""
    return {
        f"{tariff} price: {name}": column
        for tariff, table in zip(TARIFFS, prices, strict=False)
        for name, column in zip(names, table.T, strict=True)
    }


def bill_of(items: Iterable[tuple[PriceDistribution | None, int]]) -> PriceDistribution | None:
    """Return the bill for so many requests at each price; None if one is never admitted."""
    priced = []
    for price, count in items:
        if price is None:
            return None
        priced.append((price, count))
    return bill_distribution(priced)
