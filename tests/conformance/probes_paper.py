"""Probes of the paper's formulas that are exact."""

from itertools import islice

import numpy as np
from blockcost.analytic.chains.howard import solve_howard
from blockcost.analytic.chains.policy_table import state_space
from blockcost.analytic.paper.methods import EQUATION_9, RECURSIONS
from blockcost.analytic.paper.recursions import longest_step, recursion_2
from blockcost.analytic.paper.relative_costs import equation_9
from conformance.probing import probe

#: Enough steps of the recursion to forget the start: about 50 mean holding times.
_STEPS = 400


@probe(EQUATION_9)
def relative_costs(case):
    """Equation (8) gives the cost rate back in each state. In the last, all of (9) enters it."""
    space = state_space(case.one_size.model, merge=False)
    found = equation_9(space, solve_howard(space).cost_rate)
    return {"cost rate of one size": (space.cost_rate + space.generator() @ found.values)[-1]}


@probe(RECURSIONS)
def steps_of_time(case):
    space = state_space(case.model)
    empty = np.eye(len(space))[0]
    settled = next(islice(recursion_2(space, empty, longest_step(space)), _STEPS, None))
    return {"cost rate": settled @ space.cost_rate}
