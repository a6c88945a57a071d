"""Chernoff bounds, which say how much of an unbounded range can matter."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Bools, Floats
from ..model.compiled import UNLIMITED, Model
from ..model.features import HOLDING_SHAPES, POLICIES, Feature
from ..model.methods import declare

#: What a system holds is at most what it would with no limit, a sum of Poisson counts.
CHERNOFF = declare(
    "Chernoff's bound",
    Feature.SEVERAL_RESOURCES
    | Feature.GIVEN_START
    | Feature.THRESHOLDS
    | Feature.RESERVATION
    | Feature.RATE_PROFILE
    | HOLDING_SHAPES,
)

#: With these a system may refuse anything, but still costs nothing if no refusal does.
NO_COSTS = declare("finding no costs", CHERNOFF.supports | POLICIES | Feature.DEMAND)

#: Just below ln 1e-300.
_LOG_TINY = -700
# Tilts relative to the largest weight. Any one gives a valid bound, so a grid will do.
_TILTS = np.geomspace(1e-12, 600, 400)[:, None]


def poisson_sum_ceiling(means: ArrayLike, weights: ArrayLike, log_chance: float) -> float:
    """Return x such that ln P(Σ_j w_j N_j > x) ≤ `log_chance`, for independent Poisson N_j."""
    mean, weight = np.asarray(means, dtype=float), np.asarray(weights, dtype=float)
    present = (mean > 0) & (weight > 0)
    if not present.any():
        return 0.0
    tilt = _TILTS / weight[present].max()
    with np.errstate(over="ignore"):
        cumulant = np.expm1(tilt * weight[present]) @ mean[present]
        return float(np.min((cumulant - log_chance) / tilt[:, 0]))


def poisson_sum_log_tail(means: Floats, weights: Floats, above: float) -> float:
    """Return a bound on ln P(Σ_j w_j N_j > above), for independent Poisson N_j."""
    tilt = _TILTS / weights.max()
    with np.errstate(over="ignore"):
        return min(float(np.min(np.expm1(tilt * weights) @ means - tilt[:, 0] * above)), 0.0)


def tilt_for_growth(rates: Floats, weights: Floats, growth: float) -> float:
    """Return nearly the greatest θ at which Σ_j rate_j (exp(θ w_j) − 1) is at most `growth`."""
    tilt = _TILTS / weights.max()
    with np.errstate(over="ignore"):
        return float(tilt[max(np.searchsorted(np.expm1(tilt * weights) @ rates, growth) - 1, 0), 0])


def peak_rates(model: Model) -> Floats:
    """Return each class's highest arrival rate, before any demand factor."""
    pairs = zip(model.profiles, model.arrival_rate, strict=True)
    return np.array([max(profile.rates) if profile else rate for profile, rate in pairs])


def held_ceiling(model: Model, weights: Floats, log_chance: float) -> float:
    """Bound Σ_j w_j q_j at any one time by that of a system that refuses nothing.

    This is a bound only for a model that `CHERNOFF` handles, or one that adds a rule to it.
    """
    load = np.where(model.never_admitted, 0.0, peak_rates(model) * model.mean_holding)
    given = 0.0 if model.start is None else float(model.start @ weights)
    return given + poisson_sum_ceiling(load, weights, log_chance)


def never_refuses(model: Model, classes: Bools) -> bool:
    """Say whether the chance that any of `classes` is refused is provably below 1e-300."""
    if not CHERNOFF.handles(model) or (classes & model.never_admitted).any():
        return False
    if not classes.any():
        return True
    log_chance = _LOG_TINY - math.log1p(model.expected_arrivals.sum())
    return all(
        held_ceiling(model, size.astype(float), log_chance)
        <= model.occupancy_limit[classes, r].min()
        for r, size in enumerate(model.size.T)
    ) and all(
        held_ceiling(model, (np.arange(len(classes)) == j) * 1.0, log_chance) < model.call_limit[j]
        for j in np.flatnonzero(classes & (model.call_limit < UNLIMITED))
    )


def never_costs(model: Model) -> bool:
    """Say whether the chance of any cost within the horizon is provably below 1e-300."""
    costly = (model.arrival_rate > 0) & (model.blocking_cost > 0)
    if not costly.any() and NO_COSTS.handles(model):
        return True
    return never_refuses(model, costly)
