"""Durations that depend on the hour or the day, folded into the arrival rates.

A scenario has one holding-time distribution for each class. Where the log's requests stay longer at
some times, the scenario sends more of them then, so that the same number of units are in use.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ...common.arrays import Floats, Ints
from ..reading.cells import DAY, HOUR
from ..requests import RequestLog
from .counts import ratio
from .pattern import UNTESTED, Evidence

#: Durations are capped at this quantile of their class, so that no single one passes for a pattern.
_CAP = 0.99
#: A group needs so many requests before its mean duration is anything like normal.
_LEAST_IN_GROUP = 10
#: Rounds of deconvolution. Each sharpens the rates further, and many would fit the noise.
_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class Stays:
    """Factors on the arrival rates that stand for longer or shorter stays."""

    hourly: Evidence
    daily: Evidence
    by_hour: Floats | None = None  #: (classes, 24) None if the hours are alike
    by_day: Floats | None = None  #: (D,) likewise


ALIKE = Stays(UNTESTED, UNTESTED)


def fit_stays(log: RequestLog, members: list[Ints]) -> Stays:
    """Test whether durations vary with the hour and the day. `members` are each class's rows."""
    excess, weight = np.zeros(len(log)), np.zeros(len(log))
    hour, by_hour, tests = log.clock % DAY // HOUR, np.ones((len(members), 24)), []
    for j, rows in enumerate(members):
        durations = log.duration[rows].astype(float)
        durations = np.minimum(durations, np.quantile(durations, _CAP))
        relative = durations / durations.mean() - 1
        evidence, means, _ = _between_groups(relative, np.ones(len(rows)), hour[rows])
        tests.append(evidence)
        if evidence:
            by_hour[j] = _matching_occupancy(log.clock[rows], log.duration[rows])
            relative -= means[hour[rows]]
        excess[rows], weight[rows] = relative, log.size[rows] * durations.mean() / HOUR
    hourly = min(tests, key=lambda test: (not test, np.nan_to_num(test.p_value, nan=2)))
    daily, means, noise = _between_groups(excess, weight, log.day_of)
    # As with the counts, shrinking by this root leaves exactly the variance that is real.
    shrunk = means * np.sqrt(ratio(np.array(daily.effect**2), daily.effect**2 + noise))
    return Stays(
        hourly,
        daily,
        by_hour if hourly else None,
        np.maximum(1 + shrunk, 0) if daily else None,
    )


def _between_groups(values: Floats, weight: Floats, group: Ints) -> tuple[Evidence, Floats, Floats]:
    """Test groups' weighted means against 0; also return those means and their variances.

    This is Cochran's Q, with the between-group variance of DerSimonian and Laird.
    """
    total, squares = (np.bincount(group, w).astype(float) for w in (weight, weight**2))
    means = ratio(np.bincount(group, weight * values).astype(float), total)
    scatter = ratio(((weight * (values - means[group])) ** 2).sum(), squares.sum())
    noise = scatter * ratio(squares, total**2)
    tested = (total**2 >= _LEAST_IN_GROUP * squares) & (noise > 0)
    means = np.where(tested, means, 0.0)
    if (freedom := tested.sum() - 1) < 1:
        return UNTESTED, means, noise
    statistic = (means[tested] ** 2 / noise[tested]).sum()
    between = max(statistic - freedom, 0) / (1 / noise[tested]).sum()
    evidence = Evidence(float(special.chdtrc(freedom, statistic)), float(np.sqrt(between)))
    return evidence, means, noise


def _matching_occupancy(clock: Ints, duration: Ints) -> Floats:
    """Return factors on each hour's arrivals under which common durations give the log's load.

    The load by hour is the arrivals convolved with the time that a request spends in each later
    hour. It is deconvolved by the Richardson–Lucy iteration, which keeps closed hours closed.
    """
    begin, hours = clock % DAY / HOUR, duration % DAY / HOUR
    load = _held_by_hour(begin, hours)
    spread = linalg.circulant(ratio(_held_by_hour(begin % 1, hours), load.sum()))
    recorded = np.bincount(begin.astype(int), minlength=24).astype(float)
    arrivals = recorded
    for _ in range(_ROUNDS):
        arrivals = arrivals * (spread.T @ ratio(load, spread @ arrivals))
    return ratio(arrivals * len(clock), recorded * arrivals.sum(), 1.0)


def _held_by_hour(begin: Floats, hours: Floats) -> Floats:
    """Add up the time held in each hour of the day, by stays that last under a day."""

    def until(times: Floats) -> Floats:
        hour = times.astype(int)
        passed = len(times) - np.cumsum(np.bincount(hour, minlength=48))
        return np.asarray(passed + np.bincount(hour, times - hour, 48))

    return np.asarray(np.maximum(until(begin + hours) - until(begin), 0).reshape(2, 24).sum(axis=0))
