"""What is known before a search: bounds on the answer, and whether more is always better."""

import math

import numpy as np

from ....analytic.bounds import peak_rates, poisson_sum_ceiling
from ....common.arrays import Floats
from ....model.compiled import Model
from ....model.cycles import mean_rates
from ....model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES, Feature
from ....model.methods import HasFeatures, choose, declare
from ....model.scenario import LossSystem, route_sizes
from .targets import Targets

_ANY_POISSON_TRAFFIC = HOLDING_SHAPES | VARYING_RATES | Feature.BATCHES
_DELAYS = (
    Feature.WAITING | Feature.TIMEOUT | Feature.FIRST_COME | Feature.RETRIES | Feature.RETRY_STAGES
)

#: Let requests of one size take the first free place in a fixed order. A further place changes
#: nothing for the others, so it can only save requests, whatever the traffic.
BISECTION = declare(
    "bisection alone", _ANY_POISSON_TRAFFIC | Feature.SEVERAL_RESOURCES | Feature.GIVEN_START
)
#: With one class and exponential times, a further server shortens the queue at every moment.
BISECTION_FOR_A_QUEUE = declare("bisection alone for one queue", Feature.WAITING | VARYING_RATES)
#: The requests that a target lets in must find room, on average, in the class's own size.
CARRIED_LOAD_BOUND = declare(
    "Little's bound on the capacity",
    PAPER_MODEL | _ANY_POISSON_TRAFFIC | _DELAYS | Feature.SCHEDULE,
)
#: No more is ever in use than if nothing were refused. Requests that wait or retry can start in a
#: burst, so with them this is a guide and not a bound.
UNLIMITED_POOL_BOUND = declare(
    "the bound of an unlimited pool",
    PAPER_MODEL | _ANY_POISSON_TRAFFIC | Feature.OVERFLOW | Feature.SCHEDULE | Feature.SOURCES,
    approximates=_DELAYS | Feature.CUSTOM_MODEL,
)
#: No class can be served faster than if it had every route to itself. Finite sources slow down,
#: and a delayed request may not be lost yet, so with them this too is only a guide.
THROUGHPUT_BOUND = declare(
    "the bound on throughput",
    PAPER_MODEL | _ANY_POISSON_TRAFFIC | Feature.OVERFLOW | Feature.SCHEDULE,
    approximates=_DELAYS | Feature.SOURCES | Feature.CUSTOM_MODEL,
)
#: How far a search goes beyond a bound that is only a guide.
_CAPACITY_MARGIN, _LOAD_MARGIN = 2, 16
#: Where cycles hardly ever meet, `mean_rates` averages only some, and is about this accurate.
_MEAN_RATE_ACCURACY = 0.95


def is_monotone(system: LossSystem, candidates: HasFeatures) -> bool:
    """Say whether more capacity, or less load, is sure never to make a figure worse."""
    if len(system.classes) == 1 and BISECTION_FOR_A_QUEUE.handles(candidates):
        return True
    distinct = {
        frozenset((r, units) for r, units in routes[0].items() if units)
        for routes in route_sizes(system)
    }
    return BISECTION.handles(candidates) and len(distinct - {frozenset()}) <= 1


def least_capacity(model: Model, targets: Targets, size: Floats) -> float:
    """Return units below which the targets cannot be met. `size` is each class's own."""
    if not CARRIED_LOAD_BOUND.handles(model):
        return 0.0
    return float(_required_throughput(model, targets) * model.mean_holding @ size)


def ample_capacity(model: Model, sizes: list[list[float]], chance: float) -> float:
    """Return units that a request finds in use with at most this `chance`.

    `sizes` has the units that each class holds on each of its routes.
    """

    def ceiling() -> float:
        rates = _demand_ceiling(model, chance) * peak_rates(model)
        means, weights = [], []
        for j, batch in enumerate(model.batch):
            # At worst a batch stays together, with its largest size for its longest time.
            counts, shares = (batch.counts, batch.shares) if batch else ((1,), (1.0,))
            longest = max(route.mean_holding for route in model.routes(j))
            batches = rates[j] * longest / np.dot(counts, shares)
            means += [batches * share for share in shares]
            weights += [max(sizes[j]) * count for count in counts]
        return poisson_sum_ceiling(means, weights, math.log(chance)) + max(weights)

    bound = choose(model, (UNLIMITED_POOL_BOUND, ceiling))
    return bound.value if bound.is_exact else _CAPACITY_MARGIN * bound.value


def excessive_load(model: Model, targets: Targets) -> float:
    """Return a load factor at which the targets cannot be met; infinite if there is none."""

    def least_excessive() -> float:
        throughput = np.array([_most_throughput(model, j) for j in range(len(model.names))])
        required = _required_throughput(model, targets)
        factors = [throughput / required]
        if CARRIED_LOAD_BOUND.handles(model):
            factors.append((model.capacity + 1) / (required * model.mean_holding @ model.size))
        if targets.budget is not None:
            factors.append(_over_budget(model, targets.budget, throughput))
        every = np.concatenate(factors)
        return float(every[every > 0].min(initial=math.inf))

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        bound = choose(model, (THROUGHPUT_BOUND, least_excessive))
    return bound.value if bound.is_exact else _LOAD_MARGIN * bound.value


def _required_throughput(model: Model, targets: Targets) -> Floats:
    """The requests of each class that must start per unit time if its targets are met."""
    is_sampled = model.demand and any(model.profiles)
    accuracy = _MEAN_RATE_ACCURACY if is_sampled else 1 - 1e-9
    return accuracy * mean_rates(model) * np.maximum(1 - targets.max_lost, 0)


def _most_throughput(model: Model, j: int) -> float:
    """The requests of class `j` that could end per unit time, were it alone."""
    total = 0.0
    for route in model.routes(j):
        at_once = np.where(route.size > 0, model.capacity / route.size, math.inf).min()
        for r, limit in model.holding_limit[j].items():
            at_once = min(at_once, limit / route.size[r]) if route.size[r] else at_once
        total += at_once / route.mean_holding
    return total


def _over_budget(model: Model, budget: float, throughput: Floats) -> Floats:
    """The load factor at which each class alone would nearly always exceed the budget."""
    served = throughput * (model.mean_holding + model.horizon)
    # A Poisson count with this mean hardly ever falls below a third of it.
    too_many = 3 * (served + budget / model.blocking_cost) + 30
    batch = np.array([max(batch.counts) if batch else 1 for batch in model.batch])
    busy = float(np.mean(model.demand.profiles or 1.0)) if model.demand else 1.0
    return np.asarray((too_many + 30 * (batch - 1)) / (busy * model.expected_arrivals))


def _demand_ceiling(model: Model, chance: float) -> float:
    """The demand factor that a request finds exceeded with at most this `chance`."""
    if not (demand := model.demand):
        return 1.0
    peak = float(np.max(demand.profiles or 1.0))
    if not demand.cv:
        return peak
    from scipy import special

    # A request meets the gamma factor weighted by itself, which adds 1 to its shape.
    shape = demand.cv**-2
    return peak * float(special.gammainccinv(shape + 1, chance)) / shape
