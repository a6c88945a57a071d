"""The replays of a log that its fitted scenario is held against."""

import numpy as np

from ...common.arrays import Floats
from ...model.log_record import LogRecord
from .. import admission
from ..forecasting.replays import Replayer, pool_for
from ..matching import system_for
from ..requests import RequestLog
from .counts import ratio
from .holding import rounded
from .scenario import Fitted

#: The least capacity for each of these shares of loss is recorded exactly.
_USUAL_TARGETS = (0.1, 0.05, 0.02, 0.01, 0.005, 0.001)
#: Between those, capacities are spread evenly from the one that loses this share to the peak.
_MOST_BLOCKING, _EVEN_POINTS = 0.3, 24
_LEVELS = (0.5, 0.9, 0.95, 0.99)


class Replays:
    """A whole log under complete sharing, counted on the days that were `fitted`."""

    def __init__(self, whole_log: RequestLog, fitted: Fitted) -> None:
        days, self._days_covered = fitted.log.days, fitted.days
        # The requests of earlier days stay, since they may still hold units.
        log, system = system_for(whole_log.by_size()[0], capacity=0)
        self._pool, self._class_of, self._days = pool_for(log, system), log.class_of, len(days)
        self._replay = Replayer(log, self._pool).of(np.ones(len(log), bool))
        self._day = log.day_of - (days.start - log.days.start)
        self._counted = (self._day >= 0) & (self._day < len(days))
        self._offered = np.bincount(log.class_of[self._counted]).astype(float)
        self._peak = float(admission.shared(log, None).in_use.max())
        self._first_weekday = log.weekday(days.start)
        self._lost: dict[float, tuple[Floats, Floats]] = {}

    def lost_by_day(self, capacity: float) -> Floats:
        """Return the requests lost on each of the days."""
        return self._at(capacity)[0]

    def daily_mean(self, capacity: float) -> float:
        """Return the requests lost per whole day."""
        return float(self.lost_by_day(capacity).sum() / self._days_covered)

    def blocking(self, capacity: float) -> float:
        """Return the share of all requests that is lost."""
        return float(self._at(capacity)[1].sum() / self._offered.sum())

    def worst_blocking(self, capacity: float) -> float:
        """Return the largest share that any class loses."""
        return float(ratio(self._at(capacity)[1], self._offered).max())

    def needed(self, share: float, *, for_every_class: bool = False) -> float:
        """Return the least capacity that loses at most a `share`."""
        blocking = self.worst_blocking if for_every_class else self.blocking
        return self._pool.least(lambda capacity: blocking(capacity) <= share, self._peak)

    def record(self, load: float, horizon_days: int) -> LogRecord:
        """Return the table that a fitted scenario carries."""
        step = self._pool.step
        low, high = [round(self.needed(share) / step) for share in (_MOST_BLOCKING, 0)]
        steps = set(np.linspace(low, high, _EVEN_POINTS).round().astype(int).tolist())
        for share in _USUAL_TARGETS:
            for every in (False, True):
                needed = round(self.needed(share, for_every_class=every) / step)
                steps |= {needed, max(needed - 1, 0)}
        capacities = [self._pool.units(each) for each in sorted(steps)]
        days = np.array([self.lost_by_day(capacity) for capacity in capacities])
        periods = days[:, -self._first_weekday % horizon_days :]
        count = periods.shape[1] // horizon_days
        periods = periods[:, : count * horizon_days].reshape(len(days), count, horizon_days)
        lost = {
            str(level): np.quantile(periods.sum(axis=2), level, axis=1, method="inverted_cdf")
            for level in _LEVELS
            if count
        }
        return LogRecord(
            load=rounded(load),
            hours=24 * horizon_days,
            capacity=tuple(capacities),
            blocking=tuple(rounded(self.blocking(each)) for each in capacities),
            worst_blocking=tuple(rounded(self.worst_blocking(each)) for each in capacities),
            mean_lost=tuple(rounded(horizon_days * self.daily_mean(c), 3) for c in capacities),
            lost={level: row.tolist() for level, row in lost.items()},
        )

    def _at(self, capacity: float) -> tuple[Floats, Floats]:
        if capacity not in self._lost:
            rows = self._replay(capacity).lost
            rows = rows[self._counted[rows]]
            self._lost[capacity] = (
                np.bincount(self._day[rows], minlength=self._days).astype(float),
                np.bincount(self._class_of[rows], minlength=len(self._offered)).astype(float),
            )
        return self._lost[capacity]
