"""Howard's equation, Jormakka and Ghosh (8): Q v = g − r.

Here r(q) is the rate at which state q runs up blocking cost, g its long-run mean, and v(q) the
extra cost to be expected from starting in q rather than empty. The shadow price of class k is
p_k(q) = v(q + e_k) − v(q).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...common.feedback import warn
from ...model.cycles import at_mean_rates
from ...model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES
from ...model.methods import declare
from .chain import Chain
from .linear import slow_blocks, solve_singular
from .states import StateSpace

HOWARD = declare("Howard's equation", PAPER_MODEL, approximates=VARYING_RATES | HOLDING_SHAPES)

#: Above the first residual a warning is given, and above the second no solution.
_QUIET_RESIDUAL, _REFUSED_RESIDUAL = 1e-6, 1e-4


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


def for_howard(space: StateSpace) -> StateSpace:
    """Return the same table with the traffic of (8): mean rates and exponential holding times."""
    HOWARD.require(space.model)
    plain = at_mean_rates(space.model)
    return space if plain is space.model else replace(space, model=plain)


def solve_howard(space: StateSpace) -> RelativeCosts:
    """Solve (8) at the mean arrival rates, with exponential holding times.

    Raises
    ------
    OutOfReach
        If a refused request does more than leave, or the solver does not converge.
    """
    space = for_howard(space)
    return RelativeCosts(space, *relative_values(space.chain, space.cost_rate))


def refine(first: RelativeCosts, tolerance: float) -> RelativeCosts:
    """Correct an approximation until its `RelativeCosts.residual` is at most `tolerance`.

    This is the idea of the paper's series (12)–(14): what an approximation leaves unmet is the
    cost rate of another Howard's equation, whose solution corrects it. The series inverts one
    class at a time and ignores refusals; here each correction is solved on the whole chain.

    Raises
    ------
    OutOfReach
        If rounding error stops the residual short of `tolerance`.
    """
    space = first.space
    usable = np.where(np.isfinite(first.values), first.values, 0.0)
    solution = relative_values(space.chain, space.cost_rate, usable, tolerance)
    refined = RelativeCosts(space, *solution)
    if not refined.residual <= tolerance:
        raise OutOfReach(
            f"refinement stopped at a residual of {refined.residual:.1e}, above the tolerance "
            f"{tolerance:g}; raise the tolerance"
        )
    return refined


def relative_values(
    chain: Chain, rate: Floats, start: Floats | None = None, tolerance: float = 0.0
) -> tuple[float, Floats]:
    """Return the long-run mean and the relative values of anything that accrues at `rate`, (n,).

    The chain is taken at its mean rates. The value of the empty state is 0.
    """
    law = chain.stationary
    # The mean comes from π, which keeps its relative accuracy however rare refusals are. What
    # accrues in every state alike has no bearing on v, and would only drown the rest.
    varying = rate - max(rate.min(), 0.0)
    values, residual = solve_singular(
        _negated_generator(chain),
        varying - law @ varying,
        np.full(len(chain), chain.service_rate.min()),
        law,
        start=None if start is None else start - law @ start,
        tolerance=tolerance / 2,
        blocks=slow_blocks(chain.calls, chain.service_rate, law),
    )
    if not residual <= max(_REFUSED_RESIDUAL, tolerance):
        raise OutOfReach(
            f"Howard's equation on {len(chain):,} states did not converge (residual {residual:.1e})"
        )
    if residual > max(_QUIET_RESIDUAL, tolerance):
        warn(
            f"Howard's equation was solved only to a residual of {residual:.0e}, so prices have "
            "fewer good digits than usual. Very unequal holding times cause this."
        )
    return float(law @ rate), values - values[0]


def _negated_generator(chain: Chain) -> sparse.csr_array:
    moves = chain.transitions()
    return (sparse.diags_array(moves.sum(axis=1)) - moves).tocsr()


def variance_rate(chain: Chain, values: Floats) -> float:
    """Return the limit of Var(cost over T) / T at constant rates, given the relative costs v.

    Cost plus v(state) less g·t is a martingale, so this is the mean square of its jumps per unit
    time: at each event, its cost plus the change in v.
    """
    scale, total = np.append(chain.timetable.mean_rate, 1.0), 0.0
    for events in chain.regimes[0].table.events:
        jumps = events.cost * chain.cost_step + (values[events.target] - values[events.source])
        total += scale[events.stream] * (chain.stationary[events.source] * events.rate) @ jumps**2
    return float(total)
