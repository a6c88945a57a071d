"""Capacity: a number of units or a schedule of them, for one resource or for each of several."""

from collections.abc import Mapping
from typing import Annotated, TypeAlias

from pydantic import PlainValidator

from ..common import checks, limits
from ..common.errors import InputError
from .features import Declared, Feature
from .spec import Duration, Spec, list_of, table_of


class Schedule(Spec):
    """A capacity that follows the clock and repeats, from time 0.

    Attributes
    ----------
    every
        How long each slot lasts.
    units
        The capacity in each successive slot.
    """

    _written_as = "in capacity = { %s = ... }"
    every: Annotated[Duration, Declared(timed=True)]
    units: Annotated[
        tuple[float, ...],
        PlainValidator(lambda units: list_of(checks.non_negative, units)),
        Declared(lambda units: Feature.SCHEDULE if len(set(units)) > 1 else Feature.NONE),
    ]


Capacity: TypeAlias = float | Schedule | Mapping[str, float | Schedule]


def read_capacity(value: object) -> Capacity:
    """Read a number, a schedule, or a table of them by resource."""
    if not isinstance(value, Mapping) or _is_schedule(value):
        return _one_resource(value)
    if not 1 <= len(value) <= limits.RESOURCES:
        raise InputError(f"{len(value):,} resources; name from 1 to {limits.RESOURCES:,}")
    return table_of(_one_resource, value, "such as { cpu = 2 }")


def _is_schedule(table: Mapping[object, object]) -> bool:
    """Go by the values too, since a resource may be called "units" and a key may be misspelt."""
    entries = {checks.folded(str(key)): item for key, item in table.items()}
    has_list = any(
        hasattr(item, "__len__") and not isinstance(item, str | Mapping)
        for item in entries.values()
    )
    return isinstance(entries.get("every"), str) or (
        has_list and bool(entries.keys() & {"every", "units"})
    )


def _one_resource(value: object) -> float | Schedule:
    if isinstance(value, list | tuple):
        raise InputError('a schedule needs its slots too; write { every = "8 h", units = [4, 10] }')
    if isinstance(value, Mapping | Schedule):
        return Schedule.of(value)
    return checks.non_negative(value)


def by_resource(capacity: Capacity) -> dict[str, float | Schedule]:
    """Return each resource's capacity; a single unnamed one is called ``""``."""
    return dict(capacity) if isinstance(capacity, Mapping) else {"": capacity}


def largest(capacity: float | Schedule) -> float:
    """Return a resource's capacity, or the largest in its schedule."""
    return max(capacity.units) if isinstance(capacity, Schedule) else capacity
