"""The state's distribution, and the mean and variance of the cost, over one segment of time.

Let p be the distribution and m the expected cost on each state. Let R hold each event's rate times
its cost, r be its row sums, and r₂ the like for the square of the cost. Then::

    p' = p Q,    m' = m Q + p R,    E[cost]' = p r,    E[cost²]' = 2 m r + p r₂.

Once p and m have settled, the mean and variance grow linearly, so the rest of a segment is free.
A chain with very fast events takes many ticks even to settle. Over a long segment it is advanced by
implicit (backward Euler) steps. Each is the exact solution after an exponential time, and where a
chain settles does not depend on when it is looked at.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from ...common.arrays import Floats
from .chain import BETWEEN_TESTS, SETTLING, Chain, Generator
from .linear import complete_factors
from .timetable import Period, Segment
from .uniformization import LOG_UNLIKELY, jump, tick_count, uniformize
from .work import SECONDS_PER_ENTRY, SECONDS_PER_STEP, Budget

#: A segment is *long* from this many times the chain's memory. Implicit steps no longer than a
#: like share of it settle within it, since each at least halves the distance left.
LONG = 100
#: The length of an implicit step in memories, and how many are taken before it is doubled.
IMPLICIT_STEP, STEPS_PER_DOUBLING = 2, 16
#: The last steps are this many times longer, to wipe out what is left of the start in rare states.
POLISH = 1e4
_MOST_POLISHES = 80
#: A probability has settled when a step changes it by this share. Those below the floor, where
#: products underflow, are not tested.
SETTLED, FLOOR = 1e-11, 1e-280
#: What is left of the start when implicit steps end, as a total probability.
_REMAINDER = 1e-13


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A chain at one time, with the cost that it has run up, in steps."""

    distribution: Floats  #: (n,)
    #: (n,) E[(cost − mean) in each state]; None if the variance is not wanted.
    covariance: Floats | None = None
    mean: float = 0.0
    variance: float = 0.0

    @classmethod
    def mixture(cls, weights: Sequence[float], parts: Sequence[Self]) -> Self:
        """Return the snapshot of a chain that is each part with its weight's chance."""
        if len(parts) == 1:
            return parts[0]
        pairs = list(zip(weights, parts, strict=True))
        mean = sum(weight * part.mean for weight, part in pairs)
        distribution = np.sum([weight * part.distribution for weight, part in pairs], axis=0)
        covariances = [
            weight * (part.covariance + (part.mean - mean) * part.distribution)
            for weight, part in pairs
            if part.covariance is not None
        ]
        variance = sum(weight * (part.variance + (part.mean - mean) ** 2) for weight, part in pairs)
        return cls(distribution, np.sum(covariances, 0) if covariances else None, mean, variance)

    @property
    def vectors(self) -> Floats:
        """(n, 2) p and m. Keeping m about the mean stops the variance from cancelling."""
        covariance = 0 * self.distribution if self.covariance is None else self.covariance
        return np.column_stack([self.distribution, covariance])

    def is_near(self, other: "Snapshot", covariance_scale: float) -> bool:
        """Say whether every probability, and the covariance on this scale, has settled."""
        change = np.abs(self.distribution - other.distribution)
        if not (change <= SETTLED * self.distribution + FLOOR).all():
            return False
        if self.covariance is None or other.covariance is None:
            return True
        change = np.abs(self.covariance - other.covariance).sum()
        return bool(change <= SETTLED * covariance_scale + FLOOR)

    @property
    def covariance_size(self) -> float:
        """The sum of the covariance's absolute values."""
        return 0.0 if self.covariance is None else float(np.abs(self.covariance).sum())


def open_capacity(chain: Chain, segment: Segment, snapshot: Snapshot) -> Snapshot:
    """Return the snapshot after those waiting have taken any capacity that the segment adds."""
    if (opening := chain.opening(segment)) is None:
        return snapshot
    generator, vectors = opening.generator(segment.arrival_rate), snapshot.vectors
    return _Costs(generator).after_step(snapshot, jump(generator, vectors), vectors)


def advance(
    chain: Chain, segment: Segment, snapshot: Snapshot, budget: Budget | None = None
) -> tuple[Snapshot, Floats]:
    """Return the snapshot at a segment's end, and the time expected in each state during it.

    Raises
    ------
    OutOfReach
        If the chain does not settle within the budget.
    """
    table, budget = chain.regimes[segment.regime].table, budget or Budget()
    costs = _Costs(table.generator(segment.arrival_rate))
    seconds_per_time = costs.generator.tick_rate * chain.entries * SECONDS_PER_ENTRY
    time_in_state, remaining = np.zeros(len(chain)), segment.duration
    covariance_scale, may_be_implicit = 0.0, True
    while remaining > 0:
        # Implicit steps are tried once ticks are expected to cost more, or already have.
        followed = max(SETTLING * chain.memory, segment.duration - remaining)
        if (
            may_be_implicit
            and remaining >= LONG * chain.memory
            and implicit_seconds(chain) < followed * seconds_per_time
        ):
            budget.spend(implicit_seconds(chain))
            if settled := _settle_implicitly(costs, snapshot, remaining, chain.memory):
                return settled[0], time_in_state + settled[1]
            may_be_implicit = False
        step = min(BETWEEN_TESTS * chain.memory, remaining)
        budget.spend(step * seconds_per_time + SECONDS_PER_STEP)
        end, integral = uniformize(costs.generator, snapshot.vectors, step)
        before, snapshot = snapshot, costs.after_step(snapshot, end, integral)
        time_in_state, remaining = time_in_state + integral[:, 0], remaining - step
        covariance_scale = max(covariance_scale, snapshot.covariance_size)
        if remaining > 0 and snapshot.is_near(before, covariance_scale):
            time_in_state += remaining * snapshot.distribution
            return costs.extended(snapshot, remaining), time_in_state
    return snapshot, time_in_state


def implicit_seconds(chain: Chain) -> float:
    """Predict the time of the implicit steps over one segment: a few factorings, many solves."""
    band = max(regime.table.band for regime in chain.regimes)
    return 10 * SECONDS_PER_STEP + len(chain) * (band**2 + 100 * band + 2_000) * SECONDS_PER_ENTRY


def advancing_seconds(chain: Chain, course: Sequence[Period]) -> float:
    """Predict the time to `advance` through every segment of some periods."""
    durations, tick_rates = chain.workload(course)
    followed = np.minimum(durations, SETTLING * chain.memory)
    steps = np.ceil(followed / (BETWEEN_TESTS * chain.memory))
    ticks = steps * tick_count(tick_rates * followed / steps, LOG_UNLIKELY)
    seconds = ticks * chain.entries * SECONDS_PER_ENTRY + steps * SECONDS_PER_STEP
    if (is_long := durations >= LONG * chain.memory).any():
        seconds[is_long] = np.minimum(seconds[is_long], implicit_seconds(chain))
    return float(seconds.sum())


@dataclass(frozen=True, eq=False)
class _Costs:
    """How cost builds up under one generator."""

    generator: Generator

    @cached_property
    def _rates(self) -> tuple[Floats, Floats]:
        """r and r₂ in the states where they are not 0."""
        steps = self.generator.steps
        return self.generator.charge_rates @ steps, self.generator.charge_rates @ steps**2

    def growth(self, vectors: Floats) -> tuple[float, float]:
        """Return p r and 2 m r + p r₂."""
        (p, m), (first, second) = vectors[self.generator.costly].T, self._rates
        return float(p @ first), float(2 * m @ first + p @ second)

    def after_step(self, before: Snapshot, end: Floats, integral: Floats) -> Snapshot:
        """Return the snapshot after a step, given (p, m) at its end and integrated over it."""
        mean, square = self.growth(integral)
        p, m = (end / end[:, 0].sum()).T
        covariance = None if before.covariance is None else m - m.sum() * p
        return Snapshot(p, covariance, before.mean + mean, before.variance + square - mean**2)

    def extended(self, settled: Snapshot, duration: float) -> Snapshot:
        """Return a settled snapshot as it is after a further time."""
        mean, variance = (duration * rate for rate in self.growth(settled.vectors))
        return replace(settled, mean=settled.mean + mean, variance=settled.variance + variance)


class _ImplicitStep:
    """Advances (p, m) by an exponential time of a given mean."""

    def __init__(self, generator: Generator, mean_time: float) -> None:
        self.mean_time = mean_time
        self._solve = complete_factors((-generator.matrix().T).tocsr(), 1 / mean_time)
        rates = generator.costed.rates * generator.steps[generator.charge]
        self._cost_flow: sparse.csr_array = generator.costed._replace(rates=rates).matrix()

    def __call__(self, snapshot: Snapshot) -> tuple[Floats, Floats]:
        """Return (p, m) at the step's end, with m about its mean there, and about the old mean."""
        p = self._solve(snapshot.distribution / self.mean_time)
        p /= p.sum()
        if snapshot.covariance is None:
            return (np.column_stack([p, 0 * p]),) * 2
        flow = self._cost_flow @ p
        # Taking the step's mean cost out of m is the same as taking it out at the step's start.
        centred = flow - flow.sum() * snapshot.distribution
        m = self._solve(snapshot.covariance / self.mean_time + centred)
        m -= m.sum() * p
        return np.column_stack([p, m]), np.column_stack([p, m + self.mean_time * flow.sum() * p])


def _settle_implicitly(
    costs: _Costs, snapshot: Snapshot, duration: float, memory: float
) -> tuple[Snapshot, Floats] | None:
    """Return what `advance` does, or None if the chain has not settled within the duration."""
    first_step = min(IMPLICIT_STEP * memory, duration / LONG)
    time_in_state, elapsed, time_variance = 0 * snapshot.distribution, 0.0, 0.0
    taken, covariance_scale, has_settled = 0, 0.0, False
    while not has_settled:
        if taken % STEPS_PER_DOUBLING == 0:
            step = _ImplicitStep(costs.generator, first_step * 2 ** (taken // STEPS_PER_DOUBLING))
        elapsed, time_variance = elapsed + step.mean_time, time_variance + step.mean_time**2
        if elapsed > duration:
            return None
        end, uncentred = step(snapshot)
        before, snapshot = snapshot, costs.after_step(snapshot, end, step.mean_time * uncentred)
        time_in_state, taken = time_in_state + step.mean_time * end[:, 0], taken + 1
        covariance_scale = max(covariance_scale, snapshot.covariance_size)
        change = np.abs(end - before.vectors).sum(axis=0)
        has_settled = bool(
            change[0] < _REMAINDER
            and change[1] <= SETTLED * covariance_scale + FLOOR
            # A rare state that still gains may be on its way to taking over.
            and (end[:, 0] <= (1 + SETTLED) * before.distribution + FLOOR).all()
        )
    polish = _ImplicitStep(costs.generator, POLISH * step.mean_time)
    for _ in range(_MOST_POLISHES):
        before, (p, m) = snapshot, polish(snapshot)[0].T
        covariance = None if before.covariance is None else m
        snapshot = replace(snapshot, distribution=p, covariance=covariance)
        if snapshot.is_near(before, snapshot.covariance_size):
            break
    if not np.abs(snapshot.distribution - end[:, 0]).sum() < POLISH * _REMAINDER:
        return None  # A slower mode was hidden from the shorter steps.
    # The steps ended at a random time, which added a variance of its own.
    excess = costs.growth(snapshot.vectors)[0] ** 2 * time_variance
    snapshot = replace(snapshot, variance=snapshot.variance - excess)
    remaining = duration - elapsed
    return costs.extended(snapshot, remaining), time_in_state + remaining * snapshot.distribution
