"""Tunes the guide to a threshold, or to the cost that has a given chance. Costs are in steps."""

import math
import time
from dataclasses import dataclass, replace
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ....analytic.chains.policy_table import NotAFunctionOfState, state_space
from ....analytic.chains.states import StateSpace
from ....common import limits
from ....common.arrays import Bools, Floats
from ....common.errors import OutOfReach
from ....model.compiled import Model
from ....model.features import PAPER_MODEL
from ....model.methods import declare
from ....model.policies import ClockNeeded
from ....model.user_policy import UserPolicy
from ....stats.estimates import Estimate
from ...simulate import start_of
from ...start import Start
from ..causes import TailTraffic
from ..populations import CURVE, TUNING, Design, generator
from ..weighted import WeightedRuns, WeightedTail
from . import guide as guides
from .coarse import Cells, CoarseChain, coarse_chain
from .guide import Guide, guide_seconds
from .particles import Particles, run_particles

GUIDED = declare("the guided rare-event sampler", PAPER_MODEL)

#: Typical runs × (relative error)², however small the chance.
TYPICAL_VARIANCE = 20
#: The predicted time for a guide: what is aimed for, the most for one that follows the cost, and
#: the most for any.
_GUIDE_SECONDS, _MOST_GUIDE_SECONDS, _HOPELESS_GUIDE_SECONDS = 0.7, 5.0, 20.0
#: A guide keeps cells × nodes × slices numbers. It aims for the first and takes up to the second.
_GUIDE_CELLS, _MOST_GUIDE_CELLS = 6_000, 18_000
#: A guide that follows the cost spans exp(θ × threshold), which must fit a double.
_MOST_LOG_RANGE = 500
#: Populations are quick, so that there can be many, but large enough for resampling to work.
_POPULATION_SECONDS, _LEAST_PARTICLES, _MOST_PARTICLES = 0.025, 64, 800
#: Enough to guess a chance, in a search or for the lower part of the curve.
_PILOT_POPULATIONS = 8
#: A run that takes longer than this leaves too few populations for an interval.
_MOST_SECONDS_PER_RUN = 2.0
#: Measured: an event, each class's part in it, and the set-up of a run.
_SECONDS_PER_EVENT, _SECONDS_PER_CLASS, _SET_UP_SECONDS = 50e-9, 9e-9, 2e-6

#: In the search for a quantile, a threshold is best exceeded this many times as often as the
#: quantile, so that the quantile's whole interval lies above it.
_LEAST_HEADROOM, _HEADROOM, _SEARCH_HEADROOM, _MOST_HEADROOM = 2, 4, 10, 300
#: Chernoff's bound is typically some 30 times the chance.
_CHERNOFF_EXCESS = 30
#: The bound is inverted at no more than this, since at 1 it says nothing.
_MOST_BOUND = 0.9
#: The tail steepens, so a straight line through its logarithm is followed only this far.
_EXTRAPOLATION = 0.7
#: Each step of a search costs a pilot, and a poor threshold or tilt costs only efficiency.
_MOST_SEARCH_STEPS, _MOST_NEWTON_STEPS = 12, 5
#: A tilt is centred once the mean cost is within so many standard deviations of the threshold.
#: About a quarter of the runs, or more, then fall on each side.
_CENTRED = 0.7
#: The pilot's variance is noisy, so a Newton step changes the tilt by at most this share.
_MOST_TILT_CHANGE = 0.4
#: The untilted mean is the cumulant's slope at this share of the tilt, or else at this tilt.
_PROBE_SHARE, _LEAST_PROBE = 0.01, 1e-9
#: Counts are tilted by at most the exponential of this, which fits a double, and so many halvings
#: find the tilt to a billionth of that.
_MOST_COUNT_EXPONENT, _HALVINGS = 300, 30

#: Runs steered to one threshold serve about this many decades of the curve above it.
_DECADES_PER_PIECE, _MOST_PIECES, _POINTS_PER_PIECE = 1.5, 8, 15


def seconds_per_run(model: Model) -> float:
    """Predict the time for one particle: two events a request, each with a pass over classes."""
    events = 2 * float(model.arrival_rate.sum()) * model.horizon
    return events * (_SECONDS_PER_EVENT + _SECONDS_PER_CLASS * len(model.names)) + _SET_UP_SECONDS


@dataclass(frozen=True)
class GuidedDesign:
    """How to run one population of `runs` particles."""

    model: Model
    space: StateSpace | None  #: holds the model's rule, if it has one that is tabulated
    coarse: CoarseChain
    start: Start
    is_simplified: bool
    runs: int
    guide: Guide
    threshold: float

    most_at_once = 2 * limits.WORKERS
    tuning_seconds = _GUIDE_SECONDS

    @property
    def description(self) -> str:
        """What one population is."""
        return f"{self.runs:,} guided runs"

    @property
    def floor(self) -> float:
        """Few runs stay below the threshold, so they say little of lower costs."""
        return self.threshold

    def run(self, rng: np.random.Generator) -> WeightedRuns:
        """Simulate one population, and keep the runs that pass the threshold."""
        runs = self.all_runs(rng)
        beyond = runs.costs > self.threshold
        return WeightedRuns.merged(runs.costs[beyond], runs.log_weights[beyond], runs.traffic)

    def all_runs(self, rng: np.random.Generator) -> WeightedRuns:
        """Simulate one population."""
        model = self.model
        calls = np.ascontiguousarray(self.start.draw(rng, self.runs).T)
        try:
            particles = run_particles(
                model, self.space, self.coarse, self.guide, self.threshold, calls, rng
            )
            if not self.is_simplified:
                return WeightedRuns(particles.cost, particles.log_weight, self._traffic(particles))
            counts = tilted_counts(model, self._refusing(particles), self.threshold)
        except ClockNeeded:
            assert isinstance(model.rule, UserPolicy)
            raise NotAFunctionOfState(model.rule, "reads the clock") from None
        costs = (rng.poisson(counts.means) * model.cost_steps).sum(axis=1)
        return WeightedRuns(costs, particles.log_weight + counts.cumulant - counts.tilt * costs)

    def _refusing(self, particles: Particles) -> Bools:
        """Say which classes each particle would refuse at the horizon."""
        if self.space:
            return ~self.space.admits[particles.state]
        refusing = ~self.model.allows(particles.calls)
        if isinstance(rule := self.model.rule, UserPolicy):
            for i, j in np.argwhere(~refusing).tolist():
                refusing[i, j] = not rule.admits(particles.calls[i].tolist(), j)
        return refusing

    def _traffic(self, particles: Particles) -> TailTraffic | None:
        if not (beyond := particles.cost > self.threshold).any():
            return None
        log_chance = float(np.logaddexp.reduce(particles.log_weight[beyond]))
        shares = np.exp(particles.log_weight[beyond] - log_chance)
        usual = np.maximum(self.model.expected_arrivals, limits.TINY)
        return TailTraffic(
            log_chance,
            requests=shares @ particles.requests[beyond] / usual,
            holding_total=shares @ particles.time_held[beyond],
            holding_count=shares @ particles.departures[beyond],
        )


class TiltedCounts(NamedTuple):
    """The Poisson counts of the simplified cost under an exponential tilt, a row for each run."""

    means: Floats
    tilt: Floats  #: θ
    cumulant: Floats  #: ln E[exp(θ × cost)]


def tilted_counts(model: Model, refusing: Bools, threshold: float) -> TiltedCounts:
    """Tilt each row's counts until their cost has mean `threshold` + 1, if it is not above."""
    means, steps = refusing * model.expected_arrivals, model.cost_steps
    largest = (steps * (means > 0)).max(axis=1)
    low = np.zeros(len(means))
    high = np.where(largest > 0, _MOST_COUNT_EXPONENT / np.maximum(largest, 1), 0)
    for _ in range(_HALVINGS):
        tilt = (low + high) / 2
        tilted = means * np.exp(tilt[:, None] * steps * (means > 0))
        is_short = (tilted * steps).sum(axis=1) < threshold + 1
        low, high = np.where(is_short, tilt, low), np.where(is_short, high, tilt)
    return TiltedCounts(tilted, tilt, (tilted - means).sum(axis=1))


class GuidedSampler:
    """The `Sampler` for the paper's traffic, and for either cost model."""

    def __init__(self, model: Model, cost: str, seed: int) -> None:
        GUIDED.require(model)
        self._model, self._seed, self._is_simplified = model, seed, cost == "simplified"
        spans_horizon = not (self._is_simplified and model.start is None)
        if spans_horizon and seconds_per_run(model) > _MOST_SECONDS_PER_RUN:
            raise OutOfReach(
                f"a run of {model.expected_arrivals.sum():.2g} requests is too long for rare-event"
                " simulation"
            )
        self._space = _tabulated_rule(model)
        self._start = start_of(model)
        self._coarse = coarse_chain(model, self._space, self._is_affordable)
        if guide_seconds(model, self._coarse.cells, whole_horizon=False) > _HOPELESS_GUIDE_SECONDS:
            raise OutOfReach("even a coarse guide for rare-event simulation would take too long")
        self.caveat = self._start.caveat
        self.seconds_per_run = seconds_per_run(model) * (1 + self._start.warm_up / model.horizon)
        affordable = _POPULATION_SECONDS / self.seconds_per_run
        self.particles = int(min(max(affordable, _LEAST_PARTICLES), _MOST_PARTICLES))
        self._pilots = (generator(seed, TUNING, number) for number in count())

    def design_for_cost(self, threshold: float, deadline: float = math.inf) -> GuidedDesign:
        """Solve for a guide, at the tilt that makes Chernoff's bound least."""
        model, coarse = self._model, self._coarse
        if self._is_simplified:
            importance = self._importance_at_horizon(threshold)
            guide = guides.state_guide(model, coarse, importance, self._start.warm_up)
            return self._design(guide, threshold)

        def best_of(tilts: Floats) -> int:
            return int(np.argmin(guides.cumulants(model, coarse, tilts) - tilts * threshold))

        best = best_of(tilts := guides.candidate_tilts(model, coarse, threshold))
        if (
            len(coarse.cells) <= _MOST_GUIDE_CELLS
            and tilts[best] * threshold < _MOST_LOG_RANGE
            and guide_seconds(model, coarse.cells, whole_horizon=True) < _MOST_GUIDE_SECONDS
        ):
            return self._tilted(threshold, tilts[best], follows_cost=True)
        around = tilts[max(best - 1, 0)], tilts[min(best + 1, len(tilts) - 1)]
        finer = np.linspace(*around, guides.NODES)
        return self._centred(threshold, finer[best_of(finer)], tilts[-1])

    def design_for_chance(self, chance: float, deadline: float) -> GuidedDesign:
        """Search, by pilot runs, for a threshold a little below the quantile."""
        threshold, low, high = self._first_guess(chance), -1.0, math.inf
        for _ in range(_MOST_SEARCH_STEPS):
            design = self.design_for_cost(threshold)
            pilots = [design.run(next(self._pilots)) for _ in range(_PILOT_POPULATIONS)]
            tail = WeightedTail(pilots, threshold)
            headroom = tail.sf(threshold).value / chance
            if headroom > _LEAST_HEADROOM:
                low, least = threshold, max(tail.isf(_HEADROOM * chance).value - 1, threshold)
                if headroom < _MOST_HEADROOM or least == threshold:
                    return self.design_for_cost(least)
                wanted = max(least, _extrapolated(tail, _SEARCH_HEADROOM * chance))
            else:
                high, wanted = threshold, _extrapolated(tail, _SEARCH_HEADROOM * chance)
            middle = (max(low, 0) + min(high, 2 * threshold)) / 2
            threshold = float(math.floor(wanted if low < wanted < high else middle))
            if threshold <= low or high == 0 or time.monotonic() > deadline:
                break
        return self.design_for_cost(max(low, 0.0))

    def lower_curve(self, design: Design, chance: float) -> list[tuple[float, Estimate]]:
        """Steer a few small populations to each of some lower thresholds."""
        assert isinstance(design, GuidedDesign)
        decades = -math.log10(max(chance, limits.TINY))
        pieces = min(math.ceil(decades / _DECADES_PER_PIECE) + 1, _MOST_PIECES)
        # The logarithm of a tail is nearly a parabola, so these pieces span equal decades.
        shares = np.sqrt(np.linspace(0, 1, pieces + 1))
        generators = (generator(self._seed, CURVE, number) for number in count())
        curve = []
        for low, high in pairwise(np.unique(np.floor(design.threshold * shares)).tolist()):
            small = replace(self._lowered(design, low), runs=design.runs // _PILOT_POPULATIONS)
            pilots = [small.run(next(generators)) for _ in range(_PILOT_POPULATIONS)]
            costs = np.unique(np.floor(np.linspace(low, high, _POINTS_PER_PIECE, endpoint=False)))
            tail = WeightedTail(pilots, low)
            curve += [(cost, tail.sf(cost)) for cost in costs.tolist()]
        return curve

    def _lowered(self, design: GuidedDesign, threshold: float) -> GuidedDesign:
        """Return a rough design for a lower threshold, with no search for its tilt."""
        if design.guide.follows_cost:
            return replace(design, threshold=threshold)
        if self._is_simplified:
            return self.design_for_cost(threshold)
        # A tilt moves the mean of a nearly normal cost in proportion, from the untilted mean.
        tilt = design.guide.tilt
        probe = np.array([_PROBE_SHARE * tilt or _LEAST_PROBE])
        mean = float(guides.cumulants(self._model, self._coarse, probe)[0] / probe[0])
        share = (threshold - mean) / (design.threshold - mean) if threshold > mean else 0.0
        return self._tilted(threshold, share * tilt, follows_cost=False)

    def _is_affordable(self, cells: Cells) -> bool:
        whole = guide_seconds(self._model, cells, whole_horizon=not self._is_simplified)
        # One group forgets too much, so two may cost more; and failing that, do without the cost.
        is_last_resort = (
            cells.groups <= 2
            and guide_seconds(self._model, cells, whole_horizon=False) < _MOST_GUIDE_SECONDS / 2
        )
        return len(cells) <= _GUIDE_CELLS and (whole < _GUIDE_SECONDS or is_last_resort)

    def _design(self, guide: Guide, threshold: float) -> GuidedDesign:
        system = (self._model, self._space, self._coarse, self._start)
        return GuidedDesign(*system, self._is_simplified, self.particles, guide, threshold)

    def _tilted(self, threshold: float, tilt: float, *, follows_cost: bool) -> GuidedDesign:
        problem = (self._model, self._coarse, threshold, float(tilt), self._start.warm_up)
        return self._design(guides.cost_guide(*problem, follows_cost=follows_cost), threshold)

    def _centred(self, threshold: float, tilt: float, highest: float) -> GuidedDesign:
        """Correct a plain tilt by Newton's method until it centres the *real* system's cost."""
        for _ in range(_MOST_NEWTON_STEPS):
            design = self._tilted(threshold, tilt, follows_cost=False)
            pilot = design.all_runs(next(self._pilots))
            shares = special.softmax(pilot.log_weights + tilt * pilot.costs)
            mean = shares @ pilot.costs
            sd = math.sqrt(shares @ (pilot.costs - mean) ** 2) + 1
            if abs(threshold - mean) < _CENTRED * sd or (tilt == 0 and mean > threshold):
                break
            # The mean grows with the tilt at the rate sd². Adding 1 / sd lets a tilt leave 0.
            newton, reach = tilt + (threshold - mean) / sd**2, _MOST_TILT_CHANGE * tilt
            tilt = min(max(newton, tilt - reach), tilt + reach + 1 / sd, highest)
        return design

    def _importance_at_horizon(self, threshold: float) -> Floats:
        """Return, up to a factor, Chernoff's bound on the simplified cost from each last cell."""
        model, refuses = self._model, 1 - self._coarse.admits
        counts = tilted_counts(model, refuses > 0, threshold)
        can_cost = (refuses * (model.cost_steps * model.arrival_rate > 0)).max(axis=1)
        log_bound = np.where(can_cost > 0, counts.cumulant - counts.tilt * threshold, -np.inf)
        return np.asarray(can_cost * np.exp(log_bound - log_bound.max(initial=-1e300)))

    def _first_guess(self, chance: float) -> float:
        """Invert Chernoff's bound; for the simplified cost, take half that of refusing all."""
        model = self._model
        if self._is_simplified:
            return float(math.floor(model.expected_arrivals @ model.cost_steps / 2))
        tilts = guides.candidate_tilts(model, self._coarse, 0)[1:]
        if not len(tilts):
            return 0.0
        log_bound = math.log(min(_CHERNOFF_EXCESS * _SEARCH_HEADROOM * chance, _MOST_BOUND))
        costs = (guides.cumulants(model, self._coarse, tilts) - log_bound) / tilts
        return float(math.floor(costs.min()))


def _extrapolated(tail: WeightedTail, chance: float) -> float:
    """Guess the cost that has this chance, from the slope of the tail at its floor."""
    if not (at_floor := tail.sf(tail.floor).value):
        return tail.floor / 2
    per_decade = max(tail.isf(at_floor / 10).value - tail.floor, 1)
    decades = math.log10(at_floor / chance)
    return tail.floor + per_decade * decades * (_EXTRAPOLATION if decades > 0 else 1)


def _tabulated_rule(model: Model) -> StateSpace | None:
    """Return the table of the model's rule; None if it has none, or must be asked as runs go."""
    try:
        return state_space(model) if model.rule else None
    except OutOfReach as error:
        if isinstance(error, NotAFunctionOfState) or not isinstance(model.rule, UserPolicy):
            raise
        return None
