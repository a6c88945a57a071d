"""Independent stretches of a scenario's long run, whose requests are kept to be served again.

Prices serve them again without one request, and the search for a rule under other rules.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..analytic.chains.states import StateSpace
from ..common.arrays import Floats, Ints
from ..common.errors import OutOfReach
from ..common.jit import bare_kernel
from ..model.compiled import Model
from ..model.cycles import cycle_length, mean_rates, slots_of_cycle
from ..model.methods import declare
from ..model.stability import Overloaded, check_stable, persistent
from .engines.event.arrivals import Traffic, remaining_time, traffic_of
from .engines.event.engine import EVENT_DRIVEN
from .engines.event.records import MOST_PENDING, Requests, State, System, new_state, system_of
from .engines.event.source import draw_requests
from .engines.event.state import count_from, reset
from .engines.event.steps import serve
from .simulate import rule_table, warm_up_of
from .warm_up import memory_of

LONG_RUNS = declare("a simulation of the long run", EVENT_DRIVEN.supports)

#: A run holds at most about so many requests, at some 150 bytes each while it is priced.
_MOST_REQUESTS = 3_000_000
#: A run is measured for at least this many times its warm-up, where memory allows.
_WARM_UPS = 4
#: Predicted seconds to serve a request: a fixed part, and one for each resource that it holds.
_SECONDS_PER_REQUEST, _SECONDS_PER_RESOURCE = 4e-8, 1e-8
#: With more than so many requests in progress, each doubling of their heap adds this much.
_SMALL_HEAP, _SECONDS_PER_DOUBLING = 64, 1e-8
#: A backlog of this share of a run's requests is one that grows without end.
_ENDLESS_BACKLOG = 0.02
#: A shorter warm-up than this many memories leaves a bias that the intervals do not cover.
_LEAST_MEMORIES = 6
_SHORT_WARM_UP = (
    "The holding times are so variable that the longest requests outlast the runs, so the figures "
    "may be off by more than their intervals. Lower the largest cv."
)


@dataclass(frozen=True, eq=False)
class Run:
    """The requests of one run. Those before `start` warm it up, and those from `end` finish it."""

    requests: Requests
    begin: float
    start: float
    end: float

    @property
    def measured(self) -> slice:
        """The positions of the requests that arrive from `start` until `end`."""
        return slice(*np.searchsorted(self.requests.time, [self.start, self.end]).tolist())


class LongRuns:
    """Draws runs that each measure the same length of time, in whole cycles where those fit."""

    def __init__(self, model: Model, seconds: float, *, run_out: bool = False) -> None:
        """Plan runs that take about so long to serve, or longer if the warm-up is long.

        With a run-out, each goes on afterwards for as long as it warmed up.
        """
        LONG_RUNS.require(model)
        check_stable(model)
        self.model, self.traffic = model, traffic_of(model)
        self.warm_up, self.cycle = warm_up_of(model), cycle_length(model)
        #: A warning, if the warm-up is short beside the longest holding times.
        self.caveat = _SHORT_WARM_UP if self.warm_up < _LEAST_MEMORIES * memory_of(model) else ""
        self._run_out = self.warm_up if run_out else 0.0
        rate = max(float(mean_rates(model).sum()), 1 / model.horizon)
        peak = max(float(slots_of_cycle(model).arrival_rate.sum(axis=1).max()), rate)
        resources = np.count_nonzero(model.size, axis=1) @ mean_rates(model) / rate
        doublings = math.log2(max(float(mean_rates(model) @ model.mean_holding) / _SMALL_HEAP, 1))
        #: Predicted seconds to serve one request. Drawing it takes about as long again.
        self.request_seconds = float(
            _SECONDS_PER_REQUEST
            + _SECONDS_PER_RESOURCE * resources
            + _SECONDS_PER_DOUBLING * doublings
        )
        unmeasured = self.warm_up + self._run_out
        if peak * (unmeasured + self.warm_up) > _MOST_REQUESTS:
            raise OutOfReach(
                f"a simulation would need some {peak * self.warm_up:.1g} requests to forget its "
                "start, too many to keep"
            )
        wanted = max(seconds / self.request_seconds / rate, _WARM_UPS * self.warm_up)
        #: The most time that a run can measure within its memory.
        self.longest = _MOST_REQUESTS / peak - unmeasured
        self.length = min(wanted, self.longest)
        # Where a cycle is too long, each run measures a part of one, chosen at random.
        self._whole_cycles = 0 < self.cycle * rate <= _MOST_REQUESTS / _WARM_UPS
        if self._whole_cycles:
            self.length = self.cycle * math.ceil(self.length / self.cycle)
        overflow_costs = [route.cost for routes in model.overflow for route in routes]
        #: The cost of the costliest loss or overflow, and so of one that the runs happen to miss.
        self.largest_cost = float(max([*model.blocking_cost, *overflow_costs]))
        #: The requests expected in one run.
        self.requests = rate * (self.length + unmeasured)

    @property
    def is_typical(self) -> bool:
        """Whether a run from time 0 of this length has the long-run mean."""
        return self._whole_cycles or not self.cycle

    def draw(self, rng: np.random.Generator) -> Run:
        """Draw one run."""
        start = 0.0 if self._whole_cycles else rng.random() * self.cycle
        begin, end = start - self.warm_up, start + self.length
        # The run opens with the requests that an unlimited system would have in progress. Among
        # them are the few very long ones of a heavy tail, which no warm-up could wait for.
        in_progress = rng.poisson(mean_rates(self.model) * self.model.mean_holding)
        classes = rng.permutation(np.repeat(np.arange(len(in_progress)), in_progress))
        opening = requests_at(begin, classes, remaining_times(self.traffic, classes, rng), rng)
        later = draw_requests(self.traffic, begin, end + self._run_out, rng)
        requests = Requests._make(map(np.concatenate, zip(opening, later, strict=True)))
        return Run(requests, begin, start, end)


def laid_out(model: Model) -> tuple[System, StateSpace | None]:
    """Return a model as the kernel reads it, and the table of its rule if it has one."""
    space = rule_table(model)
    return system_of(model, space), space


def run_rng(seed: int, purpose: int, index: int) -> np.random.Generator:
    """Return the random numbers of one run, which do not depend on who makes it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, index)))


def requests_at(
    time: float, classes: Ints, durations: Floats, rng: np.random.Generator
) -> Requests:
    """Return some requests that all arrive at one time."""
    keys, unscaled = rng.integers(2**62, size=len(classes)), np.empty(0, dtype=np.int64)
    return Requests(np.full(len(classes), time), classes, durations, keys, unscaled)


def remaining_times(traffic: Traffic, classes: Ints, rng: np.random.Generator) -> Floats:
    """Draw the time left to requests of these classes that are met in progress."""
    times = np.empty(len(classes))
    _fill_remaining(traffic, classes, times, rng)
    return times


@bare_kernel
def _fill_remaining(
    traffic: Traffic, classes: Ints, times: Floats, rng: np.random.Generator
) -> None:
    for n in range(len(classes)):
        times[n] = remaining_time(traffic, classes[n], rng)


def empty_state(model: Model, system: System, time: float, requests: int = 0) -> State:
    """Return an empty system at some time, with memory for so many requests."""
    pending = min(requests, MOST_PENDING)
    state = new_state(system, len(model.capacity), calls=requests + 1, pending=pending)
    reset(system, state, time)
    return state


@dataclass(frozen=True, eq=False)
class Losses:
    """What happened in the measured part of a run."""

    cost_rate: float
    requests: Floats  #: (K,)
    lost: Floats  #: (K,)


def losses_of(model: Model, system: System, run: Run) -> Losses:
    """Serve a run's requests.

    Raises
    ------
    Overloaded
        If those who never give up have piled up.
    """
    state, measured = empty_state(model, system, run.begin, len(run.requests.time)), run.measured
    serve(system, state, run.requests, 0, measured.start, run.start)
    count_from(state, run.start)
    serve(system, state, run.requests, measured.start, measured.stop, run.end)
    counts = state.classes
    backlog = counts["requests"] - counts["served"] - counts["lost"]
    piled_up = persistent(model) & (backlog > _ENDLESS_BACKLOG * counts["requests"].sum())
    if state.run[0].is_out_of_memory or piled_up.any():
        raise Overloaded("the requests that never give up piled up in the simulation")
    cost_rate = float(state.run[0].cost) * float(model.cost_step) / (run.end - run.start)
    return Losses(cost_rate, counts["requests"].copy(), counts["lost"].copy())
