"""The life of a request: it starts, overflows, waits, tries again or is lost.

At one instant, releases come first, then changes of capacity, starts from the queue, those who
give up or retry, and last new arrivals.
"""

import math

from ....common.callback import call_at
from ....common.jit import bare_kernel, step
from ...wait_histogram import wait_bin
from . import heap
from .pending import (
    DELAY,
    PATIENCE,
    RETRY,
    SOURCE,
    dequeue,
    discard,
    enqueue,
    put_aside,
    stored,
    uniform,
)
from .records import NONE, Attempt, Requests, State, System

#: A departure in the heap is its route, in this many bits, below its scale.
ROUTE_BITS = 20
_ROUTE_MASK = 2**ROUTE_BITS - 1


@bare_kernel
def serve(
    system: System, state: State, requests: Requests, first: int, end: int, until: float
) -> None:
    """Offer ``requests[first:end]``, then go on to time `until`, events at that instant included.

    `until` is finite, and no earlier than the last of them.
    """
    for position in range(first, end + 1):
        now = requests.time[position] if position < end else until
        _advance(system, state, now, len(requests.scale) > 0)
        if position == end or state.run[0].is_out_of_memory:
            return
        scale = requests.scale[position] if len(requests.scale) else 1
        j, duration = requests.class_of[position], requests.duration[position]
        attempt = Attempt(j, now, duration, requests.key[position], scale, position, 1)
        # Where nobody waits or retries, only the next arrival could meet this call.
        unseen_until = requests.time[min(position + 1, end - 1)] if system.loses_at_once else now
        _arrive(system, state, attempt, unseen_until)


@step
def _arrive(system: System, state: State, attempt: Attempt, unseen_until: float) -> None:
    sources, mine = system.classes[attempt.class_of].sources, state.classes[attempt.class_of]
    # Requests are drawn as if every source were idle. One from a busy source never happens.
    if sources and uniform(attempt, SOURCE) * sources < mine.present:
        return
    mine.requests += 1
    mine.present += 1
    _attempt(system, state, attempt, attempt.arrived, unseen_until)


@step
def _attempt(
    system: System, state: State, attempt: Attempt, now: float, unseen_until: float
) -> None:
    route = first_open_route(system, state, attempt)
    if route != NONE:
        _start(system, state, attempt, route, now, 0.0, unseen_until)
    elif system.classes[attempt.class_of].waits and state.run[0].waiting < system.places:
        _wait(system, state, attempt, now)
    else:
        _fail(system, state, attempt, now)


@step
def first_open_route(system: System, state: State, attempt: Attempt) -> int:
    """Return the first route that would admit an attempt now; NONE if there is none."""
    traffic = system.classes[attempt.class_of]
    for route in range(traffic.first_route, traffic.end_route):
        if _fits(system, state, route, attempt.scale) and (
            route != traffic.first_route or _rule_admits(system, state, attempt)
        ):
            return route
    return NONE


@step
def _fits(system: System, state: State, route: int, scale: int) -> bool:
    fits = True
    for n in range(system.routes[route].first_need, system.routes[route].end_need):
        need = system.needs[n]
        fits &= state.resources[need.resource].taken + scale * need.steps <= need.ceiling
        fits &= state.accounts[need.account] + scale * need.steps <= need.threshold
    return bool(fits)


@step
def _rule_admits(system: System, state: State, attempt: Attempt) -> bool:
    if len(system.admits):
        return bool(system.admits[state.run[0].rule_state, attempt.class_of])
    return system.policy == 0 or call_at(system.policy, attempt.class_of, attempt.position) != 0


@step
def _start(
    system: System,
    state: State,
    attempt: Attempt,
    route: int,
    now: float,
    waited: float,
    unseen_until: float,
) -> None:
    j, run, place = attempt.class_of, state.run[0], system.routes[route]
    traffic, mine = system.classes[j], state.classes[j]
    mine.served += 1
    mine.on_time += now - attempt.arrived <= system.within
    if waited > 0:
        mine.wait_served += waited
        histogram = state.wait_counts[run.histogram, traffic.wait_row]
        histogram[wait_bin(waited, system.first_wait_bin)] += 1
    if route != traffic.first_route:
        mine.overflowed += 1
        run.cost += place.cost
    else:
        for tariff in range(len(state.revenue)):
            state.revenue[tariff] += system.prices[tariff, run.rule_state, j]
    if len(state.fates):
        fate = state.fates[attempt.position]
        fate.decided, fate.route, fate.attempts, fate.last_wait = now, route, attempt.number, waited

    duration = attempt.duration * place.slowdown
    if now + duration > unseen_until:
        seize(system, state, route, attempt.scale, now, now + duration)
        return
    # No request will meet this call, so it need not enter the heap.
    mine.present -= 1
    for n in range(place.first_need, place.end_need):
        need = system.needs[n]
        state.resources[need.resource].usage += attempt.scale * need.steps * duration


@step
def seize(system: System, state: State, route: int, scale: int, now: float, leaves: float) -> None:
    """Take a route's units from `now` until the call `leaves`."""
    if heap.is_full(state.departures):
        state.run[0].is_out_of_memory = True
        return
    heap.push(state.departures, leaves, scale << ROUTE_BITS | route)
    _change_units(system, state, route, scale, now)
    j, run = system.routes[route].owner, state.run[0]
    if route == system.classes[j].first_route:
        state.classes[j].calls += 1
        if len(system.admits):
            run.rule_state = system.after[run.rule_state, j]


@step
def _release(system: System, state: State, now: float) -> None:
    departure, run = heap.pop(state.departures), state.run[0]
    route = departure & _ROUTE_MASK
    _change_units(system, state, route, -(departure >> ROUTE_BITS), now)
    j = system.routes[route].owner
    state.classes[j].present -= 1
    if route == system.classes[j].first_route:
        state.classes[j].calls -= 1
        if len(system.admits):
            run.rule_state = system.before[run.rule_state, j]


@step
def _change_units(system: System, state: State, route: int, scale: int, now: float) -> None:
    for n in range(system.routes[route].first_need, system.routes[route].end_need):
        need = system.needs[n]
        resource, steps = state.resources[need.resource], scale * need.steps
        resource.taken += steps
        resource.usage -= steps * now
        state.accounts[need.account] += steps


@step
def patience_of(system: System, attempt: Attempt, enough: float) -> float:
    """Return how long an attempt would wait before it gave up, or any time above `enough`."""
    traffic = system.classes[attempt.class_of]
    if traffic.has_timeout or traffic.patience == math.inf:
        return float(traffic.patience)
    draw = uniform(attempt, PATIENCE)
    at_least = traffic.patience * (1 - draw)  # This often spares the logarithm.
    return float(at_least if at_least > enough else traffic.patience * -math.log(draw))


@step
def _wait(system: System, state: State, attempt: Attempt, now: float) -> None:
    slot = put_aside(state, attempt, now + patience_of(system, attempt, math.inf))
    if slot != NONE:
        enqueue(state, slot, now)
    state.classes[attempt.class_of].queued += 1
    if len(state.fates):
        state.fates[attempt.position].queued += 1


@step
def _fail(system: System, state: State, attempt: Attempt, now: float) -> None:
    """An attempt was refused or gave up waiting: the request tries again, or is lost."""
    traffic, mine = system.classes[attempt.class_of], state.classes[attempt.class_of]
    if attempt.number < traffic.max_attempts and uniform(attempt, RETRY) < traffic.retry_chance:
        mean_delay = traffic.retry_delay * traffic.backoff ** (attempt.number - 1)
        j, arrived, duration, key, scale, position, number = attempt
        following = Attempt(j, arrived, duration, key, scale, position, number + 1)
        put_aside(state, following, now - mean_delay * math.log(uniform(attempt, DELAY)))
        return
    mine.lost += 1
    mine.present -= 1
    state.run[0].cost += traffic.blocking_cost
    if len(state.fates):
        fate = state.fates[attempt.position]
        fate.decided, fate.route, fate.attempts = now, NONE, attempt.number


@step
def _advance(system: System, state: State, until: float, sizes_vary: bool) -> None:
    """Handle every departure, change of capacity and timer up to time `until`."""
    run, departures = state.run[0], state.departures
    while True:
        now = min(departures.due[1], run.next_shift)
        if state.timers.due[1] < now:
            if state.timers.due[1] > until:
                return
            _fire_timer(system, state)
            continue
        if now > until:
            return
        while departures.due[1] == now:
            _release(system, state, now)
        if run.next_shift == now:
            follow_schedules(system, state, now)
        if run.waiting:
            _serve_queue(system, state, now, sizes_vary)


@step
def _fire_timer(system: System, state: State) -> None:
    now = state.timers.due[1]
    slot = heap.pop(state.timers)
    if state.pending[slot].due != now:
        return
    attempt = stored(state, slot)
    if state.pending[slot].is_waiting:
        dequeue(state, slot, now)
        state.classes[attempt.class_of].abandoned += 1
        if len(state.fates):
            state.fates[attempt.position].abandoned += 1
        _fail(system, state, attempt, now)
    else:
        discard(state, slot)
        state.classes[attempt.class_of].retries += 1
        state.run[0].tried_at = now
        _attempt(system, state, attempt, now, now)


@step
def _serve_queue(system: System, state: State, now: float, sizes_vary: bool) -> None:
    """Try the waiting in the queue's order, passing over those that cannot start.

    Unless sizes vary, one that cannot start shows that none behind it in its class can.
    """
    has_rule = len(system.admits) > 0 or system.policy != 0
    state.run[0].tried_at = now
    _rewind_queue(state)
    while True:
        slot = _next_in_queue(system, state)
        if slot == NONE:
            return
        attempt, record = stored(state, slot), state.pending[slot]
        route = first_open_route(system, state, attempt)
        state.classes[attempt.class_of].cursor = (
            record.behind if route != NONE or sizes_vary else NONE
        )
        if route != NONE:
            waited = now - record.joined
            dequeue(state, slot, now)
            _start(system, state, attempt, route, now, waited, now)
            if has_rule:  # It may admit in a fuller state what it refused before.
                _rewind_queue(state)


@step
def _rewind_queue(state: State) -> None:
    for j in range(len(state.classes)):
        state.classes[j].cursor = state.classes[j].head


@step
def _next_in_queue(system: System, state: State) -> int:
    first = NONE
    for j in range(len(state.classes)):
        slot = state.classes[j].cursor
        if slot != NONE:
            if system.by_priority:
                return int(slot)
            if first == NONE or state.pending[slot].ticket < state.pending[first].ticket:
                first = slot
    return first


@step
def slot_at(time: float, every: float) -> tuple[int, float]:
    """Return the number of the slot that holds `time`, and when it ends."""
    if every == math.inf:
        return 0, math.inf
    slot = math.floor(time / every)
    slot += (slot + 1) * every <= time  # The division may round down at a boundary.
    return slot, (slot + 1) * every


@step
def follow_schedules(system: System, state: State, now: float) -> None:
    """Give each resource the capacity that it has at `now`, and note when one next changes."""
    run = state.run[0]
    run.next_shift = math.inf
    for n in range(len(system.schedules)):
        schedule = system.schedules[n]
        slot, ends = slot_at(now, schedule.every)
        resource = state.resources[schedule.resource]
        closed = system.closed[schedule.first_slot + slot % schedule.slots]
        resource.taken += closed - resource.closed
        resource.closed = closed
        run.next_shift = min(run.next_shift, ends)
