"""The choice of a rare-event sampler, and the chance of exceeding a cost for a given work."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass

from ...common.lattice import steps_within
from ...model.compiled import Model
from ...model.methods import Chosen, choose
from ...stats.estimates import Estimate, clipped
from ..warm_up import MEMORIES, memory_of
from .guided import sampler as guided
from .guided.sampler import GUIDED, GuidedSampler
from .populations import Populations, Sampler
from .subset import sampler as subset
from .subset.sampler import SUBSET, SubsetSampler

#: The fewest populations whose spread gives a usable interval.
_LEAST_POPULATIONS = 16


def typical_seconds(model: Model, rel_error: float) -> float:
    """Predict roughly the time to estimate a chance of one in a million; infinite if none can."""
    if GUIDED.handles(model):
        return guided.TYPICAL_VARIANCE / rel_error**2 * guided.seconds_per_run(model)
    if SUBSET.handles(model):
        requests = float(model.arrival_rate.sum()) * (model.horizon + MEMORIES * memory_of(model))
        return subset.TYPICAL_VARIANCE / rel_error**2 * subset.seconds_per_run(model, requests)
    return math.inf


def choose_sampler(
    model: Model, cost: str, seed: int, seconds: float, rel_error: float = 0.05
) -> Chosen[Sampler]:
    """Set up the best sampler for a model, to reach `rel_error` within `seconds` of work.

    Raises
    ------
    OutOfReach
        If there is none.
    """
    return choose(
        model,
        (GUIDED, lambda: GuidedSampler(model, cost, seed)),
        (SUBSET, lambda: SubsetSampler(model, cost, seed, seconds, rel_error)),
    )


@dataclass(frozen=True)
class RareChance:
    """An estimate by rare-event simulation, and the work behind it."""

    chance: Estimate
    runs: int
    seconds: float  #: as predicted, with the tuning
    caveat: str  #: a warning about the start; empty if none is due


def chance_above(
    model: Model, above: float, seed: int, seconds: float, pool: Executor, window: int
) -> RareChance:
    """Estimate P(shadow cost > `above`) by the best sampler, with about `seconds` of work.

    Work is predicted and never measured, so the seed alone decides the result. It may be more
    than was asked for, as an interval needs several populations. At most `window` tasks are in
    flight in `pool`.

    Raises
    ------
    OutOfReach
        If no sampler takes the model.
    """
    sampler = choose_sampler(model, "shadow", seed, seconds).value
    threshold = float(steps_within(above, model.cost_step))
    design = sampler.design_for_cost(threshold, math.inf)
    each = design.runs * sampler.seconds_per_run
    count = max(int(seconds / each), _LEAST_POPULATIONS)
    chance = clipped(Populations(design, seed, pool, window).exactly(count).sf(threshold), 0, 1)
    spent = design.tuning_seconds + count * each
    return RareChance(chance, count * design.runs, spent, sampler.caveat)
