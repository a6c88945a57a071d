"""What a log's headings mean. A column is guessed only when it is the one candidate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...common import checks
from ...common.errors import InputError, shown

_START = re.compile(r"\b(start|begin|began|arriv|creat|submit|admit|admission|check ?in)")
_END = re.compile(r"\b(end(ed|time|date)?\b|finish|stop|delet|depart|complet|discharg|check ?out)")
_MOMENT = re.compile(r"^(call ?)?(date|time|date ?time|time ?stamp|ts|t|day|when)( utc| local)?$")
_DURATION = re.compile(
    r"\b(dur\b|duration|billsec|elapsed|hold|latency|length of stay|los\b|aht\b|h+ mm ss"
    r"|(run|exec|execution|service|talk|handle|handling|charging) ?time)"
)
_NOT_A_TIME = re.compile(r"\b(zone|tz|timezone|id|by|station|reason|status|name|code|type)\b")
_UNITS = {
    "us": "us usec micros microseconds",
    "ms": "ms msec millis milliseconds",
    "seconds": "s sec secs second seconds",
    "minutes": "min mins minute minutes",
    "hours": "h hr hrs hour hours",
    "days": "days",
}


@dataclass(frozen=True)
class Choice:
    """The headings to read. `start` and `end` hold one, or a date and a time; the rest, one."""

    start: tuple[str, ...]
    duration: tuple[str, ...]
    end: tuple[str, ...]
    class_: tuple[str, ...]
    size: tuple[str, ...]

    @property
    def names(self) -> list[str]:
        """Each heading once."""
        return list(dict.fromkeys(self.start + self.duration + self.end + self.class_ + self.size))


def _words(heading: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def unit_in(heading: str) -> str | None:
    """Return the unit of time with which a heading ends, as ``duration_ms`` does."""
    last = _words(heading).rpartition(" ")[2]
    return next((unit for unit, words in _UNITS.items() if last in words.split()), None)


def role(heading: str) -> str | None:
    """Say what a heading suggests: start, end, duration, moment, or time in some unit."""
    words = _words(heading)
    if _NOT_A_TIME.search(words):
        return None
    roles = {"duration": _DURATION, "start": _START, "end": _END, "moment": _MOMENT}
    found = next((name for name, pattern in roles.items() if pattern.search(words)), None)
    return found or ("amount" if unit_in(heading) else None)


def named(wanted: object, headings: Sequence[str], flag: str, most: int = 1) -> tuple[str, ...]:
    """Return the headings that a user's argument names, whatever their case and punctuation."""
    if wanted is None:
        return ()
    names = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
    if isinstance(wanted, str) and most > 1 and not _alike(wanted, headings):
        names = list(wanted.split(","))
    with checks.at(flag):
        if not 1 <= len(names) <= most:
            raise InputError(f"name {'one column' if most == 1 else 'a column, or DATE,TIME'}")
        found = [_alike(str(name), headings) for name in names]
        for name, alike in zip(names, found, strict=True):
            if not alike:
                checks.one_of(str(name), [heading for heading in headings if heading], "column")
            if len(alike) != 1:
                raise InputError(f"{len(alike)} columns are called {shown(name)}; rename one")
    return tuple(alike[0] for alike in found)


def _alike(name: str, headings: Sequence[str]) -> list[str]:
    for form in (str, checks.folded, lambda text: _words(checks.folded(text)).replace(" ", "")):
        if alike := [heading for heading in headings if form(heading) == form(name) != ""]:
            return alike
    return []


def guess_start(headings: Sequence[str]) -> tuple[str, ...]:
    """Return the one column, or the one date and time, that can be the start."""
    starts, moments = _with_role(headings, "start"), _with_role(headings, "moment")
    dates = [heading for heading in moments if _part(heading) == "date"]
    if len(starts) == len(dates) == len(moments) == 1 and _part(starts[0]) != "date":
        # The reader drops the date again if the start proves to hold its own.
        return (dates[0], starts[0])
    return _single(starts or moments, headings, "the start", "--start")


def guess_length(
    headings: Sequence[str], taken: Sequence[str]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the one duration column, or else the one end."""
    free = [heading for heading in headings if heading not in taken]
    durations, ends = _with_role(free, "duration"), _with_role(free, "end")
    durations = durations or _with_role(free, "amount")
    if ends and not durations:
        return (), _single(ends, headings, "the end", "--end")
    # A hold time or a wait in seconds may be only a part of the time until the end.
    if not any("dur" in _words(heading) for heading in durations):
        durations += ends
    return _single(durations, headings, "the duration", "--duration or --end", pair=False), ()


def _with_role(headings: Sequence[str], wanted: str) -> list[str]:
    return [heading for heading in headings if role(heading) == wanted]


def _part(heading: str) -> str | None:
    words = _words(heading)
    parts = [
        part for part, word in [("date", "date|day"), ("time", "time")] if re.search(word, words)
    ]
    return parts[0] if len(parts) == 1 else None


def _single(
    found: list[str], headings: Sequence[str], what: str, flag: str, *, pair: bool = True
) -> tuple[str, ...]:
    by_part = {_part(heading): heading for heading in found}
    if pair and len(found) == 2 and by_part.keys() == {"date", "time"}:
        return (by_part["date"], by_part["time"])
    if len(found) == 1:
        return (found[0],)
    if found:
        either = " or ".join(map(shown, found[:8]))
        raise InputError(f"{what} could be column {either}; name one with {flag}")
    listed = ", ".join(shown(heading) for heading in headings[:20] if heading)
    raise InputError(f"no heading suggests {what}; name it with {flag} (the columns are {listed})")
