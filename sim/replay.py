"""Given requests through the event kernel, from empty, until each has started or is lost."""

import math
from collections.abc import Callable

import numpy as np

from ..common.callback import Callback
from ..common.errors import OutOfReach
from ..common.feedback import progress
from .engines.event.records import MOST_PENDING, NONE, Records, Requests, State, System, new_state
from .engines.event.state import drain, reset
from .engines.event.steps import serve

#: A rule of the state, the class and the request's position, which is asked of those that fit.
Rule = Callable[[State, int, int], bool]

#: Requests served between two chances to report progress, or to be interrupted. Where they
#: may retry, each can be much work.
_BLOCK, _BLOCK_WITH_RETRIES = 4_096, 128
#: Retries beyond the larger of these are taken for a crowd that never clears.
_MOST_RETRIES, _MOST_RETRIES_EACH = 5_000_000, 100


def fates_of(
    system: System, resources: int, requests: Requests, rule: Rule | None = None
) -> Records:
    """Return the `FATE` of each request.

    One that can never start, and never gives up, is lost at an infinite time.

    Raises
    ------
    OutOfReach
        If too many requests wait or retry.
    """
    count = len(requests.time)
    state = new_state(system, resources, calls=count, pending=min(count, MOST_PENDING), fates=count)
    callback = None
    if rule:
        callback = Callback(lambda j, position: rule(state, j, position))
        system = system._replace(policy=callback.address)

    def go_on(first: int, end: int, until: float) -> None:
        serve(system, state, requests, first, end, until)
        if callback:
            callback.reraise()
        _check_not_overloaded(state, count)

    reset(system, state, float(requests.time[0]))
    block = _BLOCK_WITH_RETRIES if system.classes["retry_chance"].any() else _BLOCK
    for first in range(0, count, block):
        end = min(first + block, count)
        go_on(first, end, float(requests.time[end - 1]))
        if count > _BLOCK:
            progress("Replaying", end / count)
    # A backlog clears by generations of requests in progress, and each is a chance to stop.
    while state.run[0].pending and (in_progress := state.departures.what[0]):
        go_on(0, 0, float(state.departures.due[1 : in_progress + 1].max()))
    if state.run[0].pending and not drain(system, state, requests):
        _lose_the_pending(state)
    if callback:
        callback.reraise()
    return state.fates


def _check_not_overloaded(state: State, count: int) -> None:
    most_retries = max(_MOST_RETRIES, _MOST_RETRIES_EACH * count)
    if state.run[0].is_out_of_memory or state.classes["retries"].sum() > most_retries:
        raise OutOfReach(
            f"the system is overloaded: {state.run[0].pending:,} requests wait or retry at once, "
            "too many to follow; add capacity, or let requests give up"
        )


def _lose_the_pending(state: State) -> None:
    slots = state.pending[: state.run[0].pending_used]
    pending = slots[~np.isnan(slots["due"])]
    for field, value in [("route", NONE), ("decided", math.inf), ("attempts", pending["number"])]:
        state.fates[field][pending["position"]] = value
