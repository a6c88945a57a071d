"""Rough sizes of a run, for planning its memory and its time. No figure depends on them."""

import math

import numpy as np

from ..analytic.bounds import poisson_sum_ceiling
from ..common.errors import OutOfReach
from ..model.compiled import Model
from ..model.stability import overload_factor, persistent

#: The calls in progress exceed their bound with a chance of e to this power.
_LOG_CHANCE = -70.0


def most_calls(model: Model, busier: float = 1.0) -> float:
    """Bound the calls in progress by the capacity, or by `busier` times the peak load."""
    pairs = zip(model.profiles, model.arrival_rate, strict=True)
    peak = np.array([max(profile.rates) if profile else rate for profile, rate in pairs])
    routes = [model.routes(j) for j in range(len(model.names))]
    holding = np.array([max(route.mean_holding for route in each) for each in routes])
    largest_batch = [max(batch.counts) if batch else 1 for batch in model.batch]
    load = np.where(model.never_admitted, 0.0, peak * holding) / largest_batch
    by_load = poisson_sum_ceiling(load, largest_batch, _LOG_CHANCE) + 1
    size = np.array([route.size for each in routes for route in each])
    by_capacity = math.inf
    if size.any(axis=1).all():
        smallest = np.where(size > 0, size, np.inf).min(axis=0)
        fit = model.capacity / smallest
        # A resource that every route uses bounds them all.
        by_capacity = min(fit.sum(), fit.min(where=size.all(axis=0), initial=math.inf))
    return float(min(busier * by_load, by_capacity) + model.given_calls.sum())


def too_many_calls(limit: int) -> OutOfReach:
    """Return the error for a run that outgrew the room made for it."""
    return OutOfReach(f"a run had over {limit:,} requests in progress; scale the load down")


def too_many_pending(limit: int) -> OutOfReach:
    """Return the error for a run whose backlog outgrew the room made for it."""
    return OutOfReach(
        f"over {limit:,} requests were waiting or about to retry at once; shorten the horizon, add "
        "capacity, or let requests give up sooner"
    )


def attempts_per_request(model: Model) -> float:
    """Guess how many attempts a request makes, counting a wait as one more."""
    attempts = 1.0 + any(model.wait)
    for retry, piles_up in zip(model.retry, persistent(model), strict=True):
        if retry and piles_up and (excess := 1 - overload_factor(model)) > 0:
            # A crowd that grows steadily from empty retries all the while.
            retries = excess * model.horizon / (2 * retry.mean_delay)
            attempts = max(attempts, 3 + (retries if retry.backoff == 1 else math.log1p(retries)))
        elif retry:
            # Half of those who may retry are taken to be refused each time.
            attempts = max(attempts, 1 / (1 - retry.probability / 2))
    return attempts
