"""Parts of a system that never compete, and so can be solved apart."""

import numpy as np

from ...common.arrays import Ints
from ...model.compiled import Model
from ...model.features import HOLDING_SHAPES, Feature
from ...model.methods import declare
from .caching import cached_with_owner

#: A demand factor or a rule ties together even classes that share no resource.
DECOMPOSITION = declare(
    "solving independent parts apart",
    Feature.SEVERAL_RESOURCES
    | Feature.GIVEN_START
    | Feature.THRESHOLDS
    | Feature.RESERVATION
    | Feature.RATE_PROFILE
    | HOLDING_SHAPES,
)


def independent_parts(model: Model) -> list[tuple[Ints, Model]]:
    """Split the classes into sets whose requests never affect each other's admission.

    Returns each set's class positions and its model. Thresholds that sum to at most the capacity
    split a system completely, as do classes that use different resources.
    """
    parts = _split(model) if DECOMPOSITION.handles(model) else []
    return parts or [(np.arange(len(model.names)), model)]


@cached_with_owner
def _split(model: Model) -> list[tuple[Ints, Model]]:
    """Return the parts, or none if there is only one."""
    given = model.given_calls
    enters = ~model.never_admitted & (model.arrival_rate > 0)
    most_calls = np.maximum(np.where(enters, model.call_limit, 0), given).astype(float)
    part_of = np.arange(len(model.names))
    for size, limit, capacity in zip(
        model.size.T, model.occupancy_limit.T, model.capacity, strict=True
    ):
        held = most_calls * size
        # A class that is below its own threshold holds at least one request less than it could.
        own = np.where(given < model.call_limit, size * enters, 0)
        may_not_fit = ~model.never_admitted & (min(held.sum(), capacity + size.max()) - own > limit)
        may_not_fit &= limit < capacity
        if may_not_fit.any():
            linked = np.isin(part_of, part_of[may_not_fit | (held > 0)])
            part_of[linked] = part_of[linked].min()
    if (part_of == 0).all():
        return []
    parts = [np.flatnonzero(part_of == part) for part in np.unique(part_of)]
    return [(members, model.subset(members)) for members in parts]
