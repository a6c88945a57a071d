"""A chain followed through time: over a horizon, or round a cycle until it repeats."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...common.arrays import Floats
from .caching import cached_with_owner
from .chain import BETWEEN_TESTS, SETTLING, Chain, Count
from .propagation import SETTLED, Snapshot, advance, advancing_seconds, open_capacity
from .timetable import Period, Segment, Timeline
from .work import Budget, check_work

T = TypeVar("T")

#: A mean depends on the demand factor through the arrivals of about this many memories. The rule
#: over the factor is made for that many, and then for a multiple more, until two results agree.
_FIRST_WINDOW, _WIDENING, _AGREEMENT = 2, 4, 1e-7


@dataclass(eq=False)
class Totals:
    """What is expected to happen in some time."""

    duration: float
    time_in_state: Floats  #: (n,)
    counts: Floats  #: (slots, counts, width) by `Count`, and by class or cut-off
    #: (counts, width) the same, had every stream a rate of 1 without changing the chain. This is
    #: what a class that never arrives would meet.
    at_unit_rates: Floats
    cost: float = 0.0  #: in steps

    @classmethod
    def zeros(cls, chain: Chain, duration: float, slots: int = 1) -> "Totals":
        """Return totals to add to."""
        shape = len(Count), max(len(chain.group_of), chain.cutoffs)
        return cls(duration, np.zeros(len(chain)), np.zeros((slots, *shape)), np.zeros(shape))

    def add_time(self, chain: Chain, segment: Segment, time_in_state: Floats) -> None:
        """Add what happens in so much time in each state."""
        table, width = chain.regimes[segment.regime].table, self.counts.shape[2]
        self.time_in_state += time_in_state
        self._slot(segment)[:] += table.counted(time_in_state, segment.arrival_rate, width)
        if not chain.timetable.mean_rate.all():
            self.at_unit_rates += table.counted(time_in_state, np.ones(table.streams), width)

    def add_opening(self, chain: Chain, segment: Segment, distribution: Floats) -> None:
        """Add what happens if capacity rises as the segment begins."""
        if opening := chain.opening(segment):
            width = self.counts.shape[2]
            self._slot(segment)[:] += opening.counted(distribution, segment.arrival_rate, width)

    def _slot(self, segment: Segment) -> Floats:
        return np.asarray(self.counts[segment.slot if len(self.counts) > 1 else 0])


def follow(
    chain: Chain,
    course: Sequence[Period],
    snapshot: Snapshot,
    budget: Budget,
    totals: Totals | None = None,
) -> Snapshot:
    """Return the snapshot after some periods, and add what happens in them to `totals`."""
    for period in course:
        ends = []
        for branch in period:
            now = snapshot
            for segment in branch.segments:
                before = now
                now, time = advance(chain, segment, open_capacity(chain, segment, now), budget)
                if totals:
                    totals.add_opening(chain, segment, branch.weight * before.distribution)
                    totals.add_time(chain, segment, branch.weight * time)
            ends.append(now)
        snapshot = Snapshot.mixture([branch.weight for branch in period], ends)
    return snapshot


@dataclass(frozen=True, eq=False)
class SteadyState:
    """A chain that has forgotten its start."""

    distribution: Floats  #: (n,) as a cycle ends
    totals: Totals  #: over whole cycles, by slot; or over one unit of time if nothing changes


@cached_with_owner
def steady_state(chain: Chain) -> SteadyState:
    """Return the stationary distribution, or under a cycle the one that repeats with it.

    Raises
    ------
    OutOfReach
        If that would take too long.
    """
    if chain.is_constant:
        totals, rates = Totals.zeros(chain, 1.0), chain.timetable.mean_rate
        totals.add_time(chain, Segment(1.0, tuple(rates)), chain.stationary)
        totals.cost = float(chain.stationary @ chain.regimes[0].table.cost_rate(rates))
        return SteadyState(chain.stationary, totals)
    check_work(steady_seconds(chain), _following(chain))
    course, cycles = chain.timetable.round(BETWEEN_TESTS * chain.memory)
    duration, slots = cycles * float(chain.timetable.cycle), len(chain.timetable.slot_edges) - 1
    empty = np.where(np.arange(len(chain)) == 0, 1.0, 0.0)
    snapshot, budget = Snapshot(empty if chain.guess is None else chain.guess), Budget()
    while True:
        before, totals = Snapshot(snapshot.distribution), Totals.zeros(chain, duration, slots)
        snapshot = follow(chain, course, before, budget, totals)
        if snapshot.is_near(before, 0.0):
            totals.cost = snapshot.mean
            return SteadyState(snapshot.distribution, totals)


def steady_seconds(chain: Chain) -> float:
    """Predict the time of `steady_state` under a cycle."""
    if chain.is_constant:
        return 0.0
    cycles = math.ceil(SETTLING * chain.memory / chain.timetable.cycle) + 1
    return cycles * advancing_seconds(chain, chain.timetable.cycle_periods)


def start_distribution(chain: Chain) -> Floats:
    """Return the state's distribution at time 0, before any capacity opens then."""
    if chain.start is not None:
        return chain.start
    return chain.stationary if chain.is_constant else steady_state(chain).distribution


def rounds_to_settle(chain: Chain, timeline: Timeline) -> int:
    """Predict how many rounds of a timeline are followed before the rest are extrapolated."""
    if not timeline.rounds:
        return 0
    length = max(float(chain.timetable.cycle), BETWEEN_TESTS * chain.memory)
    return min(timeline.rounds, math.ceil(SETTLING * chain.memory / length) + 1)


def horizon_seconds(chain: Chain) -> float:
    """Predict the time of `over_horizon`, given the distribution at time 0."""
    timeline = chain.timeline
    repeated = rounds_to_settle(chain, timeline) * advancing_seconds(chain, timeline.round)
    return repeated + advancing_seconds(chain, timeline.rest)


@cached_with_owner
def over_horizon(chain: Chain) -> tuple[Snapshot, Totals]:
    """Return the snapshot at the horizon, and the totals until then.

    Rounds that repeat the one before are not followed, so the work stops growing with the horizon.

    Raises
    ------
    OutOfReach
        If that would take too long.
    """
    check_work(horizon_seconds(chain), _following(chain))
    timeline, budget = chain.timeline, Budget()
    totals = Totals.zeros(chain, chain.timetable.horizon)
    snapshot = Snapshot(start_distribution(chain), np.zeros(len(chain)))
    mean = variance = covariance_scale = 0.0
    remaining = timeline.rounds
    while remaining:
        before, gained = replace(snapshot, mean=0.0, variance=0.0), Totals.zeros(chain, 0.0)
        snapshot = follow(chain, timeline.round, before, budget, gained)
        covariance_scale = max(covariance_scale, snapshot.covariance_size)
        repeats = remaining if snapshot.is_near(before, covariance_scale) else 1
        mean, variance = mean + repeats * snapshot.mean, variance + repeats * snapshot.variance
        totals.time_in_state += repeats * gained.time_in_state
        totals.counts += repeats * gained.counts
        remaining -= repeats
    snapshot = replace(snapshot, mean=mean, variance=variance)
    snapshot = follow(chain, timeline.rest, snapshot, budget, totals)
    totals.cost = snapshot.mean
    return snapshot, totals


def distribution_at_horizon(chain: Chain) -> Floats:
    """Return the state's distribution at the horizon, π_n of equation (30)."""
    if chain.start is None and chain.is_constant:
        return chain.stationary
    return over_horizon(chain)[0].distribution


def averaged(chain: Chain, compute: Callable[[Chain], T], figures: Callable[[T], Floats]) -> T:
    """Compute means with no more values of the demand factor than they need.

    A distribution depends on the factor through all the arrivals of a period. A mean does only
    through those that the chain remembers, which in a long period are far fewer.
    """
    previous = None
    for coarse in coarse_chains(chain):
        result = compute(coarse)
        current = figures(result)
        if previous is not None and np.allclose(current, previous, _AGREEMENT, SETTLED**2):
            break
        previous = current
    return result


def coarse_chains(chain: Chain) -> Iterator[Chain]:
    """Yield the chain with ever more values of its demand factor, and last as it is."""
    window = _FIRST_WINDOW * chain.memory
    # Values grow as the root of the window, so two coarse rules save nothing on a shorter period.
    while window * _WIDENING**2 < chain.timetable.gamma_period:
        yield _with_window(chain, window)
        window *= _WIDENING
    yield chain


@cached_with_owner
def _with_window(chain: Chain, window: float) -> Chain:
    return replace(chain, timetable=replace(chain.timetable, window=window))


def _following(chain: Chain) -> str:
    return f"following {len(chain):,} states"
