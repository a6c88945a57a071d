"""The simplified cost law, Jormakka and Ghosh (30) and (31).

One state is charged for the whole horizon. Given that state, which follows the state's law at the
horizon, the cost is Σ ω_j N_j over the classes that it refuses, with independent Poisson N_j. The
law is thus a mixture of compound Poisson laws, one for each set of refused classes.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...common import limits
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...common.jit import kernel
from ...model.compiled import Model
from ...stats.cost_law import ExactCost, Window
from ..bounds import never_costs, poisson_sum_ceiling
from ..chains.decompose import independent_parts
from ..chains.policy_table import state_space
from ..chains.states import distinct_rows
from ..chains.transient import check_work, law_at_horizon, require_markov
from ..product_form.occupancy import occupancy, shares_one_resource
from .uniformization import convolved, too_many_steps

_METHOD = "a mixture of compound Poisson laws"


@dataclass(frozen=True)
class RefusalSets:
    """The sets of classes that a system may be refusing at the horizon, and their chances."""

    refused: Bools  #: (sets, K)
    chance: Floats
    arrivals: Floats  #: (K,) expected over the horizon
    cost_steps: Floats  #: (K,)

    def moments(self) -> tuple[float, float]:
        """Return the mean and variance of the cost in steps."""
        means, variances = (self.refused @ (self.arrivals * self.cost_steps**n) for n in (1, 2))
        mean = self.chance @ means
        return float(mean), float(self.chance @ (variances + (means - mean) ** 2))

    def top(self, log_chance: float) -> float:
        """Return a cost in steps that is exceeded with less than this chance."""
        return poisson_sum_ceiling(
            self.arrivals * self.refused.any(axis=0), self.cost_steps, log_chance
        )

    def conditional_laws(self, length: int) -> Iterator[Floats]:
        """Yield the law of the cost, over `length` steps from 0, given each set."""
        costly = (self.arrivals > 0) & (self.cost_steps > 0) & self.refused.any(axis=0)
        steps, which = np.unique(self.cost_steps[costly].astype(np.int64), return_inverse=True)
        check_work(2e-9 * length * (len(steps) + 5) * len(self.chance), "the simplified law")
        for refused in self.refused:
            means = np.bincount(which, (self.arrivals * refused)[costly], minlength=len(steps))
            yield _compound_poisson(means.astype(float), steps, length)

    def masses(self, length: int) -> Floats:
        """Return the law of the cost over `length` steps from 0."""
        total = np.zeros(length)
        for chance, law in zip(self.chance, self.conditional_laws(length), strict=True):
            total += chance * law
        return total


@kernel
def _compound_poisson(means: Floats, steps: Ints, length: int) -> Floats:
    """Panjer's (1981) recursion, k P(k) = Σ_j ω_j m_j P(k − ω_j), rescaled against overflow."""
    mass = np.zeros(length)
    mass[0], live = 1.0, 0
    for k in range(1, length):
        total = 0.0
        for j, step in enumerate(steps):
            if step <= k:
                total += step * means[j] * mass[k - step]
        mass[k] = total / k
        if mass[k] > 1e200:
            mass[live : k + 1] *= 1e-200
            while mass[live] == 0:
                live += 1
    mass /= mass.sum()
    return mass


def refusal_sets(model: Model) -> RefusalSets:
    """Return the law of the set of refused classes at the horizon."""
    if not (model.has_product_form and model.start is None):
        require_markov(model)
    refused = None
    if model.start is None and shares_one_resource(model):
        with suppress(OutOfReach):
            law = occupancy(model).probability
            room = np.where(model.never_admitted, -1, model.occupancy_limit[:, 0])
            levels = np.unique(np.append(room[room + 1 < len(law)] + 1, 0))
            refused, chance = levels[:, None] > room, np.add.reduceat(law, levels)
    if refused is None:
        space = state_space(model)
        law = law_at_horizon(space)
        refused, which = distinct_rows(~space.admits)
        chance = np.bincount(which, law)
    return RefusalSets(
        refused[chance > 0], chance[chance > 0], model.expected_arrivals, model.cost_steps
    )


@dataclass(frozen=True, eq=False)
class _Simplified:
    parts: list[RefusalSets]
    step: float

    def window(self, aim: int | None) -> Window:
        return _window(self, -60.0 if aim is None else -740.0)

    def moments(self) -> tuple[float, float]:
        mean, variance = np.sum([(0.0, 0.0), *(part.moments() for part in self.parts)], axis=0)
        return float(mean * self.step), float(variance * self.step**2)

    def chance_of_zero(self) -> float:
        return math.prod(
            (
                float(
                    part.chance @ np.exp(-(part.refused @ (part.arrivals * (part.cost_steps > 0))))
                )
                for part in self.parts
            ),
            start=1.0,
        )


@lru_cache(maxsize=2)
def _window(law: _Simplified, log_chance: float) -> Window:
    tops = [part.top(log_chance) for part in law.parts]
    if sum(tops) > limits.COST_STEPS:
        raise too_many_steps(sum(tops), law.step)
    mass = np.ones(1)
    for part, top in zip(law.parts, tops, strict=True):
        mass = convolved(mass, part.masses(int(top) + 1))
    missing = len(tops) * max(math.exp(log_chance), 1e-305)
    return Window.of_masses(0, mass, 1e-13 + 1e-16 * len(mass), missing, _METHOD, reach=len(mass))


def simplified_law(model: Model) -> ExactCost:
    """Return the law of the simplified cost. Its figures are computed when asked for.

    Raises
    ------
    OutOfReach
        If the state's law at the horizon cannot be found.
    """
    parts = [refusal_sets(part) for _, part in independent_parts(model) if not never_costs(part)]
    return ExactCost(_Simplified(parts, float(model.cost_step)), model.cost_step)
