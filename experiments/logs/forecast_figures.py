"""The figures that `forecast` reads off its replayed days."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Floats
from ...request_logs.fitting.counts import ratio
from ...request_logs.forecasting.days import Days
from ...request_logs.forecasting.scoring import LEVELS
from ...request_logs.forecasting.targets import Sizing, blocking, over_futures, quantiles, share_of
from ...stats.estimates import Estimate

#: The curve of loss against capacity has about this many points, besides those asked about.
_CURVE_POINTS = 9
#: It begins at this share of the capacity recommended, unless the range reaches lower.
_CURVE_START = 0.75


@dataclass(frozen=True)
class Daily:
    """The distribution of a figure on one of the coming days.

    Attributes
    ----------
    quantiles
        By level, as text: ``"0.05"``, ``"0.1"``, ..., ``"0.95"`` and ``"0.99"``.
    """

    mean: float
    sd: float
    quantiles: Mapping[str, float]


@dataclass(frozen=True)
class AtCapacity:
    """The coming days at one capacity."""

    capacity: float
    blocking: Estimate  #: the share lost over all of them: the median future's, and a 95% range
    lost: Daily
    cost: Daily
    service_level: Estimate | None  #: of all classes together, if a time was given
    overload: float  #: the chance of a day on which requests pile up without end
    is_stable: bool  #: whether they do not, if demand stays as it has been lately


@dataclass(frozen=True)
class ClassLoss:
    """One class in the coming days."""

    offered: float  #: per day, on average
    lost: float
    blocking: Estimate


@dataclass(frozen=True)
class Need:
    """The capacity that meets the target some days ahead, when demand is `factor` times today's."""

    days: int
    factor: float
    capacity: float


def at_capacity(days: Days, capacity: float) -> AtCapacity:
    """Summarise the coming days at a capacity."""
    losses = days.at(capacity)
    lost, cost = (_daily(values, days.chance) for values in (losses.lost, losses.cost))
    on_time = None if days.pool.within is None else over_futures(1 - share_of(days, losses.late))
    overload = float(days.chance @ losses.overloaded)
    share_lost = over_futures(blocking(days, capacity))
    return AtCapacity(capacity, share_lost, lost, cost, on_time, overload, days.is_stable(capacity))


def curve(days: Days, sizing: Sizing, shown: float) -> list[AtCapacity]:
    """Summarise round capacities across the range that may be needed."""
    pool = days.pool
    low = max(int(min(sizing.low, _CURVE_START * sizing.capacity) / pool.step), 0)
    high = int(sizing.high / pool.step) + 1
    rounded = (digit * 10**power for power in range(20) for digit in (1, 2, 5))
    stride = next(stride for stride in rounded if stride * _CURVE_POINTS >= high - low)
    steps = range(max(low // stride, 1) * stride, high + stride, stride)
    capacities = {*map(pool.units, steps), sizing.capacity, shown}
    # Where sizes differ the loss can fall off a cliff, which the point just before it shows.
    capacities.add(pool.units(max(round(sizing.capacity / pool.step) - 1, 0)))
    return [at_capacity(days, each) for each in sorted(capacities) if days.is_stable(each)]


def class_losses(days: Days, capacity: float) -> dict[str, ClassLoss]:
    """Summarise each class at a capacity."""
    offered, lost = days.by_class(capacity)
    shares = ratio(days.per_future(lost), days.per_future(offered))
    return {
        traffic.name: ClassLoss(
            float(days.chance @ offered[:, j]),
            float(days.chance @ lost[:, j]),
            over_futures(shares[:, j]),
        )
        for j, traffic in enumerate(days.pool.system.classes)
    }


def _daily(values: Floats, chance: Floats) -> Daily:
    mean, levels = float(chance @ values), np.append(LEVELS, 0.99)
    by_level = zip(levels.tolist(), quantiles(values, chance, levels).tolist(), strict=True)
    sd = float(np.sqrt(chance @ (values - mean) ** 2))
    return Daily(mean, sd, {str(level): value for level, value in by_level})
