"""A search for the cheapest admission rule of a family, on exact or simulated costs."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.feedback import progress

#: Exact costs that differ by less than this share are equal but for rounding.
ROUNDING = 1e-10
#: A simulated gain counts from this many standard errors. A lower bar wanders after noise, and a
#: higher one stops short; either way the winner is measured again, on fresh runs.
_STANDARD_ERRORS = 1.5


@dataclass(frozen=True, eq=False)
class Family:
    """Rules that are each an array of whole numbers. All zeros is complete sharing."""

    name: str  #: in the plural
    most: Ints  #: the largest value of each entry
    moves: Callable[[], Iterable[Ints]]  #: changes worth trying either way, the best bets first

    @property
    def log_size(self) -> float:
        """ln of the number of rules."""
        return float(np.log1p(self.most).sum())


class Search:
    """Keeps the best rule tried so far. Of two that cost the same, the earlier stays."""

    def __init__(self, family: Family, cost: Callable[[Ints], Floats], trials: int) -> None:
        """Begin with complete sharing.

        `cost` gives a rule's cost rate in each of some runs, the same for every rule, or as one
        exact figure. It is called at most `trials` times, unless `try_all` is asked for.
        """
        self._family, self._cost, self._trials = family, cost, trials
        self.best = np.zeros_like(family.most)
        self.best_costs = cost(self.best)
        self._tried = {self.best.tobytes()}

    @property
    def tried(self) -> int:
        """The number of rules whose cost was found."""
        return len(self._tried)

    def attempt(self, rule: Ints) -> bool:
        """Try a rule, brought within the family; say whether it is the new best."""
        rule = np.clip(rule, 0, self._family.most)
        if rule.tobytes() in self._tried:
            return False
        self._tried.add(rule.tobytes())
        costs = self._cost(rule)
        progress(f"Trying {self._family.name}", min(self.tried / self._trials, 0.999))
        if not is_cheaper(costs, self.best_costs):
            return False
        self.best, self.best_costs = rule, costs
        return True

    def try_all(self) -> None:
        """Try every rule, those that restrict least first."""
        most = self._family.most
        for rule in sorted(itertools.product(*(range(top + 1) for top in most.ravel())), key=sum):
            self.attempt(np.reshape(rule, most.shape))
        progress(f"Trying {self._family.name}", 1)

    def descend(self, least_cost: float = 0.0) -> None:
        """Make each move that gains until none does, the trials end, or `least_cost` is met."""
        for move in self._rounds():
            for step in (move, -move):
                while not self._is_over(least_cost) and self.attempt(self.best + step):
                    pass
            if self._is_over(least_cost):
                break
        progress(f"Trying {self._family.name}", 1)

    def has_reached(self, least_cost: float) -> bool:
        """Say whether the best rule costs no more than a bound on what any rule can."""
        return bool(self.best_costs.mean() <= least_cost * (1 + ROUNDING))

    def _is_over(self, least_cost: float) -> bool:
        return self.tried >= self._trials or self.has_reached(least_cost)

    def _rounds(self) -> Iterator[Ints]:
        """Yield all the moves again and again, until a whole round has changed nothing."""
        before = None
        while before is not self.best:
            before = self.best
            yield from self._family.moves()


def is_cheaper(costs: Floats, others: Floats) -> bool:
    """Say whether one rule beats another by more than rounding, and than the noise of the runs."""
    if not np.isfinite(costs).all():
        return False
    if not np.isfinite(others).all():
        return True
    gains = others - costs
    noise = gains.std(ddof=1) / math.sqrt(len(gains)) if len(gains) > 1 else 0.0
    return bool(gains.mean() > max(_STANDARD_ERRORS * noise, ROUNDING * others.mean()))
