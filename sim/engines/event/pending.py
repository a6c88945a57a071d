"""The records of requests that wait or are about to retry, their timers, and the queue."""

import math

import numpy as np

from ....common.jit import step
from . import heap
from .records import NONE, Attempt, State

#: The kinds of draw that one attempt makes from its request's key.
SOURCE, PATIENCE, RETRY, DELAY = range(4)
# The increment and multipliers of SplitMix64 (Steele, Lea and Flood, 2014; Stafford's variant 13).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
#: Timers are swept once the stale ones outnumber the live ones by this many.
_SPARE_TIMERS = 32


@step
def mixed(word: np.uint64) -> np.uint64:
    """Scramble a word, so that words which differ at all come out unrelated."""
    word = (word ^ (word >> np.uint64(30))) * _FIRST
    word = (word ^ (word >> np.uint64(27))) * _SECOND
    return word ^ (word >> np.uint64(31))


@step
def uniform(attempt: Attempt, kind: int) -> float:
    """Return an attempt's draw of one kind, uniform between 0 and 1 and never equal to either."""
    stream = mixed(np.uint64(attempt.key) * _GOLDEN)
    word = mixed(stream + np.uint64(4 * attempt.number + kind) * _GOLDEN)
    return (float(np.int64(word >> np.uint64(12))) + 0.5) * 2.0**-52


@step
def put_aside(state: State, attempt: Attempt, due: float) -> int:
    """Store an attempt until it is `due`, and return its slot; NONE if there is no room."""
    run = state.run[0]
    slot = run.first_free
    if slot != NONE:
        run.first_free = state.pending[slot].behind
    elif run.pending_used < len(state.pending):
        slot = run.pending_used
        run.pending_used += 1
    else:
        run.is_out_of_memory = True
        return NONE
    run.pending += 1
    record = state.pending[slot]
    record.class_of, record.arrived = attempt.class_of, attempt.arrived
    record.duration, record.key, record.scale = attempt.duration, attempt.key, attempt.scale
    record.position, record.number = attempt.position, attempt.number
    record.is_waiting = False
    record.due = math.nan  # so that a sweep cannot take an old timer for this one's
    if due < math.inf:
        if state.timers.what[0] >= 2 * run.pending + _SPARE_TIMERS:
            _sweep_timers(state)
        heap.push(state.timers, due, slot)
    record.due = due
    return int(slot)


@step
def stored(state: State, slot: int) -> Attempt:
    """Return the attempt in a slot."""
    at = state.pending[slot]
    return Attempt(at.class_of, at.arrived, at.duration, at.key, at.scale, at.position, at.number)


@step
def discard(state: State, slot: int) -> None:
    """Hand a slot back, which makes its timer stale."""
    run, record = state.run[0], state.pending[slot]
    record.due, record.behind = math.nan, run.first_free
    run.first_free = slot
    run.pending -= 1


@step
def _sweep_timers(state: State) -> None:
    """Drop the stale timers. Refilling the heap from its front overwrites none still unread."""
    timers = state.timers
    count, timers.what[0] = timers.what[0], 0
    for place in range(1, count + 1):
        if state.pending[timers.what[place]].due == timers.due[place]:
            heap.push(timers, timers.due[place], timers.what[place])
    if timers.what[0] == 0:
        heap.clear(timers)
    state.run[0].is_out_of_memory |= heap.is_full(timers)


@step
def enqueue(state: State, slot: int, joined: float) -> None:
    """Put a stored attempt at the back of its class's part of the queue."""
    run, record = state.run[0], state.pending[slot]
    mine = state.classes[record.class_of]
    record.is_waiting, record.joined, record.ticket = True, joined, run.tickets
    record.ahead, record.behind = mine.tail, NONE
    if mine.tail == NONE:
        mine.head = slot
    else:
        state.pending[mine.tail].behind = slot
    mine.tail = slot
    mine.waiting += 1
    mine.wait -= joined
    run.waiting += 1
    run.tickets += 1


@step
def dequeue(state: State, slot: int, now: float) -> None:
    """Take an attempt out of the queue, wherever it stands, and hand its slot back."""
    record = state.pending[slot]
    mine = state.classes[record.class_of]
    if record.ahead == NONE:
        mine.head = record.behind
    else:
        state.pending[record.ahead].behind = record.behind
    if record.behind == NONE:
        mine.tail = record.ahead
    else:
        state.pending[record.behind].ahead = record.ahead
    mine.waiting -= 1
    mine.wait += now
    state.run[0].waiting -= 1
    if len(state.fates):
        state.fates[record.position].wait += now - record.joined
    discard(state, slot)
