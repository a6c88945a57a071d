"""The stationary distribution of the units in use under complete sharing of one resource.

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
from ...common.jit import interpreted_if_small, kernel
from ...model.compiled import Model
from ...model.features import HOLDING_SHAPES, Feature
from ...model.methods import Unsupported, declare
from ..bounds import poisson_sum_ceiling

#: A threshold is handled only where it shuts a class out; see `shares_one_resource`.
KAUFMAN_ROBERTS = declare(
    "the Kaufman–Roberts recursion", Feature.GIVEN_START | Feature.THRESHOLDS | HOLDING_SHAPES
)

#: ln of a chance that underflows, and a shift of the binary exponent that makes a double do so.
_LOG_UNDERFLOW, _UNDERFLOW_SHIFT = -740, -1100
#: The binary exponent of a weight of 0.
_NO_EXPONENT = -(2**40)


@dataclass(frozen=True)
class Occupancy:
    """The distribution of the units in use. Higher levels have a chance below 1e-320."""

    probability: Floats
    log_weight: Floats  #: ln G(c), which keeps its digits where the probability underflows


def shares_one_resource(model: Model) -> bool:
    """Say whether the recursion applies: one resource, and no refusal but for want of units."""
    unlimited = model.never_admitted | (model.call_limit > model.capacity[0])
    return len(model.capacity) == 1 and KAUFMAN_ROBERTS.handles(model) and bool(unlimited.all())


def occupancy(model: Model) -> Occupancy:
    """Return the distribution of the units in use.

    Raises
    ------
    OutOfReach
        Unless `shares_one_resource` holds, and the levels are few enough.
    """
    KAUFMAN_ROBERTS.require(model)
    if not shares_one_resource(model):
        raise Unsupported(f"{KAUFMAN_ROBERTS.name} needs complete sharing of one resource")
    load = model.admissible_load
    return kaufman_roberts(load, model.size[:, 0], int(model.capacity[0]))


def kaufman_roberts(
    load: Floats, size: Ints, capacity: int, *, whole_range: bool = False
) -> Occupancy:
    """Return the occupancy distribution for classes that offer `load` erlangs of `size` units each.

    It ends where the chances underflow, unless the `whole_range` is asked for.
    """
    present = (load > 0) & (size > 0) & (size <= capacity)
    sizes, which = np.unique(size[present], return_inverse=True)
    loads = np.bincount(which, load[present], minlength=len(sizes)).astype(float)
    top = int(
        min(
            capacity, math.inf if whole_range else poisson_sum_ceiling(loads, sizes, _LOG_UNDERFLOW)
        )
    )
    if top > limits.OCCUPANCY_LEVELS or top * len(sizes) > limits.OCCUPANCY_WORK:
        raise OutOfReach(
            f"the occupancy has {top:.3g} levels, past the limit of {limits.OCCUPANCY_LEVELS:,} "
            "(fewer with many sizes); round the sizes to a coarser step"
        )
    mantissa, exponent = interpreted_if_small(_recurse, top * len(sizes))(loads * sizes, sizes, top)
    weight = np.ldexp(
        mantissa, np.maximum(exponent - exponent.max(), _UNDERFLOW_SHIFT).astype(np.int32)
    )
    with np.errstate(divide="ignore"):
        return Occupancy(weight / weight.sum(), np.log(mantissa) + exponent * math.log(2))


@kernel
def _recurse(offered_units: Floats, sizes: Ints, top: int) -> tuple[Floats, Ints]:
    """Return G as mantissa × 2**exponent, since it spans far more than a double's range."""
    mantissa = np.zeros(top + 1)
    exponent = np.full(top + 1, _NO_EXPONENT, np.int64)
    mantissa[0], exponent[0] = 1.0, 0
    for c in range(1, top + 1):
        largest = _NO_EXPONENT
        for b in sizes:
            if b <= c:
                largest = max(largest, exponent[c - b])
        total = 0.0
        for j, b in enumerate(sizes):
            if b <= c and exponent[c - b] - largest > _UNDERFLOW_SHIFT:
                shift = int(exponent[c - b] - largest)
                total += offered_units[j] * math.ldexp(mantissa[c - b], shift)
        if total > 0:
            mantissa[c], shift = math.frexp(total / c)
            exponent[c] = largest + shift
    return mantissa, exponent
