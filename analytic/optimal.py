"""The admission rule with the least long-run blocking cost, by Howard's policy iteration."""

import numpy as np

from ..model.errors import OutOfReach
from ..model.feedback import progress, warn
from .howard import RelativeCosts, solve_howard
from .states import StateSpace

_MOST_ITERATIONS = 50


def optimal_rule(sharing: StateSpace) -> RelativeCosts:
    """Admit a call only where its shadow price is below its blocking cost, until nothing changes.

    `sharing` lists the states under complete sharing. The result's space has those same states,
    under the optimal rule.
    """
    model = sharing.model
    if not model.is_markovian:
        warn(
            "The optimal rule is that of constant mean rates and exponential holding times; "
            "for this scenario's traffic a better one may exist."
        )
    space = sharing
    for iteration in range(_MOST_ITERATIONS):
        progress("Improving the rule", 1 - 0.6**iteration)
        solution = solve_howard(space)
        gain = model.blocking_cost - (solution.values[sharing.after] - solution.values[:, None])
        # A tie keeps the present decision, or rounding could make the iteration cycle.
        tie = np.abs(gain) <= 1e-9 * model.blocking_cost.max()
        admits = sharing.admits & np.where(tie, space.admits, gain > 0)
        if (admits == space.admits).all():
            progress("Improving the rule", 1)
            return solution
        space = sharing.under(admits)
    raise OutOfReach(f"policy iteration did not settle in {_MOST_ITERATIONS} rounds")
