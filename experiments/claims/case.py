"""One system under test, with the exact and simulated answers that claims are measured against."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...analytic.chains.howard import RelativeCosts, solve_howard
from ...analytic.chains.policy_table import state_space
from ...analytic.chains.states import StateSpace, list_states
from ...analytic.chains.stationary import stationary_law
from ...analytic.cost.shadow import shadow_law
from ...analytic.cost.simplified import simplified_law
from ...analytic.paper.methods import RECURSIONS
from ...analytic.paper.recursions import cost_levels
from ...analytic.paper.relative_costs import shares_completely
from ...analytic.pricing import tariffs
from ...common import limits
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...common.feedback import collected_warnings
from ...model import units
from ...model.compiled import Model, compile_scenario
from ...model.scenario import LossSystem
from ...model.user_policy import UserPolicy
from ...stats.cost_law import ExactCost
from ...stats.estimates import SIDE, Estimate
from ..simulate import SimulationData, simulate
from .trial import Scheme

#: Many exact answers are needed for each system, so these are below the solvers' own limits.
_MOST_STATES = 100_000
_MOST_LEVELS, _MOST_SUM_WORK = 4_000, 3e9
#: A simulation has as many runs as this many arrivals allow, within these bounds.
_ARRIVALS, _FEWEST_RUNS, _MOST_RUNS = 1e7, 100, 20_000
#: A simulation is compared at these quantiles of the claimed and of the exact distribution.
_PROBES = np.linspace(0.01, 0.99, 50)
#: Below these chances, of a costly state and of any cost in the horizon, no claim could fail.
_LEAST_REFUSING, _LEAST_CHANCE_OF_COST = 1e-12, 1e-3


@dataclass(frozen=True, eq=False)
class Case:
    """A system, its name in the tables, and how to simulate it. Each answer is computed once."""

    system: LossSystem
    label: str
    seed: int
    runs: int | None = None
    _known: dict[object, Any] = field(default_factory=dict, init=False)

    @cached_property
    def model(self) -> Model:
        """The system in arrays."""
        return compile_scenario(self.system)

    @property
    def timed_label(self) -> str:
        """The label, for a claim that depends on the horizon."""
        return f"{self.label}, t={self.model.horizon:g}"

    def changed(self, **changes: Any) -> Self:
        """Return the case with other values of some of the scenario's fields."""
        if all(getattr(self.system, key) == value for key, value in changes.items()):
            return self
        if "horizon" in changes:
            changes["horizon"] = units.scaled(
                self.system.horizon, changes["horizon"] / self.model.horizon
            )
        return replace(self, system=self.system.replace(**changes))

    def shortened(self) -> Self:
        """Halve the horizon until the paper's sums over the cost levels are short."""
        horizon = self.model.horizon
        while cost_levels(self.model, horizon) > _MOST_LEVELS:
            horizon /= 2
            if horizon * self.model.arrival_rate.sum() < 1:
                raise OutOfReach("the blocking costs have too fine a common step; round them")
        return self.changed(horizon=horizon)

    def space(self, *, merge: bool = True) -> StateSpace:
        """Return the states; with `merge`, classes that are alike share a count."""
        RECURSIONS.require(self.model)
        if ("space", merge) not in self._known:
            self._known["space", merge] = self._listed(merge)
        outcome: StateSpace | OutOfReach = self._known["space", merge]
        if isinstance(outcome, OutOfReach):
            raise outcome
        return outcome

    def _listed(self, merge: bool) -> StateSpace | OutOfReach:
        model = self.model
        too_many = OutOfReach(f"the system has more than {_MOST_STATES:,} states")
        # Counted first without the optimal rule, which takes long to find on many states.
        if not isinstance(model.rule, UserPolicy):
            try:
                if len(list_states(model, merge=merge)) > _MOST_STATES:
                    return too_many
            except OutOfReach:
                return too_many
        space = state_space(model, merge=merge)
        return too_many if len(space) > _MOST_STATES else space

    def require_sharing(self) -> None:
        """Refuse any policy but that of Example 1."""
        if not shares_completely(self.space()):
            raise OutOfReach("the approximation is offered for complete sharing only")

    def require_costs(self) -> None:
        """Refuse a system on which a claim about cost would hold for want of any."""
        space = self.space()
        if not stationary_law(space) @ (space.cost_rate > 0) > _LEAST_REFUSING:
            raise OutOfReach("the system almost never refuses a request that has a cost")

    def require_cost_within_horizon(self) -> None:
        """Refuse a horizon on which any two distributions would be close, being nearly all 0."""
        self.require_costs()
        if self.cost_masses("shadow")[1:].sum() < _LEAST_CHANCE_OF_COST:
            raise OutOfReach(
                f"the chance of any cost within the horizon is below {_LEAST_CHANCE_OF_COST:.1%}"
            )

    def exact(self, *, merge: bool = True, accuracy: float = 1e-3) -> RelativeCosts:
        """Return the solution of (8), if its price error is surely well below `accuracy`."""
        self.require_costs()
        space = self.space(merge=merge)
        if space not in self._known:
            self._known[space] = solve_howard(space)
        exact: RelativeCosts = self._known[space]
        size = tariffs.revenue_rate(space, np.abs(exact.prices))
        if size == 0:
            raise OutOfReach("no admitted request has a shadow price")
        # What the solver leaves of the cost rate can add up over about one holding time.
        noise = max(exact.residual, 1e-16) * space.cost_rate.max() * self.model.mean_holding.max()
        if noise * tariffs.admission_rates(space).sum() > accuracy * size:
            raise OutOfReach("the exact prices are too small beside rounding error to judge by")
        return exact

    def cost_distribution(self, scheme: Scheme) -> ExactCost:
        """Return the exact distribution of the cost over the horizon."""
        self.space()
        if scheme not in self._known:
            self._known[scheme] = (shadow_law if scheme == "shadow" else simplified_law)(self.model)
        distribution: ExactCost = self._known[scheme]
        return distribution

    def cost_masses(self, scheme: Scheme) -> Floats:
        """Return the exact probability of each cost level, up to the last that has any."""
        costs, mass = self.cost_distribution(scheme).masses()
        levels = np.rint(costs / float(self.model.cost_step))
        if levels[-1] > limits.COST_STEPS:
            raise OutOfReach(f"the cost has more than {limits.COST_STEPS:,} levels")
        return np.asarray(np.bincount(levels.astype(int), mass))

    def costs(self, levels: Ints) -> Floats:
        """Turn cost levels into costs."""
        step = self.model.cost_step
        return levels * float(step.numerator) / step.denominator

    def cdf_gap(self, claimed: Floats, scheme: Scheme) -> Estimate | None:
        """Return the largest gap between a claimed cdf, by cost level, and the simulated one.

        The interval is that of Dvoretzky, Kiefer and Wolfowitz, which holds at all levels at once.
        """
        if (simulation := self._simulation) is None:
            return None
        both = np.maximum.accumulate(claimed), self.cost_masses(scheme).cumsum()
        levels = np.unique(
            np.minimum([cdf.searchsorted(_PROBES) for cdf in both], len(claimed) - 1)
        )
        seen = [simulation.laws[scheme].cdf(cost) for cost in self.costs(levels).tolist()]
        band = math.sqrt(-math.log(SIDE) / (2 * simulation.runs))
        return _largest_gap(claimed[levels], seen, band)

    def blocking_gap(self, claimed: Floats) -> Estimate | None:
        """Return the largest gap between claimed and simulated blocking probabilities."""
        if (simulation := self._simulation) is None:
            return None
        return _largest_gap(claimed, [simulation.blocking[name] for name in self.model.names])

    @cached_property
    def _simulation(self) -> SimulationData | None:
        affordable = int(_ARRIVALS / (1 + self.model.expected_arrivals.sum()))
        if self.runs is None and affordable < _FEWEST_RUNS:
            return None
        # Its warnings are about figures, such as far quantiles, that are not used here.
        with collected_warnings(quiet=True):
            runs = self.runs or min(affordable, _MOST_RUNS)
            simulation = simulate(self.system, runs=runs, rng=self.seed)
        if simulation.partial:
            raise KeyboardInterrupt
        return simulation


def refusal_patterns(space: StateSpace, levels: int) -> tuple[Bools, Ints]:
    """Return the distinct sets of refused classes, and which of them each state has."""
    patterns, pattern_of = np.unique(~space.admits, axis=0, return_inverse=True)
    if patterns.sum() * float(levels + 1000) ** 2 > _MOST_SUM_WORK:
        raise OutOfReach("the sums in (30) and (31) have too many terms")
    return patterns, pattern_of.ravel()


def _largest_gap(claimed: Floats, seen: list[Estimate], band: float = 0.0) -> Estimate | None:
    pairs = [pair for pair in zip(claimed, seen, strict=True) if not math.isnan(pair[1].value)]
    if not pairs:
        return None
    gap = float(max(abs(chance - estimate.value) for chance, estimate in pairs))
    margin = max(band, *(max(e.high - e.value, e.value - e.low) for _, e in pairs))
    return Estimate(gap, max(gap - margin, 0.0), gap + margin)
