"""The scenarios for which the paper offers each of its formulas.

A formula checks its further conditions, such as equal sizes, on the states that it is given.
"""

from ...model.features import PAPER_MODEL, POLICIES, Feature
from ...model.methods import Method, declare

RECURSIONS = declare("the paper's model", PAPER_MODEL)
#: It takes a policy only if that turns out to refuse nothing that fits.
EQUATION_9 = declare("equation (9)", Feature.GIVEN_START | POLICIES)
THEOREM_1 = declare("Theorem 1", PAPER_MODEL, is_approximation=True)


def _relative_costs(name: str) -> Method:
    """These are for complete sharing, and see any other policy only through the cost rate."""
    return declare(name, Feature.GIVEN_START, approximates=POLICIES, is_approximation=True)


EQUATION_10 = _relative_costs("equation (10)")
EQUATION_11 = _relative_costs("equation (11)")
SERIES_14 = _relative_costs("equation (14)")
