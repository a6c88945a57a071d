"""The steady state of a chain over its cycle of time, with the relative cost of each state.

In each branch of the demand, the distribution p(t, q) goes forward from the steady state, and the
relative cost v(t, q) goes backward by Howard's equation in time, −dv/dt = r − g + Q v. Where one
period of the demand meets the next, both are averaged over the branches.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...common.feedback import progress
from ..chains.chain import BETWEEN_TESTS, SETTLING, Chain, Count
from ..chains.timetable import Period, Segment
from ..chains.transient import steady_seconds, steady_state
from ..chains.work import SECONDS_PER_ENTRY
from .segments import SegmentSolver, has_converged, quadrature

#: Relative costs that still change after this many times the chain's memory are given up on.
_MOST_MEMORIES = 2_000
_BEGINNING = np.zeros(1)
#: Predicted seconds to set up one segment, and to price one class in one state at one time.
_SECONDS_PER_SEGMENT, _SECONDS_PER_PRICE = 1e-3, 5e-8
#: Prices, by time, state and class, that one slot may hold in memory.
_MOST_PRICES = 3e7


@dataclass(frozen=True, eq=False)
class Course:
    """One branch of the demand during one slot. Costs are in steps."""

    weight: float  #: the chance of the branch
    arrival_rate: Floats  #: (K,)
    probability: Floats  #: (times, n) p
    values: Floats  #: (times, n) v, up to a constant at each time
    cost_rate: Floats  #: (n,) r


@dataclass(frozen=True, eq=False)
class Slot:
    """A time in which no profile or capacity changes, seen at the nodes of a quadrature."""

    duration: float
    regime: int
    weights: Floats  #: (times,) which sum to the duration
    courses: Iterator[Course]  #: to be read once, and before the next slot


class Cycle:
    """A chain whose rates or capacities repeat."""

    def __init__(self, chain: Chain) -> None:
        """Solve for the relative costs at time 0."""
        steady, periods = steady_state(chain), chain.timetable.cycle_periods
        self._chain, self._periods, self._start = chain, periods, steady.distribution
        # The mean cost of a request is the scale on which prices matter, however small it is.
        self._scale = steady.totals.cost / max(steady.totals.counts[:, Count.REQUESTS].sum(), 1)
        #: By period and branch, v at the end of each segment.
        self._ends: list[list[list[Floats]]] = [[] for _ in periods]
        self.values = self._converged_values()  #: (n,) v at time 0

    def slots(self) -> Iterator[Slot]:
        """Yield the slots of one cycle, in order."""
        probability = self._start
        for period, ends in zip(self._periods, self._ends, strict=True):
            by_branch = [probability] * len(period)
            for place, segment in enumerate(period[0].segments):
                segments = [branch.segments[place] for branch in period]
                fastest = self._chain.regimes[segment.regime].table.fastest
                tick_rate = max(float(fastest @ (*each.arrival_rate, 1.0)) for each in segments)
                times, weights = quadrature(segment.duration, tick_rate, self._chain.memory)
                courses = self._courses(period, place, times, by_branch, ends)
                yield Slot(segment.duration, segment.regime, weights, courses)
            probability = np.array([branch.weight for branch in period]) @ np.array(by_branch)

    def _courses(
        self,
        period: Period,
        place: int,
        times: Floats,
        by_branch: list[Floats],
        ends: list[list[Floats]],
    ) -> Iterator[Course]:
        """Yield each branch's course over one segment, and move `by_branch` on to its end."""
        for b, branch in enumerate(period):
            segment = branch.segments[place]
            solver, probability = SegmentSolver(self._chain, segment), by_branch[b]
            if opening := self._opening(segment):
                probability = probability @ opening[0]
            forward = solver.forward(probability, np.append(times, segment.duration))
            by_branch[b] = forward[-1].copy()
            backward = solver.backward(ends[b][place], times, self._scale)
            rates = np.array(segment.arrival_rate)
            yield Course(branch.weight, rates, forward[:-1], backward, solver.cost_rate)

    def _converged_values(self) -> Floats:
        """Go backward through the cycle again and again, until v at time 0 stops changing."""
        cycle, memory = float(self._chain.timetable.cycle), self._chain.memory
        per_test = max(math.ceil(BETWEEN_TESTS * memory / cycle), 1)
        values = np.zeros(len(self._chain))
        for test in range(max(math.ceil(_MOST_MEMORIES * memory / (per_test * cycle)), 3)):
            progress("Solving Howard's equation", 1 - 0.6**test)
            earlier = values
            for _ in range(per_test):
                values = self._back_one_cycle(values)
            if has_converged(values, earlier, self._scale):
                progress("Solving Howard's equation", 1)
                return values
        raise OutOfReach("the relative costs did not converge from one cycle to the next")

    def _back_one_cycle(self, values: Floats) -> Floats:
        for n, period in reversed(list(enumerate(self._periods))):
            self._ends[n], mean = [], np.zeros(len(values))
            for branch in period:
                boundaries = [values]
                for segment in reversed(branch.segments):
                    boundaries.append(self._back_one_segment(segment, boundaries[-1]))
                mean += branch.weight * boundaries.pop()
                self._ends[n].append(boundaries[::-1])
            values = mean - mean[0]
        return values

    def _back_one_segment(self, segment: Segment, end: Floats) -> Floats:
        solver = SegmentSolver(self._chain, segment)
        values: Floats = solver.backward(end, _BEGINNING, self._scale)[0]
        if opening := self._opening(segment):
            return np.asarray(opening[1] + opening[0] @ values)
        return values

    def _opening(self, segment: Segment) -> tuple[sparse.csr_array, Floats] | None:
        """Return the jump and its cost as capacity rises and those waiting start; None if none."""
        if (table := self._chain.opening(segment)) is None:
            return None
        no_arrivals = np.zeros(table.streams)
        moves = table.transitions(no_arrivals)
        return moves + sparse.diags_array(1 - moves.sum(axis=1)), table.cost_rate(no_arrivals)


def cycle_seconds(chain: Chain) -> float:
    """Predict the time to solve a `Cycle` and to price all of its slots."""
    durations, tick_rates = chain.workload(chain.timetable.cycle_periods)
    ticks = np.minimum(durations, SETTLING * chain.memory) * tick_rates
    sweep = (ticks * chain.entries * SECONDS_PER_ENTRY + _SECONDS_PER_SEGMENT).sum()
    # Two sweeps show that the values have converged, and two more visit the nodes.
    sweeps = math.ceil(SETTLING * chain.memory / chain.timetable.cycle) + 3
    busiest = ticks.argmax()
    times = len(quadrature(durations[busiest], tick_rates[busiest], chain.memory)[0])
    prices = times * len(chain) * len(chain.group_of)
    if prices > _MOST_PRICES:
        raise OutOfReach(f"the prices of {len(chain):,} states at all times would fill the memory")
    pricing = len(ticks) * prices * _SECONDS_PER_PRICE
    return float(steady_seconds(chain) + sweeps * sweep + pricing)
