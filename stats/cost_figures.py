"""The figures that describe a cost distribution, whether exact or simulated."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from ..common import checks

LEVELS = (0.95, 0.99, 0.999)
COSTS = ("shadow", "simplified")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Law(Protocol[T_co]):
    """What `ExactCost` and `SimulatedCost` have in common."""

    def mean(self) -> T_co: ...
    def std(self) -> T_co: ...
    def cdf(self, cost: float, /) -> T_co: ...
    def sf(self, cost: float, /) -> T_co: ...
    def ppf(self, level: float, /) -> T_co: ...
    def shortfall(self, level: float, /) -> T_co: ...


@dataclass(frozen=True)
class CostFigures(Generic[T]):
    """A distribution as JSON holds it."""

    mean: T
    sd: T
    p_zero: T
    quantiles: Mapping[str, T]
    shortfall: Mapping[str, T]
    above: Mapping[str, T]


def figures_of(
    law: Law[T], above: Mapping[str, float], tail: Callable[[float], T] | None = None
) -> CostFigures[T]:
    """Compute a law's figures; `tail` may stand in for its `sf`."""
    return CostFigures(
        quantiles={str(level): law.ppf(level) for level in LEVELS},
        shortfall={str(level): law.shortfall(level) for level in LEVELS},
        mean=law.mean(),
        sd=law.std(),
        p_zero=law.cdf(0),
        above={key: (tail or law.sf)(cost) for key, cost in above.items()},
    )


Above = float | str | Iterable[float | str]


def thresholds(above: Above) -> dict[str, float]:
    """Key each threshold by how it was typed."""
    found = {}
    with checks.at("above"):
        for given in (
            above if isinstance(above, Iterable) and not isinstance(above, str) else [above]
        ):
            found[str(given)] = checks.finite(given)
    return found
