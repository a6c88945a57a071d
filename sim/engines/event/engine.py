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
from ...runs import GROUPS, Runs
from ...tally import CLASS_COUNTS
from ...workload import attempts_per_request, most_calls, too_many_calls, too_many_pending
from .arrivals import Traffic, pick, remaining_time, traffic_of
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
from .source import (
    COUNTED,
    WARM_UP,
    Rngs,
    Source,
    Sources,
    draw_seconds,
    fill_block,
    parts_of,
    saved_demand,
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
    class_rows: Floats  #: a view of the state's classes
    #: A run pauses at these times of each cycle, to count the slot that has ended.
    slot_ends: Floats
    #: For a pilot run, those pending at each such time, until it has made `most_attempts`.
    backlog: Floats
    most_attempts: float


@dataclass(frozen=True)
class EventDriven:
    """The engine for any traffic."""

    model: Model
    space: StateSpace | None
    system: System
    traffic: Traffic
    buffer_size: int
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
        buffer_size = int(min(most_calls(model, busier=1000) + 1, limits.CALLS_IN_PROGRESS))
        return cls(
            model, space, system, traffic_of(model), buffer_size, attempts_per_request(model)
        )

    def seconds(self, duration: float) -> float:
        """Predict the time per run. It ignores the capacity, so paired scenarios batch alike."""
        model = self.model
        load, classes = model.load.sum(), len(model.names)
        slots = (duration / self.system.schedules["every"]).sum()
        if len(ends := self.traffic.slot_ends):
            slots += duration / ends[-1] * len(ends)
        calls = model.arrival_rate.sum() * duration * self.traffic.demand_rows.mean()
        nanoseconds = (25 + 5 * math.log2(2 + load)) * calls * self.attempts + 20 * min(load, calls)
        nanoseconds += (50 + 10 * classes) * (slots + 4)
        return 1e-9 * float(nanoseconds) + draw_seconds(model, self.traffic, duration)

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Take `runs` from time `begin` to `end`, counting what happens from time 0 on."""
        sources, rngs = parts_of(self.traffic, begin, end, seed, runs.memory.get("demand"))
        state, start, results = self._prepared(runs, self.traffic.slot_ends)
        _run_all(self.system, self.traffic, sources, rngs, state, start, results)
        if state.run[0].is_out_of_memory:
            raise self._too_many(state)
        for name, counts in zip(CLASS_COUNTS, results.counts, strict=False):
            runs.add(name, counts)
        runs.add("usage", results.usage)
        runs.add_slots(results.by_slot)
        if state.wait_counts.size:
            served = results.counts[CLASS_COUNTS.index("served"), self.system.classes["waits"]]
            runs.add_waits(state.wait_counts[1:], served)
        if end < self.model.horizon:
            runs.memory = saved(state) | {"demand": saved_demand(sources[end > 0])}

    def backlog(self, duration: float, points: int, most_attempts: float) -> Floats:
        """Return the requests pending at evenly spaced times of one run from empty.

        The run is cut short, and gives fewer points, if it outgrows its memory or `most_attempts`.
        """
        empty = np.zeros((len(self.model.names), 1), np.int64)
        runs = Runs.starting_from(empty, len(self.system.prices))
        parts = parts_of(self.traffic, 0.0, duration, np.random.SeedSequence(0))
        state, start, results = self._prepared(runs, np.array([duration / points]))
        backlog = np.full(points, math.nan)
        results = results._replace(backlog=backlog, most_attempts=float(most_attempts))
        _run_all(self.system, self.traffic, *parts, state, start, results)
        reached: Floats = backlog[~np.isnan(backlog)]
        if state.run[0].is_out_of_memory:
            return np.append(reached, state.run[0].pending)
        return reached

    def _prepared(self, runs: Runs, slot_ends: Floats) -> tuple[State, _Start, _Results]:
        (classes, count), resources = runs.calls.shape, len(self.model.capacity)
        groups, memory = min(count, GROUPS), runs.memory
        # The first histogram of waits takes those of the warm-up.
        state = new_state(self.system, resources, calls=self.buffer_size, histograms=1 + groups)
        start = _Start(
            calls=runs.calls,
            rule_states=self.space.index(runs.calls.T) if self.space else np.zeros(count, np.int64),
            is_resumed=bool(memory),
            call_ends=memory.get("call_ends", np.zeros(0)),
            call_routes=memory.get("call_routes", np.zeros(0, np.int64)),
            pending=saved_pending(memory),
        )
        is_loss = self.system.loses_at_once and Feature.OVERFLOW not in self.model.features
        results = _Results(
            cost=runs.cost,
            counts=np.empty((_LOSS_COUNTS if is_loss else len(CLASS_COUNTS), classes, count)),
            usage=np.empty((resources, count)),
            exposure=runs.exposure,
            refusing=runs.refusing,
            revenue=runs.revenue,
            by_slot=np.zeros((groups, 2, len(slot_ends), classes)),
            class_rows=state.classes.view(float).reshape(classes, -1),
            slot_ends=slot_ends,
            backlog=np.zeros(0),
            most_attempts=math.inf,
        )
        return state, start, results

    def _too_many(self, state: State) -> OutOfReach:
        if state.run[0].pending >= MOST_PENDING:
            return too_many_pending(MOST_PENDING)
        return too_many_calls(self.buffer_size)


@bare_kernel
def _run_all(
    system: System,
    traffic: Traffic,
    sources: Sources,
    rngs: Rngs,
    state: State,
    start: _Start,
    results: _Results,
) -> None:
    count = len(results.cost)
    for run in range(count):
        _begin(system, traffic, sources[WARM_UP], rngs[WARM_UP], state, start, run)
        group = run * len(results.by_slot) // count
        for part, source in enumerate(sources):
            if part == COUNTED:
                count_from(state, source.cursor[0].begin)
                state.run[0].histogram = 1 + group
            if not _follow(system, traffic, source, rngs[part], state, results, group):
                return
        _finish(system, sources[COUNTED], state, start, results, run)


@step
def _begin(
    system: System,
    traffic: Traffic,
    source: Source,
    rng: np.random.Generator,
    state: State,
    start: _Start,
    run: int,
) -> None:
    now = source.cursor[0].begin
    # A resumed run has yet to see any change of capacity at this very instant.
    reset(system, state, just_before(now) if start.is_resumed else now)
    if start.is_resumed:
        restore(system, state, start.call_ends, start.call_routes, start.pending, now)
    else:
        for j in range(len(system.classes)):
            for _ in range(start.calls[j, run]):
                leaves = now + remaining_time(traffic, j, rng)
                add_call(system, state, system.classes[j].first_route, now, leaves)
    state.run[0].rule_state, state.run[0].histogram = start.rule_states[run], 0


@step
def _follow(
    system: System,
    traffic: Traffic,
    source: Source,
    rng: np.random.Generator,
    state: State,
    results: _Results,
    group: int,
) -> bool:
    """Simulate one part of a run, a slot and a block at a time. Say whether it reached its end."""
    slot_ends = results.slot_ends
    begin, end, times = source.cursor[0].begin, source.cursor[0].end, source.block.time
    cycle, slot, has_slots = 0.0, 0, begin >= 0 and len(slot_ends) > 0
    if has_slots:
        cycle, phase = divmod(begin, slot_ends[-1])
        slot = pick(slot_ends, phase)
    now, served, filled, is_first, is_last = begin, 0, 0, True, False
    while now < end:
        now = min(cycle * slot_ends[-1] + slot_ends[slot], end) if has_slots else end
        if has_slots:
            _add_counts(state, results.by_slot, group, slot, -1.0)
        is_over = False
        while not is_over:
            if served == filled and not is_last:
                filled, is_last = fill_block(traffic, source, is_first, rng)
                served, is_first = 0, False
            first = served
            while served < filled and times[served] < now:
                served += 1
            is_over = is_last or served < filled
            reached = just_before(now) if is_over else times[filled - 1]
            serve(system, state, source.block, first, served, reached)
            if state.run[0].is_out_of_memory:
                return False
        if has_slots:
            _add_counts(state, results.by_slot, group, slot, 1.0)
            if len(results.backlog) and not _note_backlog(state, results, int(cycle)):
                return False
            cycle, slot = (cycle + 1, 0) if slot + 1 == len(slot_ends) else (cycle, slot + 1)
    return True


@step
def _add_counts(state: State, by_slot: Floats, group: int, slot: int, sign: float) -> None:
    """Add the counts so far to those of a slot, or subtract them."""
    for j in range(len(state.classes)):
        by_slot[group, 0, slot, j] += sign * state.classes[j].requests
        by_slot[group, 1, slot, j] += sign * state.classes[j].lost


@step
def _note_backlog(state: State, results: _Results, point: int) -> bool:
    """Note those pending, and say whether the pilot run should go on."""
    results.backlog[point], attempts = state.run[0].pending, 0.0
    for j in range(len(state.classes)):
        attempts += state.classes[j].requests + state.classes[j].retries
    return bool(attempts <= results.most_attempts and point + 1 < len(results.backlog))


@step
def _finish(
    system: System, source: Source, state: State, start: _Start, results: _Results, run: int
) -> None:
    end = source.cursor[0].end
    results.cost[run] += state.run[0].cost
    for j in range(len(state.classes)):
        mine = state.classes[j]
        mine.wait += mine.waiting * end
        for kind in range(len(results.counts)):
            results.counts[kind, j, run] = results.class_rows[j, _FIRST_COUNT + kind]
        start.calls[j, run] = mine.calls
        results.exposure[j, run] += source.exposure[j]
        probe = Attempt(j, end, 0.0, 0, 1, 0, 1)
        results.refusing[j, run] = first_open_route(system, state, probe) == NONE
    for r in range(len(state.resources)):
        resource = state.resources[r]
        results.usage[r, run] = resource.usage + (resource.taken - resource.closed) * end
    for tariff in range(len(state.revenue)):
        results.revenue[tariff, run] += state.revenue[tariff]
