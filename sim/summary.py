"""What is kept of finished runs. Summaries merge, and their size does not grow with the runs."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.jit import kernel
from ..model.compiled import Model
from ..stats.estimates import (
    UNDEFINED,
    Estimate,
    clipped,
    positive_mean_estimate,
    proportion,
    scaled,
)
from ..stats.histogram import Moments, Sample
from .runs import Runs


@dataclass(frozen=True, eq=False)
class Losses:
    """Offered and refused calls by class, over pieces of simulation that are independent.

    Calls within a run are correlated, so a piece is a run; or, where runs are few and very long,
    a long stretch of one.
    """

    pieces: int
    counts: Ints  #: (2, K) the sums of offered and of refused
    products: Floats  #: (3, K) the sums of offered², offered × refused and refused²

    @classmethod
    def of(cls, offered: Ints, refused: Ints) -> Self:
        """Summarise counts of shape (K, pieces)."""
        return cls(offered.shape[1], *_loss_sums(offered, refused))

    def __add__(self, other: "Losses") -> "Losses":
        return Losses(
            self.pieces + other.pieces, self.counts + other.counts, self.products + other.products
        )

    def blocking(self, j: int) -> Estimate:
        """Return refused ÷ offered for class `j`, with the interval of a ratio estimator."""
        offered, refused = self.counts[:, j].tolist()
        if not offered:
            return UNDEFINED
        ratio, pieces = refused / offered, self.pieces
        squares, mixed, refused_squares = self.products[:, j].tolist()
        if refused in (0, offered):
            # A piece unlike all those seen may have been a busy one, and unlike them throughout.
            unseen = min(proportion(0, pieces).high * pieces * squares / offered**2, 1.0)
            return clipped(Estimate(ratio, ratio - unseen, ratio + unseen), 0, 1)
        residual = refused_squares - 2 * ratio * mixed + ratio**2 * squares
        if pieces < 2 or residual <= 0:
            return Estimate(ratio, 0.0, 1.0)
        error = math.sqrt(residual * pieces / (pieces - 1)) / offered
        rarer = positive_mean_estimate(min(ratio, 1 - ratio), error, pieces)
        ends = (rarer.low, rarer.high) if ratio <= 0.5 else (1 - rarer.high, 1 - rarer.low)
        return clipped(Estimate(ratio, *ends), 0, 1)


@kernel
def _loss_sums(offered: Ints, refused: Ints) -> tuple[Ints, Floats]:
    counts, products = np.zeros((2, len(offered)), np.int64), np.zeros((3, len(offered)))
    for j in range(len(offered)):
        squares = mixed = refused_squares = 0.0
        for run in range(offered.shape[1]):
            arrived, lost = float(offered[j, run]), float(refused[j, run])
            squares += arrived * arrived
            mixed += arrived * lost
            refused_squares += lost * lost
        counts[0, j], counts[1, j] = offered[j].sum(), refused[j].sum()
        products[0, j], products[1, j], products[2, j] = squares, mixed, refused_squares
    return counts, products


@dataclass(frozen=True, eq=False)
class Summary:
    """Finished runs."""

    shadow: Sample
    simplified: Sample
    losses: Losses
    usage: tuple[Moments, ...]  #: by resource: steps in use, integrated over the horizon
    revenue: tuple[Moments, ...]  #: by tariff
    #: On request, arrays of shape (2 + 2K, n): both costs, then offered and refused by class.
    samples: tuple[Floats, ...] = ()
    trace: tuple[tuple[Any, ...], ...] = ()

    @classmethod
    def of(
        cls, model: Model, runs: Runs, losses: Losses, rng: np.random.Generator, *, samples: bool
    ) -> Self:
        """Cost and summarise runs that have reached the horizon."""
        shadow, simplified = _costs(
            model.cost_steps, runs.refused, runs.refusing, runs.exposure, rng
        )
        costs = np.array([shadow, simplified]) * float(model.cost_step) if samples else None
        return cls(
            Sample.of(shadow),
            Sample.of(simplified),
            losses,
            tuple(Moments.of(row) for row in _weighted(model.size, runs.busy)),
            tuple(Moments.of(row) for row in runs.revenue),
            () if costs is None else (np.vstack([costs, runs.offered, runs.refused]),),
            tuple(runs.trace),
        )

    @property
    def runs(self) -> int:
        """How many there are."""
        return self.shadow.moments.count

    def __add__(self, other: "Summary") -> "Summary":
        return Summary(
            self.shadow + other.shadow,
            self.simplified + other.simplified,
            self.losses + other.losses,
            tuple(map(Moments.__add__, self.usage, other.usage)),
            tuple(map(Moments.__add__, self.revenue, other.revenue)),
            self.samples + other.samples,
            self.trace + tuple((self.runs + run, *event) for run, *event in other.trace),
        )

    def utilisation(self, model: Model, resource: int) -> Estimate:
        """Return the share of a resource in use, averaged over the horizon."""
        usage, share = self.usage[resource], float(model.step_share[resource])
        if math.isnan(share):
            return UNDEFINED
        if not usage.m2:
            value, unseen = usage.mean * share / model.horizon, proportion(0, usage.count).high
            # With no departure seen, the uniformized engine has measured nothing.
            high = value + unseen * max(1.0, model.mean_holding.max() / model.horizon)
            return clipped(Estimate(value, value - unseen, high), 0, 1)
        mean = positive_mean_estimate(usage.mean, usage.standard_error, usage.count)
        return clipped(scaled(mean, share / model.horizon), 0, 1)


@kernel
def _costs(
    cost_steps: Floats, refused: Ints, refusing: Bools, exposure: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return each run's shadow cost, equation (16), and simplified cost, equation (31).

    The simplified cost charges the last state for *fresh* arrival counts: the run's own are
    correlated with that state.
    """
    shadow, simplified = np.zeros(refused.shape[1]), np.zeros(refused.shape[1])
    for j, cost in enumerate(cost_steps):
        for run in range(len(shadow)):
            shadow[run] += cost * refused[j, run]
        for charged in np.flatnonzero(refusing[j]):
            simplified[charged] += cost * rng.poisson(exposure[j, charged])
    return shadow, simplified


@kernel
def _weighted(size: Ints, busy: Floats) -> Floats:
    usage = np.zeros((size.shape[1], busy.shape[1]))
    for j in range(len(size)):
        for r in range(len(usage)):
            for run in range(busy.shape[1]):
                usage[r, run] += size[j, r] * busy[j, run]
    return usage
