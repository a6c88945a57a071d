"""The figures of a replay: peaks by day and class, and what became of each class's requests."""

from dataclasses import dataclass

import numpy as np

from ..common import checks
from ..common.arrays import Bools, Floats, Ints
from ..common.errors import InputError
from ..model import units
from ..model.outcomes import WAIT_LEVELS, Outcomes
from ..model.scenario import LossSystem, has_units
from .admission import Replayed
from .matching import time_unit
from .occupancy import Occupancy, Steps
from .reading.cells import DAY, HOUR
from .requests import RequestLog, members_of


@dataclass(frozen=True)
class Peaks:
    """The most units in use at once. The last day stands for all later time too."""

    by_class: Floats
    by_day: Floats


def peaks_of(log: RequestLog, outcome: Replayed | None = None) -> Peaks:
    """Return the peaks of a replay, overflow apart; with none, those of unlimited capacity."""
    steps = Steps(log)
    start, rows = log.start, np.arange(len(log))
    if outcome:
        rows = np.flatnonzero(outcome.admitted & ~outcome.overflowed)
        start = outcome.origin + outcome.fates["decided"][rows].astype(np.int64)
        order = np.argsort(start, kind="stable")
        start, rows = start[order], rows[order]
    end, size = start + log.duration[rows], steps.size[rows]
    by_day = Occupancy(start, end, size).peaks(_midnights(log))
    by_class = [by_day.max()]
    if len(log.class_names) > 1:
        by_class = [
            Occupancy(start[own], end[own], size[own]).after_starts().max(initial=0)
            for own in members_of(log.class_of[rows], len(log.class_names))
        ]
    return Peaks(steps.units(np.array(by_class)), steps.units(by_day))


def _midnights(log: RequestLog) -> Ints:
    """Return when each day begins, on the clock that never jumps."""
    midnights = np.array(log.days) * DAY
    near = np.searchsorted(np.maximum.accumulate(log.clock), midnights)
    # The clock may have changed between a midnight and the next request.
    begins: Ints = midnights - (log.clock[near] - log.start[near])
    return np.maximum(begins, np.where(near > 0, log.start[near - 1] + 1, begins))


def read_within(log: RequestLog, system: LossSystem, within: object) -> float | None:
    """Return the time of a service level in the system's unit, which is that of its waits."""
    if within is None:
        return None
    time = checks.named("within", units.duration_or_zero, within)
    if isinstance(time, units.WithUnits):
        return units.WithUnits(time * (HOUR / time_unit(log, system)), time.text)
    if time and (has_units(system) or log.unit is None):
        raise InputError(f'within: give the unit of time too, as in "{time:g} s"')
    return time


def on_time(outcome: Replayed, system: LossSystem, within: float) -> Bools:
    """Mark the requests that start within a time of arriving."""
    delay = outcome.fates["decided"] - (outcome.log.start - outcome.origin)
    return np.asarray(outcome.admitted & (delay <= round(within * time_unit(outcome.log, system))))


def per_request(
    outcome: Replayed, system: LossSystem, within: float | None
) -> dict[str, Floats | Bools]:
    """Return each request's part in those `Outcomes` that are means over all requests."""
    fates = outcome.fates
    parts = {name: fates[name] for name in ("attempts", "abandoned", "queued")}
    parts["overflowed"] = outcome.overflowed
    parts["mean_wait"] = fates["wait"] / time_unit(outcome.log, system)
    if within is not None:
        parts["service_level"] = on_time(outcome, system, within)
    return parts


def outcomes_of(
    outcome: Replayed, system: LossSystem, within: float | None
) -> dict[str, Outcomes[float]]:
    """Return the figures of each class that has any requests, in the system's unit of time."""
    log, fates, unit = outcome.log, outcome.fates, time_unit(outcome.log, system)
    offered = np.bincount(log.class_of, minlength=len(system.classes))
    totals = {
        name: np.bincount(log.class_of, values, len(offered))
        for name, values in per_request(outcome, system, within).items()
    }
    waits = fates["last_wait"][outcome.admitted] / unit
    served = members_of(log.class_of[outcome.admitted], len(offered))
    figures = {}
    for j in np.flatnonzero(offered).tolist():
        traffic, own, quantiles = system.classes[j], waits[served[j]], None
        if traffic.wait and len(own):
            times = np.quantile(own, WAIT_LEVELS, method="inverted_cdf").tolist()
            quantiles = dict(zip(map(str, WAIT_LEVELS), times, strict=True))
        figures[traffic.name] = Outcomes(
            **{name: float(sums[j] / offered[j]) for name, sums in totals.items()},
            mean_wait_served=float(own.mean()) if len(own) else None,
            wait_quantiles=quantiles,
        )
    return figures
