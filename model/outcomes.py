"""What becomes of a class's requests, besides being lost."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..common import checks
from ..common.errors import InputError
from ..common.formatting import number
from . import units
from .scenario import LossSystem, has_units

T = TypeVar("T")

WAIT_LEVELS = (0.5, 0.9, 0.95, 0.99)


@dataclass(frozen=True)
class Outcomes(Generic[T]):
    """One class's figures: numbers if exact or replayed, and estimates if simulated.

    Times are in hours if the scenario has units. A figure that is not known is None.

    Attributes
    ----------
    attempts
        Attempts made, per request.
    abandoned
        Attempts that gave up waiting, per request.
    overflowed
        Attempts that started in an overflow entry, per request.
    queued
        Attempts that joined the queue, per request: without retries, the chance of waiting.
    mean_wait
        Time in the queue per request, including that of those who gave up.
    mean_wait_served
        Time in the queue of an attempt that started, counting 0 if it started at once.
    wait_quantiles
        Quantiles of that same time, by level; None if the class does not wait.
    service_level
        The share of all requests that start within a given time of first arriving.
    """

    attempts: T
    abandoned: T
    overflowed: T
    queued: T
    mean_wait: T
    mean_wait_served: T | None
    wait_quantiles: Mapping[str, T] | None = None
    service_level: T | None = None


@dataclass(frozen=True)
class SlotBlocking(Generic[T]):
    """Lost ÷ requests by class, in one slot of the cycle of rates and capacities."""

    begin: float
    end: float
    blocking: Mapping[str, T]


def slot_name(slot: SlotBlocking[Any], cycle: float, scenario: LossSystem) -> str:
    """Name a slot by its times from the start of the cycle, in a unit that suits them."""
    if not has_units(scenario):
        return f"{number(slot.begin)} to {number(slot.end)}"
    lengths = (("w", 168.0), ("d", 24.0), ("h", 1.0), ("min", 1 / 60), ("s", 1 / 3600))
    unit, length = next(
        (
            (unit, length)
            for unit, length in lengths
            if cycle > length and all(_is_whole(x / length) for x in (slot.begin, slot.end))
        ),
        ("h", 1.0),
    )
    return f"{number(slot.begin / length)} to {number(slot.end / length)} {unit}"


def _is_whole(value: float) -> bool:
    return math.isclose(value, round(value), abs_tol=1e-9)


def read_within(scenario: LossSystem, within: object) -> float | None:
    """Check the time of a service level. It has units just if the scenario has; 0 is at once."""
    if within is None:
        return None
    with checks.at("within"):
        if not (time := units.duration_or_zero(within)):
            return 0.0
        if isinstance(time, units.WithUnits) and not has_units(scenario):
            raise InputError("this has units, but the scenario has none; write a bare number")
        if has_units(scenario) and not isinstance(time, units.WithUnits):
            raise InputError(f'the scenario has units, so give one here too, as in "{time:g} s"')
    return time
