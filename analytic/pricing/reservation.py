"""The trunk reservation with the least long-run blocking cost."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Bools, Ints
from ...common.feedback import progress
from ..chains.states import StateSpace
from ..chains.stationary import stationary_law

#: Trials × (states + overhead) allowed for trying everything, and for a local search.
_EXHAUSTIVE_WORK, _SEARCH_WORK, _OVERHEAD = 1e6, 5e6, 1_000
_FEWEST_TRIALS = 4


@dataclass(frozen=True)
class Reservation:
    """Reserves, and what they achieve."""

    reserve: Ints  #: (K, R) steps that must stay free after an admission
    cost_rate: float
    is_best: bool  #: whether every reservation was tried, or this one equals the optimal rule


def best_reservation(sharing: StateSpace, optimal: StateSpace) -> Reservation:
    """Try every reservation if there are few; otherwise search from one like the optimal rule.

    `sharing` lists the states under complete sharing, and `optimal` those of the optimal rule.
    """
    model = sharing.model
    # One step more than a class can leave free shuts it out.
    most = np.maximum(model.capacity - model.size + 1, 0)
    most[model.never_admitted | (model.arrival_rate == 0) | ~model.size.any(axis=1)] = 0
    least_cost = float(stationary_law(optimal) @ optimal.cost_rate)
    work = len(sharing) + _OVERHEAD
    exhaustive = np.log1p(most).sum() <= math.log(_EXHAUSTIVE_WORK / work)
    trials = max(int(_SEARCH_WORK / work), _FEWEST_TRIALS)
    costs: dict[tuple[int, ...], float] = {}

    def attempt(reserve: Ints) -> None:
        if (key := tuple(reserve.ravel().tolist())) not in costs:
            space = sharing.under(sharing.admits & _leaves_free(sharing, reserve))
            costs[key] = float(stationary_law(space) @ space.cost_rate)
            progress("Trying reservations", min(len(costs) / trials, 0.999))

    def best() -> tuple[Ints, float]:
        """Of those that are equal but for rounding, the one that reserves least."""
        lowest = min(costs.values())
        key = min((key for key, cost in costs.items() if cost <= lowest * (1 + 1e-10)), key=sum)
        return np.reshape(key, most.shape), costs[key]

    def is_optimal() -> bool:
        return min(costs.values()) <= least_cost * (1 + 1e-10)

    attempt(np.zeros_like(most))
    attempt(np.minimum(_imitation(optimal), most))
    if exhaustive and not is_optimal():
        for reserve in itertools.product(*(range(top + 1) for top in most.ravel())):
            attempt(np.reshape(reserve, most.shape))
    tried = 0
    while not exhaustive and not is_optimal() and tried < len(costs) < trials:
        tried = len(costs)
        for move in _moves(model.size):
            # A move that gains is made again at once.
            while len(costs) < trials:
                here, cost = best()
                attempt(np.clip(here + move, 0, most))
                if best()[1] >= cost:
                    break
    progress("Trying reservations", 1)
    return Reservation(*best(), bool(exhaustive) or is_optimal())


def _leaves_free(space: StateSpace, reserve: Ints) -> Bools:
    room = space.model.capacity - space.model.size - reserve
    return np.asarray((space.used[:, None] <= room).all(axis=2))


def _imitation(optimal: StateSpace) -> Ints:
    """Give each class the one reserve that least often differs from the optimal rule."""
    model, law = optimal.model, stationary_law(optimal)
    reserve = np.zeros_like(model.size)
    fits = _leaves_free(optimal, reserve)
    for k in range(len(reserve)):
        gain, most = np.where(optimal.admits[:, k], -law, law * fits[:, k]), 0.0
        for r, used in enumerate(optimal.used.T):
            free, which = np.unique(
                model.capacity[r] - model.size[k, r] - used, return_inverse=True
            )
            agreement = np.cumsum(np.bincount(which, gain))
            if agreement.max() > most:
                most, reserve[k] = agreement.max(), 0
                reserve[k, r] = free[agreement.argmax()] + 1
    return reserve


def _moves(size: Ints) -> Iterator[Ints]:
    """Change one reserve, or then all, by a step or by the size of some class."""
    for r, column in enumerate(size.T):
        for length in sorted({1, 2, *column[column > 0].tolist()}):
            for k, sign in itertools.product([*range(len(size)), slice(None)], (1, -1)):
                move = np.zeros_like(size)
                move[k, r] = sign * length
                yield move
