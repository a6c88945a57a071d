"""A scenario as arrays: the one form that engines and the builders of chains read.

With K classes and R resources, a state is the vector q of calls in progress. Every built-in
policy but the optimal one takes the same form::

    admit class j  if  q @ size <= occupancy_limit[j] (each resource)  and  q[j] < call_limit[j]

A Python policy or the optimal rule refuses further requests on top of that. `Route` gives the
rule in the form that holds under overflow and schedules too.
"""

from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from functools import cached_property, reduce
from operator import or_
from typing import Any, Self

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import InputError, shown
from ..common.feedback import warn
from ..common.lattice import as_fraction, common_step
from .features import PAPER_MODEL, POLICIES, PRODUCT_FORM, Feature, features_of
from .policies import BuiltIn, Optimal
from .pools import UNLIMITED as UNLIMITED
from .pools import Closures, Pools
from .refusal import Queue, Retry, Wait
from .scenario import LossSystem, resources, start_calls
from .traffic import (
    Batch,
    Demand,
    Holding,
    RateProfile,
    TrafficClass,
    mean_batch,
    mean_rate,
    with_load_factor,
)
from .user_model import UserModel
from .user_policy import UserPolicy

_BY_CLASS = {"by_class": True}


@dataclass(frozen=True, eq=False)
class Route:
    """A place where a class may start: its own size, or an overflow entry.

    It *needs* each resource r for which ``occupancy_limit[r] < capacity[r]``. It admits a request
    if, on each of those, the steps in use plus those closed by a schedule are within the limit;
    and if the class then holds, over all its routes, no more than its `Model.holding_limit`.
    """

    size: Ints  #: (R,)
    occupancy_limit: Ints  #: (R,) negative if the route never admits
    mean_holding: float
    cost: float = 0.0  #: of each start
    cost_steps: float = 0.0


@dataclass(frozen=True, eq=False)
class Model:
    """A scenario in arrays. Sizes are whole numbers of each resource's common step."""

    names: tuple[str, ...] = field(metadata=_BY_CLASS)
    #: (K,) λ, averaged over any profile. With finite sources, it is that of all of them when idle.
    arrival_rate: Floats = field(metadata=_BY_CLASS)
    mean_holding: Floats = field(metadata=_BY_CLASS)  #: (K,) 1/μ
    blocking_cost: Floats = field(metadata=_BY_CLASS)  #: (K,) ω
    cost_step: Fraction  #: the common step of the blocking and overflow costs
    #: (K,) ω in such steps: whole numbers, held as floats so that none overflows
    cost_steps: Floats = field(metadata=_BY_CLASS)
    resource_names: tuple[str, ...]  #: ``("",)`` for one unnamed resource
    size: Ints = field(metadata=_BY_CLASS)  #: (K, R)
    capacity: Ints  #: (R,) the largest, under a schedule
    step_share: Floats  #: (R,) one step as a share of the mean capacity; NaN if that is 0
    closures: tuple[Closures | None, ...]  #: by resource; None where the capacity is constant
    #: (K, R) the most in use at which a class is admitted; negative if it never is
    occupancy_limit: Ints = field(metadata=_BY_CLASS)
    call_limit: Ints = field(metadata=_BY_CLASS)  #: (K,) the most calls in a class's own size
    #: The most steps that a class may hold, by resource position: its thresholds.
    holding_limit: tuple[dict[int, int], ...] = field(metadata=_BY_CLASS)
    #: What refuses beyond those limits. It decides on a class's own size, not on its overflow.
    rule: UserPolicy | Optimal | None
    horizon: float
    #: (K,) calls in progress at time 0; None for a stationary start
    start: Ints | None = field(metadata=_BY_CLASS)
    profiles: tuple[RateProfile | None, ...] = field(metadata=_BY_CLASS)  #: None if constant
    holding: tuple[Holding | None, ...] = field(metadata=_BY_CLASS)  #: None if exponential
    demand: Demand | None
    overflow: tuple[tuple[Route, ...], ...] = field(metadata=_BY_CLASS)
    wait: tuple[Wait | None, ...] = field(metadata=_BY_CLASS)
    queue: Queue
    retry: tuple[Retry | None, ...] = field(metadata=_BY_CLASS)
    batch: tuple[Batch | None, ...] = field(metadata=_BY_CLASS)
    sources: tuple[int | None, ...] = field(metadata=_BY_CLASS)
    #: What each class's fields turn on, and the limits of a policy that bind it.
    class_features: tuple[Feature, ...] = field(metadata=_BY_CLASS)
    #: What the other fields turn on, apart from the start and the rule.
    shared_features: Feature
    custom: UserModel | None = None  #: a user's own SimPy model, to run in place of ours

    @cached_property
    def features(self) -> Feature:
        """All that a method must handle to be used on this model."""
        features = reduce(or_, set(self.class_features), self.shared_features)
        if self.start is not None:
            features |= Feature.GIVEN_START
        if self.rule is not None:
            is_optimal = isinstance(self.rule, Optimal)
            features |= Feature.OPTIMAL_RULE if is_optimal else Feature.PYTHON_POLICY
        if self.custom:
            features |= Feature.CUSTOM_MODEL
        if self.queue.order == "first-come" and sum(map(bool, self.wait)) > 1:
            features |= Feature.FIRST_COME
        return features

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
    def is_papers_model(self) -> bool:
        """Whether this is the model of Jormakka and Ghosh."""
        return self.features in PAPER_MODEL

    @property
    def has_product_form(self) -> bool:
        """Whether equation (4) gives the stationary distribution."""
        return self.features in PRODUCT_FORM

    @cached_property
    def never_admitted(self) -> Bools:
        """Which classes are refused on every route, even by an empty system."""
        never: Bools = (self.occupancy_limit < 0).any(axis=1) | (self.call_limit == 0)
        for j in np.flatnonzero(never).tolist():
            never[j] = not any(self.is_open(j, route) for route in self.overflow[j])
        return never

    @property
    def admissible_load(self) -> Floats:
        """`load`, with 0 for the classes that are never admitted."""
        return np.where(self.never_admitted, 0.0, self.load)

    @property
    def given_calls(self) -> Ints:
        """The calls given at the start; zeros if it is stationary."""
        return np.zeros_like(self.call_limit) if self.start is None else self.start

    def routes(self, j: int) -> tuple[Route, ...]:
        """Return the places where class `j` may start, in the order that it tries them."""
        own = Route(self.size[j], self.occupancy_limit[j], float(self.mean_holding[j]))
        return own, *self.overflow[j]

    def is_open(self, j: int, route: Route) -> bool:
        """Say whether an empty system, at its largest capacity, admits class `j` on a route."""
        within = all(route.size[r] <= limit for r, limit in self.holding_limit[j].items())
        return within and bool((route.occupancy_limit >= 0).all())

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
        for name in (each.name for each in fields(self) if each.metadata == _BY_CLASS):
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
    classes, policy = [_without_idle_keys(system, each) for each in system.classes], system.policy
    pools = Pools(system)
    routes = [pools.routes(j) for j in range(len(classes))]
    size, occupancy_limit = (np.array([each[0][n] for each in routes]) for n in (0, 1))
    overflow_costs = [entry.cost for traffic in classes for entry in traffic.overflow or ()]
    cost_step = common_step([*(traffic.blocking_cost for traffic in classes), *overflow_costs])

    def in_steps(cost: float) -> float:
        return float(as_fraction(cost) / cost_step)

    def overflow(traffic: TrafficClass, places: list[tuple[Ints, Ints]]) -> tuple[Route, ...]:
        return tuple(
            Route(
                *place, entry.mean_holding or traffic.mean_holding, entry.cost, in_steps(entry.cost)
            )
            for entry, place in zip(traffic.overflow or (), places[1:], strict=True)
        )

    rule = policy if isinstance(policy, Optimal) else None
    model = Model(
        names=tuple(traffic.name for traffic in classes),
        arrival_rate=np.array([mean_rate(traffic) for traffic in classes]),
        mean_holding=np.array([traffic.mean_holding for traffic in classes], dtype=float),
        blocking_cost=np.array([traffic.blocking_cost for traffic in classes]),
        cost_step=cost_step,
        cost_steps=np.array([in_steps(traffic.blocking_cost) for traffic in classes]),
        resource_names=tuple(resources(system)),
        size=size,
        capacity=pools.capacity,
        step_share=pools.step_share,
        closures=pools.closures,
        occupancy_limit=occupancy_limit,
        call_limit=np.array([pools.call_limit(j) for j in range(len(classes))]),
        holding_limit=tuple(pools.holding_limit(j) for j in range(len(classes))),
        rule=rule if isinstance(policy, BuiltIn) else UserPolicy(policy, system, size, pools.steps),
        horizon=float(system.horizon),
        start=None if system.start == "stationary" else np.array(start_calls(system)),
        profiles=tuple(_varying(traffic.arrival_rate) for traffic in classes),
        holding=tuple(traffic.holding for traffic in classes),
        demand=system.demand,
        overflow=tuple(map(overflow, classes, routes)),
        wait=tuple(traffic.wait for traffic in classes),
        queue=system.queue or Queue(),
        retry=tuple(traffic.retry for traffic in classes),
        batch=tuple(traffic.batch for traffic in classes),
        sources=tuple(traffic.sources for traffic in classes),
        class_features=tuple(features_of(c) | pools.features(j) for j, c in enumerate(classes)),
        shared_features=features_of(system, without="classes") & ~(POLICIES | Feature.GIVEN_START),
    )
    for j in np.flatnonzero(model.never_admitted).tolist():
        fits = any((route.size <= model.capacity).all() for route in model.routes(j))
        why = "gets past the policy" if fits else "fits in the capacity"
        warn(f"Class {shown(model.names[j])} never {why}: all its requests are refused.")
    return model


def _without_idle_keys(system: LossSystem, traffic: TrafficClass) -> TrafficClass:
    """Drop what cannot change a result, and give finite sources the rate of them all."""
    changes: dict[str, Any] = {}
    if traffic.wait and system.queue and system.queue.places == 0:
        changes["wait"] = None
    if traffic.retry and (traffic.retry.probability == 0 or traffic.retry.max_attempts == 1):
        changes["retry"] = None
    if traffic.batch and mean_batch(traffic.batch) == 1:
        changes["batch"] = None
    if traffic.sources:
        traffic = with_load_factor(traffic, traffic.sources)
    return traffic.replace(**changes) if changes else traffic


def _varying(rate: float | RateProfile) -> RateProfile | None:
    return rate if isinstance(rate, RateProfile) and len(set(rate.rates)) > 1 else None
