"""The compiled engine for requests of one size that wait for one pool in order of arrival.

Nobody is overtaken there, so a request's fate is known when it arrives: its turn comes when a
server is free of all those before it, and it starts then unless its patience has run out. The
state is the sorted list of the times at which the servers are free (Kiefer and Wolfowitz's
recursion), and there is no list of events.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...common import simd
from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.jit import bare_kernel, step
from ...common.simd import WINDOW, load_half, shifted, store, where
from ...model.compiled import UNLIMITED, Model
from ...model.features import HOLDING_SHAPES, VARYING_RATES, Feature
from ...model.methods import declare
from ..runs import GROUPS, Runs, weighted_sums
from ..tally import CLASS_COUNTS
from ..wait_histogram import WAIT_BINS, wait_bin
from ..workload import too_many_pending
from .event.arrivals import Traffic, counted_slot, remaining_time
from .event.records import MOST_PENDING, Attempt, Records, Requests, System, empty_requests, record
from .event.source import (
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
from .event.steps import patience_of, slot_at

FIRST_COME = declare(
    "the first-come engine",
    HOLDING_SHAPES
    | VARYING_RATES
    | (Feature.WAITING | Feature.TIMEOUT | Feature.FIRST_COME)
    | (Feature.GIVEN_START | Feature.SCHEDULE | Feature.BATCHES),
)
#: What a checkpoint keeps of each request that waits. These names are part of its format.
_SAVED = ("time", "class_of", "duration", "key")
_COUNTS = record(**dict.fromkeys(CLASS_COUNTS, float))
#: The present part of a run lasts until `end`. The last request's `turn` came while `closed`
#: servers were off duty, as they are until `next_shift`. So many are still `waiting` at the end.
#: Counts go to the `row` of a run and to its `group`.
_CURSOR = record(
    **dict.fromkeys(["end", "turn", "next_shift"], float),
    **dict.fromkeys(["closed", "waiting", "row", "group"], np.int64),
)


class _Pool(NamedTuple):
    """A run's state. Each list of times is one row, sorted and padded with infinity."""

    cursor: Records  #: one `_CURSOR`
    server_free_at: Floats
    place_free_at: Floats  #: empty if the places are unlimited
    servers: int
    queue: Requests  #: those who wait beyond the end of the part, and are offered again in the next


class _Results(NamedTuple):
    """What the runs add to, by run or by group of runs. A last row takes the warm-ups' counts."""

    counts: Records  #: (run, class)
    usage: Floats  #: of servers
    by_slot: Floats  #: (group, requests or lost, slot, class)
    waits: Floats  #: (group, waiting class, bin)
    exposure: Floats  #: (class, run)


@dataclass(frozen=True)
class FirstCome:
    """Gives the same runs as the event-driven engine does from the same seed, but sooner."""

    model: Model
    system: System  #: whose schedule closes whole servers
    traffic: Traffic
    servers: int

    name = "first-come"
    side_by_side = 1
    is_compiled = True

    @classmethod
    def for_model(cls, model: Model, system: System, traffic: Traffic) -> Self:
        """Return the engine, or raise `OutOfReach`."""
        FIRST_COME.require(model)
        size, capacity = int(model.size.max()), int(model.capacity[0])
        waiting = system.classes["waits"].sum()
        if not 0 < size == model.size.min() or not waiting or (system.by_priority and waiting > 1):
            raise OutOfReach(f"{FIRST_COME.name} needs one size of request, in a first-come queue")
        servers = capacity // size
        off_duty = servers - (capacity - system.closed) // size
        return cls(model, system._replace(closed=off_duty), traffic, servers)

    def seconds(self, duration: float) -> float:
        """Predict the time per run."""
        model = self.model
        listed = self.servers + (model.queue.places or 0)
        requests = model.arrival_rate.sum() * duration * self.traffic.demand_rows.mean()
        at_start = model.load.sum() if model.start is None else model.start.sum()
        shifts = (duration / self.system.schedules["every"]).sum()
        nanoseconds = (12 + listed / 12) * (requests + at_start) + 20 * shifts + 2 * listed + 200
        return 1e-9 * float(nanoseconds) + draw_seconds(model, self.traffic, duration)

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Take `runs` from time `begin` to `end`, counting what happens from time 0 on."""
        (classes, count), system = runs.calls.shape, self.system
        sources, rngs = parts_of(self.traffic, begin, end, seed, runs.memory.get("demand"))
        groups, slots = min(count, GROUPS), len(self.traffic.slot_ends)
        results = _Results(
            counts=np.zeros((count + 1, classes), _COUNTS),
            usage=np.zeros(count + 1),
            by_slot=np.zeros((groups + 1, 2, max(slots, 1), classes)),
            waits=np.zeros((groups + 1, system.classes["waits"].sum(), WAIT_BINS)),
            exposure=runs.exposure,
        )
        pool, is_resumed = self._pool(runs.memory), bool(runs.memory)
        if not _run_all(system, self.traffic, sources, rngs, pool, runs.calls, is_resumed, results):
            raise too_many_pending(MOST_PENDING)

        counts = {name: results.counts[name][:count].T.copy() for name in CLASS_COUNTS}
        for name, values in counts.items():
            runs.add(name, values)
        runs.cost += weighted_sums(self.model.cost_steps[:, None], counts["lost"])[0]
        runs.add("usage", self.model.size[:1] * results.usage[:count])
        runs.add_slots(results.by_slot[:groups, :, :slots])
        runs.add_waits(results.waits[:groups], counts["served"][system.classes["waits"]])
        if end < self.model.horizon:
            waiting = pool.cursor[0].waiting
            runs.memory = {
                "free_at": pool.server_free_at[0, : pool.servers].copy(),
                "demand": saved_demand(sources[end > 0]),
            } | {f"waiting_{name}": getattr(pool.queue, name)[:waiting].copy() for name in _SAVED}

    def _pool(self, memory: dict[str, Records]) -> _Pool:
        """Return a pool, in the state that a run has saved if it has."""

        def times(count: int) -> Floats:
            row = simd.aligned_zeros((1, count + 2 * WINDOW), float)
            row[0, count:] = math.inf
            return row

        servers, places = self.servers, self.system.places
        pool = _Pool(
            cursor=np.zeros(1, _CURSOR),
            server_free_at=times(servers),
            place_free_at=np.zeros((0, 0)) if places == UNLIMITED else times(places),
            servers=servers,
            queue=empty_requests(min(places, MOST_PENDING)),
        )
        if memory:
            pool.server_free_at[0, :servers] = memory["free_at"]
            pool.cursor[0].waiting = waiting = len(memory["waiting_time"])
            for name in _SAVED:
                getattr(pool.queue, name)[:waiting] = memory[f"waiting_{name}"]
        return pool


@bare_kernel
def _run_all(
    system: System,
    traffic: Traffic,
    sources: Sources,
    rngs: Rngs,
    pool: _Pool,
    calls: Ints,
    is_resumed: bool,
    results: _Results,
) -> bool:
    """Say whether there was room for all those who waited."""
    cursor, count, groups = pool.cursor[0], calls.shape[1], len(results.waits) - 1
    for run in range(count):
        if not is_resumed:
            _begin(traffic, sources[WARM_UP], rngs[WARM_UP], pool, calls[:, run])
        for part, source in enumerate(sources):
            cursor.row = run if part == COUNTED else count
            cursor.group = run * groups // count if part == COUNTED else groups
            if source.cursor[0].begin < source.cursor[0].end:
                _follow(system, traffic, source, rngs[part], pool, results)
            if cursor.waiting > len(pool.queue.time):
                return False
        for j in range(len(calls)):
            results.exposure[j, run] += sources[COUNTED].exposure[j]
    return True


@step
def _begin(
    traffic: Traffic, source: Source, rng: np.random.Generator, pool: _Pool, calls: Ints
) -> None:
    now, pool.cursor[0].waiting = source.cursor[0].begin, 0
    for server in range(pool.servers):
        pool.server_free_at[0, server] = now
    for j in range(len(calls)):
        for _ in range(calls[j]):
            _replace_earliest(pool.server_free_at, now + remaining_time(traffic, j, rng))


@step
def _follow(
    system: System,
    traffic: Traffic,
    source: Source,
    rng: np.random.Generator,
    pool: _Pool,
    results: _Results,
) -> None:
    """Simulate one part of a run: first those who were left waiting, and then new requests."""
    cursor, begin, end = pool.cursor[0], source.cursor[0].begin, source.cursor[0].end
    cursor.end, cursor.turn, cursor.next_shift = end, begin, begin
    for server in range(pool.servers):
        results.usage[cursor.row] += min(max(pool.server_free_at[0, server], begin), end) - begin
    for place in range(system.places if len(pool.place_free_at) else 0):
        pool.place_free_at[0, place] = begin

    left, cursor.waiting = cursor.waiting, 0
    for n in range(left):
        turn = _next_turn(system, pool, begin)
        _wait(system, traffic, pool, results, _request(pool.queue, n), begin, turn)
    is_first, is_last, slot, slot_ends = True, False, 0, begin
    while not is_last:
        (filled, is_last), is_first = fill_block(traffic, source, is_first, rng), False
        for n in range(filled):
            if source.block.time[n] >= slot_ends:
                slot, slot_ends = counted_slot(traffic, source.block.time[n])
            _arrive(system, traffic, pool, results, _request(source.block, n), slot)


@step
def _request(requests: Requests, n: int) -> Attempt:
    time, duration = requests.time[n], requests.duration[n]
    return Attempt(requests.class_of[n], time, duration, requests.key[n], 1, n, 1)


@step
def _arrive(
    system: System, traffic: Traffic, pool: _Pool, results: _Results, request: Attempt, slot: int
) -> None:
    cursor, j, now = pool.cursor[0], request.class_of, request.arrived
    mine = results.counts[cursor.row, j]
    mine.requests += 1
    results.by_slot[cursor.group, 0, slot, j] += 1
    turn = _next_turn(system, pool, now)
    if turn == now:
        _start(system, pool, results, request, now)
    elif system.classes[j].waits and not (
        len(pool.place_free_at) and pool.place_free_at[0, 0] > now
    ):
        mine.queued += 1
        _wait(system, traffic, pool, results, request, now, turn)
    else:
        mine.lost += 1
        results.by_slot[cursor.group, 1, slot, j] += 1


@step
def _next_turn(system: System, pool: _Pool, now: float) -> float:
    """Return the first time from `now` at which a server is free of all earlier requests.

    With k servers off duty, that takes k + 1 which are idle. Past the part's end any time will do.
    """
    cursor = pool.cursor[0]
    turn = max(now, cursor.turn)
    while turn < cursor.end:
        if turn >= cursor.next_shift:
            cursor.next_shift = math.inf
            if len(system.schedules):
                slot, cursor.next_shift = slot_at(turn, system.schedules[0].every)
                cursor.closed = system.closed[slot % len(system.closed)]
        turn = max(turn, pool.server_free_at[0, cursor.closed])
        if turn < cursor.next_shift:
            break
        turn = cursor.next_shift
    cursor.turn = turn
    return float(turn)


@step
def _wait(
    system: System,
    traffic: Traffic,
    pool: _Pool,
    results: _Results,
    request: Attempt,
    now: float,
    turn: float,
) -> None:
    """Keep a request in the queue from `now` until its `turn`, or until it gives up."""
    cursor, j = pool.cursor[0], request.class_of
    mine = results.counts[cursor.row, j]
    leaves = min(turn, request.arrived + patience_of(system, request, turn - request.arrived))
    mine.wait += min(leaves, cursor.end) - now
    if len(pool.place_free_at):
        _replace_earliest(pool.place_free_at, leaves)
    if leaves >= cursor.end:
        queue, n = pool.queue, cursor.waiting
        cursor.waiting += 1
        if n < len(queue.time):
            queue.time[n], queue.class_of[n] = request.arrived, j
            queue.duration[n], queue.key[n] = request.duration, request.key
    elif leaves == turn:
        _start(system, pool, results, request, turn)
        waited = turn - request.arrived
        if waited > 0:
            mine.wait_served += waited
            row, column = system.classes[j].wait_row, wait_bin(waited, system.first_wait_bin)
            results.waits[cursor.group, row, column] += 1
    else:
        mine.abandoned += 1
        mine.lost += 1
        results.by_slot[cursor.group, 1, counted_slot(traffic, leaves)[0], j] += 1


@step
def _start(system: System, pool: _Pool, results: _Results, request: Attempt, now: float) -> None:
    cursor = pool.cursor[0]
    mine = results.counts[cursor.row, request.class_of]
    mine.served += 1
    mine.on_time += now - request.arrived <= system.within
    results.usage[cursor.row] += min(request.duration, cursor.end - now)
    _replace_earliest(pool.server_free_at, now + request.duration)


@step
def _replace_earliest(times: Floats, time: float) -> None:
    """Add a time to a sorted row and drop the earliest, with no branch on where it belongs."""
    following = load_half(times, 0, 0)
    for first in range(0, times.shape[1] - 2 * WINDOW, WINDOW):
        present, following = following, load_half(times, 0, first + WINDOW)
        later, next_up = where(present > time, present, time), shifted(present, following)
        store(times, 0, first, where(later < next_up, later, next_up))
