"""Trunk reservations and thresholds, as families of rules to search."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...common.arrays import Bools, Ints
from ...model.compiled import Model
from ...model.cycles import slots_of_cycle
from .search import Family

#: The classes are ranked by worth, and cut into the cheap and the rest at so many places at most.
_MOST_CUTS = 5
#: A threshold this many standard deviations above a class's peak load would hardly ever bind.
_IDLE_THRESHOLD = 3


def reservations(model: Model) -> Family:
    """Return the trunk reservations: the (K, R) steps that must stay free after an admission."""
    most = np.zeros_like(model.size)
    for k in np.flatnonzero(restrictable(model)).tolist():
        for route in model.routes(k):
            # One step more than a request can leave free shuts it out.
            most[k] = np.maximum(most[k], model.capacity - route.size + 1)
    return Family("reservations", most, partial(_reserve_moves, model, most > 0))


def thresholds(model: Model) -> Family:
    """Return the thresholds. An entry x > 0 allows a class `Family.most` − x requests at once."""
    peak = slots_of_cycle(model).arrival_rate.max(axis=0) * model.mean_holding
    fitting = np.where(model.size > 0, model.capacity // np.maximum(model.size, 1), np.inf)
    idle = np.minimum(np.ceil(peak + _IDLE_THRESHOLD * np.sqrt(peak)) + 1, fitting.min(axis=1))
    most = np.where(restrictable(model) & model.size.any(axis=1), idle, 0).astype(np.int64)
    return Family("thresholds", most, partial(_threshold_moves, model, most))


def restrictable(model: Model) -> Bools:
    """Mark the classes that a rule could gain by refusing."""
    holds = _needs(model).any(axis=1)
    return np.asarray(holds & ~model.never_admitted & (model.arrival_rate > 0) & can_be_lost(model))


def can_be_lost(model: Model) -> Bools:
    """Mark the classes whose requests ever give up.

    Delay costs nothing, so the cheapest rule for any other class would be to starve it.
    """
    is_unlimited = model.queue.places is None
    waits_for_ever = [
        is_unlimited and wait is not None and not (wait.mean_patience or wait.timeout)
        for wait in model.wait
    ]
    retries_for_ever = [
        retry is not None and retry.probability == 1 and retry.max_attempts is None
        for retry in model.retry
    ]
    return np.asarray(~np.logical_or(waits_for_ever, retries_for_ever))


def _needs(model: Model) -> Bools:
    """Return the (K, R) marks of the resources that each class holds on any of its routes."""
    routes = map(model.routes, range(len(model.names)))
    return np.array([np.any([route.size for route in each], axis=0) for each in routes])


def _worth_ranks(model: Model) -> Ints:
    """Rank the classes from 0 by their blocking cost per share of capacity held over time."""
    held = np.nan_to_num(model.size * model.step_share).sum(axis=1) * model.mean_holding
    worth = model.blocking_cost / np.where(held > 0, held, np.nan)
    return np.unique(np.nan_to_num(worth, nan=np.inf), return_inverse=True)[1]


def _reserve_moves(model: Model, allowed: Bools) -> Iterator[Ints]:
    """Move the reserves of the cheapest classes together, and then each reserve alone."""
    ranks, needs = _worth_ranks(model), _needs(model)
    cuts = np.unique(np.linspace(0, max(ranks.max() - 1, 0), _MOST_CUTS).round())
    sizes = model.size[allowed & needs]
    # A reserve that matters is about the size of a request, or the spread of the occupancy.
    spread = np.sqrt(model.capacity.max() * max(sizes.min(initial=1), 1))
    doublings = 2 ** np.arange(int(np.log2(max(spread, 2))) + 1)
    lengths = sorted({*doublings.tolist(), *sizes[sizes > 0].tolist()}, reverse=True)
    for length in lengths:
        yield from (length * (needs & (ranks <= cut)[:, None]) for cut in cuts)
    by_worth = np.argsort(ranks, kind="stable")
    for length in lengths:
        for k in by_worth:
            for r in np.flatnonzero(allowed[k] & needs[k]):
                move = np.zeros_like(model.size)
                move[k, r] = length
                yield move
        yield length * needs


def _threshold_moves(model: Model, most: Ints) -> Iterator[Ints]:
    """Move each threshold by half its range, then by a quarter, and so on down to one request."""
    by_worth = np.argsort(_worth_ranks(model), kind="stable")
    for halvings in range(1, int(most.max()).bit_length() + 1):
        for k in by_worth[most[by_worth] > 0]:
            yield max(most[k] >> halvings, 1) * (np.arange(len(most)) == k)
