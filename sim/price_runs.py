"""Simulated shadow prices: the cost of a run with a request, less that of the same run without it.

The mean of this difference over the requests of a class, or of a time of day, is their mean shadow
price. Following a request can take far longer than serving it, so each class is sampled at a rate
that gives it an equal share of the work.
"""

from dataclasses import dataclass

import numpy as np

from ..analytic.chains.states import StateSpace
from ..common.arrays import Floats, Ints
from ..common.errors import InputError
from ..common.jit import bare_kernel
from .engines.event.arrivals import Traffic, holding_time
from .engines.event.records import State, System
from .engines.event.source import draw_requests
from .engines.event.state import add_call
from .long_runs import LongRuns, Losses, Run, empty_state, losses_of, remaining_times, requests_at
from .marginal import BaseRun

#: Following the sampled requests takes about this many times the work of serving a run.
_FOLLOWING = 10
#: Requests that the pilot run follows, of each class and in all.
_PILOT_PER_CLASS, _PILOT_REQUESTS = 50, 500
#: The work of a run apart from following, in servings: it is drawn, counted, marked and retraced.
_SERVINGS = 6
#: The interpreter takes as long to set up a run as the kernel does to serve so many requests.
_SET_UP = 10_000
#: Requests of each class that are tried, each alone, in one run from a given state.
_EXTRA_PER_CLASS = 4


@dataclass(frozen=True, eq=False)
class PricedRun:
    """The totals of one run. Those of sampled requests are scaled up to stand for all."""

    losses: Losses
    revenue_rate: float
    admitted: Floats  #: (slots, K) the requests that started at once
    paid: Floats  #: (slots, K) the sum of their prices
    #: (2, K) how many followed requests changed the cost of others, and by how much either way
    effects: Floats
    work: float  #: in requests served


class PriceRuns:
    """Prices the requests of independent runs."""

    def __init__(
        self, runs: LongRuns, system: System, edges: Floats, rng: np.random.Generator
    ) -> None:
        """Choose how to sample, from a pilot run. `edges` cut the cycle into slots."""
        self._runs, self._model, self._system, self._edges = runs, runs.model, system, edges
        run, classes = runs.draw(rng), len(runs.model.names)
        losses_of(self._model, system, run)  # An overload must show before anything is followed.
        base, candidates = self._base(run)
        class_of = run.requests.class_of
        counts = np.bincount(class_of[candidates], minlength=classes)
        per_class = min(_PILOT_PER_CLASS, max(_PILOT_REQUESTS / classes, 2))
        tried = _sample(candidates, class_of, np.maximum(counts / per_class, 1), rng)
        work = base.without(tried, runs.warm_up)["work"]
        mean_work = np.bincount(class_of[tried], work, classes) / np.maximum(
            np.bincount(class_of[tried], minlength=classes), 1
        )
        #: (K,) one request in so many is followed.
        self.spacing = np.maximum(counts * mean_work * classes / (_FOLLOWING * runs.requests), 1)

    def price(self, rng: np.random.Generator) -> PricedRun:
        """Draw a run and price it."""
        model, run = self._model, self._runs.draw(rng)
        losses, (base, candidates) = losses_of(model, self._system, run), self._base(run)
        requests, fates, measured = run.requests, base.fates, run.measured
        followed = _sample(candidates, requests.class_of, self.spacing, rng)
        differences = base.without(followed, self._runs.warm_up)

        # A request pays for its own overflow, which is known, but not for its own loss.
        own, was_served = base.own_costs(), (fates["attempts"] > 0) & (fates["route"] >= 0)
        prices = own * was_served
        to_others = differences["cost"] - own[followed]
        prices[followed] += self.spacing[requests.class_of[followed]] * to_others
        prices = prices[measured] * float(model.cost_step)
        effects = to_others != 0, np.abs(to_others) * float(model.cost_step)

        at_once = (was_served & (fates["attempts"] == 1) & (fates["queued"] == 0))[measured]
        in_cycle = requests.time[measured][at_once] % self._edges[-1]
        slot = np.searchsorted(self._edges[1:-1], in_cycle, side="right")
        shape = len(self._edges) - 1, len(model.names)
        cell, cells = slot * shape[1] + requests.class_of[measured][at_once], shape[0] * shape[1]
        return PricedRun(
            losses=losses,
            revenue_rate=float(prices.sum()) / self._runs.length,
            admitted=np.bincount(cell, minlength=cells).reshape(shape).astype(float),
            paid=np.bincount(cell, prices[at_once], cells).reshape(shape).astype(float),
            effects=np.array(
                [np.bincount(requests.class_of[followed], each, shape[1]) for each in effects]
            ),
            work=_SET_UP + _SERVINGS * len(requests.time) + float(differences["work"].sum()),
        )

    def _base(self, run: Run) -> tuple[BaseRun, Ints]:
        """Return a base run, and the positions of the measured requests that may cost others."""
        base = BaseRun(
            self._system, empty_state(self._model, self._system, run.begin), run.requests
        )
        return base, run.measured.start + np.flatnonzero(base.may_affect_others()[run.measured])


def _sample(candidates: Ints, class_of: Ints, spacing: Floats, rng: np.random.Generator) -> Ints:
    """Take one in `spacing` of each class's candidates, evenly and from a random start.

    Neighbours often owe their price to the same refusal, so an even sample beats a random one.
    """
    order = np.argsort(class_of[candidates], kind="stable")
    classes = class_of[candidates][order]
    place = (np.arange(len(order)) / spacing[classes]) + rng.random(len(spacing))[classes]
    return np.sort(candidates[order[place % 1 < 1 / spacing[classes]]])


def prices_from(
    runs: LongRuns, system: System, space: StateSpace | None, calls: Ints, rng: np.random.Generator
) -> tuple[Floats, float]:
    """Make one run from time 0 with these requests in progress, and try one more of each class.

    Returns the (K,) mean cost that it adds, NaN if it would not start at once, and the work.
    `space` holds the rule of `system`, if that is a table.
    """
    model, each = runs.model, np.arange(len(calls))
    classes, given = np.repeat(each, _EXTRA_PER_CLASS), np.repeat(each, calls)
    durations = np.empty(len(classes))
    _fill_holding(runs.traffic, classes, durations, rng)
    start = empty_state(model, system, 0.0, len(given))
    _add_calls(system, start, given, remaining_times(runs.traffic, given, rng))
    if space is not None:
        start.run["rule_state"] = row = space.index(calls)
        if (space.calls[row] != space.by_group(calls)).any():
            raise InputError("the policy never lets this state occur; give one with fewer requests")
    until = min(durations.max(), runs.longest) + runs.warm_up
    requests = draw_requests(runs.traffic, 0.0, until, rng)
    extra = requests_at(0.0, classes, durations, rng)
    differences = BaseRun(system, start, requests).with_one_more(extra, runs.warm_up)
    costs = differences["cost"].reshape(len(calls), -1).mean(axis=1) * float(model.cost_step)
    return costs, _SET_UP + 2 * len(requests.time) + float(differences["work"].sum())


@bare_kernel
def _fill_holding(traffic: Traffic, classes: Ints, times: Floats, rng: np.random.Generator) -> None:
    for n in range(len(classes)):
        times[n] = holding_time(traffic, classes[n], rng)


@bare_kernel
def _add_calls(system: System, state: State, classes: Ints, ends: Floats) -> None:
    for n in range(len(classes)):
        add_call(system, state, system.classes[classes[n]].first_route, 0.0, ends[n])
