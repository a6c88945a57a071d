"""A whole scenario, and the checks that span its parts."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from ..common import checks, limits
from ..common.errors import InputError, shown
from ..common.lattice import as_fraction, common_step
from .capacity import Capacity, Schedule, by_resource, largest, read_capacity
from .features import Declared, Feature, timed_numbers
from .log_record import LogRecord
from .policies import (
    CompleteSharing,
    Policy,
    Thresholds,
    TrunkReservation,
    policy_feature,
    read_policy,
)
from .refusal import Queue
from .spec import Amount, Duration, Spec, list_of, or_none, table_of
from .traffic import Demand, TrafficClass
from .units import WithUnits


def _classes(value: object) -> tuple[TrafficClass, ...]:
    if isinstance(value, Mapping):
        raise InputError("this is one table; write each class under [[classes]], in a list")
    if isinstance(value, list | tuple) and len(value) > limits.CLASSES:
        raise InputError(
            f"{len(value):,} classes are past the limit of {limits.CLASSES:,}; "
            "combine those that are alike by adding their arrival rates"
        )
    classes = list_of(TrafficClass.of, value)
    name, count = Counter(traffic.name for traffic in classes).most_common(1)[0]
    if count > 1:
        raise InputError(f"the name {shown(name)} is used {count} times; give each class its own")
    return classes


def _start(value: object) -> str | Mapping[str, int]:
    if isinstance(value, str):
        return checks.keyword(value, ("stationary", "empty"), "start")
    return table_of(checks.whole, value, 'such as { voice = 3 }, or "stationary" or "empty"')


def _resources_feature(capacity: Capacity) -> Feature:
    return Feature.SEVERAL_RESOURCES if len(by_resource(capacity)) > 1 else Feature.NONE


class LossSystem(Spec):
    """A scenario: capacity, the traffic offered to it, and the period over which cost adds up.

    The fields are the keys of a scenario file; see ``docs/reference/scenario.md``.

    Attributes
    ----------
    capacity
        Units (C), a schedule such as ``{"every": "8 h", "units": [4, 10, 6]}``, or a table of
        either by resource.
    horizon
        Length of the period (T).
    start
        ``"stationary"``, ``"empty"``, or calls in progress by class name.
    policy
        A built-in policy, or a function ``(state, traffic_class) -> bool``.
    demand
        Random variation between periods, such as ``{"period": "1 d", "cv": 0.3}``.
    queue
        The ``places`` and ``order`` of the queue, if some class waits.
    classes
        The traffic classes.
    log
        What the log itself lost, in a scenario that `fit` wrote. It changes no result.
    """

    capacity: Annotated[Capacity, PlainValidator(read_capacity), Declared(_resources_feature)]
    horizon: Annotated[Duration, Declared(timed=True, shapes_requests=True)]
    start: Annotated[
        str | Mapping[str, int], PlainValidator(_start), Declared(Feature.GIVEN_START)
    ] = "stationary"
    policy: Annotated[Policy, PlainValidator(read_policy), Declared(policy_feature)] = (
        CompleteSharing()
    )
    demand: Annotated[
        Demand | None, or_none(Demand.of), Declared(Feature.DEMAND, shapes_requests=True)
    ] = None
    queue: Annotated[Queue | None, or_none(Queue.of), Declared()] = None
    classes: Annotated[
        Sequence[TrafficClass], PlainValidator(_classes), Declared(shapes_requests=True)
    ]
    log: Annotated[LogRecord | None, or_none(LogRecord.of), Declared()] = None

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        _check_units(self)
        _check_sizes(self)
        policy_amounts(self)
        _check_start(self)
        if self.queue and not any(traffic.wait for traffic in self.classes):
            raise InputError(
                'queue: no class waits; add wait = { mean_patience = "90 s" } or wait = {} to one, '
                "or remove the queue"
            )
        return self


def has_units(system: LossSystem) -> bool:
    """Say whether times are in hours, rather than in the user's own unnamed unit."""
    return isinstance(system.horizon, WithUnits)


def resources(system: LossSystem) -> dict[str, float]:
    """Return each resource's capacity, the largest of a schedule; one unnamed is called ``""``."""
    return {name: largest(units) for name, units in by_resource(system.capacity).items()}


def route_sizes(system: LossSystem) -> list[list[dict[int, float]]]:
    """Return the units held by resource position: for each class, its own and then in overflow."""
    positions, rows = _resource_positions(system), []
    for traffic in system.classes:
        places = {"size": traffic.size} | {
            f"overflow: entry {n}: size": entry.size
            for n, entry in enumerate(traffic.overflow or (), start=1)
        }
        row = []
        for place, size in places.items():
            with checks.at(f"class {shown(traffic.name)}: {place}"):
                row.append(_amounts(system, positions, size))
        rows.append(row)
    return rows


def sizes(system: LossSystem) -> list[list[float]]:
    """Return the units that each class holds of each resource, in its own `size`."""
    columns = range(len(by_resource(system.capacity)))
    return [[routes[0].get(r, 0.0) for r in columns] for routes in route_sizes(system)]


def unit_steps(system: LossSystem) -> list[Fraction]:
    """Return each resource's step: the largest that divides its sizes and any schedule."""
    columns: list[list[float]] = []
    for capacity in by_resource(system.capacity).values():
        columns.append(list(capacity.units) if isinstance(capacity, Schedule) else [])
    for routes in route_sizes(system):
        for route in routes:
            for r, units in route.items():
                columns[r].append(units)
    return [common_step(column) for column in columns]


def policy_amounts(system: LossSystem) -> dict[int, list[float | None]]:
    """Return the policy's reserves or limits by class position and resource; None is unstated."""
    if isinstance(system.policy, TrunkReservation):
        key, entries = "reserve", system.policy.reserve
    elif isinstance(system.policy, Thresholds):
        key, entries = "limits", system.policy.limits
    else:
        return {}
    amounts, positions = {}, _resource_positions(system)
    with checks.at(f"policy: {key}"):
        for position, name in _matched(entries, _class_positions(system), "class"):
            with checks.at(shown(name)):
                given = _amounts(system, positions, entries[name])
                amounts[position] = [given.get(r) for r in positions.values()]
    return amounts


def start_calls(system: LossSystem) -> list[int]:
    """Return the given calls in progress of each class at time 0; zeros if none are given."""
    calls = [0] * len(system.classes)
    if isinstance(system.start, Mapping):
        with checks.at("start"):
            for position, name in _matched(system.start, _class_positions(system), "class"):
                calls[position] = system.start[name]
    return calls


def _class_positions(system: LossSystem) -> dict[str, int]:
    return {traffic.name: j for j, traffic in enumerate(system.classes)}


def _resource_positions(system: LossSystem) -> dict[str, int]:
    return {name: r for r, name in enumerate(by_resource(system.capacity))}


def _matched(
    entries: Mapping[str, object], position: dict[str, int], what: str
) -> Iterator[tuple[int, str]]:
    """Pair each key of a table with the position of the name that it means."""
    seen = set()
    for key in entries:
        name = checks.one_of(key, position, what)
        if name in seen:
            raise InputError(f"{shown(name)} is given twice, in different letter case; keep one")
        seen.add(name)
        yield position[name], key


def _amounts(system: LossSystem, positions: dict[str, int], units: Amount) -> dict[int, float]:
    """Key an amount by the positions of the resources that it names."""
    if not isinstance(units, Mapping):
        if len(positions) > 1:
            example = f"{{ {next(iter(positions))} = {units:g} }}"
            raise InputError(f"there are several resources; write a table such as {example}")
        return {0: units}
    if not isinstance(system.capacity, Mapping):
        raise InputError("capacity is one number; write one here too, or name its resources")
    return {r: units[key] for r, key in _matched(units, positions, "resource")}


def _of(resource: str) -> str:
    return f" of {shown(resource)}" if resource else ""


def _check_sizes(system: LossSystem) -> None:
    capacities = resources(system)
    routes = sum(1 + len(traffic.overflow or ()) for traffic in system.classes)
    if routes * len(capacities) > limits.SIZE_CELLS:
        raise InputError(
            f"{routes:,} routes times {len(capacities):,} resources is past the limit of "
            f"{limits.SIZE_CELLS:,}; split the network into parts that share no resource"
        )
    for (name, capacity), step in zip(capacities.items(), unit_steps(system), strict=True):
        if as_fraction(capacity) / step > limits.CAPACITY_STEPS:
            raise InputError(
                f"capacity{_of(name)}: {capacity:g} is over {limits.CAPACITY_STEPS:.0e} times the "
                f"common step of the sizes, {float(step):g}; round the sizes or lower the capacity"
            )


def _check_start(system: LossSystem) -> None:
    if not any(calls := start_calls(system)):
        return
    held: dict[int, Fraction] = defaultdict(Fraction)
    for traffic, count, routes in zip(system.classes, calls, route_sizes(system), strict=True):
        if count > (traffic.sources or count):
            raise InputError(
                f"start: class {shown(traffic.name)} has only {traffic.sources:,} sources; start "
                "with at most that many"
            )
        for r, units in routes[0].items():
            held[r] += count * as_fraction(units)
    for r, (name, capacity) in enumerate(resources(system).items()):
        if held[r] > as_fraction(capacity):
            raise InputError(
                f"start: these requests hold {float(held[r]):g} units{_of(name)}, but the "
                f"capacity is {capacity:g}; start with fewer"
            )


def _check_units(system: LossSystem) -> None:
    # The horizon comes last, so that in a tie the message names a part of the traffic.
    quantities = sorted(timed_numbers(system), key=lambda entry: entry[0] == "horizon")
    with_units = [place for place, quantity in quantities if isinstance(quantity, WithUnits)]
    bare = [place for place, quantity in quantities if not isinstance(quantity, WithUnits)]
    if with_units and bare:
        odd = (
            f"{bare[0]} has no units"
            if len(bare) <= len(with_units)
            else f"{with_units[0]} has units"
        )
        raise InputError(
            f"{odd}, unlike most times and rates here; give units to all "
            '(such as "3 min" and "120/h"), or to none'
        )
