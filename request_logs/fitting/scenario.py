"""From a log to a scenario: one method for every log, with nothing to tune."""

from dataclasses import dataclass, replace

import numpy as np

from ...analytic.product_form.carried_load import MOST_BLOCKING, offered_load
from ...common import checks
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import InputError, OutOfReach
from ...common.feedback import warn
from ...common.formatting import counted
from ...model import units
from ...model.scenario import LossSystem
from ...model.traffic import Demand, RateProfile, TrafficClass
from .. import admission
from ..reading.cells import DAY, HOUR
from ..requests import RequestLog, members_of
from . import diagnostics
from .counts import Counts, arrivals_in, coarse, fine, ratio, recorded, with_room
from .holding import HoldingFit, fit_holding, fit_whole_days, rounded, time_text
from .pattern import Pattern, class_rates, fit_pattern
from .stays import ALIKE, Stays, fit_stays
from .variation import Variation, between_days, fit_variation, load_is_smooth, with_stays

#: Pairs of class and size, and factors in ``[demand]``, that keep a scenario file manageable.
MOST_CLASSES, MOST_FACTORS = 200, 40_000
#: The share of a day's traffic that makes it whole, and that is enough to show how busy it was.
_WHOLE, _TELLING = 0.95, 0.2
_DAY = units.duration("1 d")
_EVERY = {1: "1 d", 24: "1 h", 96: "15 min"}


@dataclass(frozen=True, eq=False)
class Fitted:
    """A scenario and the evidence for it."""

    system: LossSystem
    log: RequestLog  #: the fitted days, with a class for each size
    counts: Counts
    whole: Bools  #: which days the log covers in full
    days: float  #: how many it covers, a partial one counting for its share of the traffic
    pattern: Pattern
    variation: Variation
    dispersion: float  #: the variance of daily counts about the pattern, over Poisson's
    drift: diagnostics.Drift
    holding: list[HoldingFit]
    stays: Stays
    blocking: Floats | None  #: of each class, if the log holds only admitted requests

    @property
    def is_weekly(self) -> bool:
        """Whether the scenario runs for a week, rather than for one day."""
        return self.system.horizon > 24


def fit_log(
    whole_log: RequestLog, capacity: float, *, carried: bool = False, by_day: bool = False
) -> Fitted:
    """Fit a scenario; `blockcost.fit` describes the arguments."""
    with checks.at(whole_log.source):
        log, sizes, _ = _fitted_days(whole_log).by_size()
        _check(log)
        members = members_of(log.class_of, len(log.class_names))
        hours = recorded(log)
        exposures = _open_hours(log, capacity, members) if carried else [hours] * len(sizes)
        weekday = np.array([log.weekday(day) for day in log.days])
        shares = np.array([len(m) / x.sum() for m, x in zip(members, exposures, strict=True)])
        exposure = sum(share * x for share, x in zip(shares / shares.sum(), exposures, strict=True))
        counts = Counts(arrivals_in(log.clock, log.days), np.asarray(exposure), weekday)
        typical = float(np.median(log.duration))
        pattern = fit_pattern(counts, typical)
        expected, coverage = pattern.expected(counts), _coverage(pattern, weekday, hours)
        whole, telling = coverage >= _WHOLE, coverage >= _TELLING
        variation = _variation(pattern, counts.arrivals[telling], expected[telling], typical)
        varies = variation.daily or variation.within
        # A full system smooths the load whatever was offered, so a carried log cannot overrule.
        if varies and not carried and load_is_smooth(log, len(pattern.rates)):
            variation = replace(variation, factors=None, overruled=True)
        by_date = pattern.rates.shape[1] == 24 and in_whole_days(log)
        holding = [(fit_whole_days if by_date else fit_holding)(log.duration[m]) for m in members]
        # Those refused would have had durations of their own, so a carried log cannot show these.
        stays = ALIKE if carried else fit_stays(log, members)
        if stays.by_day is not None and not variation.overruled:
            seen, usual = counts.arrivals[telling], expected[telling]
            variation = with_stays(variation, seen, usual, stays.by_day[telling])
        else:
            stays = replace(stays, by_day=None)
        rates = [
            class_rates(pattern, Counts(arrivals_in(log.clock[rows], log.days), x, weekday))
            for rows, x in zip(members, exposures, strict=True)
        ]
        blocking = None
        if carried:
            if pattern.rates.size == 1 and not varies:
                rates = _by_carried_load(log, capacity, members, rates)
            blocking = _blocking(rates, exposures, Counts(counts.arrivals, hours, weekday), members)
    demand, rates = _demand(pattern, variation, weekday[telling], rates, by_day=by_day)
    if stays.by_hour is not None:
        rates = list(map(_by_length_of_stay, rates, stays.by_hour))
    classes = tuple(map(_traffic, log.class_names, rates, sizes, holding))
    horizon = units.duration(f"{len(rates[0])} d")
    system = LossSystem(capacity=capacity, horizon=horizon, demand=demand, classes=classes)
    drift = diagnostics.drift(counts.arrivals[whole].sum(axis=1), expected[whole].sum(axis=1))
    _, dispersion = between_days(counts.arrivals[whole], expected[whole], len(pattern.rates))
    fitted = Fitted(
        system,
        log,
        counts,
        whole,
        float(coverage.sum()),
        pattern,
        variation,
        dispersion,
        drift,
        holding,
        stays,
        blocking,
    )
    _warn(fitted)
    return fitted


def _fitted_days(log: RequestLog) -> RequestLog:
    active = log.during(diagnostics.active_days(log))
    if active is not log:
        begin, end = active.start[0], active.start[-1]
        overlap = np.minimum(log.start + log.duration, end) - begin
        held = (
            log.size @ np.where(log.start < begin, np.maximum(overlap, 0), 0) / max(end - begin, 1)
        )
        left_out = f" They hold {held:.3g} units on the fitted days; take those off the capacity."
        warn(
            f"Only {log.day_name(active.days[0])} to {log.day_name(active.days[-1])} are fitted: "
            f"the other {len(log.days) - len(active.days):,} days hold just "
            f"{counted(len(log) - len(active), 'request')}, and would dilute the rate."
            + (left_out if held else "")
        )
    return active


def in_whole_days(log: RequestLog) -> bool:
    """Say whether every request starts at midnight and lasts a whole number of days."""
    return not (log.clock % DAY).any() and not (log.duration % DAY).any()


def _check(log: RequestLog) -> None:
    if np.ptp(log.clock) == 0:
        raise InputError(
            "every request starts at the same instant, so no arrival rate can be fitted; "
            "check --start, or use a longer log"
        )
    if len(log.class_names) > MOST_CLASSES:
        raise InputError(
            f"{len(log.class_names):,} pairs of class and size are past the limit of "
            f"{MOST_CLASSES} for a fit; round the sizes, or leave out --class"
        )


def _coverage(pattern: Pattern, weekday: Ints, hours: Floats) -> Floats:
    """Return the share of each day's usual traffic for which the log was running."""
    rates = fine(pattern.rates)[weekday % len(pattern.rates)]
    return ratio((rates * hours).sum(axis=1), 24 * rates.mean(axis=1), 1.0)


def _variation(pattern: Pattern, arrivals: Floats, expected: Floats, holding: float) -> Variation:
    days = len(pattern.rates)
    shapes = days if pattern.own_shapes else int(pattern.rates.shape[1] > 1)
    return fit_variation(arrivals, expected, days, shapes, holding)


def _open_hours(log: RequestLog, capacity: float, members: list[Ints]) -> list[Floats]:
    """Return the hours in which each class would have fitted, and so have reached the log."""
    if (peak := admission.shared(log, None).in_use.max()) > capacity:
        raise InputError(
            f"up to {peak:g} units are in use, so a capacity of {capacity:g} did not apply to "
            "this log; pass the capacity that did, or leave out --carried"
        )
    steps = admission.Steps(log)
    sizes, which = np.unique([steps.size[rows[0]] for rows in members], return_inverse=True)
    rooms = with_room(log, steps.size, steps.within(capacity) - sizes)
    if min(room.sum() for room in rooms) < (1 - MOST_BLOCKING) * recorded(log).sum():
        raise OutOfReach(
            f"the offered load cannot be estimated, because there was no room over "
            f"{MOST_BLOCKING:.0%} of the time; record the refused requests"
        )
    return [rooms[i] for i in which]


def _by_carried_load(
    log: RequestLog, capacity: float, members: list[Ints], rates: list[Floats]
) -> list[Floats]:
    """Replace constant `rates` by those under which the loss formula carries the log's load."""
    steps, hours = admission.Steps(log), recorded(log).sum()
    held = np.clip(log.start[-1] - log.start, 1, log.duration)
    carried = np.bincount(log.class_of, held) / HOUR / hours
    size = steps.size[[rows[0] for rows in members]]
    load, _ = offered_load(carried, size, steps.within(capacity))
    offered = np.bincount(log.class_of) / hours * load / carried
    if abs((gap := np.sum(rates) / offered.sum()) - 1) > 0.1:
        warn(
            f"The time spent full suggests {gap:.2f} times the offered load that the loss formula "
            "gives, so arrivals may not be Poisson, or another rule or capacity applied."
        )
    return [np.array([[rate]]) for rate in offered]


def _blocking(
    rates: list[Floats], exposures: list[Floats], running: Counts, members: list[Ints]
) -> Floats:
    """Return each class's share refused, and warn of hours whose rate the log cannot show."""
    offered = [(fine(r)[running.weekday % len(r)] * running.exposure).sum() for r in rates]
    hours = coarse(running.exposure, 24).sum(axis=0)
    room = min((ratio(coarse(x, 24).sum(axis=0), hours, 1.0) for x in exposures), key=np.min)
    if room.min() < 1 - MOST_BLOCKING:
        warn(
            f"From {room.argmin():02}:00 there was room only {room.min():.1%} of the time, so the "
            "offered load of that hour cannot be told from this log."
        )
    return 1 - np.minimum(
        ratio(np.array([len(rows) for rows in members], float), np.array(offered)), 1
    )


def _demand(
    pattern: Pattern, variation: Variation, weekday: Ints, rates: list[Floats], *, by_day: bool
) -> tuple[Demand | None, list[Floats]]:
    """Return the scenario's random variation, and the rates that go with it.

    A quiet Sunday's factors would be far too wild for a Monday, so recorded days keep their own
    weekday's pattern, as factors on the average day.
    """
    cv = variation.cv and rounded(min(variation.cv, 100), 3)
    if variation.factors is None and not (by_day and pattern.is_weekly):
        return (Demand(period=_DAY, cv=cv) if cv else None), rates
    days = pattern.rates if pattern.own_shapes else coarse(pattern.rates, 1)
    rows = ratio(days, days.mean(axis=0), 1.0)
    if variation.factors is not None:
        slots = max(rows.shape[1], variation.factors.shape[1])
        rows = fine(rows, slots)[weekday % len(rows)] * fine(variation.factors, slots)
        if (kept := MOST_FACTORS // slots) < len(rows):
            # Evenly by rank, so that the days kept have the same spread as all of them.
            ranked = np.argsort(fine(rows) @ fine(pattern.rates).mean(axis=0))
            rows = rows[np.sort(ranked[(2 * np.arange(kept) + 1) * len(rows) // (2 * kept)])]
    # Move the rows' average into the rates, so that each rate is the mean for its time of day.
    rates = [r.mean(axis=0, keepdims=True) for r in rates]
    slots = min(rows.shape[1], rates[0].shape[1])
    level = coarse(rows.mean(axis=0, keepdims=True), slots) * slots / rows.shape[1]
    rows = ratio(rows, fine(level, rows.shape[1]), 1.0).round(3)
    profiles = tuple(tuple(rounded(factor, 3) for factor in row) for row in rows)
    demand = Demand(period=_DAY, cv=cv, profiles=profiles)
    return demand, [r * fine(level, r.shape[1]) for r in rates]


def _by_length_of_stay(rates: Floats, by_hour: Floats) -> Floats:
    """Move a class's arrivals toward the hours whose stays are long, and keep their number."""
    slots = max(24, rates.shape[1])
    moved = fine(rates, slots) * fine(by_hour[None], slots)
    return np.asarray(moved * ratio(rates.mean(), moved.mean()))


def _traffic(name: str, rates: Floats, size: float, holding: HoldingFit) -> TrafficClass:
    texts = [f"{rounded(rate, 4 if rates.size > 1 else 6):g}/h" for rate in rates.flat]
    profile = RateProfile.of({"every": _EVERY[rates.shape[1]], "rates": texts})
    return TrafficClass(
        name=name,
        arrival_rate=profile if rates.size > 1 else profile.rates[0],
        mean_holding=units.duration(time_text(holding.mean - holding.shortened_by)),
        size=size,
        holding=holding.law,
    )


def _warn(fitted: Fitted) -> None:
    log, days = fitted.log, int(fitted.whole.sum())
    if (hours := np.ptp(log.clock) / HOUR) < 23 and len(log.days) < 3:
        warn(f"The log spans {hours:.3g} hours; the rest of the day is given their mean rate.")
    if days < 14:
        warn(
            f"With {counted(days, 'whole day')}, the log cannot show a weekly pattern or how bad "
            "a busy day gets; the scenario is likely to understate the risk."
        )
    elif fitted.variation.factors is not None and days < 100:
        warn(
            f"The scenario draws from the {len(fitted.variation.factors)} recorded days and has "
            "none busier, so it is likely to understate days rarer than that, such as the 99% day."
        )
    if fitted.drift.has_trend:
        recent = log.bound_name(log.days[len(log.days) // 2])
        warn(
            f"Demand {'rises' if fitted.drift.trend > 0 else 'falls'} by "
            f"{abs(fitted.drift.trend):.0%} of its mean over the log. The scenario describes the "
            f"whole period, not its end; for the later half, pass --from {recent}."
        )
    empty = fitted.whole & (fitted.counts.arrivals.sum(axis=1) == 0)
    empty &= fitted.pattern.expected(fitted.counts).sum(axis=1) > 20
    if empty.any():
        warn(
            f"No request starts on {counted(int(empty.sum()), 'day')} that should be busy, the "
            f"first being {log.day_name(log.days[empty.argmax()])}; gaps count as no demand."
        )
    diagnostics.warn_of_durations(log)
    if not fitted.holding[0].shortened_by:
        diagnostics.warn_of_coarse_starts(log)
