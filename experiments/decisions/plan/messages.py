"""What the user should know about a plan's answer, however it was found."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ....analytic.product_form.sizing import ROUNDING
from ....common.errors import OutOfReach, shown
from ....common.feedback import warn
from ....common.formatting import level_name, number, percent
from ....model.compiled import Model
from ....model.outcomes import slot_name
from ....model.scenario import LossSystem
from ....model.stability import Overloaded, check_stable
from ...logs.log_check import warn_if_far_from_log
from .candidates import Candidates, Capacities, Loads
from .data import SearchResult, Slots
from .targets import Targets

_MOST_SPANS_NAMED = 6


def check_all_admitted(model: Model, targets: Targets, noun: str) -> None:
    """Refuse a target for a class that even the most generous candidate never admits."""
    for j in np.flatnonzero(model.never_admitted & np.isfinite(targets.max_lost)):
        why = "the policy never admits it; ease its limit or reserve"
        if len(short := np.flatnonzero(model.size[j] > model.capacity)):
            resource = model.resource_names[short[0]]
            of = f" of {shown(resource)}" if resource else ""
            why = f"it never fits in the capacity{of}; raise that"
        raise OutOfReach(f"no {noun} meets the target for class {shown(model.names[j])}: {why}")


def warn_about_later_misses(candidates: Candidates, result: SearchResult) -> None:
    """Warn if a more generous candidate than the answer misses the targets."""
    for_load = isinstance(candidates, Loads)
    if result.later_misses:
        warn(
            f"{'Less load' if for_load else 'More capacity'} is not always better here: the target "
            f"is missed again at {candidates.noun} {_spans(candidates, result.later_misses)}."
        )


def warn_about_floor(candidates: Capacities, index: float) -> None:
    """Warn if the answer is the least capacity that the scenario allows."""
    if index == candidates.holds_start > 0:
        warn("This is the least capacity that holds the requests of the given start.")
    elif index == candidates.fits_schedule > 0:
        warn("This is the least capacity that keeps the schedule's shape: its lowest slot is 0.")


def warn_about_worst_slot(targets: Targets, slots: Slots, system: LossSystem) -> None:
    """Warn if a blocking target that is met on average is clearly missed in some slot."""
    misses = [
        (slot.blocking[name].value / limit, slot, name, limit)
        for slot in slots
        for name, limit in zip(targets.names, targets.max_blocking.tolist(), strict=True)
        if slot.blocking[name].low > limit * (1 + ROUNDING)
    ]
    if misses and not targets.peak:
        _, slot, name, limit = max(misses, key=lambda miss: miss[0])
        whose = f" of {shown(name)}" if len(targets.names) > 1 else ""
        warn(
            f"The target of {level_name(limit)} is met on average, but from "
            f"{slot_name(slot, slots[-1].end, system)} of the cycle the blocking{whose} is about "
            f"{percent(slot.blocking[name].value, 2)}. Add --peak to size for the worst slot."
        )


def warn_if_overloaded(planned: Model) -> None:
    """Warn of an answer that holds only because the horizon ends before the backlog does."""
    try:
        check_stable(planned)
    except Overloaded:
        warn(
            "At this answer requests pile up without end, and those still pending at the horizon "
            "have cost nothing yet. Add a target for the service level."
        )


def compare_with_log(
    system: LossSystem, capacity: float, targets: Targets, unit_cost: float | None
) -> None:
    """A fitted scenario's record of its log answers only for targets that all classes share."""
    limit, *others = set(targets.max_blocking.tolist())
    if not (others or targets.peak or targets.within is not None):
        warn_if_far_from_log(
            system,
            capacity,
            max_blocking=limit if limit < math.inf else None,
            budget=targets.budget,
            level=targets.level,
            unit_cost=unit_cost,
        )


def _spans(candidates: Candidates, indices: Sequence[int]) -> str:
    """Name candidates as in ``5 to 6, 10``."""
    spans, digits = [], 3 if isinstance(candidates, Loads) else 12
    for _, run in groupby(enumerate(indices), lambda at: at[1] - at[0] * candidates.scan_step):
        members = [index for _, index in run]
        ends = sorted({candidates.value(members[0]), candidates.value(members[-1])})
        spans.append(" to ".join(number(end, digits) for end in ends))
        if len(spans) > _MOST_SPANS_NAMED:
            return ", ".join(spans[:-1]) + " and others"
    return ", ".join(spans)
