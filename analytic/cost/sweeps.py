"""Passes over the horizon that carry a vector through exp(t A(z)), for many z at once.

Over a timetable the exponential is a product over segments, mixed over the branches of each period.
Once the vector has settled on the leading eigenvector, of a segment or of a round of cycles, the
rest of that is one multiplication. So the work stops growing with the length of either.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...common.arrays import Bools, Floats
from ..chains.chain import BETWEEN_TESTS, SETTLING, Chain, EventTable
from ..chains.propagation import FLOOR, LONG
from ..chains.timetable import Period, Segment, segments_of
from ..chains.transient import start_distribution
from ..chains.uniformization import LOG_UNDERFLOW
from ..chains.work import SECONDS_PER_STEP, Budget
from .leading_mode import LeadingMode, leading_mode, leading_mode_seconds
from .tilted_generator import COMPLEX_LANES, EPSILON, Numbers, Step, TiltedGenerator

#: How much larger than their sum the terms of a Chebyshev series may be. A step that exceeds this
#: is shortened by the second figure. One within a hundredth of it caps the next at the third.
_MOST_CANCELLATION, _SHORTENING, _LENGTHENING = 1e4, 2.5, 20
#: With fewer ticks than this in a step, a Chebyshev series is no shorter than uniformization's.
_FEW_TICKS = 10
#: A Chebyshev step takes the present growth out, so it may cover this many of uniformization's.
_CHEBYSHEV_REACH = 50
#: The least relative change, in a rate and in a whole vector, that is told from rounding error.
_RATE_RESOLUTION, _VECTOR_RESOLUTION = 1e-13, 1e-12
#: A lane is given up before the end only if this much further below what is negligible, as a
#: logarithm. It covers the number of segments, and how much the later growth depends on the state.
_LOG_MARGIN = 20
#: With |z| ≤ 1 nothing grows, and the margin need only cover the segments: a round's, and so many.
_LOG_MARGIN_INSIDE = math.log(10)
#: Measured seconds for one entry in a product of all lanes, while the vectors fit in the cache.
_SECONDS_PER_ENTRY, _CACHED_STATES = 0.9e-9, 50_000
#: The work on a state's own row, counted in entries.
_ENTRIES_PER_STATE = 4
#: Both series run about so many standard deviations, and so many terms, beyond their centre.
_SERIES_SDS, _SERIES_TERMS = 13, 40
#: A sum's rounding error is up to so many units in the last place of its terms' total size.
_ROUNDINGS_PER_SUM = 10


def series_length(ticks: Floats | float, *, chebyshev: bool) -> Floats:
    """Predict the products in a step of so many ticks."""
    return np.asarray(_SERIES_SDS * np.sqrt(ticks) + _SERIES_TERMS + (0 if chebyshev else ticks))


@dataclass
class Settling:
    """When a real lane had settled so far that no small part of its vector could still take over.

    A complex lane of the same modulus cannot tell this for itself.
    """

    times: dict[Segment, float] = field(default_factory=dict)
    rates: dict[Segment, float] = field(default_factory=dict)  #: the leading eigenvalues
    rounds: float = math.inf

    def note(self, segment: Segment, time: float) -> None:
        """Record one passage through a segment; the slowest counts."""
        self.times[segment] = max(self.times.get(segment, 0.0), time)


@dataclass(frozen=True)
class RealValues:
    """The generating function at real points."""

    log: Floats
    error: Floats  #: of the logarithm
    settling: Settling = field(default_factory=Settling)


class TiltedChain:
    """A chain's A(z) in each segment. A point is given by its factors: z^cost − 1 by charge."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        tables = [table for each in chain.regimes for table in (each.table, each.opening) if table]
        #: Each charge's cost in steps, and whether its events change the state.
        self.steps: Floats = np.concatenate([table.charges[0] for table in tables])
        self.moves: Bools = np.concatenate([table.charges[1] for table in tables])
        ends = np.cumsum([len(table.charges[0]) for table in tables]).tolist()
        self._charges_of = dict(zip(tables, map(slice, [0, *ends], ends), strict=False))
        #: The longest that the n-th step of a segment may be, learnt from those that cancelled.
        self.step_limits: dict[tuple[Segment, int], float] = {}

    def tilted(self, table: EventTable, segment: Segment, factors: Numbers) -> TiltedGenerator:
        """Return A(z) for one table, given (lanes, charges) factors."""
        own = factors[:, self._charges_of[table]].T
        return TiltedGenerator(table.generator(segment.arrival_rate), own)

    @cached_property
    def seconds_per_product(self) -> float:
        """The predicted time of one product with a matrix, in all lanes."""
        entries = self.chain.entries + _ENTRIES_PER_STATE * len(self.chain)
        slowing = 1 if len(self.chain) < _CACHED_STATES else 2
        return entries * _SECONDS_PER_ENTRY * slowing


@dataclass(frozen=True)
class Lanes:
    """Vectors over the states, each as e**log times one whose moduli add up to 1."""

    vector: Numbers
    log: Numbers
    error: Floats  #: relative to that sum

    def then(self, vector: Numbers, log: Numbers, error: Floats | float) -> "Lanes":
        """Return the lanes that follow these, given relative to them."""
        norm = np.maximum(np.abs(vector).sum(axis=0), FLOOR)
        return Lanes(vector / norm, self.log + log + np.log(norm), self.error + error)

    def plus(self, other: "Lanes") -> "Lanes":
        """Return the sum."""
        log = np.maximum(self.log.real, other.log.real)
        mine, theirs = np.exp(self.log - log), np.exp(other.log - log)
        vector = self.vector * mine + other.vector * theirs
        total = Lanes(vector, log + 0 * self.log, 0 * log).then(vector, 0 * log, 0.0)
        error = self.error * np.abs(mine) + other.error * np.abs(theirs)
        return replace(total, error=error * np.exp(log - total.log.real))


class _Sweep(ABC):
    """One pass over the horizon."""

    def __init__(self, function: TiltedChain, factors: Numbers) -> None:
        self.function, self.chain, self.factors = function, function.chain, factors
        self.between_tests = BETWEEN_TESTS * self.chain.memory
        self._budget = Budget()

    def over_horizon(self) -> Lanes:
        count, timeline = len(self.factors), self.chain.timeline
        start = start_distribution(self.chain)[:, None] * np.ones(count, self.factors.dtype)
        lanes = Lanes(start, np.zeros(count, self.factors.dtype), np.full(count, EPSILON))
        for done in range(1, timeline.rounds + 1):
            before, lanes = lanes, self._follow(timeline.round, lanes, ends=False)
            if (left := timeline.rounds - done) and (
                end := self.repeated(before, lanes, done, left)
            ):
                lanes = end
                break
        return self._follow(timeline.rest, lanes, ends=True)

    def _follow(self, course: Sequence[Period], lanes: Lanes, *, ends: bool) -> Lanes:
        for n, period in enumerate(course, 1):
            mixture = None
            for branch in period:
                now = replace(lanes, log=lanes.log + math.log(branch.weight))
                for segment in branch.segments:
                    if opening := self.chain.opening(segment):
                        step = self.function.tilted(opening, segment, self.factors).jump(now.vector)
                        now = self.after(now, step, 0.0)
                    table = self.chain.regimes[segment.regime].table
                    tilted = self.function.tilted(table, segment, self.factors)
                    is_last = ends and n == len(course) and segment is branch.segments[-1]
                    now = self.across(segment, tilted, now, is_last)
                mixture = mixture.plus(now) if mixture else now
            lanes = mixture or lanes
        return lanes

    def after(self, lanes: Lanes, step: Step, time: float, ticks: float = 0.0) -> Lanes:
        """Return the lanes after a step of a series, whose rounding is that of so many ticks."""
        self._budget.spend(step.products * self.function.seconds_per_product + SECONDS_PER_STEP)
        error = EPSILON * (max(ticks, step.products) + _ROUNDINGS_PER_SUM * step.cancellation)
        return lanes.then(step.vector, step.rate * time, error)

    def tries_mode(self, remaining: float, products: float) -> bool:
        """Say whether the leading mode is cheaper to find than so many products."""
        if remaining < LONG * self.chain.memory:
            return False
        seconds = leading_mode_seconds(self.chain)
        if is_cheaper := seconds < products * self.function.seconds_per_product:
            self._budget.spend(seconds)
        return is_cheaper

    @staticmethod
    def along(lanes: Lanes, mode: LeadingMode, time: float) -> Lanes:
        """Return the lanes after a long time."""
        return lanes.then(mode.vector, mode.log + mode.rate * time, mode.error)

    @abstractmethod
    def across(
        self, segment: Segment, tilted: TiltedGenerator, lanes: Lanes, is_last: bool
    ) -> Lanes:
        """Return the lanes at the end of a segment."""

    @abstractmethod
    def repeated(self, before: Lanes, after: Lanes, done: int, left: int) -> Lanes | None:
        """Return the lanes after `left` more rounds like the last; None if they may differ."""


class RealSweep(_Sweep):
    def __init__(self, function: TiltedChain, factors: Floats, tolerance: float) -> None:
        super().__init__(function, factors)
        self.settling = Settling()
        self._tolerance_per_time = tolerance / self.chain.timetable.horizon

    def across(
        self, segment: Segment, tilted: TiltedGenerator, lanes: Lanes, is_last: bool
    ) -> Lanes:
        remaining, settled, may_try_mode = segment.duration, math.inf, True
        while remaining > 0:
            elapsed = segment.duration - remaining
            ticks = tilted.generator.tick_rate * max(SETTLING * self.chain.memory, elapsed)
            if may_try_mode and self.tries_mode(remaining, ticks):
                tolerance, may_try_mode = self._tolerance_per_time * remaining, False
                if mode := leading_mode(
                    tilted, lanes.vector, remaining, self.chain.memory, tolerance
                ):
                    self.settling.note(segment, min(settled, elapsed + mode.settled))
                    self.settling.rates[segment] = mode.rate[0]
                    return self.along(lanes, mode, remaining)
            time = min(remaining, self.between_tests / 2, tilted.longest_step)
            before, lanes = lanes, self.after(lanes, tilted.uniformized(lanes.vector, time), time)
            if (remaining := remaining - time) <= 0:
                break
            excess = _fastest_excess(before, lanes)
            if excess.max() * self.chain.timetable.horizon / time < 1:
                settled = min(settled, elapsed + time)
            if (excess < max(self._tolerance_per_time * time, _RATE_RESOLUTION)).all():
                settled, rate = min(settled, elapsed + time), tilted.growth_rate(lanes.vector)
                self.settling.rates[segment] = rate[0]
                lanes = lanes.then(lanes.vector, remaining * rate, excess * (1 + remaining / time))
                break
        self.settling.note(segment, settled)
        return lanes

    def repeated(self, before: Lanes, after: Lanes, done: int, left: int) -> Lanes | None:
        excess = _fastest_excess(before, after)
        allowed = self._tolerance_per_time * self.chain.timetable.horizon / left
        if not (excess < max(allowed, _VECTOR_RESOLUTION)).all():
            if excess.max() * left < 1:
                self.settling.rounds = min(self.settling.rounds, done)
            return None
        self.settling.rounds = min(self.settling.rounds, done)
        error = left * (excess + np.abs(after.error - before.error))
        return after.then(after.vector, left * (after.log - before.log), error)


def _fastest_excess(before: Lanes, after: Lanes) -> Floats:
    """Return by how much, as a logarithm, the fastest state has outgrown its lane.

    No state can grow faster later than the fastest does now (Collatz and Wielandt).
    """
    ratio = np.where(after.vector > FLOOR, after.vector / np.maximum(before.vector, FLOOR), 0)
    return np.asarray(np.abs(np.log(ratio.max(axis=0))))


class ComplexSweep(_Sweep):
    def __init__(
        self,
        function: TiltedChain,
        factors: Numbers,
        reference: RealValues,
        log_negligible: float,
        chebyshev: bool,
    ) -> None:
        super().__init__(function, factors)
        self._settling, self._chebyshev = reference.settling, chebyshev
        self._negligible = float(reference.log[0]) + log_negligible
        #: The most that a lane can still grow, as a logarithm, at any time before the last segment.
        self._later_growth = max(float(reference.log[0]), 0.0) + _LOG_MARGIN
        if (np.abs(1 + factors) <= 1 + _ROUNDINGS_PER_SUM * EPSILON).all():
            timeline = self.chain.timeline
            self._later_growth = _LOG_MARGIN_INSIDE + math.log1p(len(segments_of(timeline.round)))
        #: ln of the error from lanes that were too small to be worth following until they settled.
        self.log_given_up = np.full(COMPLEX_LANES, -np.inf)

    def across(
        self, segment: Segment, tilted: TiltedGenerator, lanes: Lanes, is_last: bool
    ) -> Lanes:
        if self._may_stop(np.zeros(COMPLEX_LANES, dtype=bool), lanes.log.real + self._later_growth):
            return replace(lanes, log=lanes.log + LOG_UNDERFLOW)
        remaining, memory = segment.duration, self.chain.memory
        real_rate = self._settling.rates.get(segment)
        ticks = tilted.generator.tick_rate * self.between_tests
        products = SETTLING / BETWEEN_TESTS * float(series_length(ticks, chebyshev=self._chebyshev))
        if (
            real_rate is not None
            and self.tries_mode(remaining, products)
            and (mode := leading_mode(tilted, lanes.vector, remaining, memory, 0.0, real_rate))
        ):
            return self.along(lanes, mode, remaining)
        rate, taken = tilted.growth_rate(lanes.vector), 0
        while remaining > 0:
            step, time = self._step(segment, taken, tilted, lanes, rate, remaining)
            before, lanes = lanes, self.after(lanes, step, time, tilted.generator.tick_rate * time)
            previous, rate = rate, tilted.growth_rate(lanes.vector)
            remaining, taken = remaining - time, taken + 1
            if not 0 < remaining <= segment.duration - self._settling.times.get(segment, math.inf):
                continue
            # Little can change in a short step.
            shortness = max(1, self.between_tests / time)
            rate_error = np.abs(rate - previous) * shortness
            fastest = np.maximum(rate.real, (lanes.log - before.log).real / time) + rate_error
            has_settled = rate_error <= _RATE_RESOLUTION * tilted.gain_size
            error = np.minimum(remaining * rate_error, 1)
            if not is_last:  # The vector itself is needed, and not only its sum.
                change = _change(before, lanes)[1] * shortness
                has_settled, error = has_settled & (change < _VECTOR_RESOLUTION), error + change
            log_error = lanes.log.real + remaining * fastest + np.log(error + FLOOR)
            if self._may_stop(has_settled, log_error + (0 if is_last else self._later_growth)):
                error = np.where(has_settled, error, 0) + EPSILON * remaining * np.abs(rate)
                return lanes.then(lanes.vector, remaining * rate, error)
        return lanes

    def _step(
        self,
        segment: Segment,
        n: int,
        tilted: TiltedGenerator,
        lanes: Lanes,
        rate: Numbers,
        most: float,
    ) -> tuple[Step, float]:
        """Take a segment's n-th step, as long as cancellation allows; return it and its time."""
        limits = self.function.step_limits
        while self._chebyshev:
            time = min(most, self.between_tests, _CHEBYSHEV_REACH * tilted.longest_step)
            time = min(time, limits.get((segment, n), math.inf))
            if tilted.generator.tick_rate * time < _FEW_TICKS:
                most = min(most, _FEW_TICKS**2 / tilted.generator.tick_rate)
                break
            step = tilted.chebyshev(lanes.vector, time, rate)
            if (cancellation := step.cancellation.max()) < _MOST_CANCELLATION:
                if cancellation > _MOST_CANCELLATION / 100:
                    limits.setdefault((segment, n + 1), _LENGTHENING * time)
                return step, time
            limits[segment, n] = time / _SHORTENING
        time = min(most, self.between_tests, tilted.longest_step)
        return tilted.uniformized(lanes.vector, time), time

    def repeated(self, before: Lanes, after: Lanes, done: int, left: int) -> Lanes | None:
        if done < self._settling.rounds:
            return None
        turn, change = _change(before, after)
        growth = after.log - before.log + np.log(turn + FLOOR)
        error = left * (change + np.abs(after.error - before.error))
        # The modulus of the whole vector is a safer guide than its part along the last one.
        fastest = (after.log - before.log).real + change
        log_error = after.log.real + left * fastest + np.log(np.minimum(error, 1) + FLOOR)
        has_settled = change < _VECTOR_RESOLUTION
        if not self._may_stop(has_settled, log_error + self._later_growth):
            return None
        return after.then(after.vector, left * growth, np.where(has_settled, error, 0))

    def _may_stop(self, has_settled: Bools, log_error: Floats) -> bool:
        """Say whether every lane has settled or no longer matters; if so, count the latter."""
        if may_stop := bool((has_settled | (log_error < self._negligible)).all()):
            given_up = np.where(has_settled, -np.inf, log_error)
            self.log_given_up = np.logaddexp(self.log_given_up, given_up)
        return may_stop


def _change(before: Lanes, after: Lanes) -> tuple[Numbers, Floats]:
    """Return the factor that best turns one vector into the next, and the remainder's size."""
    old, new = before.vector, after.vector
    turn = (old.conj() * new).sum(axis=0) / np.maximum((np.abs(old) ** 2).sum(axis=0), FLOOR)
    return turn, np.abs(new - turn * old).sum(axis=0)
