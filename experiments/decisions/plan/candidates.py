"""The capacities or loads among which a plan chooses, numbered so that higher is more generous."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ....common import checks
from ....common.errors import InputError, OutOfReach
from ....common.lattice import as_fraction, common_step
from ....model.capacity import Schedule, by_resource, largest
from ....model.compiled import Model, compile_scenario
from ....model.cycles import at_mean_rates
from ....model.policies import BuiltIn, TrunkReservation, policy_feature
from ....model.scenario import (
    LossSystem,
    policy_amounts,
    resources,
    route_sizes,
    start_calls,
    unit_steps,
)
from ....model.stability import check_stable
from ....model.traffic import with_load_factor
from . import search_range
from .targets import Targets

#: A capacity is ample where a request finds it short this much less often than a target allows.
_AMPLE = 1e-3
#: Floats count whole numbers exactly a little beyond this.
_MOST_CAPACITIES = 1e15
#: No scenario can be solved or simulated at a rate this high.
_MOST_ARRIVAL_RATE = 1e17
_NEIGHBOURS_EACH_SIDE = 3
_CURVE_POINTS = 200


class Candidates(ABC):
    """Scenarios numbered from `first` to `last`. No other can be the answer."""

    noun: str
    first: int
    last: int
    guess: int  #: where a search begins
    first_step: int  #: how far it goes from there; each further step is twice as long
    scan_step: int  #: between the candidates that a scan tries
    oscillation: int  #: the longest period with which blocking can rise and fall
    resolution: int  #: a search ends when a sure miss and a sure success are this close

    def __init__(self, system: LossSystem, model: Model) -> None:
        self.system, self._own_model = system, model.custom
        #: Of all the candidates: a policy that does not bind at one capacity may at another.
        self.features = model.features | policy_feature(system.policy)
        self.is_monotone = search_range.is_monotone(system, self)

    def compiled(self, scenario: LossSystem) -> Model:
        """Compile a candidate, raising `Overloaded` if it needs a steady state and has none."""
        model = replace(compile_scenario(scenario), custom=self._own_model)
        if model.start is None:
            check_stable(model)
        return model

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
    """The capacities of one resource at which anything changes. A schedule moves as a whole."""

    noun = "capacity"
    scan_step = resolution = 1

    def __init__(
        self,
        system: LossSystem,
        model: Model,
        targets: Targets,
        resource: str | None,
        unit_cost: float | None = None,
    ) -> None:
        super().__init__(system, model)
        self.resource = _resource_to_size(system, resource)
        self._stated = by_resource(system.capacity)[self.resource]
        r = list(resources(system)).index(self.resource)
        sizes = [[route.get(r, 0.0) for route in routes] for routes in route_sizes(system)]
        self.size = np.array([routes[0] for routes in sizes])  #: each class's own, in units
        largest_size = max(map(max, sizes))
        reserves = [0.0]
        if isinstance(system.policy, TrunkReservation):
            reserves += [row[r] or 0.0 for row in policy_amounts(system).values()]
        self.step = unit_steps(system)[r]
        if not isinstance(system.policy, BuiltIn):  # It may count free units in ones.
            self.step = common_step([float(self.step), 1])
        self._offsets = sorted({as_fraction(reserve) % self.step for reserve in reserves})

        pairs = zip(start_calls(system), self.size, strict=True)
        held = sum((count * as_fraction(size) for count, size in pairs), Fraction())
        slots = self._stated.units if isinstance(self._stated, Schedule) else [self._stated]
        swing = as_fraction(max(slots)) - as_fraction(min(slots))
        #: The first that holds the given start, and the first that leaves no slot below 0.
        self.holds_start, self.fits_schedule = self.index(held), self.index(swing)
        self.least_valid = max(self.holds_start, self.fits_schedule)
        needed = search_range.least_capacity(model, targets, self.size)
        self.first = max(self.least_valid, self.index(needed) - 1)

        chance = _negligible_chance(model, targets, unit_cost and unit_cost * float(self.step))
        ample = held + swing + search_range.ample_capacity(model, sizes, chance) + max(reserves)
        if not isinstance(system.policy, BuiltIn):
            ample += 2 * largest(self._stated)  # It may keep a reserve of its own.
        self.last = self.index(ample) + 1
        if self.last > _MOST_CAPACITIES:
            raise OutOfReach(
                f"there are {self.last:.2g} capacities to choose from; "
                "round the sizes to a coarser step, or scale the load down"
            )
        offered = at_mean_rates(model).load
        self.guess = min(max(self.index(offered @ self.size), self.first), self.last)
        self.first_step = max(self.index(math.sqrt(offered @ self.size**2)), 1)
        self.oscillation = max(self.index(as_fraction(largest_size + max(reserves))), 1)

    def index(self, units: Fraction | float) -> int:
        """Return the first candidate with at least these units."""
        steps, rest = divmod(Fraction(units), self.step)
        return steps * len(self._offsets) + sum(offset < rest for offset in self._offsets)

    def _units(self, index: float) -> Fraction:
        steps, which = divmod(int(index), len(self._offsets))
        return steps * self.step + self._offsets[which]

    def value(self, index: float) -> float:
        """Return a candidate's capacity; under a schedule, the largest."""
        return plain_number(self._units(index))

    def scenario(self, index: float) -> LossSystem:
        """Return the scenario with a candidate's capacity."""
        capacity: float | Schedule = self.value(index)
        if isinstance(self._stated, Schedule):
            added = self._units(index) - as_fraction(largest(self._stated))
            units = [plain_number(as_fraction(slot) + added) for slot in self._stated.units]
            capacity = self._stated.replace(units=units)
        if isinstance(self.system.capacity, Mapping):
            return self.system.replace(capacity={**self.system.capacity, self.resource: capacity})
        return self.system.replace(capacity=capacity)

    def around(self, index: float) -> list[float]:
        """Return a few candidates on each side."""
        lowest = max(int(index) - _NEIGHBOURS_EACH_SIDE, self.least_valid)
        return list(range(lowest, int(index) + _NEIGHBOURS_EACH_SIDE + 1))

    def on_the_curve(self, index: int) -> list[int]:
        """Return the candidates that show the dip in total cost about one."""
        reach = max(3 * self.first_step, 2 * self.oscillation, _NEIGHBOURS_EACH_SIDE)
        lowest, highest = max(index - reach, self.least_valid), min(index + reach, self.last)
        near = (int(i) for i in self.around(index) if i <= max(self.last, index))
        return sorted({*round_grid(lowest, highest, _CURVE_POINTS), *near})


class Loads(Candidates):
    """Factors on every arrival rate, falling geometrically from one that is too great."""

    noun = "load factor"
    _PER_HALVING = 1024
    first, last = 0, 60 * _PER_HALVING  # The last is 1e-18 of the first.
    first_step = oscillation = _PER_HALVING // 2
    scan_step, resolution = 32, 29  # 2% each

    def __init__(self, system: LossSystem, model: Model, targets: Targets) -> None:
        super().__init__(system, model)
        self._greatest = 1.01 * search_range.excessive_load(model, targets)
        if not self._greatest * model.arrival_rate.max() <= _MOST_ARRIVAL_RATE:
            raise OutOfReach(
                "there is no greatest load: the classes that the target concerns have no "
                "arrivals, no size or no cost"
            )
        as_given = int(self._PER_HALVING * math.log2(self._greatest))
        self.guess = min(max(as_given, self.first_step), self.last)

    def value(self, index: float) -> float:
        """Return a candidate's load factor."""
        return float(self._greatest * 2 ** (-index / self._PER_HALVING))

    def scenario(self, index: float) -> LossSystem:
        """Return the scenario at a candidate's load."""
        factor = self.value(index)
        classes = [with_load_factor(traffic, factor) for traffic in self.system.classes]
        return self.system.replace(classes=classes)

    def around(self, index: float) -> list[float]:
        """Return the loads 5% and 10% to each side."""
        return [index - self._PER_HALVING * math.log2(x) for x in (0.9, 0.95, 1, 1.05, 1.1)]


def round_grid(lowest: int, highest: int, points: int) -> list[int]:
    """Return at most so many round numbers, which a later grid can reuse, and both ends."""
    spacing = 2 ** max(math.ceil(math.log2((highest - lowest + 1) / points)), 0)
    return sorted({lowest, *range(lowest + -lowest % spacing, highest, spacing), highest})


def plain_number(units: Fraction) -> float:
    """Return an integer where the units are whole, so that JSON says 17 and not 17.0."""
    return int(units) if units.denominator == 1 else float(units)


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


def _negligible_chance(model: Model, targets: Targets, step_cost: float | None) -> float:
    """A chance of finding no room at which the targets are met, and a further step cannot pay."""
    requests = model.expected_arrivals
    chances = [1.0, targets.max_lost.min(), targets.max_over_budget / (1 + requests.sum())]
    if step_cost:
        spilt = [max(route.cost for route in model.routes(j)) for j in range(len(requests))]
        chances.append(step_cost / (step_cost + requests @ (model.blocking_cost + spilt)))
    return _AMPLE * float(min(chances))
