"""The trunk reservation with the least long-run blocking cost, beside a known optimal rule."""

import math
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Bools, Floats, Ints
from ...model.features import PAPER_MODEL
from ...model.methods import declare
from ..chains.states import StateSpace
from ..chains.stationary import stationary_law
from .families import reservations
from .search import Search

BEST_RESERVATION = declare("the optimal rule with its nearest reservation", PAPER_MODEL)

#: Trials × (states + overhead) allowed for trying everything, and for a local search.
_EXHAUSTIVE_WORK, _SEARCH_WORK, _OVERHEAD = 1e6, 5e6, 1_000
_FEWEST_TRIALS = 4


@dataclass(frozen=True)
class Reservation:
    """The best reserves that a search met."""

    reserve: Ints  #: (K, R) steps that must stay free after an admission
    is_best: bool  #: whether every reservation was tried, or this one equals the optimal rule


def best_reservation(sharing: StateSpace, optimal: StateSpace) -> Reservation:
    """Try every reservation if there are few; otherwise search from one like the optimal rule.

    `sharing` lists the states under complete sharing, and `optimal` those of the optimal rule.
    """
    BEST_RESERVATION.require(sharing.model)

    def cost(reserve: Ints) -> Floats:
        space = sharing.under(sharing.admits & _leaves_free(sharing, reserve))
        return np.array([stationary_law(space) @ space.cost_rate])

    family, work = reservations(sharing.model), len(sharing) + _OVERHEAD
    least_cost = float(stationary_law(optimal) @ optimal.cost_rate)
    exhaustive = family.log_size <= math.log(_EXHAUSTIVE_WORK / work)
    search = Search(family, cost, max(int(_SEARCH_WORK / work), _FEWEST_TRIALS))
    search.attempt(_imitation(optimal))
    if exhaustive and not search.has_reached(least_cost):
        search.try_all()
    search.descend(least_cost)
    return Reservation(search.best, exhaustive or search.has_reached(least_cost))


def _leaves_free(space: StateSpace, reserve: Ints) -> Bools:
    most_used = space.model.capacity - space.model.size - reserve
    return np.asarray((space.used[:, None] <= most_used).all(axis=2))


def _imitation(optimal: StateSpace) -> Ints:
    """Give each class the one reserve that least often differs from the optimal rule."""
    model, chances = optimal.model, stationary_law(optimal)
    reserve = np.zeros_like(model.size)
    fits = _leaves_free(optimal, reserve)
    for k in range(len(reserve)):
        gain, most = np.where(optimal.admits[:, k], -chances, chances * fits[:, k]), 0.0
        for r, used in enumerate(optimal.used.T):
            free, which = np.unique(
                model.capacity[r] - model.size[k, r] - used, return_inverse=True
            )
            agreement = np.cumsum(np.bincount(which, gain))
            if agreement.max() > most:
                most, reserve[k] = agreement.max(), 0
                reserve[k, r] = free[agreement.argmax()] + 1
    return reserve
