"""What `plan` returns."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...model.scenario import LossSystem
from ...stats.estimates import Estimate
from .targets import Target


@dataclass(frozen=True)
class Neighbour:
    """A capacity or load factor near the answer."""

    value: float
    figures: Sequence[Estimate]
    meets: bool
    doubt: float
    runs: int


@dataclass(frozen=True, kw_only=True, eq=False)
class PlanData:
    """The capacity or load that meets a target. `blockcost.Plan` describes the fields."""

    scenario: LossSystem
    capacity: float | None
    resource: str | None
    load_factor: float | None
    load: float
    method: str
    interval: Estimate
    confidence: float | None
    separate_capacity: float | None
    runs: int
    seed: int | None
    target: Target
    neighbours: Sequence[Neighbour]
    checked_to: float | None
