"""Time zones: the lead of a clock over UTC, from an offset, a zone's letters or its name."""

import datetime as dt
import re
from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...common.arrays import Ints
from ...common.errors import InputError, shown
from ...common.feedback import warn
from .cells import DAY, HOUR, MINUTE, MISSING, Column

_HOURS_AHEAD = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2},
    **{"EEST": 3, "SAST": 2, "MSK": 3, "HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9},
    **{"ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "AKDT": -8, "HST": -10},
}
#: Letters that another zone uses too, with that zone, and the letters that rule it out.
_SHARED = {"CST": ("China", "CDT"), "PST": ("the Philippines", "PDT"), "BST": ("Bangladesh", "GMT")}
_EPOCH = dt.datetime(1970, 1, 1)
_MICROSECOND = dt.timedelta(microseconds=1)
#: The times that `datetime` can move between zones: from the year 2 to the year 9998.
_EARLIEST, _LATEST = ((dt.datetime(year, 1, 1) - _EPOCH) // _MICROSECOND for year in (2, 9999))


def zone_named(name: str) -> ZoneInfo:
    """Return the zone that --timezone names."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(
            f"unknown --timezone {shown(name)}; use a name such as Europe/Paris or UTC"
        ) from None


def offsets_at_instants(instants: Ints, zone: ZoneInfo) -> Ints:
    """Return the zone's lead over UTC at times given in UTC."""
    return _offsets(instants, lambda time: time.replace(tzinfo=dt.UTC).astimezone(zone))


def offsets_on_clock(clock: Ints, zone: ZoneInfo) -> Ints:
    """Return the zone's lead over UTC at times on its own clock.

    In an hour that the clocks skip or repeat, it is the lead from before the change.
    """
    before = _offsets(clock, lambda time: time.replace(tzinfo=zone))
    after = _offsets(clock, lambda time: time.replace(tzinfo=zone, fold=1))
    if repeated := np.count_nonzero(before > after):
        warn(f"{repeated:,} times lie in an hour that the clocks repeat; the first is assumed.")
    if skipped := np.count_nonzero(before < after):
        warn(
            f"{skipped:,} times lie in an hour that the clocks skip in {zone.key}, and are read as "
            "if the clocks had not yet changed; check --timezone."
        )
    return before


def _offsets(times: Ints, localise: Callable[[dt.datetime], dt.datetime]) -> Ints:
    """Ask the zone about each day, and about each minute only on the days when it changes.

    Arrow's own conversion knows no summer time after 2037.
    """

    def leads(moments: Ints) -> Ints:
        local = (localise(_EPOCH + moment * _MICROSECOND) for moment in moments.tolist())
        return np.array([(t.utcoffset() or dt.timedelta()) // _MICROSECOND for t in local], int)

    within = np.clip(times, _EARLIEST, _LATEST)
    day_of, days = pd.factorize(within // DAY)
    at_start, at_end = leads(days * DAY), leads((days + 1) * DAY - 1)
    offsets: Ints = at_start[day_of]
    changing = (at_start != at_end)[day_of]
    minute_of, minutes = pd.factorize(within[changing] // MINUTE)
    offsets[changing] = leads(minutes * MINUTE)[minute_of]
    return offsets


def stated_offsets(marks: Column, clock: Ints, zone: ZoneInfo | None) -> Ints | None:
    """Return the leads that a column of offsets or letters states; None if they tell nothing.

    Letters mean what they mean in `zone`, if it uses them.
    """
    names, which = marks.distinct()
    names = [name.upper() for name in names]
    own = _letters_of(zone, clock) if zone else {}
    hours = np.array([own.get(name, _hours_ahead(name)) for name in names])
    unknown = marks.filled & np.isnan(hours)[which]
    if zone is None and len(set(names) - {""}) == 1 and unknown.any():
        return None  # One clock throughout, and no need to know which.
    marks.refuse(
        unknown,
        "is an unknown time zone; pass the --timezone that uses these letters, or write an offset "
        "such as +02:00",
    )
    for name in set(names) & _SHARED.keys() - own.keys():
        elsewhere, partner = _SHARED[name]
        if zone and partner not in names:
            warn(
                f"{name} is read as UTC{_HOURS_AHEAD[name]:+g}, but {elsewhere} uses these letters "
                "too; if the log is from there, pass its own zone as --timezone."
            )
    return np.asarray(np.rint(np.nan_to_num(hours) * HOUR).astype(np.int64)[which])


def _hours_ahead(mark: str) -> float:
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?\b", mark):
        return float(f"{match[1]}1") * (int(match[2]) + int(match[3] or 0) / 60)
    return _HOURS_AHEAD.get(mark, np.nan)


def _letters_of(zone: ZoneInfo, clock: Ints) -> dict[str, float]:
    """Return the hours ahead of UTC under each of the zone's abbreviations, on a log's days."""
    days = pd.unique(np.clip(clock[clock != MISSING], _EARLIEST, _LATEST) // DAY)
    midnights = [
        (_EPOCH + dt.timedelta(days=day)).replace(tzinfo=zone)
        for day in np.union1d(days, days + 1).tolist()
    ]
    hour = dt.timedelta(hours=1)
    return {str(time.tzname()): (time.utcoffset() or 0 * hour) / hour for time in midnights}
