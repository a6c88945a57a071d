"""How long a system must run before time 0 to have forgotten how it began."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..common.arrays import Floats
from ..common.errors import OutOfReach
from ..common.formatting import number, percent
from ..model.compiled import Model
from ..model.cycles import cycle_length, mean_rates
from ..model.stability import Overloaded, check_stable, persistent
from ..model.traffic import remaining_factor

#: Given a duration, a number of points and a limit on attempts: those pending at each point.
Backlog: TypeAlias = Callable[[float, int, float], Floats]

#: After this many memories, e**-12 of the start's effect is left.
MEMORIES = 12
#: A rough start already has the few very long calls of a heavy tail, so they need no waiting for.
_LONGEST_MEMORY_IN_MEANS = 25
#: A stage of retries that fewer than this share of requests can reach is left out of the memory.
_NEGLIGIBLE_STAGE = 1e-3
#: A pending time up to this many holding times is simply waited out; a longer one is measured.
_SHORT_PENDING = 5
#: A pilot run has settled if the backlog never stays on one side of its median for more than
#: 1 / `_EXCURSIONS` of it. A warm-up then lasts `_SAFETY` times the longest such stay.
_PILOT_POINTS, _EXCURSIONS, _SAFETY = 1024, 16, 4
#: The first pilot's length, in memories and in cycles. Each further one is four times as long.
_PILOT_MEMORIES, _PILOT_CYCLES = 200, 24
#: Attempts in the longest pilot: a few seconds of the compiled engine.
PILOT_ATTEMPTS = 4e7


class Unsettled(OutOfReach):
    """A system is overloaded, or so nearly that a pilot run cannot tell."""


def memory_of(model: Model) -> float:
    """Return the time scale on which calls are forgotten: the longest mean time left to one."""
    factors = np.array([remaining_factor(holding) for holding in model.holding])
    present = (model.arrival_rate > 0) & ~model.never_admitted
    return float((_longest_holding(model) * factors).max(where=present, initial=0.0))


def warm_up_time(model: Model, backlog: Backlog, most_attempts: float = PILOT_ATTEMPTS) -> float:
    """Return the length of a warm-up, measuring it by pilot runs if requests may be pending long.

    Raises
    ------
    OutOfReach
        If the system is overloaded, or so nearly that it does not settle.
    """
    check_stable(model)
    holding = min(memory_of(model), _LONGEST_MEMORY_IN_MEANS * _longest_holding(model).max())
    pending = max(_pending_memory(model, j) for j in range(len(model.names)))
    if pending > _SHORT_PENDING * holding:
        scale = holding or 1 / model.arrival_rate.sum()
        try:
            measured = _SAFETY * _longest_excursion(model, scale, backlog, most_attempts)
            return float(MEMORIES * holding + min(measured, MEMORIES * pending))
        except OutOfReach:
            if MEMORIES * pending * mean_rates(model).sum() > most_attempts:
                raise
    return float(MEMORIES * (holding + pending))


def _longest_holding(model: Model) -> Floats:
    overflow = [max((route.mean_holding for route in each), default=0) for each in model.overflow]
    return np.asarray(np.maximum(model.mean_holding, overflow))


def _pending_memory(model: Model, j: int) -> float:
    """Return the time scale on which a request that is never served would stop being pending."""
    wait, retry = model.wait[j], model.retry[j]
    if not model.arrival_rate[j]:
        return 0.0
    patience = (wait.mean_patience or wait.timeout or math.inf) if wait else 0.0
    if not retry:
        return patience
    retries = (retry.max_attempts or math.inf) - 1
    if retry.probability < 1:
        retries = min(retries, math.ceil(math.log(_NEGLIGIBLE_STAGE) / math.log(retry.probability)))
    if math.isinf(retries) or retries * math.log(retry.backoff) > math.log(1e30):
        return math.inf
    last_delay = retry.mean_delay * retry.backoff ** (retries - 1)
    # Twelve of these cover the longest stage many times, and all the stages three times.
    return float(max(1, retries / 4) * (patience + last_delay))


def _longest_excursion(model: Model, scale: float, backlog: Backlog, most_attempts: float) -> float:
    """Return the longest that the backlog stays above or below its median, in a settled pilot."""
    cycle, rate = cycle_length(model), float(mean_rates(model).sum())
    cycles = min(_PILOT_CYCLES, max(most_attempts / 16 / (rate * cycle), 2)) if cycle else 0
    duration = max(_PILOT_MEMORIES * scale, cycles * cycle)
    while True:
        pending = backlog(duration, _PILOT_POINTS, max(most_attempts, 4 * rate * duration))
        interval = duration / _PILOT_POINTS
        side = np.sign(pending - np.median(pending))
        turns = np.flatnonzero(np.diff(side, prepend=np.nan, append=np.nan))
        longest = float((np.diff(turns) * np.abs(side[turns[:-1]])).max() * interval)
        is_whole = len(pending) == _PILOT_POINTS
        # A backlog that clears in every cycle remembers nothing of the cycle before.
        clears = cycles < _PILOT_CYCLES and longest < cycle and not np.median(pending)
        if is_whole and (longest <= duration / _EXCURSIONS or clears):
            return longest
        duration *= 4
        if not is_whole or rate * duration > most_attempts:
            raise _unsettled(model, pending, interval)


def _unsettled(model: Model, pending: Floats, interval: float) -> OutOfReach:
    quarter, elapsed = max(len(pending) // 4, 1), len(pending) * interval
    offered = float(mean_rates(model)[persistent(model)].sum()) * elapsed
    # Noise alone piles up about the square root of the requests offered.
    if offered and pending[-quarter:].min() > max(pending[:quarter].max(), 5 * math.sqrt(offered)):
        return Overloaded(
            f"in a trial run the requests pending grew steadily to {number(pending[-1])}; they "
            f"pile up without end from about {percent(1 - pending[-1] / offered, 2)} of the load "
            "of the classes that never give up"
        )
    return Unsettled(
        f"the requests pending did not settle in a trial run of {number(elapsed, 2)}, so the "
        "steady state cannot be found, if there is one; add capacity, let requests give up "
        'sooner, or set start = "empty" to follow a finite horizon'
    )
