"""Long-run blocking, cost rate and utilisation, by the cheapest exact method that applies."""

from dataclasses import dataclass, replace

import numpy as np

from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...model.compiled import Model
from ..bounds import never_refuses
from ..chains.decompose import independent_parts
from ..chains.policy_table import state_space
from ..chains.stationary import stationary_law
from ..chains.transient import common_period, require_markov
from ..product_form.occupancy import occupancy, shares_one_resource
from .moments import expected_refusals


@dataclass(frozen=True)
class LongRun:
    """What a system does over a long time, whatever its start."""

    blocking: Floats  #: (K,) the share of each class's requests that is refused
    cost_rate: float  #: g of equation (5), per unit time
    utilisation: Floats  #: (R,) the share of each resource in use; NaN for a capacity of 0
    method: str


def long_run(model: Model) -> LongRun:
    """Return the long-run figures.

    Raises
    ------
    OutOfReach
        If no exact method applies or fits.
    """
    model = model if model.start is None or model.rule else replace(model, start=None)
    refused, admitted = np.zeros((2, len(model.names)))
    methods = []
    for classes, part in independent_parts(model):
        refused[classes], admitted[classes], method = _blocking(part)
        methods.append(method)
    return LongRun(
        blocking=np.where(model.never_admitted, 1.0, np.minimum(refused, 1.0)),
        cost_rate=float(refused @ (model.arrival_rate * model.blocking_cost)),
        utilisation=(admitted * model.load) @ model.size * model.step_share,
        method=" and ".join(dict.fromkeys(methods)),
    )


def _blocking(model: Model) -> tuple[Floats, Floats, str]:
    """Return the chances of refusal and of admission, each summed so as to keep its digits."""
    if shares_one_resource(model):
        try:
            law = occupancy(model).probability
        except OutOfReach:
            pass  # Sizes with a very fine step can still have few states.
        else:
            cut = np.where(
                model.never_admitted, 0, np.minimum(model.occupancy_limit[:, 0] + 1, len(law))
            )
            above, below = np.append(np.cumsum(law[::-1])[::-1], 0), np.append(0, np.cumsum(law))
            return above[cut], below[cut], "the Kaufman–Roberts recursion"
    if never_refuses(model, everyone := np.ones(len(model.names), dtype=bool)):
        return 0.0 * everyone, 1.0 * everyone, "a bound (it is below 1e-300)"
    if not model.has_product_form:
        require_markov(model)
    space = state_space(model)
    if any(model.profiles):
        period = common_period(model)
        refused = expected_refusals(space, period)
        return refused, 1 - refused, "the periodic steady state"
    law = stationary_law(space)
    method = "the product form (4)" if model.has_product_form else "the balance equations"
    return law @ ~space.admits, law @ space.admits, method
