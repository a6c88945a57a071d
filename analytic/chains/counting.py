"""The number of reachable states, found without listing them where that is possible."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...common.errors import OutOfReach
from ...model.compiled import Model
from ...model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES
from ...model.methods import declare
from .policy_table import state_space
from .states import groups

#: It counts the vectors of requests in progress, which under other features are not the state.
COUNTING = declare("counting the states", PAPER_MODEL | VARYING_RATES | HOLDING_SHAPES)

_MOST_COUNTING_WORK = 3_000_000


def count_states(model: Model, *, merge: bool = False) -> int | None:
    """Count the states that the system can reach from empty or from its start; None if unknown."""
    if not COUNTING.handles(model):
        return None
    given = model.given_calls
    occurs = (model.arrival_rate > 0) & ~model.never_admitted
    if (occurs & ~model.size.any(axis=1)).any() and model.rule is None and not merge:
        return None  # any number of requests of size 0 can be in progress
    starts_inside = not given.any() or (
        model.has_product_form and (given <= model.call_limit * occurs).all()
    )
    if model.rule is None and len(model.capacity) == 1 and starts_inside:
        if merge:
            # Of merged classes, the one with the highest limit decides what can be reached.
            order = np.argsort(-model.occupancy_limit[:, 0] * occurs, kind="stable")
            representatives = order[np.unique(groups(model)[order], return_index=True)[1]]
            occurs &= np.isin(np.arange(len(occurs)), representatives) & (model.size[:, 0] > 0)
        return _count_by_occupancy(model.subset(np.flatnonzero(occurs)))
    if model.rule is None and not (model.arrival_rate > 0).all():
        model = replace(model, call_limit=np.where(model.arrival_rate > 0, model.call_limit, 0))
    with suppress(OutOfReach):
        return len(state_space(model, merge=merge or groups(model).max() + 1 == len(occurs)))
    return None


def _count_by_occupancy(model: Model) -> int | None:
    """A state is reachable if it can be built by admitting the most restricted classes first."""
    size, highest = model.size[:, 0].tolist(), (model.occupancy_limit + model.size)[:, 0].tolist()
    call_limit = model.call_limit.tolist()
    if len(size) == 1:
        return int(min(highest[0] // size[0], call_limit[0]) + 1)
    if (levels := max(highest, default=0) + 1) * len(size) > _MOST_COUNTING_WORK:
        return None
    ways = [1] + [0] * (levels - 1)  # Python integers, since the count outgrows 64 bits
    for j in np.argsort(highest, kind="stable"):
        before, span = ways.copy(), (call_limit[j] + 1) * size[j]
        for level in range(size[j], highest[j] + 1):
            ways[level] += ways[level - size[j]] - (before[level - span] if level >= span else 0)
    return sum(ways)
