"""The stationary law of the units in use under complete sharing of one resource.

The recursion of Kaufman (1981) and Roberts (1981) sums the product form (4) over the states of
each occupancy c::

    c G(c) = Σ_j ρ_j b_j G(c − b_j),    G(0) = 1.

Its work does not depend on the number of states, and it never subtracts.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...common import limits
from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.jit import kernel
from ...model.compiled import Model
from ..bounds import poisson_sum_ceiling


@dataclass(frozen=True)
class Occupancy:
    """The law of the units in use. Levels beyond these arrays have a chance below 1e-320."""

    probability: Floats
    log_weight: Floats  #: ln G(c), which keeps its digits where the probability underflows


def shares_one_resource(model: Model) -> bool:
    """Say whether the recursion applies: one resource, and no refusal but for want of room."""
    unlimited = model.never_admitted | (model.call_limit > model.capacity[0])
    return len(model.capacity) == 1 and model.has_product_form and bool(unlimited.all())


def occupancy(model: Model) -> Occupancy:
    """Return the occupancy law of a model for which `shares_one_resource` holds."""
    load = model.admissible_load
    return kaufman_roberts(load, model.size[:, 0], int(model.capacity[0]))


def kaufman_roberts(
    load: Floats, size: Ints, capacity: int, *, whole_range: bool = False
) -> Occupancy:
    """Return the occupancy law for classes that offer `load` erlangs of `size` units each.

    It ends where the chances underflow, unless the `whole_range` is asked for.
    """
    present = (load > 0) & (size > 0) & (size <= capacity)
    sizes, which = np.unique(size[present], return_inverse=True)
    loads = np.bincount(which, load[present], minlength=len(sizes)).astype(float)
    top = int(min(capacity, math.inf if whole_range else poisson_sum_ceiling(loads, sizes, -740)))
    if top > limits.OCCUPANCY_LEVELS or top * len(sizes) > limits.OCCUPANCY_WORK:
        raise OutOfReach(
            f"the occupancy has {top:.3g} levels, past the limit of {limits.OCCUPANCY_LEVELS:,} "
            "(fewer with many sizes); round the sizes to a coarser step"
        )
    mantissa, exponent = _recurse(loads * sizes, sizes, top)
    weight = np.ldexp(mantissa, np.maximum(exponent - exponent.max(), -1100).astype(np.int32))
    with np.errstate(divide="ignore"):
        return Occupancy(weight / weight.sum(), np.log(mantissa) + exponent * math.log(2))


@kernel
def _recurse(offered_units: Floats, sizes: Ints, top: int) -> tuple[Floats, Ints]:
    """Return G as mantissa × 2**exponent, since it spans far more than a double's range."""
    mantissa = np.zeros(top + 1)
    exponent = np.full(top + 1, -(2**40), np.int64)
    mantissa[0], exponent[0] = 1.0, 0
    for c in range(1, top + 1):
        largest = -(2**40)
        for b in sizes:
            if b <= c:
                largest = max(largest, exponent[c - b])
        total = 0.0
        for j, b in enumerate(sizes):
            if b <= c and exponent[c - b] - largest > -1100:
                total += offered_units[j] * math.ldexp(mantissa[c - b], exponent[c - b] - largest)
        if total > 0:
            mantissa[c], shift = math.frexp(total / c)
            exponent[c] = largest + shift
    return mantissa, exponent
