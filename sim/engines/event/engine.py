"""The general compiled engine: one run at a time, from event to event."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ....analytic.chains.states import StateSpace
from ....common import limits
from ....common.arrays import Bools, Floats, Ints
from ....common.errors import OutOfReach
from ....common.jit import bare_kernel, step
from ....model.compiled import Model
from ....model.features import HOLDING_SHAPES, PAPER_MODEL, VARYING_RATES, Feature
from ....model.methods import declare
from ...runs import GROUPS, Runs, counted_slots, stream
from ...tally import CLASS_COUNTS
from ...workload import attempts_per_request, most_calls
from . import arrivals
from .arrivals import Source, Traffic
from .records import (
    CLASS_STATE,
    MOST_PENDING,
    NONE,
    Attempt,
    Records,
    State,
    System,
    new_state,
    system_of,
)
from .state import add_call, count_from, just_before, reset, restore, saved, saved_pending
from .steps import first_open_route, serve

EVENT_DRIVEN = declare(
    "the event-driven engine",
    PAPER_MODEL
    | VARYING_RATES
    | HOLDING_SHAPES
    | (Feature.WAITING | Feature.TIMEOUT | Feature.FIRST_COME)
    | (Feature.RETRIES | Feature.RETRY_STAGES)
    | (Feature.OVERFLOW | Feature.SCHEDULE | Feature.SOURCES | Feature.BATCHES),
)
#: Where the counts begin when a class's state is read as a row of floats.
_FIRST_COUNT = CLASS_STATE.itemsize // 8 - len(CLASS_COUNTS)
#: A system that loses a refused request at once needs only the first two counts.
_LOSS_COUNTS = 2


class _Start(NamedTuple):
    """How runs begin: from `calls`, or for a single run that is resumed, from what it saved."""

    calls: Ints
    rule_states: Ints
    is_resumed: bool
    call_ends: Floats
    call_routes: Ints
    pending: Records


class _Results(NamedTuple):
    """What the runs add to."""

    cost: Floats
    counts: Floats  #: (count, class, run)
    usage: Floats
    exposure: Floats
    refusing: Bools
    revenue: Floats
    by_slot: Floats  #: (group, requests or lost, slot, class)
    slot_ends: Floats  #: within a cycle; empty if slots are not counted
    class_rows: Floats  #: a view of the state's classes


@dataclass(frozen=True)
class EventDriven:
    """The engine for any traffic."""

    model: Model
    space: StateSpace | None
    system: System
    traffic: Traffic
    slot_edges: Floats
    room_for_calls: int
    attempts: float  #: per request, roughly

    name = "event-driven"
    side_by_side = 1
    is_compiled = True

    @classmethod
    def for_model(
        cls, model: Model, space: StateSpace | None, prices: Floats, within: float | None
    ) -> Self:
        """Return the engine. `space` holds any tabulated rule, and `prices` refers to it."""
        system = system_of(model, space, prices=prices, within=within)
        # A demand factor or a backlog can multiply the calls, and untouched memory costs nothing.
        room = int(min(most_calls(model, busier=1000) + 1, limits.CALLS_IN_PROGRESS))
        parts = (arrivals.traffic_of(model), counted_slots(model), room)
        return cls(model, space, system, *parts, attempts_per_request(model))

    def seconds(self, duration: float) -> float:
        """Predict the time per run. It ignores the capacity, so paired scenarios batch alike."""
        model, traffic = self.model, self.traffic
        load, classes = model.load.sum(), len(model.names)
        slots = duration / min(traffic.streams["every"].min(), traffic.demand_every)
        slots += (duration / self.system.schedules["every"]).sum()
        per_attempt = 25 + 5 * math.log2(2 + load) + 3 * math.log2(classes)
        calls = model.arrival_rate.sum() * duration * traffic.demand_rows.mean()
        nanoseconds = per_attempt * calls * self.attempts + 20 * min(load, calls)
        return 1e-9 * float(nanoseconds + 20 * classes * (slots + 2))

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Take `runs` from time `begin` to `end`, counting what happens from time 0 on."""
        model, (classes, count) = self.model, runs.calls.shape
        groups, memory = min(count, GROUPS), runs.memory
        state, source = self._new_state(groups), arrivals.new_source(self.traffic)
        if memory:
            cursor = source.cursor[0]
            cursor.period, cursor.factor, cursor.row = memory["demand"]
        start = _Start(
            calls=runs.calls,
            rule_states=self.space.index(runs.calls.T) if self.space else np.zeros(count, np.int64),
            is_resumed=bool(memory),
            call_ends=memory.get("call_ends", np.zeros(0)),
            call_routes=memory.get("call_routes", np.zeros(0, np.int64)),
            pending=saved_pending(memory),
        )
        is_loss = self.system.loses_at_once and Feature.OVERFLOW not in model.features
        results = _Results(
            cost=runs.cost,
            counts=np.empty((_LOSS_COUNTS if is_loss else len(CLASS_COUNTS), classes, count)),
            usage=np.empty((len(model.capacity), count)),
            exposure=runs.exposure,
            refusing=runs.refusing,
            revenue=runs.revenue,
            by_slot=np.zeros((groups, 2, len(self.slot_edges[1:]), classes)),
            slot_ends=self.slot_edges[1:],
            class_rows=state.classes.view(float).reshape(classes, -1),
        )
        # The warm-up has its own generator, so that its length does not change the horizon's draws.
        generators = [np.random.default_rng(stream(seed, part)) for part in (0, 1)]
        _run_all(self.system, self.traffic, state, source, start, results, begin, end, *generators)
        if state.run[0].is_out_of_memory:
            raise self._too_many(state)
        for name, counts in zip(CLASS_COUNTS, results.counts, strict=False):
            runs.add(name, counts)
        runs.add("usage", results.usage)
        runs.add_slots(results.by_slot)
        if state.wait_counts.size:
            served = results.counts[CLASS_COUNTS.index("served"), self.system.classes["waits"]]
            runs.add_waits(state.wait_counts[1:], served)
        if end < model.horizon:
            cursor = source.cursor[0]
            demand = np.array([cursor.period, cursor.factor, cursor.row])
            runs.memory = saved(state) | {"demand": demand}

    def backlog(self, duration: float, points: int, most_attempts: float) -> Floats:
        """Return the requests pending at evenly spaced times of one run from empty.

        The run is cut short, and gives fewer points, if it outgrows its memory or `most_attempts`.
        """
        state, source = self._new_state(0), arrivals.new_source(self.traffic)
        pending, rng = np.zeros(points), np.random.default_rng(0)
        parts = (self.system, self.traffic, state, source)
        return pending[: _follow_backlog(*parts, duration, float(most_attempts), pending, rng)]

    def _new_state(self, groups: int) -> State:
        resources = len(self.model.capacity)
        # The first histogram of waits takes those of the warm-up.
        return new_state(self.system, resources, calls=self.room_for_calls, histograms=1 + groups)

    def _too_many(self, state: State) -> OutOfReach:
        if state.run[0].pending >= MOST_PENDING:
            return OutOfReach(
                f"over {MOST_PENDING:,} requests were waiting or about to retry at once; shorten "
                "the horizon, add capacity, or let requests give up sooner"
            )
        return OutOfReach(
            f"a run had over {self.room_for_calls:,} calls in progress; scale the load down"
        )


@bare_kernel
def _run_all(
    system: System,
    traffic: Traffic,
    state: State,
    source: Source,
    start: _Start,
    results: _Results,
    begin: float,
    end: float,
    warm_up_rng: np.random.Generator,
    rng: np.random.Generator,
) -> None:
    count = len(results.cost)
    for run in range(count):
        _begin(system, traffic, state, source, start, run, begin, warm_up_rng)
        now, group = begin, run * len(results.by_slot) // count
        while now < min(end, 0.0):
            now = _next_stretch(system, traffic, state, source, now, min(end, 0.0), warm_up_rng)
        count_from(state, now)
        state.run[0].histogram = 1 + group
        while now < end:
            opens = now
            _note_counts(state, results, results.by_slot[group], opens, -1.0)
            now = _next_stretch(system, traffic, state, source, now, end, rng)
            _note_counts(state, results, results.by_slot[group], opens, 1.0)
            for j in range(len(source.rates)):
                results.exposure[j, run] += source.rates[j] * (now - opens)
        if state.run[0].is_out_of_memory:
            return
        _finish(system, state, start, results, run, end)


@step
def _begin(
    system: System,
    traffic: Traffic,
    state: State,
    source: Source,
    start: _Start,
    run: int,
    now: float,
    rng: np.random.Generator,
) -> None:
    # A resumed run has yet to see any change of capacity at this very instant.
    reset(system, state, just_before(now) if start.is_resumed else now)
    if start.is_resumed:
        restore(system, state, start.call_ends, start.call_routes, start.pending, now)
    else:
        arrivals.restart(source)
        for j in range(len(system.classes)):
            for _ in range(start.calls[j, run]):
                leaves = now + arrivals.remaining_time(traffic, j, rng)
                add_call(system, state, system.classes[j].first_route, now, leaves)
    state.run[0].rule_state, state.run[0].histogram = start.rule_states[run], 0


@bare_kernel
def _next_stretch(
    system: System,
    traffic: Traffic,
    state: State,
    source: Source,
    now: float,
    end: float,
    rng: np.random.Generator,
) -> float:
    """Simulate from `now` until a rate or a capacity changes, or until `end`; return that time."""
    run = state.run[0]
    if run.next_shift <= now:
        serve(system, state, source.block, 0, 0, now)
    until = arrivals.set_rates(traffic, source, now, min(end, run.next_shift), rng)
    while not run.is_out_of_memory:
        filled = arrivals.draw(traffic, source, 0, rng)
        is_last = arrivals.is_drawn(source)
        reached = just_before(until) if is_last else source.block.time[filled - 1]
        serve(system, state, source.block, 0, filled, reached)
        if is_last:
            return until
    return end


@step
def _note_counts(state: State, results: _Results, table: Floats, now: float, sign: float) -> None:
    """Add or subtract the counts so far, in the slot that begins at or holds `now`."""
    if len(results.slot_ends):
        cycle = results.slot_ends[-1]
        # Rounding can leave the start of a slot just short of its edge.
        slot = arrivals.pick(results.slot_ends, (now + 1e-12 * (cycle + now)) % cycle)
        for j in range(len(state.classes)):
            table[0, slot, j] += sign * state.classes[j].requests
            table[1, slot, j] += sign * state.classes[j].lost


@step
def _finish(
    system: System, state: State, start: _Start, results: _Results, run: int, end: float
) -> None:
    results.cost[run] += state.run[0].cost
    for j in range(len(state.classes)):
        mine = state.classes[j]
        mine.wait += mine.waiting * end
        for kind in range(len(results.counts)):
            results.counts[kind, j, run] = results.class_rows[j, _FIRST_COUNT + kind]
        start.calls[j, run] = mine.calls
        probe = Attempt(j, end, 0.0, 0, 1, 0, 1)
        results.refusing[j, run] = first_open_route(system, state, probe) == NONE
    for r in range(len(state.resources)):
        resource = state.resources[r]
        results.usage[r, run] = resource.usage + (resource.taken - resource.closed) * end
    for tariff in range(len(state.revenue)):
        results.revenue[tariff, run] += state.revenue[tariff]


@bare_kernel
def _follow_backlog(
    system: System,
    traffic: Traffic,
    state: State,
    source: Source,
    duration: float,
    most_attempts: float,
    pending: Floats,
    rng: np.random.Generator,
) -> int:
    now = 0.0
    reset(system, state, now)
    arrivals.restart(source)
    for point in range(len(pending)):
        until = duration * (point + 1) / len(pending)
        while now < until:
            now = _next_stretch(system, traffic, state, source, now, until, rng)
        pending[point], attempts = state.run[0].pending, 0.0
        for j in range(len(state.classes)):
            attempts += state.classes[j].requests + state.classes[j].retries
        if state.run[0].is_out_of_memory or attempts > most_attempts:
            return point + 1
    return len(pending)
