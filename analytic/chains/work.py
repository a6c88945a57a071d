"""Predicted work, by which an exact method is refused before it runs long.

Work is counted and not timed, so that a scenario gets the same answer on every machine.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ...common import limits
from ...common.errors import OutOfReach

#: Seconds for one entry of a sparse matrix in a product.
SECONDS_PER_ENTRY = 1.5e-9
#: Seconds that the interpreter takes to set up one step of a solver.
SECONDS_PER_STEP = 3e-4
_MINUTES_IN_A_WEEK = 7 * 24 * 60
_lowered_limit = ContextVar("lowered_limit", default=math.inf)


@contextmanager
def limited_to(seconds: float) -> Iterator[None]:
    """Refuse longer work within a block, for a caller that would rather simulate than wait.

    A chain's cut-offs are found by solving it, so even predicting its time can be slow.
    """
    token = _lowered_limit.set(seconds)
    try:
        yield
    finally:
        _lowered_limit.reset(token)


def check_work(seconds: float, what: str) -> None:
    """Refuse work that is predicted to take too long."""
    if seconds <= limits.EXACT_SECONDS:
        if seconds > _lowered_limit.get():
            raise OutOfReach(f"{what} would take longer than simulating")
        return
    if seconds / 60 >= _MINUTES_IN_A_WEEK:
        raise OutOfReach(f"{what} would take weeks or more")
    raise OutOfReach(
        f"{what} would take about {seconds / 60:,.0f} min, past the limit of"
        f" {limits.EXACT_SECONDS:.0f} s"
    )


class Budget:
    """Stops a solver whose chain takes far longer to settle than was predicted."""

    def __init__(self) -> None:
        self._seconds = 0.0

    def spend(self, seconds: float) -> None:
        """Count work, and refuse once there has been twice what a prediction may allow."""
        self._seconds += seconds
        if self._seconds > 2 * min(limits.EXACT_SECONDS, _lowered_limit.get()):
            raise OutOfReach("the system settles too slowly to be followed for so long")
