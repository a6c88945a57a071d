"""What a log's headings suggest, and which of them a user's argument names."""

import re
from collections.abc import Sequence

from ...common import checks
from ...common.errors import InputError, shown, suggestion

#: In order of precedence. An entry and an exit are a start and an end that are less sure.
_ROLES = {
    "duration": (
        r"\b(dur\b|duration|billsec|elapsed|hold|latency|length of stay|los\b|aht\b|h+ mm ss"
        r"|(run|exec|execution|service|talk|handle|handling|charging) ?time)"
    ),
    "start": r"\b(start|begin|began|arriv|creat|submit|admit|admission|check ?in)",
    "end": r"\b(end(ed|time|date)?\b|finish|stop|delet|depart|complet|discharg|check ?out)",
    "moment": r"^(call ?)?(date|time|date ?time|time ?stamp|ts|t|day|when)( utc| local)?$",
    "exit": (
        r"\b(drop ?off|out ?(time|date)|(time|date) ?out|exit|disch|disconnect|unplug|plug ?out"
        r"|log ?(out|off)|clos(e|ed)\b|return|releas|hang ?up|le(ft|ave)\b|until\b)|^(out|to)$"
    ),
    "entry": (
        r"\b(pick ?up|in ?(time|date)|(time|date) ?in\b|entry|enter|connect|plug ?in"
        r"|log ?(in|on)|open(ed)?\b|receiv|originat|launch)|^(in|from)$"
    ),
}
_NOT_A_TIME = re.compile(
    r"\b(zone|tz|timezone|id|by|station|reason|status|name|code|type|tokens|location"
    r"|lat|latitude|lng|lon|longitude)\b"
)
_FORESEEN = re.compile(r"\b(estimated?|expected|planned|predicted|requested|scheduled)\b")
_UNITS = {
    "ns": "ns nanos nanoseconds",
    "us": "us usec micros microseconds",
    "ms": "ms msec millis milliseconds",
    "seconds": "s sec secs second seconds",
    "minutes": "min mins minute minutes",
    "hours": "h hr hrs hour hours",
    "days": "days nights",
}
DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")
_SHORT_PARTS = {"yr": "year", "mon": "month", "hr": "hour", "min": "minute", "sec": "second"}
_MOST_LISTED = 20


def words(heading: str) -> str:
    """Reduce a heading to its words in lower case, as ``startTime_UTC`` to ``start time utc``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def unit_in(heading: str) -> str | None:
    """Return the unit of time with which a heading ends, as ``duration_ms`` does."""
    last = words(heading).rpartition(" ")[2]
    return next((unit for unit, names in _UNITS.items() if last in names.split()), None)


def role(heading: str) -> str | None:
    """Return the key of `_ROLES` that a heading suggests, or ``amount`` for time in some unit."""
    text = words(heading)
    if _NOT_A_TIME.search(text):
        return None
    suggested = next((name for name, pattern in _ROLES.items() if re.search(pattern, text)), None)
    return suggested or ("amount" if unit_in(heading) else None)


def is_foreseen(heading: str) -> bool:
    """Say whether a heading is of what was expected, rather than of what happened."""
    return bool(_FORESEEN.search(words(heading)))


def says_date(heading: str) -> bool:
    """Say whether a heading calls its column a date."""
    return bool(re.search(r"date|\bday\b|yymmdd", words(heading)))


def says_time(heading: str) -> bool:
    """Say whether a heading is of a moment, as ``finished`` is and ``completion count`` is not."""
    return bool(re.fullmatch(r".*(time|stamp|date|\bat|\bts|\butc)|end|\w+ed", words(heading)))


def date_part(heading: str) -> str | None:
    """Return the one of `DATE_PARTS` with which a heading ends."""
    last = words(heading).removesuffix(" of month").removesuffix(" of day").rpartition(" ")[2]
    last = _SHORT_PARTS.get(last, last)
    return last if last in DATE_PARTS else None


def listed(names: Sequence[str]) -> str:
    """List names for a message, saying how many more there are."""
    text = ", ".join(map(shown, names[:_MOST_LISTED]))
    return text if len(names) <= _MOST_LISTED else f"{text} and {len(names) - _MOST_LISTED:,} more"


def named(wanted: object, headings: Sequence[str], flag: str, most: int = 1) -> tuple[str, ...]:
    """Return the headings that an argument names, by number or in any case and punctuation.

    Up to `most` names come as a list, or as text with commas or plus signs between them.
    """
    if wanted is None:
        return ()
    names = list(wanted) if isinstance(wanted, list | tuple) else [wanted]
    if isinstance(wanted, str) and most > 1 and not alike(wanted, headings):
        names = list(re.split("[,+]", wanted))
    with checks.at(flag):
        if not 1 <= len(names) <= most:
            raise InputError("name one column" if most == 1 else f"name from 1 to {most} columns")
        return tuple(_one_named(str(name).strip(), headings) for name in names)


def _one_named(name: str, headings: Sequence[str]) -> str:
    # A table adds its number to a heading that repeats.
    matching = alike(name, headings) or alike(
        name, [h.rpartition(" (")[0] for h in headings if re.search(r" \(\d+\)$", h)]
    )
    if len(matching) > 1:
        raise InputError(f"{len(matching)} columns are called {shown(name)}; give one's number")
    if matching and matching[0] in headings:
        return matching[0]
    if not re.fullmatch(r"[0-9]{1,9}", name):
        raise InputError(f"unknown column {shown(name)}; {suggestion(name[:100], headings)}")
    if not 1 <= int(name) <= len(headings):
        raise InputError(f"there is no column {name}; they run from 1 to {len(headings)}")
    return headings[int(name) - 1]


def alike(name: str, headings: Sequence[str]) -> list[str]:
    """Return the headings that are `name`, or failing that differ in case, or in punctuation."""
    for form in (str, checks.folded, lambda text: words(checks.folded(text)).replace(" ", "")):
        if matching := [heading for heading in headings if form(heading) == form(name) != ""]:
            return matching
    return []
