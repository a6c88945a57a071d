"""A forecast from a log's earlier days, set against its later days and a plain replay."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Floats
from ...common.errors import InputError
from .days import as_recorded
from .history import WEEK, History, history_of
from .level import recent_days
from .outlook import outlook
from .replays import Pool
from .targets import MaxBlocking, Sizing, Target, quantiles

#: The levels 5%, 10%, ..., 95%, whose quantiles stand for a whole distribution.
LEVELS = np.arange(1, 20) / 20
#: At a capacity that loses this share, enough days lose something to tell two forecasts apart.
TELLING_LOSS = 0.04
#: The fewest days that are split in two: a week to learn from, and half as much to test on.
_LEAST_DAYS = WEEK + WEEK // 2


def crps(forecast: Floats, seen: Floats) -> float:
    """Return the continuous ranked probability score of the quantiles at `LEVELS`.

    It is twice the mean pinball loss. It has the unit of the values, and lower is better.
    """
    error = seen[:, None] - forecast
    return float(2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean())


@dataclass(frozen=True)
class Prediction:
    """What one method made of the earlier days, and how the later days bore it out."""

    capacity: float | None  #: for the target
    mean: float  #: requests lost per day
    level_95: float
    above_95: int  #: the later days that lost more
    above_99: int
    crps: float


@dataclass(frozen=True)
class HoldOut:
    """The forecast and the plain replay of the earlier days, tested on the later ones."""

    first_day: str
    days: int
    at_capacity: float  #: where the daily losses are compared
    mean: float  #: requests lost per later day
    needed: float | None  #: the capacity that met the target on the later days
    sizing: Sizing | None
    forecast: Prediction
    replay: Prediction

    @property
    def score(self) -> float:
        """The forecast's CRPS as a ratio to the plain replay's; NaN if that is 0."""
        return self.forecast.crps / self.replay.crps if self.replay.crps else np.nan


def last_days(history: History, days_ahead: int) -> int | None:
    """Return the first of the days to hold out: as many as are forecast, or a third at most."""
    if len(history.usable) < _LEAST_DAYS:
        return None
    return int(history.usable[-min(max(days_ahead, WEEK), len(history.usable) // 3)])


def hold_out(
    history: History,
    first: int,
    pool: Pool,
    target: Target | None,
    capacity: float | None,
    rng: np.random.Generator,
) -> HoldOut | None:
    """Forecast from the days before position `first`; None if they hold too little.

    Losses are compared at `capacity`, or else where the earlier days lose `TELLING_LOSS`.
    """
    later_days = history.usable[history.usable >= first]
    earlier_days = np.flatnonzero(history.complete[:first])
    if history.requests[earlier_days].sum() < 2 or not len(later_days):
        return None
    try:
        earlier = history_of(history.log.during(history.log.days[:first]))
    except InputError:
        return None
    recent = recent_days(earlier, len(later_days))
    methods = outlook(earlier, recent, pool, 1, rng), as_recorded(history, pool, earlier_days)
    later = as_recorded(history, pool, later_days)
    sizings = [target.size(days) if target else None for days in (*methods, later)]
    capacities = [sizing.capacity if sizing else None for sizing in sizings]
    if capacity is None or not (methods[1].is_stable(capacity) and later.is_stable(capacity)):
        capacity = MaxBlocking(TELLING_LOSS).size(methods[1]).capacity
    seen, predictions = later.at(capacity).lost, []
    for days, needed in zip(methods, capacities[:2], strict=True):
        lost = days.at(capacity).lost
        *body, level_99 = quantiles(lost, days.chance, np.append(LEVELS, 0.99)).tolist()
        predictions.append(
            Prediction(
                capacity=needed,
                mean=float(days.chance @ lost),
                level_95=body[-1],
                above_95=int((seen > body[-1]).sum()),
                above_99=int((seen > level_99).sum()),
                crps=crps(np.array(body), seen),
            )
        )
    return HoldOut(
        history.log.day_name(history.log.days[first]),
        len(later_days),
        capacity,
        float(seen.mean()),
        capacities[2],
        sizings[0],
        *predictions,
    )
