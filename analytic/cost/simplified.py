"""The simplified cost's distribution, Jormakka and Ghosh (30) and (31).

One state is charged for the whole horizon. Given that state, which is drawn as the state at the
horizon, the cost is Σ ω_j N_j over the classes that it refuses, with independent Poisson N_j. It is
thus a mixture of compound Poisson distributions, one for each set of refused classes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...common import limits
from ...common.arrays import Bools, Floats, Ints
from ...common.jit import bare_kernel, interpreted_if_small
from ...model.compiled import Model
from ...model.features import HOLDING_SHAPES, PAPER_MODEL, PRODUCT_FORM, VARYING_RATES, Feature
from ...model.methods import Unsupported, choose, declare
from ...stats.cost_law import SMALLEST_ERROR, ExactCost, Window
from ..bounds import never_costs, poisson_sum_ceiling
from ..chains.build import chain_of
from ..chains.chain import Chain, Count
from ..chains.decompose import independent_parts
from ..chains.policy_table import state_space
from ..chains.states import distinct_rows
from ..chains.transient import distribution_at_horizon
from ..chains.uniformization import LOG_UNLIKELY
from ..chains.work import check_work
from ..product_form.occupancy import KAUFMAN_ROBERTS, occupancy
from .direct import convolved, too_many_steps

#: A refusal must be a loss, and depend on the state alone, for one state to stand for the horizon.
SIMPLIFIED_COST = declare("the simplified cost", PAPER_MODEL | VARYING_RATES | HOLDING_SHAPES)
_MARKOV = PAPER_MODEL | Feature.RATE_PROFILE | Feature.ERLANG_HOLDING
FROM_CHAIN = declare("the exact simplified cost", _MARKOV)
FROM_PRODUCT_FORM = declare(
    "the simplified cost in product form", PRODUCT_FORM & ~Feature.GIVEN_START
)

_METHOD = "a mixture of compound Poisson distributions"
#: Just above ln of the least double.
_LOG_LEAST = -740.0
#: Panjer's recursion is scaled down by this whenever it passes it.
_RESCALE = 1e200
#: Measured seconds for one term of the recursion; each step costs five more.
_SECONDS_PER_TERM = 2e-9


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

    def highest(self, log_chance: float) -> float:
        """Return a cost in steps that is exceeded with less than this chance."""
        return poisson_sum_ceiling(
            self.arrivals * self.refused.any(axis=0), self.cost_steps, log_chance
        )

    def conditional_laws(self, length: int) -> Iterator[Floats]:
        """Yield the distribution of the cost, over `length` steps from 0, given each set."""
        costly = (self.arrivals > 0) & (self.cost_steps > 0) & self.refused.any(axis=0)
        steps, which = np.unique(self.cost_steps[costly].astype(np.int64), return_inverse=True)
        check_work(
            _SECONDS_PER_TERM * length * (len(steps) + 5) * len(self.chance),
            "the simplified distribution",
        )
        for refused in self.refused:
            means = np.bincount(which, (self.arrivals * refused)[costly], minlength=len(steps))
            mass = np.zeros(length)
            recursion = interpreted_if_small(_compound_poisson, length * (len(steps) + 1))
            recursion(means.astype(float), steps, mass)
            yield mass / mass.sum()

    def masses(self, length: int) -> Floats:
        """Return the distribution of the cost over `length` steps from 0."""
        total = np.zeros(length)
        for chance, law in zip(self.chance, self.conditional_laws(length), strict=True):
            total += chance * law
        return total


@bare_kernel
def _compound_poisson(means: Floats, steps: Ints, mass: Floats) -> None:
    """Fill `mass`, up to a factor, by Panjer's (1981) recursion k P(k) = Σ_j ω_j m_j P(k − ω_j)."""
    mass[0], live = 1.0, 0
    for k in range(1, len(mass)):
        total = 0.0
        for j, step in enumerate(steps):
            if step <= k:
                total += step * means[j] * mass[k - step]
        mass[k] = total / k
        if mass[k] > _RESCALE:
            for earlier in range(live, k + 1):
                mass[earlier] /= _RESCALE
            while mass[live] == 0:
                live += 1


def refusal_sets(model: Model) -> RefusalSets:
    """Return the distribution of the set of refused classes at the horizon."""
    refused, chance = choose(
        model,
        (KAUFMAN_ROBERTS, lambda: _sets_by_occupancy(model)),
        (FROM_PRODUCT_FORM, lambda: _sets_by_state(state_space(model).chain)),
        (FROM_CHAIN, lambda: _sets_by_state(chain_of(model))),
    ).value
    occurs = chance > 0
    return RefusalSets(refused[occurs], chance[occurs], model.expected_arrivals, model.cost_steps)


def _sets_by_occupancy(model: Model) -> tuple[Bools, Floats]:
    if model.start is not None:
        raise Unsupported("the recursion gives only the stationary distribution")
    chances = occupancy(model).probability
    limit = np.where(model.never_admitted, -1, model.occupancy_limit[:, 0])
    levels = np.unique(np.append(limit[limit + 1 < len(chances)] + 1, 0))
    return levels[:, None] > limit, np.add.reduceat(chances, levels)


def _sets_by_state(chain: Chain) -> tuple[Bools, Floats]:
    refuses = np.zeros((len(chain), len(chain.group_of)), dtype=bool)
    for j, offer in enumerate(chain.regimes[0].offers):
        for events in offer:
            is_lost = events.rate * events.counts.get((Count.LOST, j), 0) > 0
            refuses[events.source[is_lost], j] = True
    refused, which = distinct_rows(refuses)
    return refused, np.bincount(which, distribution_at_horizon(chain)).astype(float)


@dataclass(frozen=True, eq=False)
class _Simplified:
    parts: list[RefusalSets]
    step: float
    _windows: dict[float, Window] = field(default_factory=dict)

    def window(self, focus: int | None, *, alone: bool = False) -> Window:
        log_chance = LOG_UNLIKELY if focus is None else _LOG_LEAST
        if log_chance not in self._windows:
            self._windows[log_chance] = self._window(log_chance)
        return self._windows[log_chance]

    def _window(self, log_chance: float) -> Window:
        ends = [part.highest(log_chance) for part in self.parts]
        if sum(ends) > limits.COST_STEPS:
            raise too_many_steps(sum(ends), self.step)
        mass = np.ones(1)
        for part, end in zip(self.parts, ends, strict=True):
            mass = convolved(mass, part.masses(int(end) + 1))
        missing = len(ends) * max(math.exp(log_chance), SMALLEST_ERROR)
        # The sets' chances have the first error, and each step of the recursion adds the second.
        relative = 1e-13 + 1e-16 * len(mass)
        return Window.of_masses(0, mass, relative, missing, _METHOD, reach=len(mass))

    def moments(self) -> tuple[float, float]:
        mean, variance = np.sum([(0.0, 0.0), *(part.moments() for part in self.parts)], axis=0)
        return float(mean * self.step), float(variance * self.step**2)

    def chance_of_zero(self) -> float:
        chance = 1.0
        for part in self.parts:
            costly_arrivals = part.refused @ (part.arrivals * (part.cost_steps > 0))
            chance *= float(part.chance @ np.exp(-costly_arrivals))
        return chance


def simplified_law(model: Model) -> ExactCost:
    """Return the distribution of the simplified cost. Its figures are computed when asked for.

    Raises
    ------
    OutOfReach
        If the state's distribution at the horizon cannot be found.
    """
    SIMPLIFIED_COST.require(model)
    parts = [refusal_sets(part) for _, part in independent_parts(model) if not never_costs(part)]
    return ExactCost(_Simplified(parts, float(model.cost_step)), model.cost_step)
