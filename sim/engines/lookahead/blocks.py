"""Serving a block of requests: when each would leave, which are admitted, and which stay on."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ....common.arrays import Floats, Ints
from ....common.jit import step
from ....common.simd import WINDOW, count_below, put
from ....model.compiled import UNLIMITED, Model
from ..event.arrivals import pick
from ..event.records import Records, Requests, record
from ..event.source import Source
from ..event.state import just_before

Indices: TypeAlias = NDArray[np.uint32]

#: A call takes `steps` of a `counter`, and is admitted only if at most `limit` of that is taken.
#: A counter is a resource, or the calls of a class that has a threshold.
NEED = record(steps=np.int64, limit=np.int64, counter=np.int64)
#: Arrivals in a bucket of time, on average. One `WINDOW` then nearly always covers a bucket.
_PER_BUCKET = 2
_EPSILON, _TINY = 2.0**-52, 1e-300


class Calls(NamedTuple):
    """The calls that were in progress when a block began, and after them the block's requests."""

    ends: Floats
    class_of: Indices
    #: The first of the block's arrivals to find the call gone. Until that is known, its bucket.
    first_after: Indices
    #: The next call with the same `first_after`, counting from 1; 0 if there is none.
    next_leaving: Indices


class Scratch(NamedTuple):
    """What is worked out afresh for each block."""

    bucket_starts: Indices  #: the first arrival in or after each of some equal buckets of time
    #: By arrival, what leaves just before it: with one counter the amount, and otherwise the first
    #: of a list of calls, counting from 1.
    leaving: Ints
    taken: Ints  #: by counter


class Tally(NamedTuple):
    """What a run adds to, by class."""

    requests: Ints
    lost: Ints
    busy: Floats  #: the calls in progress, integrated over time
    slot_requests: Ints  #: with a row for each slot
    slot_lost: Ints


def needs_of(model: Model) -> Records:
    """Return each class's needs as a row. Short rows are padded with needs that always fit."""
    classes, resources = model.size.shape
    rows = []
    for j, (size, limit) in enumerate(zip(model.size, model.occupancy_limit, strict=True)):
        row = [(size[r], limit[r], r) for r in np.flatnonzero(limit < model.capacity)]
        if model.holding_limit[j]:
            row.append((1, model.call_limit[j] - 1, resources + j))
        rows.append(row)
    width = max(*map(len, rows), 1)
    # Padding is spread over the counters, since changes to any one must wait for each other.
    padded = [row + [(0, UNLIMITED, j % resources)] * width for j, row in enumerate(rows)]
    needs = np.array([row[:width] for row in padded], NEED).reshape(classes, width)
    needs["counter"] = np.unique(needs["counter"].ravel(), return_inverse=True)[1].reshape(
        -1, width
    )
    return needs


def new_calls(length: int) -> Calls:
    """Return room for so many calls and requests. Memory that is never touched costs nothing."""
    class_of, first_after, next_leaving = np.empty((3, length), np.uint32)
    return Calls(np.empty(length), class_of, first_after, next_leaving)


def new_scratch(needs: Records, block: Requests) -> Scratch:
    """Return the working space for serving `block`."""
    length = len(block.time)
    return Scratch(
        bucket_starts=np.empty(length // _PER_BUCKET + 3, np.uint32),
        leaving=np.empty(length, np.int64),
        taken=np.empty(needs["counter"].max() + 1, np.int64),
    )


@step
def serve_block(
    needs: Records,
    calls: Calls,
    scratch: Scratch,
    held: int,
    source: Source,
    count: int,
    tally: Tally,
) -> None:
    """Add `count` requests, at least one, to the `held` calls, and admit or refuse each.

    A refused request is left among the calls as one that has long ended.
    """
    block = source.block
    ends, class_of = calls.ends[held:], calls.class_of[held:]
    for n in range(count):
        # A holding time that would be lost in rounding must still end after its own arrival.
        time, class_of[n] = block.time[n], block.class_of[n]
        ends[n] = time + max(block.duration[n], abs(time) * _EPSILON + _TINY)
    _find_first_after(calls, held + count, block.time, count, scratch.bucket_starts)
    for n in range(count + 1):
        scratch.leaving[n] = 0
    if len(scratch.taken) == needs.shape[1] == 1:
        _admit_by_amounts(needs, calls, scratch, held, source, count, tally)
    else:
        _admit_by_lists(needs, calls, scratch, held, source, count, tally)


@step
def _find_first_after(
    calls: Calls, ending: int, times: Floats, count: int, starts: Indices
) -> None:
    """For each of `ending` calls, count those of the first `count` `times` that precede its end."""
    first, last, buckets = times[0], times[count - 1], count // _PER_BUCKET
    scale, found = buckets / (last - first + _TINY * buckets + _TINY), calls.first_after
    for n in range(count):
        found[n] = np.int32((times[n] - first) * scale) + 1
    for bucket in range(buckets + 2):
        starts[bucket] = 0
    for n in range(count):
        starts[found[n]] = n + 1
    so_far = starts[0]
    for bucket in range(buckets + 2):
        starts[bucket] = so_far = max(starts[bucket], so_far)

    put(times, count, math.inf)
    for call in range(ending):
        found[call] = np.int32((min(max(calls.ends[call], first), last) - first) * scale)
    for call in range(ending):
        start = starts[found[call]]
        earlier = count_below(times, start, calls.ends[call])
        if earlier == WINDOW:
            crowded = times[start : starts[found[call] + 1] + 1]
            earlier = pick(crowded, just_before(calls.ends[call]))
        found[call] = start + earlier


@step
def _admit_by_amounts(
    needs: Records,
    calls: Calls,
    scratch: Scratch,
    held: int,
    source: Source,
    count: int,
    tally: Tally,
) -> None:
    """With one counter, the departures before an arrival add up to one amount.

    All are added beforehand, and that of a refused request is taken back.
    """
    taken, leaving, only_need = 0, scratch.leaving, needs[:, 0]
    for call in range(held):
        taken += only_need[calls.class_of[call]].steps
    for call in range(held + count):
        leaving[calls.first_after[call]] += only_need[calls.class_of[call]].steps
    for n in range(count):
        need = only_need[source.block.class_of[n]]
        taken -= leaving[n]
        fits = taken <= need.limit
        if fits:
            taken += need.steps
        else:
            leaving[calls.first_after[held + n]] -= need.steps
            calls.ends[held + n] = -math.inf
        _count(source, n, fits, tally)


@step
def _admit_by_lists(
    needs: Records,
    calls: Calls,
    scratch: Scratch,
    held: int,
    source: Source,
    count: int,
    tally: Tally,
) -> None:
    taken, leaving = scratch.taken, scratch.leaving
    for counter in range(len(taken)):
        taken[counter] = 0
    for call in range(held + count):
        j, n, fits = calls.class_of[call], call - held, True
        if n >= 0:
            gone = leaving[n]
            while gone:
                change_taken(needs, taken, calls.class_of[gone - 1], -1)
                gone = calls.next_leaving[gone - 1]
            fits = would_fit(needs, taken, j)
            _count(source, n, fits, tally)
        if fits:
            change_taken(needs, taken, j, 1)
            calls.next_leaving[call] = leaving[calls.first_after[call]]
            leaving[calls.first_after[call]] = call + 1
        else:
            calls.ends[call] = -math.inf


@step
def _count(source: Source, n: int, is_admitted: bool, tally: Tally) -> None:
    block, j, slot = source.block, source.block.class_of[n], source.slots[n]
    tally.requests[j] += 1
    tally.slot_requests[slot, j] += 1
    if is_admitted:
        tally.busy[j] += min(block.duration[n], source.cursor[0].end - block.time[n])
    else:
        tally.lost[j] += 1
        tally.slot_lost[slot, j] += 1


@step
def would_fit(needs: Records, taken: Ints, j: int) -> bool:
    """Say whether class `j` would be admitted."""
    fits = True
    for n in range(needs.shape[1]):
        fits &= taken[needs[j, n].counter] <= needs[j, n].limit
    return bool(fits)


@step
def change_taken(needs: Records, taken: Ints, j: int, calls: int) -> None:
    """Add so many calls of class `j` to the counters."""
    for n in range(needs.shape[1]):
        taken[needs[j, n].counter] += calls * needs[j, n].steps


@step
def keep_calls(calls: Calls, count: int, time: float) -> int:
    """Keep those of the first `count` calls that are in progress up to `time`; return how many."""
    kept = 0
    put(calls.ends, count, -math.inf)
    for first in range(0, count, WINDOW):
        if count_below(calls.ends, first, time) < WINDOW:
            ends, class_of = calls.ends[first:], calls.class_of[first:]
            for n in range(WINDOW):
                end = ends[n]
                calls.ends[kept], calls.class_of[kept] = end, class_of[n]
                kept += end >= time
    return kept
