"""Parts of a system that never compete, and so can be solved apart."""

from functools import lru_cache

import numpy as np

from ...common.arrays import Ints
from ...model.compiled import Model


@lru_cache(maxsize=4)
def independent_parts(model: Model) -> list[tuple[Ints, Model]]:
    """Split the classes into sets whose calls never affect each other's admission.

    Returns each set's class positions and its model. Thresholds that sum to at most the capacity
    split a system completely, as do classes that use different resources.
    """
    classes = np.arange(len(model.names))
    if model.rule is not None or model.demand:
        return [(classes, model)]
    given = model.given_calls
    enters = ~model.never_admitted & (model.arrival_rate > 0)
    most_calls = np.maximum(np.where(enters, model.call_limit, 0), given).astype(float)
    part_of = classes.copy()
    for size, room, capacity in zip(
        model.size.T, model.occupancy_limit.T, model.capacity, strict=True
    ):
        held = most_calls * size
        # A class that is below its own threshold holds at least one call less than it could.
        own = np.where(given < model.call_limit, size * enters, 0)
        can_lack_room = ~model.never_admitted & (
            min(held.sum(), capacity + size.max()) - own > room
        )
        can_lack_room &= room < capacity
        if can_lack_room.any():
            linked = np.isin(part_of, part_of[can_lack_room | (held > 0)])
            part_of[linked] = part_of[linked].min()
    if (part_of == 0).all():
        return [(classes, model)]
    parts = [np.flatnonzero(part_of == part) for part in np.unique(part_of)]
    return [(members, model.subset(members)) for members in parts]
