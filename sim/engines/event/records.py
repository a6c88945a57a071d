"""The records that the event kernel reads and writes, and how they are built from a model."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ....analytic.chains.states import StateSpace
from ....common import limits
from ....common.arrays import Bools, Floats, Ints
from ....model.compiled import UNLIMITED, Model
from ...runs import contiguous, rule_tables
from ...tally import CLASS_COUNTS
from ...wait_histogram import WAIT_BINS, first_wait_bin

Records: TypeAlias = NDArray[Any]
#: In place of a position that there is none of.
NONE = -1
#: Requests that may wait or be about to retry at once: about 300 MB for each run under way.
MOST_PENDING = 2_000_000


def record(**fields: type) -> np.dtype[Any]:
    """Return the type of an array of records, whose fields kernels read as attributes."""
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


#: A class. Its routes are ``routes[first_route:end_route]``, its own size first. `patience` is the
#: mean or, with `has_timeout`, the fixed time after which it gives up waiting.
CLASS = record(
    **dict.fromkeys(["first_route", "end_route", "sources", "max_attempts", "wait_row"], np.int64),
    **dict.fromkeys(["blocking_cost", "patience", "retry_chance", "retry_delay", "backoff"], float),
    waits=bool,
    has_timeout=bool,
)
#: A place to start, which has ``needs[first_need:end_need]``. `slowdown` multiplies holding times.
ROUTE = record(owner=np.int64, first_need=np.int64, end_need=np.int64, slowdown=float, cost=float)
#: A route takes `steps` of a resource, if that leaves at most `ceiling` steps taken in all,
#: and its class with at most `threshold` in its `account`.
NEED = record(**dict.fromkeys(["resource", "steps", "ceiling", "account", "threshold"], np.int64))
#: A resource repeats ``closed[first_slot:first_slot + slots]``, each for `every`.
SCHEDULE = record(resource=np.int64, first_slot=np.int64, slots=np.int64, every=float)


class System(NamedTuple):
    """What stays the same throughout a run. Costs are in steps."""

    classes: Records
    routes: Records
    needs: Records
    schedules: Records
    closed: Ints
    #: A tabulated rule, by state and class, and the states after a start and after a departure.
    #: They are empty if there is no such rule.
    admits: Bools
    after: NDArray[np.int32]
    before: NDArray[np.int32]
    prices: Floats  #: by tariff, state and class; empty if no revenue is counted
    places: int  #: in the queue
    by_priority: bool
    loses_at_once: bool  #: whether no class waits or retries
    within: float  #: the time of the service level
    first_wait_bin: int
    #: The address of a `Callback` of (class, request index) that may refuse a start; 0 if none.
    policy: int


class Requests(NamedTuple):
    """A block of requests in order of arrival."""

    time: Floats
    class_of: Ints
    duration: Floats  #: in the class's own size
    key: Ints  #: the seed of the request's patience and retries
    #: Multiplies the sizes of a request's class, for a log in which they vary; empty for all 1.
    scale: Ints


def empty_requests(count: int) -> Requests:
    """Return room for so many requests, each of its class's size."""
    times, whole = np.empty((2, count)), np.empty((2, count), dtype=np.int64)
    return Requests(times[0], whole[0], times[1], whole[1], np.empty(0, dtype=np.int64))


class Attempt(NamedTuple):
    """A request, as it makes its `number`-th attempt."""

    class_of: int
    arrived: float
    duration: float
    key: int
    scale: int
    position: int  #: in its block of requests
    number: int


#: The run as a whole. `cost` is in steps, `rule_state` is the row of a tabulated rule, and
#: `tickets` counts those who have joined the queue. The first `pending_used` pending records have
#: been handed out, and `first_free` begins the list of those handed back. Waits are counted in the
#: `histogram`-th of the state's. A pending request was last tried at time `tried_at`.
RUN = record(
    cost=float,
    next_shift=float,
    tried_at=float,
    **dict.fromkeys(["rule_state", "waiting", "pending", "tickets"], np.int64),
    **dict.fromkeys(["pending_used", "first_free", "histogram"], np.int64),
    is_out_of_memory=bool,
)
#: `taken` counts the steps in use and those `closed` by a schedule. `usage` plus the steps in use
#: times the clock is their integral over time.
RESOURCE = record(taken=np.int64, closed=np.int64, usage=float)
#: `present` counts those in progress, waiting or about to retry. The waiting form a list from
#: `head` to `tail`, and `cursor` is the next of them to be tried. The counts are those of
#: `tally`, but `wait` still lacks those waiting times the clock.
CLASS_STATE = record(
    **dict.fromkeys(["calls", "waiting", "present", "head", "tail", "cursor"], np.int64),
    **dict.fromkeys(CLASS_COUNTS, float),
)
#: An `Attempt` that waits, or is about to be made. It gives up, or is made, when it is `due`.
PENDING = record(
    **dict.fromkeys(["arrived", "duration", "joined", "due"], float),
    **dict.fromkeys(["class_of", "key", "scale", "position", "number"], np.int64),
    **dict.fromkeys(["ticket", "ahead", "behind"], np.int64),
    is_waiting=bool,
)
#: What became of a request: it started on `route`, or was lost, at time `decided`. `wait` is its
#: whole time in the queue, and `last_wait` that of the attempt that started.
FATE = record(
    **dict.fromkeys(["decided", "wait", "last_wait"], float),
    **dict.fromkeys(["route", "attempts", "queued", "abandoned"], np.int64),
)


class Heap(NamedTuple):
    """Events in a binary heap with its root at 1. ``what[0]`` holds their number."""

    due: Floats
    what: Ints


class State(NamedTuple):
    """All that changes during a run."""

    run: Records  #: one `RUN`
    resources: Records
    classes: Records
    accounts: Ints  #: steps that a class holds of a resource
    departures: Heap  #: of routes, packed with their scales
    timers: Heap  #: of positions in `pending`; one whose record is not due then is stale
    pending: Records
    wait_counts: Floats  #: by histogram, waiting class and bin: the positive waits of those served
    revenue: Floats  #: by tariff
    fates: Records  #: by position in the block; empty if they are not wanted


def system_of(
    model: Model,
    space: StateSpace | None = None,
    *,
    prices: Floats | None = None,
    within: float | None = None,
    time_unit: float = 1.0,
) -> System:
    """Lay out a model for the kernel.

    Parameters
    ----------
    space
        Holds the model's rule as a table. Without it, any rule is left to `System.policy`.
    prices
        Tariffs over the states of `space`.
    time_unit
        The kernel's ticks in one unit of the model's time. Fixed times are then rounded to whole
        ticks, so that they tie exactly with the times of a log.
    """

    def fixed(time: float) -> float:
        return float(time if time_unit == 1 else round(time * time_unit))

    classes = np.zeros(len(model.names), CLASS)
    routes: list[tuple[Any, ...]] = []
    needs: list[tuple[int, ...]] = []
    accounts: dict[tuple[int, int], int] = {}
    for j, row in enumerate(classes):
        row.first_route = len(routes)
        for route in model.routes(j):
            first_need = len(needs)
            for r in np.flatnonzero(route.occupancy_limit < model.capacity).tolist():
                size, account = route.size[r], accounts.setdefault((j, r), len(accounts))
                threshold = model.holding_limit[j].get(r, UNLIMITED)
                needs.append((r, size, route.occupancy_limit[r] + size, account, threshold))
            slowdown = route.mean_holding / model.mean_holding[j]
            routes.append((j, first_need, len(needs), slowdown, route.cost_steps))
        row.end_route = len(routes)
        row.blocking_cost, row.sources = model.cost_steps[j], model.sources[j] or 0
        if wait := model.wait[j]:
            row.wait_row = classes["waits"].sum()
            row.waits, row.has_timeout = True, bool(wait.timeout)
            mean_patience = (wait.mean_patience or math.inf) * time_unit
            row.patience = fixed(wait.timeout) if wait.timeout else mean_patience
        if retry := model.retry[j]:
            row.retry_chance, row.retry_delay = retry.probability, retry.mean_delay * time_unit
            row.backoff, row.max_attempts = retry.backoff, retry.max_attempts or UNLIMITED

    schedules = []
    closed: list[int] = []
    for r, closures in enumerate(model.closures):
        if closures:
            schedules.append((r, len(closed), len(closures.steps), fixed(closures.every)))
            closed += closures.steps.tolist()
    admits, after, before = contiguous(*rule_tables(space))
    return System(
        classes=classes,
        routes=np.array(routes, ROUTE),
        needs=np.array(needs, NEED),
        schedules=np.array(schedules, SCHEDULE),
        closed=np.array(closed, dtype=np.int64),
        admits=admits,
        after=after,
        before=before,
        prices=np.zeros((0, 0, 0)) if prices is None else np.ascontiguousarray(prices),
        places=UNLIMITED if model.queue.places is None else model.queue.places,
        by_priority=model.queue.order == "priority",
        loses_at_once=not any(model.wait) and not any(model.retry),
        within=fixed(within or 0.0),
        first_wait_bin=first_wait_bin(model, time_unit),
        policy=0,
    )


def new_state(
    system: System,
    resources: int,
    *,
    calls: int = limits.CALLS_IN_PROGRESS,
    pending: int = MOST_PENDING,
    fates: int = 0,
    histograms: int = 1,
) -> State:
    """Return a state with room for so many calls in progress, pending requests and fates.

    Memory that a run never touches costs nothing, so the room may be far more than it needs.
    `state.reset` must come before any other use.
    """
    if not (system.classes["retry_chance"] > 0).any():
        pending = 0 if system.loses_at_once else min(pending, system.places)

    def heap(size: int) -> Heap:
        return Heap(np.empty(size + 3), np.empty(size + 3, dtype=np.int64))

    return State(
        run=np.zeros(1, RUN),
        resources=np.zeros(resources, RESOURCE),
        classes=np.zeros(len(system.classes), CLASS_STATE),
        accounts=np.zeros(len(system.needs), dtype=np.int64),
        departures=heap(calls),
        # Stale timers are swept out when they fill it, which twice the room makes rare.
        timers=heap(2 * pending + 64),
        pending=np.empty(pending, PENDING),
        wait_counts=np.zeros((histograms, int(system.classes["waits"].sum()), WAIT_BINS)),
        revenue=np.zeros(len(system.prices)),
        fates=np.zeros(fates, FATE),
    )
