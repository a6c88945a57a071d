"""The general compiled engine: one run at a time, with a heap of departures.

It takes any holding law, rate profile and demand, and wastes no work on quiet time. Every arrival
draws its holding time whether or not it is admitted, so that scenarios which differ only in
capacity or policy see the very same calls under one seed.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...analytic.bounds import held_ceiling
from ...analytic.chains.states import StateSpace
from ...common import limits
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...common.jit import bare_kernel, inlined
from ...model.compiled import Model
from ...model.traffic import HOLDING_LAWS
from ..runs import Runs, contiguous, rule_tables, stream

_EXPONENTIAL, _DETERMINISTIC, _LOGNORMAL, _GAMMA, _EMPIRICAL = map(
    HOLDING_LAWS.index, ("exponential", "deterministic", "lognormal", "gamma", "empirical")
)


class Arrivals(NamedTuple):
    """Rates over time. Class j repeats ``rates[first[j]:first[j + 1]]``, each for ``every[j]``."""

    rates: Floats
    first: Ints
    every: Floats  #: infinite for a constant rate
    demand_every: float  #: length of a slot of `demand_rows`; infinite without demand
    demand_cv: float
    demand_rows: Floats


class Holdings(NamedTuple):
    """Holding laws. An empirical one is ``values[first[j]:first[j + 1]]``, with mean 1."""

    law: Ints
    mean: Floats
    shape: Floats  #: σ of a lognormal law, the shape of a gamma law
    values: Floats
    first: Ints
    length_share: Floats  #: cumulative share of each value in its law's total


class Admission(NamedTuple):
    """The limits of `Model`, and the tables of a `StateSpace`, which are empty if not needed."""

    size: Ints
    occupancy_limit: Ints
    call_limit: Ints
    admits: Bools
    after: NDArray[np.int32]
    before: NDArray[np.int32]
    prices: Floats


@dataclass(frozen=True)
class EventDriven:
    """The engine for any traffic."""

    model: Model
    space: StateSpace | None
    arrivals: Arrivals
    holdings: Holdings
    admission: Admission

    name = "event-driven"
    side_by_side = 1

    @classmethod
    def for_model(cls, model: Model, space: StateSpace | None, prices: Floats) -> Self:
        """Return the engine. `space` holds any tabulated rule, and `prices` refers to it."""
        tables = rule_tables(space)
        parts = contiguous(model.size, model.occupancy_limit, model.call_limit, *tables, prices)
        return cls(model, space, _arrivals(model), _holdings(model), Admission(*parts))

    def seconds(self, duration: float) -> float:
        """Predict the time per run. It ignores the capacity, so paired scenarios batch alike."""
        model = self.model
        load, classes = model.load.sum(), len(model.names)
        slots = duration / min(self.arrivals.every.min(), self.arrivals.demand_every)
        per_call = 25 + 5 * math.log2(2 + load) + 3 * math.log2(classes)
        calls = model.arrival_rate.sum() * duration * self.arrivals.demand_rows.mean()
        return 1e-9 * float(per_call * calls + 20 * min(load, calls) + 20 * classes * (slots + 2))

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Take `runs` from time `begin` to `end`, counting what happens from time 0 on."""
        model, count = self.model, runs.calls.shape[1]
        states = np.zeros(count, np.int64) if self.space is None else self.space.index(runs.calls.T)
        # Untouched memory costs nothing, so the heap can be far larger than any run will need.
        ceiling = 1000 * held_ceiling(model, np.ones(len(model.names)), -70) + 1000
        due = np.empty(int(min(ceiling, limits.CALLS_IN_PROGRESS)) + 2)
        whose = np.empty(len(due), dtype=np.int32)
        demand, resumed = np.zeros(3), -1
        if len(runs.memory):
            demand, pending = runs.memory[:3].copy(), runs.memory[3:].reshape(2, -1)
            resumed = pending.shape[1]
            due[1 : resumed + 1], whose[1 : resumed + 1] = pending
        held = _run_all(
            (self.arrivals, self.holdings, self.admission),
            (begin, end),
            (np.random.default_rng(stream(seed, 0)), np.random.default_rng(stream(seed, 1))),
            (due, whose, resumed, demand),
            (
                np.zeros_like(model.call_limit),
                np.zeros_like(model.capacity),
                np.zeros_like(model.arrival_rate),
                np.zeros_like(model.arrival_rate),
            ),
            states,
            (
                runs.calls,
                runs.offered,
                runs.refused,
                runs.busy,
                runs.exposure,
                runs.refusing,
                runs.revenue,
            ),
        )
        if held < 0:
            raise OutOfReach(
                f"a run had over {len(due) - 2:,} calls in progress; scale the load down"
            )
        runs.memory = np.concatenate([demand, due[1 : held + 1], whose[1 : held + 1]])


def _packed(rows: list[Floats]) -> tuple[Floats, Ints]:
    return np.concatenate(rows), np.cumsum([0, *map(len, rows)])


def _arrivals(model: Model) -> Arrivals:
    pairs = zip(model.profiles, model.arrival_rate, strict=True)
    rates, first = _packed(
        [np.array(profile.rates if profile else [rate]) for profile, rate in pairs]
    )
    every = np.array([profile.every if profile else math.inf for profile in model.profiles])
    if not (demand := model.demand):
        return Arrivals(rates, first, every, math.inf, 0.0, np.ones((1, 1)))
    rows = np.array(demand.profiles or [[1.0]])
    return Arrivals(rates, first, every, demand.period / rows.shape[1], demand.cv or 0.0, rows)


def _holdings(model: Model) -> Holdings:
    law = np.array([HOLDING_LAWS.index(h.law) if h else _EXPONENTIAL for h in model.holding])
    cv = np.array([h.cv if h and h.cv else 1.0 for h in model.holding])
    rows = [np.array(h.values if h and h.values else [1.0]) for h in model.holding]
    values, first = _packed([row / row.mean() for row in rows])
    shares = np.concatenate([np.cumsum(row) / np.cumsum(row)[-1] for row in rows])
    shape = np.where(law == _LOGNORMAL, np.sqrt(np.log1p(cv**2)), cv**-2)
    return Holdings(law, model.mean_holding, shape, values, first, shares)


@inlined
def _pick(cumulative: Floats, point: float) -> int:
    """Bisect for the first entry above `point`, in fixed steps that are never mispredicted."""
    found, width = 0, len(cumulative)
    while width > 1:
        half = width >> 1
        found += half * (cumulative[found + half - 1] <= point)
        width -= half
    return found


@inlined
def _holding_time(holdings: Holdings, j: int, rng: np.random.Generator) -> float:
    law, shape = holdings.law[j], holdings.shape[j]
    if law == _EXPONENTIAL:
        length = rng.standard_exponential()
    elif law == _EMPIRICAL:
        first = holdings.first[j]
        length = holdings.values[first + int(rng.random() * (holdings.first[j + 1] - first))]
    elif law == _LOGNORMAL:
        length = math.exp(shape * (rng.standard_normal() - shape / 2))
    elif law == _GAMMA:
        length = rng.standard_gamma(shape) / shape
    else:
        length = 1.0
    return float(length * holdings.mean[j])


@bare_kernel
def _remaining_time(holdings: Holdings, j: int, rng: np.random.Generator) -> float:
    """A call is found in progress in proportion to its length, and at a uniform point of it."""
    law, shape = holdings.law[j], holdings.shape[j]
    if law == _EXPONENTIAL:
        return float(rng.standard_exponential() * holdings.mean[j])
    if law == _EMPIRICAL:
        first, last = holdings.first[j], holdings.first[j + 1]
        length = holdings.values[first + _pick(holdings.length_share[first:last], rng.random())]
    elif law == _LOGNORMAL:
        length = math.exp(shape * (rng.standard_normal() + shape / 2))
    elif law == _GAMMA:
        length = rng.standard_gamma(shape + 1) / shape
    else:
        length = 1.0
    return float(length * holdings.mean[j] * rng.random())


@inlined
def _slot(time: float, every: float) -> tuple[int, float]:
    """Return the slot that holds `time`, and when it ends."""
    if every == math.inf:
        return 0, math.inf
    slot = math.floor(time / every)
    slot += (slot + 1) * every <= time
    return slot, (slot + 1) * every


@inlined
def _set_rates(
    arrivals: Arrivals, time: float, demand: Floats, rng: np.random.Generator, rates: Floats
) -> float:
    """Fill in the rates at `time` and return when they change. `demand` is period, factor, row."""
    slot, until = _slot(time, arrivals.demand_every)
    rows, slots = arrivals.demand_rows.shape
    if until < math.inf and slot // slots != demand[0]:
        variance = arrivals.demand_cv**2
        demand[0] = slot // slots
        demand[1] = rng.standard_gamma(1 / variance) * variance if variance else 1.0
        demand[2] = int(rng.random() * rows)
    factor = demand[1] * arrivals.demand_rows[int(demand[2]), slot % slots]
    for j in range(len(rates)):
        slot, ends = _slot(time, arrivals.every[j])
        first = arrivals.first[j]
        rates[j] = factor * arrivals.rates[first + slot % (arrivals.first[j + 1] - first)]
        until = min(until, ends)
    return until


@inlined
def _push(due: Floats, whose: NDArray[np.int32], place: int, time: float, j: int) -> None:
    """Put a departure in the heap, whose root is at 1, starting from the free `place`."""
    while place > 1 and due[place >> 1] > time:
        due[place], whose[place] = due[place >> 1], whose[place >> 1]
        place >>= 1
    due[place], whose[place] = time, j


@inlined
def _pop(due: Floats, whose: NDArray[np.int32], held: int) -> None:
    """Drop the root: move the hole down to a leaf without branching, and fill it with the last."""
    time, j = due[held], whose[held]
    due[held] = math.inf
    hole = 1
    while 2 * hole < held:
        child = 2 * hole + (due[2 * hole + 1] < due[2 * hole])
        due[hole], whose[hole] = due[child], whose[child]
        hole = child
    _push(due, whose, hole, time, j)


@inlined
def _admits(admission: Admission, state: int, used: Ints, calls: Ints, j: int) -> bool:
    if len(admission.admits):
        return bool(admission.admits[state, j])
    fits = calls[j] < admission.call_limit[j]
    for r in range(len(used)):
        fits &= used[r] <= admission.occupancy_limit[j, r]
    return bool(fits)


@inlined
def _change(size: Ints, used: Ints, calls: Ints, j: int, by: int) -> None:
    calls[j] += by
    for r in range(len(used)):
        used[r] += by * size[j, r]


@bare_kernel
def _run_all(
    system: tuple[Arrivals, Holdings, Admission],
    span: tuple[float, float],
    generators: tuple[np.random.Generator, np.random.Generator],
    memory: tuple[Floats, NDArray[np.int32], int, Floats],
    scratch: tuple[Ints, Ints, Floats, Floats],
    states: Ints,
    results: tuple[Ints, Ints, Ints, Floats, Floats, Bools, Floats],
) -> int:
    """Return the calls that the last run leaves in the heap, or -1 if it overflowed."""
    arrivals, holdings, admission = system
    begin, end = span
    due, whose, resumed, demand = memory
    all_calls, offered, refused, busy, exposure, refusing, revenue = results
    classes, tabulated = len(all_calls), len(admission.admits) > 0
    calls, used, rates, cumulative = scratch
    held = 0
    for run, state in enumerate(states):
        calls[:], used[:], held = 0, 0, max(resumed, 0)
        for j in range(classes):
            _change(admission.size, used, calls, j, all_calls[j, run])
            for _ in range(calls[j] if resumed < 0 else 0):
                held += 1
                _push(due, whose, held, begin + _remaining_time(holdings, j, generators[0]), j)
        if resumed < 0:
            demand[0], demand[1], demand[2] = math.nan, 1.0, 0.0
        opens = max(begin, 0.0)
        for place in range(1, held + 1):
            busy[whose[place], run] += max(min(due[place], end) - opens, 0.0)

        time = begin
        while time < end:
            counted = time >= 0
            rng = generators[1] if counted else generators[0]
            until = min(
                _set_rates(arrivals, time, demand, rng, rates), end if counted else min(end, 0.0)
            )
            total = 0.0
            for j in range(classes):
                total += rates[j]
                cumulative[j] = total
                exposure[j, run] += counted * rates[j] * (until - time)
            gap = 1 / total if total else 0.0
            coming = min(time + gap * rng.standard_exponential(), until) if total else until
            while True:
                time = coming
                while held and due[1] <= time:
                    _change(admission.size, used, calls, whose[1], -1)
                    state = admission.before[state, whose[1]] if tabulated else 0
                    _pop(due, whose, held)
                    held -= 1
                if time == until:
                    break
                j = _pick(cumulative, rng.random() * total)
                leaves = time + _holding_time(holdings, j, rng)
                coming = min(time + gap * rng.standard_exponential(), until)
                offered[j, run] += counted
                if not _admits(admission, state, used, calls, j):
                    refused[j, run] += counted
                    continue
                busy[j, run] += max(min(leaves, end) - max(time, opens), 0.0)
                for tariff in range(len(revenue)):
                    revenue[tariff, run] += counted * admission.prices[tariff, state, j]
                if leaves <= coming:
                    continue  # No request will meet this call, so the heap need not know of it.
                if (held := held + 1) + 1 == len(due):
                    return -1
                _push(due, whose, held, leaves, j)
                _change(admission.size, used, calls, j, 1)
                state = admission.after[state, j] if tabulated else 0
        for j in range(classes):
            all_calls[j, run] = calls[j]
            refusing[j, run] = not _admits(admission, state, used, calls, j)
    return held
