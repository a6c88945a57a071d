"""The stationary distribution π of a table of states, under the traffic of Jormakka and Ghosh.

These functions take the model's mean rates and exponential holding times, and lose every refused
request. For the scenario's own traffic see `transient.steady_state`.
"""

from ...common.arrays import Floats
from . import balance
from .states import StateSpace


def stationary_law(space: StateSpace) -> Floats:
    """Return π: by equation (4) where that holds, and from the balance equations elsewhere."""
    return space.chain.stationary


def product_form(space: StateSpace) -> Floats:
    """Return π(q) ∝ Π_j ρ_j^q_j / q_j!, equation (4), whether or not the policy satisfies it."""
    return space.product_form


def solve_balance(space: StateSpace) -> Floats:
    """Solve πQ = 0, even where equation (4) holds.

    Raises
    ------
    OutOfReach
        If the solver does not converge.
    """
    chain = space.chain
    return balance.solve_balance(chain.transitions(), chain.calls, chain.service_rate, chain.guess)
