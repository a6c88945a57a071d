"""The admission rule with the least long-run blocking cost, by Howard's policy iteration."""

import numpy as np

from ...common.arrays import Bools, Floats
from ...common.errors import OutOfReach
from ...common.feedback import progress
from .balance import rough_balance
from .howard import RelativeCosts, for_howard, solve_howard
from .linear import slow_blocks, solve_singular
from .states import StateSpace

_MOST_ITERATIONS = 50


def optimal_rule(sharing: StateSpace) -> RelativeCosts:
    """Admit only where the shadow price is below the blocking cost, until nothing changes.

    `sharing` lists the states under complete sharing. The result's space has those same states,
    under the optimal rule.
    """
    sharing = for_howard(sharing)
    space, law, values = sharing, sharing.chain.stationary, np.zeros(len(sharing))
    for iteration in range(_MOST_ITERATIONS):
        progress("Improving the rule", 1 - 0.7**iteration)
        values = _values(space, law, values)
        if (admits := _improved(sharing, space, values)) is None:
            # The quick values only guide the search; the checked ones have the last word.
            solution = solve_howard(space)
            if (admits := _improved(sharing, space, solution.values)) is None:
                progress("Improving the rule", 1)
                return solution
        space = sharing.under(admits)
        law = rough_balance(space.transitions(), law)
    raise OutOfReach(f"policy iteration did not settle in {_MOST_ITERATIONS} rounds")


def _values(space: StateSpace, law: Floats, start: Floats) -> Floats:
    """Return v plus a constant. Leaving g to that constant spares the balance equations."""
    service_rate = space.model.service_rate[space.representatives]
    return solve_singular(
        -space.generator(),
        space.cost_rate,
        np.full(len(space), service_rate.min()),
        law,
        start=start,
        tolerance=1e-12,
        blocks=slow_blocks(space.calls, service_rate, law),
    )[0]


def _improved(sharing: StateSpace, space: StateSpace, values: Floats) -> Bools | None:
    """Return the decisions that `values` favour; None if they are those of `space`."""
    cost = sharing.model.blocking_cost
    gain = cost - (values[sharing.after] - values[:, None])
    # A tie keeps the present decision, or rounding could make the iteration cycle.
    tie = np.abs(gain) <= max(1e-9 * cost.max(), 1e-13 * np.ptp(values))
    admits: Bools = sharing.admits & np.where(tie, space.admits, gain > 0)
    return None if (admits == space.admits).all() else admits
