"""What the searches of `plan` find, and what it returns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

from ....model.outcomes import SlotBlocking
from ....model.scenario import LossSystem
from ....stats.estimates import Estimate
from .targets import Criterion, Targets

Slots: TypeAlias = Sequence[SlotBlocking[Estimate]]


@dataclass(frozen=True)
class SearchResult:
    """The answer of a search, in candidate numbers."""

    index: float
    earliest: float  #: with `latest`, the 95% interval of the true answer
    latest: float  #: infinite if no candidate clearly meets the targets
    confidence: float = 1.0  #: that `index` is the true answer
    shown: Sequence[float] = ()  #: the candidates for the report, if not the answer's neighbours
    later_misses: Sequence[int] = ()
    untried: int = 0  #: candidates that might be better, and were not tried
    checked_to: float = math.inf  #: every later candidate up to this one is accounted for


@dataclass(frozen=True)
class Neighbour:
    """A capacity or load factor near the answer."""

    value: float
    figures: Sequence[Estimate]  #: one for each criterion; undefined if it is overloaded
    meets: bool
    is_overloaded: bool = False
    error_probability: float = 0.0  #: the chance that `meets` is wrong
    runs: int = 0


@dataclass(frozen=True)
class CostPoint:
    """What one capacity costs over the horizon."""

    capacity: float
    expected_cost: Estimate  #: of refused requests
    total_cost: Estimate  #: with the price of the capacity
    runs: int

    @classmethod
    def of(cls, capacity: float, unit_cost: float, expected: Estimate, runs: int = 0) -> Self:
        """Add the price of a capacity to its expected cost."""
        ends = (expected.value, expected.low, expected.high)
        return cls(capacity, expected, Estimate(*(unit_cost * capacity + x for x in ends)), runs)


@dataclass(frozen=True)
class LeastCost:
    """The capacity of least total cost, and the costs of the capacities tried, in order."""

    result: SearchResult
    curve: Sequence[CostPoint]
    runs: int  #: in all
    more_runs: tuple[int, float] | None = None  #: to halve the interval; and their time
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Findings:
    """An answer and the evidence for it."""

    result: SearchResult
    neighbours: Sequence[Neighbour]
    curve: Sequence[CostPoint]
    by_slot: Slots | None = None
    runs: int = 0
    is_exact: bool = True  #: whether no run had a part in telling the answer from its neighbours


@dataclass(frozen=True, kw_only=True, eq=False)
class PlanData:
    """The capacity or load that was sought. `blockcost.Plan` describes the first fields."""

    scenario: LossSystem
    capacity: float | None
    resource: str | None
    load_factor: float | None
    load: float
    method: str
    interval: Estimate
    confidence: float | None
    separate_capacity: float | None
    total_cost: Estimate | None
    runs: int
    seed: int | None

    targets: Targets
    criteria: Sequence[Criterion]
    neighbours: Sequence[Neighbour]
    #: How far on the generous side of the answer the targets were checked, if not all the way.
    checked_to: float | None
    unit_cost: float | None
    curve: Sequence[CostPoint]
    blocking_by_slot: Slots | None
