"""Shortcuts for complete sharing of one resource, where one recursion gives every capacity."""

from fractions import Fraction

import numpy as np

from ....analytic.product_form.sizing import EveryCapacity, servers_alone
from ....common import limits
from ....common.arrays import Bools, Floats
from ....common.errors import OutOfReach
from ....common.lattice import as_fraction
from ....model.compiled import Model
from ....model.features import HOLDING_SHAPES, POLICIES, Feature
from ....model.methods import declare
from ..comparison import as_estimate
from .candidates import Capacities, plain_number
from .data import CostPoint, Findings, Neighbour, SearchResult
from .question import Question
from .targets import Targets

BLOCKING_BY_RECURSION = declare(
    "one recursion for the blocking at every capacity", HOLDING_SHAPES | Feature.GIVEN_START
)
COST_BY_RECURSION = declare("one recursion for the cost at every capacity", HOLDING_SHAPES)
#: The classes no longer compete, so the policy plays no part.
SEPARATE_POOLS = declare(
    "Erlang's formula for separate pools", HOLDING_SHAPES | Feature.GIVEN_START | POLICIES
)
#: The comparison with separate pools is a by-product, not worth a longer recursion than this.
_MOST_ERLANGS_FOR_SEPARATE_POOLS = 1e7


def by_recursion(question: Question) -> Findings:
    """Return the least or cheapest capacity that meets any blocking targets.

    Raises
    ------
    OutOfReach
        If the recursion does not answer the question.
    """
    candidates, targets, unit_cost = question.candidates, question.targets, question.unit_cost
    if not (isinstance(candidates, Capacities) and targets.concern_only_blocking):
        raise OutOfReach("one recursion gives only the blocking at each capacity")
    (COST_BY_RECURSION if unit_cost else BLOCKING_BY_RECURSION).require(candidates)
    model, pool = question.model, _every_capacity(candidates, question.model)
    meets = pool.meets(targets.max_blocking)
    meets[: candidates.least_valid] = False
    index = int(meets.argmax())
    curve: list[CostPoint] = []
    misses = (index + np.flatnonzero(~meets[index:])).tolist()
    if unit_cost:
        costs = pool.lost(model.expected_arrivals * model.blocking_cost)
        index, curve = _cheapest(candidates, unit_cost, costs, meets)
        misses = [miss for miss in misses if miss > index]
    neighbours = _neighbours(candidates, targets, pool, index, meets) if targets else []
    return Findings(SearchResult(index, index, index, later_misses=misses), neighbours, curve)


def _every_capacity(candidates: Capacities, model: Model) -> EveryCapacity:
    if (largest := int(candidates.around(candidates.last)[-1])) > limits.OCCUPANCY_LEVELS:
        raise OutOfReach(f"there are more than {limits.OCCUPANCY_LEVELS:,} capacities")
    size = np.rint(candidates.size / float(candidates.step)).astype(np.int64)
    return EveryCapacity(model.load, size, largest)


def _cheapest(
    candidates: Capacities, unit_cost: float, costs: Floats, meets: Bools
) -> tuple[int, list[CostPoint]]:
    totals = unit_cost * float(candidates.step) * np.arange(len(costs)) + costs
    best = int(np.where(meets, totals, np.inf).argmin())
    return best, [
        CostPoint.of(candidates.value(index), unit_cost, as_estimate(float(costs[index])))
        for index in candidates.on_the_curve(best)
    ]


def _neighbours(
    candidates: Capacities, targets: Targets, pool: EveryCapacity, index: int, meets: Bools
) -> list[Neighbour]:
    near = np.array([i for i in candidates.around(index) if i < len(meets)], dtype=np.int64)
    # With constant rates the blocking is the same in every slot, so it is the peak's too.
    rows = np.tile(pool.blocking(near), 2 if targets.peak else 1).tolist()
    return [
        Neighbour(candidates.value(i), list(map(as_estimate, row)), bool(meets[i]))
        for i, row in zip(near.tolist(), rows, strict=True)
    ]


def separate_capacity(candidates: Capacities, model: Model, targets: Targets) -> float | None:
    """Return what the classes need in all with a pool each; None if that is not known."""
    active = np.flatnonzero(model.arrival_rate)
    has_targets = targets.concern_only_blocking and np.isfinite(targets.max_blocking[active]).all()
    is_quick = model.load.sum() < _MOST_ERLANGS_FOR_SEPARATE_POOLS
    if not (len(active) > 1 and has_targets and is_quick and SEPARATE_POOLS.handles(candidates)):
        return None
    total = Fraction()
    for j in active:
        servers = servers_alone(model.load[j], targets.max_blocking[j])
        total += servers * as_fraction(candidates.size[j])
    return plain_number(total)
