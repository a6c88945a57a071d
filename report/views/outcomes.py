"""Tables of what becomes of requests that wait, retry or overflow, with definitions."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ...common.formatting import level_name, number, percent
from ...model.outcomes import Outcomes
from ...model.scenario import LossSystem, has_units
from ...model.traffic import TrafficClass
from ...stats.estimates import Estimate, scaled
from ..page import Table, interval

_MOST_CLASSES = 8
_UNITS = (("d", 24.0), ("h", 1.0), ("min", 1 / 60), ("s", 1 / 3600), ("ms", 1 / 3.6e6))
_ByClass = Mapping[str, Outcomes[Any]]


def outcome_tables(
    outcomes: _ByClass | Mapping[str, _ByClass | None] | None,
    scenario: LossSystem,
    within: float | None,
) -> list[Table]:
    """Return a table for each class that does more than start or get lost at once.

    `outcomes` is by class, or by column heading and then by class.
    """
    if not outcomes:
        return []
    is_one = isinstance(next(iter(outcomes.values())), Outcomes)
    given: Any = {"Value": outcomes} if is_one else outcomes
    columns = {heading: by_class for heading, by_class in given.items() if by_class}
    tables = []
    for traffic in scenario.classes:
        if all(traffic.name in by_class for by_class in columns.values()):
            figures = [by_class[traffic.name] for by_class in columns.values()]
            if figures and (rows := list(_rows(traffic, figures, has_units(scenario), within))):
                tables.append(Table(_title(traffic.name), ["", *columns], rows))
    if not tables:
        return []
    notes = list(_definitions(scenario, within))
    if len(tables) > _MOST_CLASSES:
        notes.append(f"{len(tables) - _MOST_CLASSES:,} more classes are in --json and --out.")
    *earlier, last = tables[:_MOST_CLASSES]
    return [*earlier, Table(last.title, last.header, last.rows, " ".join(notes))]


def outcome_rows(
    outcomes: _ByClass | None, scenario: LossSystem, within: float | None
) -> Iterator[tuple[str, str, Any]]:
    """Yield the class, name and value of each figure, for the classes that would have a table."""
    plain = {
        each.name for each in scenario.classes if not (each.wait or each.retry or each.overflow)
    }
    for name, figures in (outcomes or {}).items():
        if name in plain and within is None:
            continue
        for key, value in vars(figures).items():
            if isinstance(value, Mapping):
                yield from ((name, f"wait_quantile_{level}", x) for level, x in value.items())
            elif value is not None:
                yield name, key, value


def _rows(
    traffic: TrafficClass, columns: list[Outcomes[Any]], in_hours: bool, within: float | None
) -> Iterator[list[str]]:
    def row(label: str, key: str, style: Callable[..., str] = percent) -> list[str]:
        return [label, *(_cell(getattr(figures, key), style) for figures in columns)]

    if traffic.retry:
        yield row("Attempts per request", "attempts", number)
    if traffic.overflow:
        yield row("Start in overflow", "overflowed")
    if traffic.wait:
        yield row("Join the queue", "queued")
        yield row("Give up waiting", "abandoned")
        waits = {
            "Mean wait": [figures.mean_wait for figures in columns],
            "Mean wait of those served": [figures.mean_wait_served for figures in columns],
        }
        for level in dict.fromkeys(k for figures in columns for k in figures.wait_quantiles or ()):
            label = f"{level_name(float(level))} wait of those served"
            waits[label] = [(figures.wait_quantiles or {}).get(level) for figures in columns]
        unit, length = unit_for(waits["Mean wait"][0]) if in_hours else ("", 1.0)
        for label, times in waits.items():
            cells = (_cell(_in_units(time, length), number) for time in times)
            yield [f"{label} ({unit})" if unit else label, *cells]
    if within is not None:
        yield row(f"Start within {getattr(within, 'text', number(within))}", "service_level")


def _definitions(scenario: LossSystem, within: float | None) -> Iterator[str]:
    yield "Shares are of all requests."
    if any(traffic.retry for traffic in scenario.classes):
        yield "A request counts once in blocking, if finally lost, and here once for each attempt."
    if any(traffic.wait for traffic in scenario.classes):
        yield (
            "The mean wait includes those who gave up. The wait of those served is that of the "
            "attempt that started, and is 0 if it started at once."
        )
    if within is not None:
        yield "The time to start runs from first arriving, and a lost request never starts."


def unit_for(hours: Any) -> tuple[str, float]:
    """Return the longest unit in which a typical time is at least 1."""
    typical = float(hours)
    if not typical or math.isnan(typical):
        return "s", 1 / 3600
    return next((unit for unit in _UNITS if typical >= unit[1]), _UNITS[-1])


def _in_units(time: Any, length: float) -> Any:
    if time is None:
        return None
    return scaled(time, 1 / length) if isinstance(time, Estimate) else time / length


def _cell(figure: Any, style: Callable[..., str]) -> str:
    if not isinstance(figure, Estimate):
        return style(figure)
    return interval(figure, style) if figure.low < figure.high else style(figure.value)


def _title(name: str) -> str:
    return "What becomes of the requests" if name == "requests" else f"Requests of {name}"
