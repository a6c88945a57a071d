"""Recorded days, replayed at a few levels of demand, and futures that are made of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...common.arrays import Bools, Floats, Ints
from ..admission import Replayed
from ..reading.cells import DAY, HOUR
from .history import WEEK, History
from .replays import Fates, Pool, Replayer
from .rescaling import Scalable, scalable


class Variant:
    """Some days, with the demand of each multiplied by its `factor`."""

    def __init__(self, requests: Scalable, factor: Floats, replayer: Replayer) -> None:
        self.requests, self._factor, self._replayer = requests, factor, replayer
        self.replay = replayer.of(requests.present(factor))

    @property
    def rows(self) -> Ints:
        """The requests that arrive."""
        return np.flatnonzero(self.requests.present(self._factor))

    def in_full(self, capacity: float) -> Replayed | None:
        """Return all that became of those requests, as `Replayer.in_full` does."""
        return self._replayer.in_full(self.requests.present(self._factor), capacity)


@dataclass(frozen=True, eq=False)
class Losses:
    """What each replayed day loses at one capacity."""

    lost: Floats
    cost: Floats
    late: Floats  #: the requests that miss the time of the service level
    overloaded: Floats  #: 1 where requests pile up without end


class Days:
    """Every one of some `days` in every variant: the *replayed days*, variant by variant.

    Attributes
    ----------
    chance
        For each replayed day, the chance that a coming day is like it.
    recorded
        That chance, if demand stays as it has been lately. By default it is `chance`.
    futures
        A row for each future, with the share of its days that are like each replayed day. By
        default there is one future, which follows `chance` exactly.
    offered
        The requests of each replayed day.
    """

    def __init__(
        self,
        history: History,
        pool: Pool,
        days: Ints,
        variants: Sequence[Variant],
        chance: Floats,
        recorded: Floats | None = None,
        futures: sparse.csr_array | None = None,
    ) -> None:
        self.history, self.pool, self.days, self.variants = history, pool, days, variants
        self.chance = chance
        self.recorded = chance if recorded is None else recorded
        self.futures = sparse.csr_array(chance[None]) if futures is None else futures
        self.offered = np.concatenate([self._by_day(v, v.rows) for v in variants])
        self._losses: dict[float, Losses] = {}

    @property
    def peak(self) -> float:
        """Roughly the most units that a typical variant asks for."""
        recorded = self.history.requests[self.days].sum() * self.history.per_day
        first = self.offered[: len(self.days)].sum()
        return float(self.history.peak[self.days].max() * first / max(recorded, 1))

    def at(self, capacity: float) -> Losses:
        """Replay every variant at a capacity."""
        if capacity not in self._losses:
            lost, cost, late, overloaded = [], [], [], []
            for variant in self.variants:
                fates = variant.replay(capacity)
                lost.append(self._by_day(variant, fates.lost))
                cost.append(self._by_day(variant, fates.charged, fates.cost))
                is_same = fates.late is fates.lost
                late.append(lost[-1] if is_same else self._by_day(variant, fates.late))
                overloaded.append(np.full(len(self.days), float(fates.overloaded)))
            self._losses[capacity] = Losses(*map(np.concatenate, (lost, cost, late, overloaded)))
        return self._losses[capacity]

    def is_stable(self, capacity: float) -> bool:
        """Say whether the backlog stays bounded if demand stays as it has been lately."""
        return not self.recorded @ self.at(capacity).overloaded

    def per_future(self, daily: Floats) -> Floats:
        """Average a figure of each replayed day over the days of each future."""
        return np.asarray(self.futures @ daily)

    def by_class(self, capacity: float) -> tuple[Floats, Floats]:
        """Return the requests offered and lost, with a row for each replayed day."""
        offered, lost = [], []
        for variant, fates, _ in self.replayed(capacity):
            offered.append(self.by_day_and_class(variant, variant.rows))
            lost.append(self.by_day_and_class(variant, fates.lost))
        return np.vstack(offered), np.vstack(lost)

    def by_day_and_class(
        self, variant: Variant, rows: Ints, weights: Floats | Bools | None = None
    ) -> Floats:
        """Count some of a variant's requests, or add up their `weights`."""
        count, classes = len(self.history.work), len(self.pool.system.classes)
        cell = (
            variant.requests.day[rows].astype(int) * classes + variant.requests.log.class_of[rows]
        )
        totals = np.bincount(cell, weights, count * classes).reshape(count, classes)
        return np.asarray(totals[self.days].astype(float) * self.history.per_day)

    def by_hour(self, capacity: float) -> Floats:
        """Return the mean requests lost in each hour of each weekday; NaN for an unseen weekday."""
        weekday = self.history.weekday_of(np.arange(len(self.history.work)))
        lost, seen = np.zeros(WEEK * 24), np.zeros(WEEK)
        for variant, fates, chance in self.replayed(capacity):
            day = variant.requests.day[fates.lost]
            hour = variant.requests.log.clock[fates.lost] % DAY // HOUR
            lost += np.bincount(24 * weekday[day] + hour, chance[day], len(lost))
            seen += np.bincount(weekday, chance, WEEK)
        return np.asarray(lost.reshape(WEEK, 24) / np.where(seen > 0, seen, np.nan)[:, None])

    def replayed(self, capacity: float) -> Iterator[tuple[Variant, Fates, Floats]]:
        """Yield each variant, its requests' fates, and the chance of each of the log's days."""
        chances = self.chance.reshape(len(self.variants), -1)
        for variant, chance in zip(self.variants, chances, strict=True):
            of_day = np.bincount(self.days, chance, len(self.history.work)).astype(float)
            yield variant, variant.replay(capacity), of_day

    def _by_day(self, variant: Variant, rows: Ints, weights: Floats | None = None) -> Floats:
        totals = np.bincount(variant.requests.day[rows], weights, len(self.history.work))
        return np.asarray(totals[self.days] * self.history.per_day)


def as_recorded(history: History, pool: Pool, days: Ints) -> Days:
    """Return some days exactly as a replay of the whole log has them, all equally likely."""
    log = history.log.during(history.log.days[: days[-1] + 1])
    everyone = Scalable(log, log.day_of, np.zeros(len(log)))
    variant = Variant(everyone, np.ones(len(history.work)), Replayer(log, pool))
    return Days(history, pool, days, [variant], np.full(len(days), 1 / len(days)))


def rescaled(
    history: History,
    pool: Pool,
    days: Ints,
    factors: Floats,
    draws: int,
    rng: np.random.Generator,
) -> Iterator[Variant]:
    """Yield a variant for each row of `factors`, and do so `draws` times with fresh luck."""
    for _ in range(draws):
        requests = scalable(history, range(days[0], days[-1] + 1), factors.max(axis=0), rng)
        replayer = Replayer(requests.log, pool)
        yield from (Variant(requests, factor, replayer) for factor in factors)
