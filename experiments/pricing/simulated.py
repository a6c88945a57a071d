"""Prices by simulation, for any scenario that the event kernel takes."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.feedback import collected_warnings, warn
from ...model.compiled import Model
from ...model.cycles import slots_of_cycle
from ...model.methods import declare
from ...sim.long_runs import LONG_RUNS, LongRuns, laid_out, run_rng
from ...sim.price_runs import PricedRun, PriceRuns, prices_from
from ...sim.simulate import Simulator
from ...stats.estimates import Estimate, clipped, scaled
from .effort import MOST_RUNS, Effort
from .figures import ratio_estimate
from .price_list import Details, PriceList, TimeSlot
from .sampled import KnownMean

SIMULATED_PRICES = declare("the simulation of prices", LONG_RUNS.supports)

#: The share of the time for the long run, for plain runs that sharpen its cost rate, and for each
#: state whose prices are asked for.
_LONG_RUN_SHARE, _PLAIN_SHARE, _STATE_SHARE = 0.65, 0.15, 0.2
#: Unless the user gives a time, the simulation ends once its intervals are within this share.
_PRECISE = 0.01
#: Served requests that pricing one costs, about; it only sizes the runs.
_WORK_PER_REQUEST = 10
#: Slots × classes in the prices by time.
_MOST_CELLS = 10_000
#: What each stream of random numbers is for.
_PILOT, _LONG_RUN, _FROM_STATE = range(3)


class SimulatedPrices(PriceList):
    """Mean prices, each with its interval. The spread of prices over the states is not known."""

    def __init__(self, model: Model, effort: Effort) -> None:
        SIMULATED_PRICES.require(model)
        self.model, self._effort = model, effort
        self._system, self._space = laid_out(model)
        self._runs = LongRuns(model, effort.seconds / (MOST_RUNS * _WORK_PER_REQUEST), run_out=True)
        self._edges = _slot_edges(model)
        self._worst = self._runs.largest_cost
        pricer = PriceRuns(self._runs, self._system, self._edges, run_rng(effort.seed, _PILOT, 0))
        self._spacing = pricer.spacing

        def long_run(index: int) -> tuple[PricedRun, float]:
            run = pricer.price(run_rng(effort.seed, _LONG_RUN, index))
            return run, run.work * self._runs.request_seconds

        runs = effort.repeat(
            "Simulating prices",
            long_run,
            _LONG_RUN_SHARE,
            lambda runs: _are_precise(self._headline(runs)),
        )
        if self._runs.caveat:
            warn(self._runs.caveat)
        self.cost_rate, self.revenue_rate, *self._means = self._headline(runs)
        if not _are_precise([self.cost_rate]):
            self.cost_rate = self._plain_cost_rate(len(runs)) or self.cost_rate
        self._paid = np.array([run.paid.sum(axis=0) for run in runs])
        self._admitted = np.array([run.admitted.sum(axis=0) for run in runs])
        mattered, effect = np.sum([run.effects for run in runs], axis=0)
        #: (K,) the mean size of a request's effect on others, when it has one.
        self._effect = np.where(mattered > 0, effect / np.maximum(mattered, 1), self._worst)
        self.by_time = list(self._slots(runs))
        varies = self._runs.cycle > 0
        self.details = Details(runs=len(runs), run_length=self._runs.length, varies=varies)
        self.unavailable = dict.fromkeys(
            ["simplified", "spread"], "a simulation gives mean shadow prices only"
        )
        self._by_state: dict[bytes, list[Estimate]] = {}

    def in_state(self, calls: Ints, tariff: int) -> Floats:
        return np.array([price.value for price in self.estimates_in_state(calls)])

    def estimates_in_state(self, calls: Ints) -> list[Estimate]:
        if calls.tobytes() not in self._by_state:
            self._by_state[calls.tobytes()] = self._simulate_from(calls)
        return self._by_state[calls.tobytes()]

    def bill(self, tariff: int, requests: Mapping[int, int]) -> KnownMean | None:
        classes, counts = np.array(list(requests)), np.array(list(requests.values()))
        means = np.array([self._means[k].value for k in classes])
        if np.isnan(means).any():
            return None
        # The classes' errors come from the same runs, so they are added run by run.
        admitted = self._admitted[:, classes]
        errors = (self._paid[:, classes] - means * admitted) / admitted.mean(axis=0)
        unseen = self._worst * (counts * self._spacing[classes] / admitted.mean(axis=0)).max()
        return KnownMean(ratio_estimate((means + errors) @ counts, np.ones(len(errors)), unseen))

    def columns(self) -> dict[str, Any]:
        slots = self.by_time or []
        columns = {"from": [slot.begin for slot in slots], "to": [slot.end for slot in slots]}
        for name in self.model.names:
            prices = [slot.prices[name] for slot in slots]
            for heading, end in [("shadow price", "value"), ("low", "low"), ("high", "high")]:
                columns[f"{heading}: {name}"] = [getattr(each, end, math.nan) for each in prices]
        return columns

    def _headline(self, runs: list[PricedRun]) -> list[Estimate]:
        """Return the cost rate, the revenue rate and each class's mean price."""
        ones, unseen = np.ones(len(runs)), self._worst / self._runs.length
        cost_rates = np.array([run.losses.cost_rate for run in runs])
        paid = np.array([run.paid.sum(axis=0) for run in runs])
        admitted = np.array([run.admitted.sum(axis=0) for run in runs])
        return [
            clipped(ratio_estimate(cost_rates, ones, unseen), 0, math.inf),
            ratio_estimate(np.array([run.revenue_rate for run in runs]), ones, unseen),
            *self._mean_prices(paid, admitted),
        ]

    def _plain_cost_rate(self, priced_runs: int) -> Estimate | None:
        """Measure the cost rate on runs that price nothing; None unless there can be more of them.

        A few costly losses may make most of it, and such runs are some thirty times as quick.
        """
        if not self._runs.is_typical:
            return None
        length, effort = self._runs.length, self._effort
        with collected_warnings(quiet=True):
            simulator = Simulator(replace(self.model, start=None, horizon=length))
            runs = simulator.affordable_runs(_PLAIN_SHARE * effort.seconds)
            if runs <= priced_runs:
                return None
            done = simulator.run(runs, effort.seed, workers=effort.workers)
        return scaled(done.laws["shadow"].mean(), 1 / length)

    def _mean_prices(self, paid: Floats, admitted: Floats) -> list[Estimate]:
        unseen = self._worst * self._spacing
        return [ratio_estimate(*each) for each in zip(paid.T, admitted.T, unseen, strict=True)]

    def _slots(self, runs: list[PricedRun]) -> Iterator[TimeSlot]:
        for n, (begin, end) in enumerate(zip(self._edges, self._edges[1:], strict=False)):
            paid = np.array([run.paid[n] for run in runs])
            prices = self._mean_prices(paid, np.array([run.admitted[n] for run in runs]))
            yield TimeSlot.of(begin, end, self.model.names, prices)

    def _simulate_from(self, calls: Ints) -> list[Estimate]:
        def one_run(rng: np.random.Generator) -> tuple[Floats, float]:
            return prices_from(self._runs, self._system, self._space, calls, rng)

        _, work = one_run(run_rng(self._effort.seed, _PILOT, 1))
        affordable = _STATE_SHARE * self._effort.seconds / (self._runs.request_seconds * work)
        per_task = math.ceil(affordable / MOST_RUNS)

        def task(index: int) -> tuple[Floats, float]:
            rng = run_rng(self._effort.seed, _FROM_STATE, index)
            costs, works = zip(*(one_run(rng) for _ in range(per_task)), strict=True)
            return np.sum(costs, axis=0), sum(works) * self._runs.request_seconds

        def estimates(totals: list[Floats]) -> list[Estimate]:
            counts = np.full(len(totals), float(per_task))
            pairs = zip(np.transpose(totals), self._effect, strict=True)
            return [ratio_estimate(by_task, counts, unseen) for by_task, unseen in pairs]

        def is_precise(totals: list[Floats]) -> bool:
            return _are_precise(estimates(totals))

        return estimates(
            self._effort.repeat("Simulating from one state", task, _STATE_SHARE, is_precise)
        )


def _are_precise(figures: Iterable[Estimate]) -> bool:
    """Say whether no interval is too wide. An undefined figure has none."""
    return not any(each.high - each.value > _PRECISE * abs(each.value) for each in figures)


def _slot_edges(model: Model) -> Floats:
    """Return the slots of one cycle, with neighbours joined if there are very many."""
    edges = slots_of_cycle(model).edges
    joined = math.ceil((len(edges) - 1) * len(model.names) / _MOST_CELLS)
    return np.append(edges[:-1:joined], edges[-1])
