"""The capacities or loads among which a plan chooses, numbered so that higher is more generous."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from fractions import Fraction

import numpy as np
from scipy import special

from ...analytic.bounds import peak_rates, poisson_sum_ceiling
from ...common import checks
from ...common.arrays import Floats
from ...common.errors import InputError, OutOfReach
from ...common.lattice import as_fraction, common_step
from ...model.compiled import Model
from ...model.policies import BuiltIn, CompleteSharing, TrunkReservation
from ...model.scenario import LossSystem, policy_amounts, resources, sizes, start_calls
from ...model.traffic import with_load_factor
from .targets import BlockingTarget, Target


class Candidates(ABC):
    """Scenarios numbered from `first` to `last`. No other can be the answer."""

    noun: str
    first: int
    last: int
    guess: int  #: where a search begins
    stride: int  #: its first leap
    spacing: int  #: between the candidates that a scan tries
    tooth: int  #: the longest period with which blocking rises and falls
    close_enough: int  #: the gap between a sure miss and a sure success that ends a search

    def __init__(self, system: LossSystem) -> None:
        self.system = system
        # With equal sizes, let calls take the first free place in a fixed order. A further place
        # changes nothing for the others, so it can only save calls, whatever the traffic.
        distinct = {tuple(size) for size in sizes(system) if any(size)}
        self.is_monotone = isinstance(system.policy, CompleteSharing) and len(distinct) <= 1

    @abstractmethod
    def value(self, index: float) -> float:
        """Return a candidate's capacity or load factor."""

    @abstractmethod
    def scenario(self, index: float) -> LossSystem:
        """Return a candidate."""

    @abstractmethod
    def around(self, index: float) -> list[float]:
        """Return a candidate and the neighbours that are worth showing."""


class Capacities(Candidates):
    """The capacities of one resource at which anything changes."""

    noun = "capacity"
    spacing = close_enough = 1

    def __init__(
        self, system: LossSystem, model: Model, target: Target, resource: str | None
    ) -> None:
        super().__init__(system)
        self.resource = _resource_to_size(system, resource)
        r = list(resources(system)).index(self.resource)
        self.size = size = np.array([row[r] for row in sizes(system)])
        reserves = [0.0]
        if isinstance(system.policy, TrunkReservation):
            reserves += [row[r] or 0.0 for row in policy_amounts(system).values()]
        # A Python policy may count free units in ones, whatever the sizes.
        self.step = common_step([*size, 0 if isinstance(system.policy, BuiltIn) else 1])
        self._offsets = sorted({as_fraction(reserve) % self.step for reserve in reserves})

        held = sum(n * as_fraction(b) for n, b in zip(start_calls(system), size, strict=True))
        self.least_for_start = self._index(Fraction(held))
        carried = _must_carry(model, target) @ size
        self.first = max(self.least_for_start, self._index(Fraction(carried)) - 1)
        self.tooth = max(self._index(as_fraction(size.max() + max(reserves))), 1)
        offered = offered_load(model)
        self.stride = max(self._index(Fraction(math.sqrt(offered @ size**2))), 1)
        # Past this, even a system that refused nothing would hardly ever be short of room.
        log_chance = math.log(1e-3 * target.limits.min())
        if not isinstance(target, BlockingTarget):
            log_chance -= math.log1p(model.expected_arrivals.sum())
        peak = _peak_demand(model, log_chance) * peak_rates(model) * model.mean_holding
        ample = held + poisson_sum_ceiling(peak, size, log_chance) + size.max() + max(reserves)
        if not isinstance(system.policy, BuiltIn):
            ample += 2 * resources(system)[self.resource]  # It may keep a reserve of its own.
        self.last = self._index(Fraction(ample)) + 1
        if self.last > 1e15:
            raise OutOfReach(
                f"there are {self.last:.2g} capacities to choose from; "
                "round the sizes to a coarser step, or scale the load down"
            )
        self.guess = min(max(self._index(Fraction(offered @ size)), self.first), self.last)

    def _index(self, units: Fraction) -> int:
        """The first candidate with at least these units."""
        steps, rest = divmod(units, self.step)
        return steps * len(self._offsets) + sum(offset < rest for offset in self._offsets)

    def value(self, index: float) -> float:
        """Return a candidate's capacity."""
        steps, which = divmod(int(index), len(self._offsets))
        units = steps * self.step + self._offsets[which]
        return int(units) if units.denominator == 1 else float(units)

    def scenario(self, index: float) -> LossSystem:
        """Return the scenario with a candidate's capacity."""
        capacity, units = self.system.capacity, self.value(index)
        if isinstance(capacity, Mapping):
            return self.system.replace(capacity={**capacity, self.resource: units})
        return self.system.replace(capacity=units)

    def around(self, index: float) -> list[float]:
        """Return the three candidates on each side."""
        return list(range(max(int(index) - 3, self.least_for_start), int(index) + 4))


class Loads(Candidates):
    """Factors on every arrival rate, falling geometrically from one that is too great."""

    noun = "load factor"
    _PER_HALVING = 1024
    first, last = 0, 60 * _PER_HALVING
    stride = tooth = _PER_HALVING // 2
    spacing, close_enough = 32, 29  # 2% each

    def __init__(self, system: LossSystem, model: Model, target: Target) -> None:
        super().__init__(system)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            fit = np.where(model.size > 0, model.capacity / model.size, math.inf).min(axis=1)
            fit = np.minimum(fit, model.call_limit)
            if isinstance(target, BlockingTarget):
                carried = _must_carry(model, target)
                factors = np.append((model.capacity + 1) / (carried @ model.size), fit / carried)
            else:
                served = fit * (1 + model.horizon / model.mean_holding)
                too_many = 3 * (served + target.budget / model.blocking_cost) + 30
                busy = float(np.mean(model.demand.profiles or 1.0)) if model.demand else 1.0
                factors = too_many / (busy * model.expected_arrivals)
        self._top = 1.01 * float(factors[factors > 0].min(initial=math.inf))
        if self._top * model.arrival_rate.max() > 1e17 or math.isinf(self._top):
            raise OutOfReach(
                "there is no greatest load: the classes that the target concerns have no "
                "arrivals, no size or no cost"
            )
        as_given = int(self._PER_HALVING * math.log2(self._top))
        self.guess = min(max(as_given, self.stride), self.last)

    def value(self, index: float) -> float:
        """Return a candidate's load factor."""
        return float(self._top * 2 ** (-index / self._PER_HALVING))

    def scenario(self, index: float) -> LossSystem:
        """Return the scenario at a candidate's load."""
        factor = self.value(index)
        classes = [with_load_factor(traffic, factor) for traffic in self.system.classes]
        return self.system.replace(classes=classes)

    def around(self, index: float) -> list[float]:
        """Return the loads 5% and 10% to each side."""
        return [index - self._PER_HALVING * math.log2(x) for x in (0.9, 0.95, 1, 1.05, 1.1)]


def _resource_to_size(system: LossSystem, resource: str | None) -> str:
    names = list(resources(system))
    with checks.at("resource"):
        if resource is None and len(names) > 1:
            raise InputError(
                f"there are several resources; name the one to size, as in --resource {names[0]}"
            )
        if resource is not None and names == [""]:
            raise InputError("the capacity is one number, with no name; remove this")
        return names[0] if resource is None else checks.one_of(resource, names, "resource")


def _must_carry(model: Model, target: Target) -> Floats:
    """The erlangs of each class that are in progress on average if a blocking target is met."""
    if not isinstance(target, BlockingTarget):
        return np.zeros_like(model.load)
    margin = 0.95 if model.demand and any(model.profiles) else 1 - 1e-9
    return margin * offered_load(model) * np.maximum(1 - target.limits, 0)


def offered_load(model: Model) -> Floats:
    """Return each class's long-run erlangs, with the demand's mean factor at each time."""
    if not (model.demand and model.demand.profiles):
        return model.load
    factors, load = np.mean(model.demand.profiles, axis=0), model.load
    load *= factors.mean()
    for j, profile in enumerate(model.profiles):
        if profile:
            # The two patterns need not share a period, so their product is sampled.
            times = np.linspace(0, 60 * max(profile.period, model.demand.period), 100_004)[:-1]
            rate = np.take(profile.rates, (times / profile.every).astype(int), mode="wrap")
            slots = (times / model.demand.period * len(factors)).astype(int)
            load[j] = np.mean(rate * factors.take(slots, mode="wrap")) * model.mean_holding[j]
    return load


def _peak_demand(model: Model, log_chance: float) -> float:
    if not (demand := model.demand):
        return 1.0
    peak = float(np.max(demand.profiles or 1.0))
    if not demand.cv:
        return peak
    # An arrival meets the gamma factor weighted by itself, which adds 1 to its shape.
    shape = demand.cv**-2
    return peak * float(special.gammainccinv(shape + 1, math.exp(log_chance))) / shape
