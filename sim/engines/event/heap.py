"""A binary heap of events. An empty one has an event due at infinity, so peeking needs no test."""

import math

from ....common.jit import step
from .records import Heap


@step
def clear(heap: Heap) -> None:
    """Drop every event."""
    heap.what[0], heap.due[1] = 0, math.inf


@step
def is_full(heap: Heap) -> bool:
    """Say whether there is no room for another event."""
    return bool(heap.what[0] + 3 >= len(heap.due))


@step
def push(heap: Heap, time: float, what: int) -> None:
    """Add an event."""
    heap.what[0] += 1
    _sift_up(heap, heap.what[0], time, what)


@step
def pop(heap: Heap) -> int:
    """Remove the earliest event and return what it was.

    The hole at the root moves down to a leaf with no unpredictable branch, and the last event then
    fills it.
    """
    due, what = heap
    earliest, last = what[1], what[0]
    time, moved = due[last], what[last]
    what[0], due[last] = last - 1, math.inf
    if last > 1:
        hole = 1
        while 2 * hole < last:
            child = 2 * hole + (due[2 * hole + 1] < due[2 * hole])
            due[hole], what[hole] = due[child], what[child]
            hole = child
        _sift_up(heap, hole, time, moved)
    return int(earliest)


@step
def _sift_up(heap: Heap, hole: int, time: float, event: int) -> None:
    due, what = heap
    while hole > 1 and due[hole >> 1] > time:
        due[hole], what[hole] = due[hole >> 1], what[hole >> 1]
        hole >>= 1
    due[hole], what[hole] = time, event
