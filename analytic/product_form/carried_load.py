"""The load that was offered to a shared resource, from the load that it carried.

Class j carries ``a_j = ρ_j (1 − B_j(ρ))`` erlangs. Under the product form this is the gradient of
the convex function ln G with respect to ln ρ, so the equations have one solution at most.
"""

import numpy as np
from scipy import optimize

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from .occupancy import kaufman_roberts

#: Past this blocking, a change of 1% in the carried load moves the offered load severalfold.
MOST_BLOCKING = 0.95


def offered_load(carried: Floats, size: Ints, capacity: int) -> tuple[Floats, Floats]:
    """Return each class's offered erlangs and blocking, given its positive `carried` erlangs.

    Assumes Poisson arrivals at constant rates, complete sharing, and no retries. The holding
    times may follow any law. `size` and `capacity` are in steps.

    Raises
    ------
    OutOfReach
        If the resource is so nearly always full that the carried load does not tell.
    """

    def admitted_share(load: Floats) -> Floats:
        at_most = np.cumsum(kaufman_roberts(load, size, capacity).probability)
        return np.asarray(at_most[np.clip(capacity - size, 0, len(at_most) - 1)])

    def load_at(log_ratio: Floats) -> Floats:
        return carried * np.exp(np.clip(log_ratio, -1, 10))

    def mismatch(log_ratio: Floats) -> Floats:
        return log_ratio + np.log(np.maximum(admitted_share(load_at(log_ratio)), 1e-300))

    if carried @ size < capacity and (size <= capacity).all():
        root = optimize.root(mismatch, np.zeros(len(carried)), tol=1e-13)
        load = load_at(root.x)
        blocking = np.maximum(1 - admitted_share(load), 0)
        if np.abs(mismatch(root.x)).max() < 1e-9 and blocking.max() <= MOST_BLOCKING:
            return load, blocking
    raise OutOfReach(
        "the capacity was so nearly always full that almost any heavy load would carry the same; "
        "record the refused requests, or use a period with more room"
    )
