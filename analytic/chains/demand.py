"""A quadrature rule over the gamma factor of ``[demand]``, with relative accuracy in every figure.

Let the factor f have shape k, and let N arrivals be expected in the period at f = 1. The chance of
any one path with n arrivals depends on f only through fⁿ e^(−N f). With the gamma density, and
x = (N + k) f, it is a constant times::

    ∫ x^(a−1) e^(−x) dx,    a = n + k.

So a rule with a small relative error in this integral, for every a > 0, has that error in every
probability. The trapezoid rule converges geometrically on such integrands. For large x they are
bells of one width in √x, and for small x powers, so the nodes are evenly spaced in √x for large x
and crowd doubly exponentially toward 0.
"""

import math

import numpy as np
from scipy import special

from ...common.arrays import Floats
from ...common.errors import OutOfReach

#: The rule's greatest relative error, over all a. A test measures it.
RULE_ERROR = 1e-12
#: The spacing of the nodes in the variable of integration, and in √x for large x.
_STEP, _ROOT_STEP = 0.2, 0.4
#: The doubly exponential crowding starts here, where the integrand is already a pure power.
_CROWDING = -3.0
#: The lowest node. Even at the least shape, 1e-4, it leaves a mass of under e^(−100) below it.
_LOWEST = -17.0
#: Below this x an arrival is too unlikely to matter, so one node stands for all.
_NO_ARRIVALS = 1e-15
_MOST_NODES = 5_000


def gamma_rule(
    shape: float, arrivals: float, neglected: float, *, quiet_periods: bool = True
) -> tuple[Floats, Floats]:
    """Return factors and their weights, for a period with so many expected arrivals.

    Factors at either end with a chance of `neglected` in all are left out. With `quiet_periods`
    the low ones are kept as far as they make up the chance of a period with no arrival.
    """
    scale = (arrivals + shape) / shape
    highest = scale * special.gammainccinv(shape, neglected / 2)
    lowest = scale * special.gammaincinv(shape, neglected / 2)
    if quiet_periods:
        lowest = max(lowest / scale, scale * special.gammaincinv(shape, 1e-300))
    stretch = _ROOT_STEP / _STEP
    first, last = math.sqrt(lowest) / stretch - 1, math.sqrt(highest) / stretch + 1
    if (last - first) / _STEP > _MOST_NODES:
        raise OutOfReach(
            f"the demand factor would need {(last - first) / _STEP:,.0f} values, as a period has "
            f"some {arrivals:.2g} requests"
        )
    points = np.arange(first if first > 2 else _LOWEST, last + _STEP, _STEP)
    log_x, log_slope = _nodes(points, stretch)
    log_ratio = log_x - math.log(scale * shape)
    # Normalising supplies the density's constant, which would lose digits at a large shape.
    weights = special.softmax(shape * (log_ratio - np.expm1(log_ratio)) + log_slope)
    x = np.exp(log_x)
    start = max(int(np.searchsorted(x, max(lowest, _NO_ARRIVALS))) - 1, 0)
    end = int(np.searchsorted(x, highest)) + 1
    weights[start] += weights[:start].sum()
    return np.exp(log_ratio[start:end]), weights[start:end]


def _nodes(points: Floats, stretch: float) -> tuple[Floats, Floats]:
    """Return ln x and ln (d ln x / du) for √x = stretch × softplus(u − e^(crowding − u))."""
    crowding = np.exp(_CROWDING - points)
    inner = points - crowding
    # Far below 0 the softplus is the exponential, which would underflow.
    log_softplus = np.where(inner < -40, inner, np.log(np.logaddexp(0, np.maximum(inner, -40))))
    log_slope = special.log_expit(inner) - log_softplus + np.log(2 * (1 + crowding))
    return 2 * (math.log(stretch) + log_softplus), log_slope
