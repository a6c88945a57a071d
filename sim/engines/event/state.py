"""Beginning, measuring, copying and saving the state of a run."""

import numpy as np

from ....common.arrays import Floats
from ....common.jit import bare_kernel, step
from . import heap
from .pending import enqueue, put_aside
from .records import NONE, PENDING, Attempt, Heap, Records, Requests, State, System
from .steps import ROUTE_BITS, follow_schedules, seize, serve

#: After so many retries and shifts in an empty system with no start, none is taken to be coming.
_MOST_IDLE_EVENTS = 10_000_000


@bare_kernel
def reset(system: System, state: State, now: float) -> None:
    """Empty the system and count from time `now`. Fates are left as they are."""
    run = state.run[0]
    run.rule_state = run.waiting = run.pending = run.pending_used = run.tickets = 0
    run.first_free, run.is_out_of_memory = NONE, False
    for r in range(len(state.resources)):
        state.resources[r].taken = state.resources[r].closed = 0
    for j in range(len(state.classes)):
        mine = state.classes[j]
        mine.calls = mine.waiting = mine.present = 0
        mine.head = mine.tail = NONE
    for account in range(len(state.accounts)):
        state.accounts[account] = 0
    heap.clear(state.departures)
    heap.clear(state.timers)
    follow_schedules(system, state, now)
    count_from(state, now)


@bare_kernel
def add_call(system: System, state: State, route: int, now: float, leaves: float) -> None:
    """Put a call in progress whether or not it would be admitted.

    A class's own route is ``system.classes[j].first_route``. Under a tabulated rule, the caller
    must then set the run's `rule_state`.
    """
    state.classes[system.routes[route].owner].present += 1
    seize(system, state, route, 1, now, leaves)


@bare_kernel
def count_from(state: State, now: float) -> None:
    """Forget the cost and the counts so far, as at the end of a warm-up. `wait_counts` stay."""
    state.run[0].cost = 0.0
    for r in range(len(state.resources)):
        resource = state.resources[r]
        resource.usage = -(resource.taken - resource.closed) * now
    for j in range(len(state.classes)):
        mine = state.classes[j]
        mine.requests = mine.lost = mine.retries = mine.served = mine.abandoned = 0.0
        mine.overflowed = mine.queued = mine.wait_served = mine.on_time = 0.0
        mine.wait = -mine.waiting * now
    for tariff in range(len(state.revenue)):
        state.revenue[tariff] = 0.0


@step
def just_before(time: float) -> float:
    """Return the instant before `time`: what happens at the end of a period belongs to the next."""
    return float(np.nextafter(time, -np.inf))


@bare_kernel
def drain(system: System, state: State, requests: Requests) -> bool:
    """Go on with no more arrivals until nothing is pending; say whether that came about.

    It does not if a request that can never start waits or retries for ever.
    """
    run, idle_events = state.run[0], 0
    while run.pending and idle_events < _MOST_IDLE_EVENTS:
        now, before = min(state.departures.due[1], state.timers.due[1], run.next_shift), run.pending
        if now == np.inf:
            break
        serve(system, state, requests, 0, 0, now)
        is_moving = run.pending < before or state.departures.what[0] > 0
        idle_events = 0 if is_moving else idle_events + 1
    return bool(run.pending == 0)


@bare_kernel
def copy_state(source: State, target: State) -> None:
    """Make `target` go on as `source` would, at a cost that follows the requests present."""
    _copy(source.run, target.run, 1)
    _copy(source.resources, target.resources, len(source.resources))
    _copy(source.classes, target.classes, len(source.classes))
    _copy(source.accounts, target.accounts, len(source.accounts))
    _copy(source.pending, target.pending, source.run[0].pending_used)
    _copy_heap(source.departures, target.departures)
    _copy_heap(source.timers, target.timers)


@step
def _copy(source: Records, target: Records, count: int) -> None:
    for n in range(count):
        target[n] = source[n]


@step
def _copy_heap(source: Heap, target: Heap) -> None:
    _copy(source.due, target.due, source.what[0] + 2)
    _copy(source.what, target.what, source.what[0] + 2)


#: What a checkpoint keeps of each pending request. These names are part of its format.
_SAVED = ("class_of", "arrived", "duration", "key", "number", "due", "joined", "is_waiting")


def saved(state: State) -> dict[str, Records]:
    """Return the calls in progress and the pending requests, the waiting in their order."""
    calls = slice(1, state.departures.what[0] + 1)
    pending = state.pending[: state.run[0].pending_used]
    pending = pending[~np.isnan(pending["due"])]
    pending["joined"][~pending["is_waiting"]] = 0
    pending = pending[np.argsort(pending["ticket"] * pending["is_waiting"], kind="stable")]
    return {
        "call_ends": state.departures.due[calls].copy(),
        "call_routes": state.departures.what[calls] & (2**ROUTE_BITS - 1),
    } | {f"pending_{name}": pending[name].copy() for name in _SAVED}


def saved_pending(memory: dict[str, Records]) -> Records:
    """Return the pending requests of `saved` as records."""
    pending = np.zeros(len(memory.get("pending_due", ())), PENDING)
    for name in _SAVED if len(pending) else ():
        pending[name] = memory[f"pending_{name}"]
    return pending


@step
def restore(
    system: System, state: State, ends: Floats, routes: Records, pending: Records, now: float
) -> None:
    """Put saved calls and pending requests into a state that has just been reset."""
    for n in range(len(ends)):
        add_call(system, state, routes[n], now, ends[n])
    for n in range(len(pending)):
        at = pending[n]
        attempt = Attempt(at.class_of, at.arrived, at.duration, at.key, 1, 0, at.number)
        slot = put_aside(state, attempt, at.due)
        state.classes[at.class_of].present += 1
        if at.is_waiting and slot != NONE:
            enqueue(state, slot, at.joined)
    count_from(state, now)
