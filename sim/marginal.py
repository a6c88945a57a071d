"""What one request adds to the cost of a run: the run with it, less the same run without it.

The *base* run is made once. Every few requests it leaves a *mark*: its cost so far, and a
fingerprint of its state. A variant run branches off at one request, and stops at the first mark
whose fingerprint it shares, since from there on the two runs are the same.
"""

import math
from typing import NamedTuple

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import OutOfReach
from ..common.feedback import progress
from ..common.jit import bare_kernel, step
from .engines.event.pending import mixed
from .engines.event.records import MOST_PENDING, NONE, Records, Requests, State, System, new_state
from .engines.event.state import copy_state, drain, reset
from .engines.event.steps import serve

#: Marks are at least so many requests apart, and a quarter of the number present. A fingerprint
#: reads every request present, so at that spacing it costs less than the run itself.
_LEAST_SPACING, _PRESENT_PER_REQUEST = 8, 4
#: Variants made between two reports of progress.
_CHUNK = 2_000
#: `position` is that of the next request; the last mark follows the end of the run.
_MARK = np.dtype(
    (
        np.record,
        [("position", np.int64), ("time", float), ("cost", float), ("fingerprint", np.uint64)],
    )
)
#: `cost` is in steps, and `work` counts the requests that the variant had to serve.
DIFFERENCE = np.dtype((np.record, [("cost", float), ("work", np.int64)]))


class _Base(NamedTuple):
    system: System
    requests: Requests
    marks: Records


class BaseRun:
    """A run of some requests, to be compared with runs that lack one or have one more.

    After the last arrival, a run goes on until every request has started or is lost.
    """

    def __init__(self, system: System, start: State, requests: Requests) -> None:
        """Make the run from the state `start`, which is left as it is."""
        if system.policy:
            raise OutOfReach("prices need a policy that depends on the requests in progress alone")
        self._start, count = start, len(requests.time)
        calls = count + int(start.departures.what[0]) + 1
        pending = min(calls + int(start.run[0].pending_used), MOST_PENDING)
        self._state, self._variant, recorder = (
            new_state(system, len(start.resources), calls=calls, pending=pending, fates=fates)
            for fates in (0, 0, count)
        )
        marks = np.empty(count // _LEAST_SPACING + 2, _MARK)
        copy_state(start, recorder)
        made = _leave_marks(_Base(system, requests, marks), recorder)
        if recorder.run[0].is_out_of_memory:
            raise OutOfReach(f"more than {MOST_PENDING:,} requests wait or retry at once")
        self._base = _Base(system, requests, marks[:made])
        self.fates = recorder.fates

    def leaving_times(self) -> Floats:
        """Return when each request ends or is lost; infinite if it never does either."""
        system, requests, _ = self._base
        route = self.fates["route"]
        held = np.where(route == NONE, 0, requests.duration * system.routes["slowdown"][route])
        return np.where(self.fates["attempts"] > 0, self.fates["decided"] + held, np.inf)

    def own_costs(self) -> Floats:
        """Return what each request's own loss or overflow costs, in steps."""
        system, requests, _ = self._base
        route, lost = self.fates["route"], system.classes["blocking_cost"][requests.class_of]
        costs = np.where(route == NONE, lost, system.routes["cost"][route])
        return np.where(self.fates["attempts"] > 0, costs, 0.0)

    def may_affect_others(self) -> Bools:
        """Mark all but those requests whose absence would plainly change nothing for the rest.

        Freed capacity matters only to a request that does not start at once in its own size.
        """
        system, requests, _ = self._base
        fates, traffic = self.fates, system.classes
        has_sources = (traffic["sources"] > 0)[requests.class_of]
        never_came = has_sources & (fates["attempts"] == 0) & (fates["queued"] == 0)
        took_nothing = (fates["route"] == NONE) & (fates["queued"] == 0) & ~has_sources
        if len(system.admits):  # A tabulated rule may refuse more where more is free.
            return np.asarray(~never_came & ~took_nothing)
        own_route = fates["route"] == traffic["first_route"][requests.class_of]
        hindered = ~(own_route & (fates["attempts"] == 1) & (fates["queued"] == 0)) & ~never_came
        decided = np.where(fates["attempts"] > 0, fates["decided"], np.inf)
        last_decided = np.maximum.accumulate(np.where(hindered, decided, -np.inf))
        next_arrival = np.minimum.accumulate(np.where(hindered, requests.time, np.inf)[::-1])[::-1]
        meets_one = (last_decided >= requests.time) | (next_arrival <= self.leaving_times())
        return np.asarray((meets_one | has_sources) & ~never_came & ~took_nothing)

    def without(self, positions: Ints, follow: float = math.inf, label: str = "") -> Records:
        """Return a `DIFFERENCE` for each of some requests, given in rising order.

        A variant that has not rejoined is cut off a time `follow` after its request has left.
        With a `label`, progress is reported.
        """
        leaves, differences = self.leaving_times()[positions], np.zeros(len(positions), DIFFERENCE)
        copy_state(self._start, self._state)
        for first in range(0, len(positions), _CHUNK):
            part = slice(first, first + _CHUNK)
            served = positions[first - 1] if first else 0
            _omit_each(
                self._base,
                self._state,
                self._variant,
                served,
                positions[part],
                leaves[part],
                follow,
                differences[part],
            )
            if label:
                progress(label, min(part.stop / len(positions), 1))
        return differences

    def with_one_more(self, extra: Requests, follow: float) -> Records:
        """Return a `DIFFERENCE` for each of some requests that come, one alone, before the rest.

        Its cost is NaN for a request that would not start at once.
        """
        differences = np.zeros(len(extra.time), DIFFERENCE)
        _add_each(self._base, self._start, self._variant, extra, follow, differences)
        return differences


def marginal_costs(system: System, resources: int, requests: Requests) -> Floats:
    """Return the cost of a run from empty less its cost without each request in turn, in steps.

    A request's own loss or overflow is part of the difference.
    """
    if not len(requests.time):
        return np.zeros(0)
    empty = new_state(system, resources, calls=0, pending=0)
    reset(system, empty, requests.time[0])
    run = BaseRun(system, empty, requests)
    costs, positions = run.own_costs(), np.flatnonzero(run.may_affect_others())
    costs[positions] = run.without(positions, label="Pricing each request")["cost"]
    return costs


@bare_kernel
def _leave_marks(base: _Base, state: State) -> int:
    """Make the base run, and return the number of its marks."""
    requests, marks = base.requests, base.marks
    made, position = 0, 0
    while True:
        present = state.departures.what[0] + state.run[0].pending
        end = position + max(_LEAST_SPACING, present // _PRESENT_PER_REQUEST)
        mark = marks[made]
        mark.position = min(end, len(requests.time))
        mark.time = requests.time[end] if end < len(requests.time) else math.inf
        _go_to_mark(base, state, position, made)
        mark.cost, mark.fingerprint = state.run[0].cost, _fingerprint(state)
        made, position = made + 1, end
        if end >= len(requests.time):
            return made


@bare_kernel
def _omit_each(
    base: _Base,
    state: State,
    variant: State,
    served: int,
    positions: Ints,
    leaves: Floats,
    follow: float,
    differences: Records,
) -> None:
    """Take `state` on from request `served`, and branch off without each of `positions`."""
    system, requests, _ = base
    for n in range(len(positions)):
        position = positions[n]
        serve(system, state, requests, served, position, requests.time[position])
        served = position
        copy_state(state, variant)
        extra_cost, differences[n].work = _rejoin(base, variant, position + 1, leaves[n], follow)
        differences[n].cost = -extra_cost


@bare_kernel
def _add_each(
    base: _Base, start: State, variant: State, extra: Requests, follow: float, differences: Records
) -> None:
    for n in range(len(extra.time)):
        copy_state(start, variant)
        j = extra.class_of[n]
        mine, sources = variant.classes[j], base.system.classes[j].sources
        # A key also picks a finite source, and this request must come from an idle one.
        while mine.requests == start.classes[j].requests and (
            sources == 0 or mine.present < sources
        ):
            serve(base.system, variant, extra, n, n + 1, extra.time[n])
            extra.key[n] += 1
        differences[n].cost = math.nan
        if mine.served > start.classes[j].served:
            leaves = extra.time[n] + extra.duration[n]
            differences[n].cost, differences[n].work = _rejoin(base, variant, 0, leaves, follow)


@bare_kernel
def _rejoin(
    base: _Base, variant: State, first: int, leaves: float, follow: float
) -> tuple[float, int]:
    """Take a variant on from request `first`; return its cost less the base run's, and the work.

    The two cannot be the same before the request that tells them apart `leaves`.
    """
    marks, low, high = base.marks, 0, len(base.marks) - 1
    while low < high:
        middle = (low + high) // 2
        if marks[middle].position >= first and marks[middle].time >= leaves:
            high = middle
        else:
            low = middle + 1
    position = first
    for m in range(low, len(marks)):
        _go_to_mark(base, variant, position, m)
        position = marks[m].position
        if (
            m == len(marks) - 1
            or marks[m].time > leaves + follow
            or _fingerprint(variant) == marks[m].fingerprint
        ):
            return variant.run[0].cost - marks[m].cost, position - first
    return math.nan, 0


@step
def _go_to_mark(base: _Base, state: State, first: int, m: int) -> None:
    system, requests, marks = base
    end = marks[m].position
    if end < len(requests.time):
        serve(system, state, requests, first, end, marks[m].time)
        return
    if end:
        serve(system, state, requests, first, end, requests.time[end - 1])
    drain(system, state, requests)


@step
def _fingerprint(state: State) -> np.uint64:
    """Hash the requests present, in a way that does not depend on where each is stored."""
    departures, total = state.departures, np.uint64(0)
    for place in range(1, departures.what[0] + 1):
        total += mixed(_bits(departures.due[place]) ^ mixed(np.uint64(departures.what[place])))
    for slot in range(state.run[0].pending_used):
        at = state.pending[slot]
        if not math.isnan(at.due):
            attempt = mixed(mixed(np.uint64(at.position)) + np.uint64(at.number))
            since = _bits(at.joined if at.is_waiting else -math.inf)
            total += mixed(mixed(attempt ^ _bits(at.due)) ^ since)
    return total


@step
def _bits(time: float) -> np.uint64:
    return np.float64(time).view(np.uint64)
