"""Recorded requests through one resource, in order of arrival.

Releases come before admissions at the same instant. Sizes are whole steps, and times whole
microseconds, so every tie is exact. The work is n log c for n requests and c in progress.
"""

import heapq
from collections.abc import Callable

import numpy as np

from ..common.arrays import Bools, Ints
from ..common.feedback import progress
from ..common.jit import kernel


@kernel
def replay_limits(
    start: Ints, end: Ints, size: Ints, class_of: Ints, ceiling: Ints, quota: Ints
) -> tuple[Bools, Ints]:
    """Return which requests are admitted, and the steps in use just after each arrives.

    Class j is admitted if that leaves at most ``ceiling[j]`` steps in use in all, and at most
    ``quota[j]`` held by the class itself.
    """
    admitted = np.zeros(len(start), np.bool_)
    in_use = np.zeros(len(start), np.int64)
    held = np.zeros(len(ceiling), np.int64)
    used = 0
    # A release that never comes gives the heap its type, and keeps it from being empty.
    releases = [(2**63 - 1, 0)]
    for i in range(len(start)):
        while releases[0][0] <= start[i]:
            leaving = heapq.heappop(releases)[1]
            used -= size[leaving]
            held[class_of[leaving]] -= size[leaving]
        j = class_of[i]
        if used + size[i] <= ceiling[j] and held[j] + size[i] <= quota[j]:
            admitted[i] = True
            used += size[i]
            held[j] += size[i]
            heapq.heappush(releases, (end[i], i))
        in_use[i] = used
    return admitted, in_use


def replay_rule(
    start: Ints,
    end: Ints,
    class_of: Ints,
    class_size: list[int],
    capacity: int,
    admits: Callable[[list[int], int, int], bool],
) -> tuple[Bools, Ints]:
    """Do as `replay_limits` does, asking ``admits(calls, class, request)`` of each that fits."""
    admitted = np.zeros(len(start), np.bool_)
    in_use = np.zeros(len(start), np.int64)
    calls, used = [0] * len(class_size), 0
    releases: list[tuple[int, int]] = []
    for i in range(len(start)):
        if i % 10_000 == 0:
            progress("Replaying", i / len(start))
        now, j = int(start[i]), int(class_of[i])
        while releases and releases[0][0] <= now:
            leaving = heapq.heappop(releases)[1]
            calls[leaving] -= 1
            used -= class_size[leaving]
        if used + class_size[j] <= capacity and admits(calls, j, i):
            admitted[i] = True
            calls[j] += 1
            used += class_size[j]
            heapq.heappush(releases, (int(end[i]), j))
        in_use[i] = used
    progress("Replaying", 1)
    return admitted, in_use
