"""Howard's equation, Jormakka and Ghosh (8): Q v = g − r.

Here r(q) is the rate at which state q runs up blocking cost, g its long-run mean, and v(q) the
extra cost to be expected from starting in q rather than empty. The shadow price of class k is
p_k(q) = v(q + e_k) − v(q).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.errors import OutOfReach
from ..model.numeric import Floats
from .linear import solve_singular
from .states import StateSpace
from .stationary import stationary_law

_ACCEPTED_RESIDUAL = 1e-8


@dataclass(frozen=True, eq=False)
class RelativeCosts:
    """A solution of (8), exact or approximate."""

    space: StateSpace
    cost_rate: float  #: g, per unit time
    values: Floats  #: (n,) v, with v(empty) = 0

    @cached_property
    def prices(self) -> Floats:
        """(n, K) shadow prices; NaN where the policy refuses the class."""
        rise = self.values[self.space.after] - self.values[:, None]
        return np.where(self.space.admits, rise, np.nan)

    @cached_property
    def residual(self) -> float:
        """The largest error in (8) over all states, relative to the largest r(q)."""
        rate = self.space.cost_rate
        error = self.space.generator() @ self.values - self.cost_rate + rate
        return float(np.abs(error).max() / (rate.max() or 1.0))


def solve_howard(space: StateSpace) -> RelativeCosts:
    """Solve (8) at the mean arrival rates, with exponential holding times.

    Raises
    ------
    OutOfReach
        If the solver does not converge.
    """
    law = stationary_law(space)
    # g comes from π, which keeps its relative accuracy however rare refusals are.
    cost_rate = float(law @ space.cost_rate)
    pace = np.full(len(space), space.model.service_rate.min())
    values, residual = solve_singular(-space.generator(), space.cost_rate - cost_rate, pace, law)
    if not residual <= _ACCEPTED_RESIDUAL:
        raise OutOfReach(
            f"Howard's equation on {len(space):,} states did not converge (residual {residual:.1e})"
        )
    return RelativeCosts(space, cost_rate, values - values[0])


def variance_rate(solution: RelativeCosts) -> float:
    """Return the limit of Var(cost over T) / T.

    Cost plus v(state) less g·t is a martingale, so this is the mean square of its jumps per unit
    time: ω at a refusal, and the change in v at any other event.
    """
    space, values = solution.space, solution.values
    moves = space.transitions().tocoo()
    law = stationary_law(space)
    refusals = ~space.admits @ (space.model.arrival_rate * space.model.blocking_cost**2)
    changes = moves.data * (values[moves.col] - values[moves.row]) ** 2
    return float(law @ refusals + law[moves.row] @ changes)
