"""A scenario as arrays: the one form that every solver and engine reads.

With K classes and R resources, a state is the vector q of calls in progress. Every built-in
policy but the optimal one takes the same form::

    admit class j  if  q @ size <= occupancy_limit[j] (each resource)  and  q[j] < call_limit[j]

A Python policy or the optimal rule refuses further requests on top of that.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import InputError, shown
from ..common.feedback import warn
from ..common.lattice import as_fraction, common_step, steps_within
from .policies import BuiltIn, Optimal, Thresholds
from .scenario import LossSystem, policy_amounts, resources, sizes, start_calls
from .traffic import Demand, Holding, RateProfile, mean_rate
from .user_policy import UserPolicy

#: The value of `Model.call_limit` for a class with no threshold.
UNLIMITED = 2**62

_BY_CLASS = (
    *("names", "arrival_rate", "mean_holding", "blocking_cost", "cost_steps"),
    *("size", "occupancy_limit", "call_limit", "start", "profiles", "holding"),
)


@dataclass(frozen=True, eq=False)
class Model:
    """A scenario in arrays. Sizes are whole numbers of each resource's common step."""

    names: tuple[str, ...]
    arrival_rate: Floats  #: (K,) λ, averaged over any profile
    mean_holding: Floats  #: (K,) 1/μ
    blocking_cost: Floats  #: (K,) ω
    cost_step: Fraction  #: the common step of the blocking costs
    cost_steps: Floats  #: (K,) ω in such steps: whole numbers, held as floats so none overflows
    resource_names: tuple[str, ...]  #: ``("",)`` for one unnamed resource
    size: Ints  #: (K, R)
    capacity: Ints  #: (R,)
    step_share: Floats  #: (R,) one step as a share of the stated capacity; NaN if that is 0
    occupancy_limit: Ints  #: (K, R) the most in use at which a class is admitted; -1 if never
    call_limit: Ints  #: (K,) the most calls that a class may have
    rule: UserPolicy | Optimal | None  #: what refuses beyond the two limits
    horizon: float
    start: Ints | None  #: (K,) calls in progress at time 0; None for the stationary law
    profiles: tuple[RateProfile | None, ...]  #: None where the rate is constant
    holding: tuple[Holding | None, ...]  #: None where the law is exponential
    demand: Demand | None

    @property
    def service_rate(self) -> Floats:
        """μ of each class."""
        return 1 / self.mean_holding

    @property
    def load(self) -> Floats:
        """Offered erlangs of each class, ρ = λ/μ, not multiplied by size."""
        return self.arrival_rate * self.mean_holding

    @property
    def expected_arrivals(self) -> Floats:
        """Each class's rate integrated over the horizon, before any demand factor."""
        return np.array(
            [
                profile.expected_arrivals(self.horizon) if profile else rate * self.horizon
                for profile, rate in zip(self.profiles, self.arrival_rate, strict=True)
            ]
        )

    @property
    def has_constant_rates(self) -> bool:
        """Whether arrivals are plain Poisson streams."""
        return self.demand is None and not any(self.profiles)

    @property
    def is_markovian(self) -> bool:
        """Whether this is the paper's traffic: constant rates and exponential holding times."""
        return self.has_constant_rates and not any(self.holding)

    @property
    def never_admitted(self) -> Bools:
        """Which classes are refused even by an empty system."""
        never: Bools = (self.occupancy_limit < 0).any(axis=1) | (self.call_limit == 0)
        return never

    @property
    def admissible_load(self) -> Floats:
        """`load`, with 0 for the classes that are never admitted."""
        return np.where(self.never_admitted, 0.0, self.load)

    @property
    def given_calls(self) -> Ints:
        """The calls given at the start; zeros if it is stationary."""
        return np.zeros_like(self.call_limit) if self.start is None else self.start

    @property
    def has_product_form(self) -> bool:
        """Whether equation (4) gives the stationary law, as it then does for any holding law."""
        unreserved = (self.occupancy_limit == self.capacity - self.size).all(
            axis=1
        ) | self.never_admitted
        return self.rule is None and self.has_constant_rates and bool(unreserved.all())

    def allows(self, calls: Ints) -> Bools:
        """Say which classes the two limits admit in states of shape (..., K)."""
        used = calls @ self.size
        allowed: Bools = calls < self.call_limit
        for resource in range(len(self.capacity)):
            allowed &= used[..., resource, None] <= self.occupancy_limit[:, resource]
        return allowed

    def subset(self, classes: Ints) -> Self:
        """Return the model of some classes alone, on the same capacity and cost step."""
        changes: dict[str, Any] = {}
        for name in _BY_CLASS:
            value = getattr(self, name)
            if isinstance(value, tuple):
                changes[name] = tuple(value[j] for j in classes)
            elif value is not None:
                changes[name] = value[classes]
        return replace(self, **changes)


def compile_scenario(system: LossSystem) -> Model:
    """Turn a scenario into arrays, and warn of any class that can never be admitted."""
    if not isinstance(system, LossSystem):
        raise InputError(
            f"{shown(system)} is not a scenario; pass blockcost.load(path) or a LossSystem"
        )
    classes, policy = system.classes, system.policy
    stated = list(resources(system).values())
    steps, size, capacity = _in_steps(sizes(system), stated)
    room, most = _admission_limits(system, steps, size, capacity)
    costs = [traffic.blocking_cost for traffic in classes]
    cost_step = common_step(costs)
    rule = policy if isinstance(policy, Optimal) else None
    model = Model(
        names=tuple(traffic.name for traffic in classes),
        arrival_rate=np.array([mean_rate(traffic) for traffic in classes]),
        mean_holding=np.array([traffic.mean_holding for traffic in classes], dtype=float),
        blocking_cost=np.array(costs),
        cost_step=cost_step,
        cost_steps=np.array([float(as_fraction(cost) / cost_step) for cost in costs]),
        resource_names=tuple(resources(system)),
        size=size,
        capacity=capacity,
        step_share=np.array([s / c if c else math.nan for s, c in zip(steps, stated, strict=True)]),
        occupancy_limit=room,
        call_limit=most,
        rule=rule if isinstance(policy, BuiltIn) else UserPolicy(policy, system, size, steps),
        horizon=float(system.horizon),
        start=None if system.start == "stationary" else np.array(start_calls(system)),
        profiles=tuple(_varying(traffic.arrival_rate) for traffic in classes),
        holding=tuple(traffic.holding for traffic in classes),
        demand=system.demand,
    )
    for j in np.flatnonzero(model.never_admitted):
        why = "fits in the capacity" if (size[j] > capacity).any() else "gets past the policy"
        warn(f"Class {shown(model.names[j])} never {why}: all its requests are refused.")
    return model


def _varying(rate: float | RateProfile) -> RateProfile | None:
    return rate if isinstance(rate, RateProfile) and len(set(rate.rates)) > 1 else None


def _in_steps(rows: list[list[float]], stated: list[float]) -> tuple[list[Fraction], Ints, Ints]:
    steps = [common_step(column) for column in zip(*rows, strict=True)]
    capacity = [steps_within(units, step) for units, step in zip(stated, steps, strict=True)]
    # Every size above the capacity is as good as any other, and this one cannot overflow.
    size = [
        [min(steps_within(units, steps[r]), capacity[r] + 1) for r, units in enumerate(row)]
        for row in rows
    ]
    return steps, np.array(size, dtype=np.int64), np.array(capacity, dtype=np.int64)


def _admission_limits(
    system: LossSystem, steps: list[Fraction], size: Ints, capacity: Ints
) -> tuple[Ints, Ints]:
    stated = list(resources(system).values())
    room = capacity - size
    most = np.full(len(size), UNLIMITED)
    for j, amounts in policy_amounts(system).items():
        for r, units in enumerate(amounts):
            if units is None:
                continue
            if not isinstance(system.policy, Thresholds):
                usable = math.floor((as_fraction(stated[r]) - as_fraction(units)) / steps[r])
                room[j, r] = max(usable - int(size[j, r]), -1)
            elif size[j, r] and units < stated[r]:
                most[j] = min(most[j], steps_within(units, steps[r]) // size[j, r])
    return room, most
