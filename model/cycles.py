"""How a model's rates and capacity follow the clock, and what they average."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..common.arrays import Floats, Ints
from ..common.lattice import as_fraction
from .compiled import Model
from .features import PAPER_MODEL, Feature
from .refusal import Queue

#: Cycles that meet less often than this many of the longest are treated as never meeting.
_MOST_CYCLES = 100
#: Two boundaries this close, relative to the time covered, are one but for rounding.
_ROUNDING = 1e-12


def periods(model: Model) -> list[tuple[float, int]]:
    """Return the slot length and the number of slots of each profile, schedule and demand."""
    found = {(profile.every, len(profile.rates)) for profile in model.profiles if profile}
    found |= {(closures.every, len(closures.steps)) for closures in model.closures if closures}
    if demand := model.demand:
        slots = len(demand.profiles[0]) if demand.profiles else 1
        found.add((demand.period / slots, slots))
    return sorted(found)


def cycle_length(model: Model) -> float:
    """Return the time after which all that follows the clock repeats; 0 if nothing does.

    Cycles that hardly ever meet average out, so the time is at most 100 of the longest.
    """
    if not (cycles := [as_fraction(every * slots) for every, slots in periods(model)]):
        return 0.0
    common = reduce(lambda a, b: a * (a / b).denominator, cycles)
    return float(min(common, _MOST_CYCLES * max(cycles)))


@dataclass(frozen=True, eq=False)
class Slots:
    """n consecutive stretches of time from 0, in each of which nothing follows the clock."""

    edges: Floats  #: (n + 1,)
    arrival_rate: Floats  #: (n, K) with the demand's mean factor at that time
    closed: Ints  #: (n, R) steps that a schedule has taken out of service

    @property
    def share(self) -> Floats:
        """(n,) each slot's share of the time."""
        return np.asarray(np.diff(self.edges) / self.edges[-1])


def slots_of_cycle(model: Model) -> Slots:
    """Cut one cycle wherever a rate or a capacity changes. With no cycle, there is one slot."""
    length = cycle_length(model) or model.horizon
    edges = np.unique(
        np.concatenate([[0, length], *(np.arange(0, length, every) for every, _ in periods(model))])
    )
    edges = np.append(0, edges[1:][np.diff(edges, append=np.inf)[1:] > _ROUNDING * length])
    middles = (edges[1:] + edges[:-1]) / 2

    def at_middles(every: float, values: Floats | Ints) -> Floats | Ints:
        return np.asarray(values.take((middles / every).astype(int), mode="wrap"))

    rates = np.tile(model.arrival_rate, (len(middles), 1))
    for j, profile in enumerate(model.profiles):
        if profile:
            rates[:, j] = at_middles(profile.every, np.array(profile.rates))
    if model.demand and model.demand.profiles:
        factors = np.mean(model.demand.profiles, axis=0)
        rates *= at_middles(model.demand.period / len(factors), factors)[:, None]
    closed = np.zeros((len(middles), len(model.capacity)), dtype=np.int64)
    for r, closures in enumerate(model.closures):
        if closures:
            closed[:, r] = at_middles(closures.every, closures.steps)
    return Slots(edges, rates, closed)


def mean_rates(model: Model) -> Floats:
    """Return each class's long-run arrival rate, with the demand's mean factor at each time."""
    if not (model.demand and model.demand.profiles):
        return model.arrival_rate
    slots = slots_of_cycle(model)
    return np.asarray(slots.share @ slots.arrival_rate)


def at_mean_rates(model: Model) -> Model:
    """Return the nearest model of Jormakka and Ghosh, which defines the policy ``"optimal"``.

    Requests are Poisson at their mean rates, hold for exponential times, meet the largest capacity
    and are lost if refused. Finite sources send at the rate that they would if never refused.
    """
    if model.features in PAPER_MODEL:
        return model
    rates = mean_rates(model)
    population = np.array([sources or np.inf for sources in model.sources])
    kept, absent = PAPER_MODEL | Feature.UNDECLARED, (None,) * len(model.names)
    return replace(
        model,
        arrival_rate=rates / (1 + rates * model.mean_holding / population),
        closures=(None,) * len(model.capacity),
        demand=None,
        custom=None,
        overflow=((),) * len(model.names),
        queue=Queue(),
        class_features=tuple(features & kept for features in model.class_features),
        shared_features=model.shared_features & kept,
        profiles=absent,
        holding=absent,
        wait=absent,
        retry=absent,
        batch=absent,
        sources=absent,
    )
