"""What every method of `prices` returns: the prices of one scenario, under both tariffs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from ...analytic.pricing.bills import PriceDistribution, bill_distribution
from ...analytic.pricing.tariffs import TARIFFS
from ...common.arrays import Bools, Floats, Ints
from ...model.compiled import Model
from .curves import OccupancyCurves, StateMap
from .sampled import SampledDistribution

Distribution: TypeAlias = PriceDistribution | SampledDistribution
#: Positions in `TARIFFS`.
SHADOW, SIMPLIFIED = 0, 1


@dataclass(frozen=True, kw_only=True)
class Details:
    """How a method went about its work. Each fills in what applies to it."""

    states: int | None = None  #: listed
    merged: bool = False  #: whether some classes are counted together
    residual: float | None = None  #: of Howard's equation, relative to the largest cost rate
    functions: int | None = None  #: of a projection, at each occupancy
    fit_gap: float | None = None  #: between a projection's prices and those of a rougher one
    sampled_states: int | None = None


class PriceList(ABC):
    """The prices of one scenario. A tariff is given by its position in `TARIFFS`."""

    model: Model
    details: Details
    cost_rate: float
    revenue_rate: float
    tau: float
    simplified_revenue_rate: float

    @abstractmethod
    def in_state(self, calls: Ints, tariff: int) -> Floats:
        """Return each class's price with these requests in progress; NaN if it is refused."""

    def unsettled(self, calls: Ints) -> Bools:
        """Mark the classes whose shadow price in this state may be far off."""
        return np.zeros(len(calls), dtype=bool)

    @abstractmethod
    def bill(self, tariff: int, requests: Mapping[int, int]) -> Distribution | None:
        """Return the bill for so many requests by class; None if a class is never admitted."""

    @abstractmethod
    def by_occupancy(self, classes: Ints) -> OccupancyCurves | None:
        """Return the mean shadow price of some classes against occupancy."""

    def price_maps(self, classes: Ints) -> list[StateMap]:
        """Return some classes' shadow price in every state, if the states lie in a plane."""
        return []

    @abstractmethod
    def columns(self) -> dict[str, Any]:
        """Return the whole table of prices."""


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
