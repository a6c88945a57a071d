"""How a chain's rates and capacity change with time.

Time is a repeated *cycle* of *periods*. A period is one draw of ``[demand]``, and so a mixture of
*branches*, one for each value drawn. A branch is a list of *segments*, in which nothing changes.
Without demand a cycle is one period of one branch, and at constant rates there is no cycle.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.lattice import as_fraction
from ...model.compiled import Model
from ...model.cycles import mean_rates, periods
from .demand import RULE_ERROR, gamma_rule

#: The chance of what is left out, unless a far tail asks for less. It leaves a probability of
#: 1e-10 seven digits.
NEGLECTED = 1e-17
_MOST_SLOTS, _MOST_SEGMENTS = 20_000, 400_000
#: Two boundaries this close, relative to the time covered, are one but for rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Segment:
    """A time in which every arrival rate and capacity is constant."""

    duration: float
    arrival_rate: tuple[float, ...]
    regime: int = 0  #: which of `Timetable.closed` holds
    opens: bool = False  #: whether some capacity rises as it begins
    slot: int = 0  #: its position in the cycle


@dataclass(frozen=True, eq=False)
class Branch:
    """One course that a period may take, and its chance."""

    weight: float
    segments: Sequence[Segment]


Period: TypeAlias = Sequence[Branch]


@dataclass(frozen=True, eq=False)
class Timeline:
    """The time from 0 to some end: a *round* of whole cycles, many times over, then the rest."""

    round: Sequence[Period]
    rounds: int
    rest: Sequence[Period]

    def __iter__(self) -> Iterator[Period]:
        for _ in range(self.rounds):
            yield from self.round
        yield from self.rest


def segments_of(course: Sequence[Period]) -> list[Segment]:
    """Return the segments of every branch of some periods."""
    return [segment for period in course for branch in period for segment in branch.segments]


@dataclass(frozen=True, eq=False)
class Timetable:
    """The rates and capacities of a model over time."""

    model: Model
    #: The chance, over the horizon, of the extreme demand factors that are left out.
    neglected: float = NEGLECTED
    #: The demand factors are spaced to suit figures that depend on the arrivals of this much time.
    window: float = math.inf

    @property
    def horizon(self) -> float:
        """The time over which cost is counted."""
        return self.model.horizon

    @cached_property
    def mean_rate(self) -> Floats:
        """(K,) each class's long-run arrival rate."""
        return mean_rates(self.model)

    @cached_property
    def cycle(self) -> Fraction:
        """The time after which everything repeats; 0 if nothing changes."""
        return _common_multiple([every * slots for every, slots in periods(self.model)])

    @property
    def gamma_period(self) -> float:
        """How long one gamma factor lasts; 0 if there is none."""
        demand = self.model.demand
        return float(demand.period) if demand and demand.cv else 0.0

    @property
    def relative_error(self) -> float:
        """A bound on the error that the rule over the gamma factor makes in any probability."""
        return RULE_ERROR * self._draws if self.gamma_period else 0.0

    @property
    def _draws(self) -> int:
        """The factors that bear on the horizon: its own, and one for the start."""
        return math.ceil(self.horizon / self.gamma_period) + 1

    @cached_property
    def closed(self) -> Ints:
        """(regimes, R) each distinct set of steps that the schedules take out of service."""
        schedules = [each for each in self.model.closures if each]
        length = float(_common_multiple([each.period for each in schedules])) or 1.0
        edges = _edges({each.every for each in schedules}, length)
        return np.unique(self._closed_at((edges[1:] + edges[:-1]) / 2), axis=0)

    @cached_property
    def slot_edges(self) -> Floats:
        """The times in one cycle at which a rate or a capacity may change."""
        return _edges({every for every, _ in periods(self.model)}, float(self.cycle))

    @cached_property
    def cycle_periods(self) -> list[Period]:
        """One cycle, with a segment for each slot."""
        return self._periods(self.slot_edges)

    def round(self, at_least: float) -> tuple[list[Period], int]:
        """Return enough whole cycles to last `at_least`, slot by slot, and their number."""
        cycles = max(math.ceil(at_least / self.cycle), 1)
        _check_slots(cycles * (len(self.slot_edges) - 1))
        return self.cycle_periods * cycles, cycles

    def timeline(self, until: float, shortest_round: float) -> Timeline:
        """Return the time from 0 to `until`, with equal neighbouring slots joined."""
        if not self.cycle:
            segment = Segment(until, tuple(self.mean_rate.tolist()))
            return Timeline([], 0, [[Branch(1.0, [segment])]] if until else [])
        cycles, left = divmod(as_fraction(until), self.cycle)
        rest = []
        if left > _ROUNDING * until:
            edges = _edges({every for every, _ in periods(self.model)}, float(left))
            rest = _joined(self._periods(edges))
        if not cycles:
            return Timeline([], 0, rest)
        per_round = min(max(math.ceil(shortest_round / self.cycle), 1), cycles)
        _check_slots(per_round * (len(self.slot_edges) - 1))
        cycle = _joined(self.cycle_periods)
        return Timeline(cycle * per_round, cycles // per_round, cycle * (cycles % per_round) + rest)

    def _periods(self, edges: Floats) -> list[Period]:
        middles, demand = (edges[1:] + edges[:-1]) / 2, self.model.demand
        rates = np.tile(self.model.arrival_rate, (len(middles), 1))
        for j, profile in enumerate(self.model.profiles):
            if profile:
                rates[:, j] = _at(middles, profile.every, np.array(profile.rates))
        closed = self._closed_at(middles)
        at_end = [schedule.steps[-1] if schedule else 0 for schedule in self.model.closures]
        opens = [bool(row.any()) for row in closed < np.vstack([at_end, closed[:-1]])]
        regime_of = {tuple(row): n for n, row in enumerate(self.closed.tolist())}
        slots = [
            Segment(duration, tuple(rates[n].tolist()), regime_of[tuple(closed[n])], opens[n], n)
            for n, duration in enumerate(np.diff(edges).tolist())
        ]
        if demand is None:
            return [[Branch(1.0, slots)]]
        rows, copies = np.unique(demand.profiles or [[1.0]], axis=0, return_counts=True)
        factors = [_at(middles, demand.period / len(row), row) for row in rows]
        period_of = (middles / demand.period).astype(int)
        course: list[Period] = []
        segments = 0
        for members in np.split(np.arange(len(slots)), np.flatnonzero(np.diff(period_of)) + 1):
            course.append([])
            for row, chance in zip(factors, copies / copies.sum(), strict=True):
                own = [slots[n] for n in members]
                branches = self._branches(own, rates[members] * row[members, None], chance)
                course[-1] = [*course[-1], *branches]
                if (segments := segments + len(branches) * len(own)) > _MOST_SEGMENTS:
                    raise OutOfReach(
                        f"the slots times the values of the demand are over {_MOST_SEGMENTS:,}"
                    )
        return course

    def _branches(self, slots: list[Segment], rates: Floats, chance: float) -> list[Branch]:
        """Return a branch for each value of the gamma factor, given the rates at a factor of 1."""
        factors = weights = np.ones(1)
        if self.model.demand and self.model.demand.cv:
            total = rates.sum(axis=1)
            durations = np.array([slot.duration for slot in slots])
            factors, weights = gamma_rule(
                self.model.demand.cv**-2,
                min(total @ durations, total.max() * min(self.window, durations.sum())),
                self.neglected / self._draws,
                quiet_periods=math.isinf(self.window),
            )
        return [
            Branch(
                chance * weight,
                [
                    Segment(slot.duration, tuple(row), slot.regime, slot.opens, slot.slot)
                    for slot, row in zip(slots, (factor * rates).tolist(), strict=True)
                ],
            )
            for factor, weight in zip(factors.tolist(), weights.tolist(), strict=True)
            if chance * weight > 0
        ]

    def _closed_at(self, times: Floats) -> Ints:
        closed = np.zeros((len(times), len(self.model.closures)), dtype=np.int64)
        for r, schedule in enumerate(self.model.closures):
            if schedule:
                closed[:, r] = _at(times, schedule.every, schedule.steps)
        return closed


def _at(times: Floats, every: float, values: Floats | Ints) -> Floats:
    return np.asarray(values.take((times / every).astype(int), mode="wrap"))


def _common_multiple(lengths: list[float]) -> Fraction:
    """Return the least common multiple; 0 of none."""
    fractions = [as_fraction(length) for length in lengths]
    return reduce(lambda a, b: a * (a / b).denominator, fractions) if fractions else Fraction(0)


def _edges(slot_lengths: set[float], until: float) -> Floats:
    """Cut the time from 0 to `until` at every multiple of each length."""
    _check_slots(sum(until / every for every in slot_lengths))
    edges = np.unique(
        np.concatenate([[0, until], *(np.arange(0, until, every) for every in slot_lengths)])
    )
    return np.append(0, edges[1:][np.diff(edges, append=np.inf)[1:] > _ROUNDING * until])


def _check_slots(count: float) -> None:
    if count > _MOST_SLOTS:
        raise OutOfReach(
            f"the rates or capacities change more than {_MOST_SLOTS:,} times before they repeat"
            " and the system settles"
        )


def _joined(course: list[Period]) -> list[Period]:
    """Join neighbouring segments that differ in nothing."""

    def joined(segments: Sequence[Segment]) -> list[Segment]:
        kept = [segments[0]]
        for segment in segments[1:]:
            last = kept[-1]
            if (segment.arrival_rate, segment.regime) == (last.arrival_rate, last.regime):
                kept[-1] = replace(last, duration=last.duration + segment.duration)
            else:
                kept.append(segment)
        return kept

    return [[Branch(each.weight, joined(each.segments)) for each in period] for period in course]
