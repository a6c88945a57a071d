"""What `sweep` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ....model.scenario import LossSystem
from ....stats.estimates import Estimate
from ...simulate import SimulationData
from ...solve import SolutionData


@dataclass(frozen=True)
class Difference:
    """A point's shadow cost and blocking, less those of another point. None where unknown."""

    baseline: int  #: the position of the other point
    mean: Estimate | None
    quantiles: Mapping[str, Estimate] | None
    blocking: Mapping[str, Estimate] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Point:
    """One combination of settings, with its result or the reason that it has none."""

    settings: Mapping[str, Any] = field(default_factory=dict)
    #: Without its distributions and samples, which would fill the memory in a large sweep.
    result: SolutionData | SimulationData | None = None
    error: str | None = None
    warnings: Sequence[str] = ()
    difference: Difference | None = None

    @property
    def method(self) -> str | None:
        """``"exact"`` or ``"simulate"``; None if the point failed."""
        if self.result is None:
            return None
        return "simulate" if isinstance(self.result, SimulationData) else "exact"


@dataclass(frozen=True, kw_only=True, eq=False)
class SweepData:
    """Results over a grid. `blockcost.Sweep` describes the fields."""

    scenario: LossSystem
    varied: Sequence[str]
    points: Sequence[Point]  #: the last key changes fastest
    seed: int | None
    within: float | None
    partial: bool
