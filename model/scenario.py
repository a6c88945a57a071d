"""A whole scenario, and the checks that span its parts."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Annotated, Self

from pydantic import PlainValidator, model_validator

from ..common import checks, limits
from ..common.errors import InputError, shown
from ..common.lattice import as_fraction, common_step
from .policies import CompleteSharing, Policy, Thresholds, TrunkReservation, read_policy
from .spec import Amount, Duration, Spec, amount, list_of, table_of
from .traffic import Demand, RateProfile, TrafficClass, rates_of
from .units import WithUnits


def _capacity(value: object) -> Amount:
    capacity = amount(value)
    if isinstance(capacity, Mapping) and not 1 <= len(capacity) <= limits.RESOURCES:
        raise InputError(f"{len(capacity)} resources; name from 1 to {limits.RESOURCES}")
    return capacity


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
        return checks.one_of(value, ("stationary", "empty"), "start")
    return table_of(checks.whole, value, 'such as { voice = 3 }, or "stationary" or "empty"')


def _demand(value: object) -> Demand | None:
    return None if value is None else Demand.of(value)


class LossSystem(Spec):
    """A scenario: capacity, the traffic offered to it, and the period over which cost adds up.

    The fields are the keys of a scenario file; see ``docs/scenario.md``.

    Attributes
    ----------
    capacity
        Units (C), or a table of them by resource.
    horizon
        Length of the period (T).
    start
        ``"stationary"``, ``"empty"``, or calls in progress by class name.
    policy
        A built-in policy, or a function ``(state, traffic_class) -> bool``.
    demand
        Random variation between periods, such as ``{"period": "1 d", "cv": 0.3}``.
    classes
        The traffic classes.
    """

    capacity: Annotated[Amount, PlainValidator(_capacity)]
    horizon: Duration
    start: Annotated[str | Mapping[str, int], PlainValidator(_start)] = "stationary"
    policy: Annotated[Policy, PlainValidator(read_policy)] = CompleteSharing()
    demand: Annotated[Demand | None, PlainValidator(_demand)] = None
    classes: Annotated[Sequence[TrafficClass], PlainValidator(_classes)]

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        _check_units(self)
        policy_amounts(self)
        calls, all_sizes = start_calls(self), sizes(self)
        for r, (resource, capacity) in enumerate(resources(self).items()):
            column = [size[r] for size in all_sizes]
            _check_resource(f" of {shown(resource)}" if resource else "", capacity, column, calls)
        return self


def has_units(system: LossSystem) -> bool:
    """Say whether times are in hours, rather than in the user's own unnamed unit."""
    return isinstance(system.horizon, WithUnits)


def resources(system: LossSystem) -> dict[str, float]:
    """Return the capacity of each resource; a single unnamed one is called ``""``."""
    capacity = system.capacity
    return dict(capacity) if isinstance(capacity, Mapping) else {"": capacity}


def sizes(system: LossSystem) -> list[list[float]]:
    """Return the units that each class holds of each resource."""
    rows = []
    for traffic in system.classes:
        with checks.at(f"class {shown(traffic.name)}: size"):
            rows.append([units or 0.0 for units in _by_resource(system, traffic.size)])
    return rows


def policy_amounts(system: LossSystem) -> dict[int, list[float | None]]:
    """Return the policy's reserves or limits by class position and resource; None is unstated."""
    if isinstance(system.policy, TrunkReservation):
        key, entries = "reserve", system.policy.reserve
    elif isinstance(system.policy, Thresholds):
        key, entries = "limits", system.policy.limits
    else:
        return {}
    amounts = {}
    with checks.at(f"policy: {key}"):
        for position, name in _positions(entries, [c.name for c in system.classes], "class"):
            with checks.at(shown(name)):
                amounts[position] = _by_resource(system, entries[name])
    return amounts


def start_calls(system: LossSystem) -> list[int]:
    """Return the given calls in progress of each class at time 0; zeros if none are given."""
    calls = [0] * len(system.classes)
    if isinstance(system.start, Mapping):
        with checks.at("start"):
            names = [traffic.name for traffic in system.classes]
            for position, name in _positions(system.start, names, "class"):
                calls[position] = system.start[name]
    return calls


def _positions(
    entries: Mapping[str, object], names: list[str], what: str
) -> Iterator[tuple[int, str]]:
    """Pair each key of a table with the position of the name that it means."""
    position = {name: index for index, name in enumerate(names)}
    seen = set()
    for key in entries:
        name = checks.one_of(key, position, what)
        if name in seen:
            raise InputError(f"{shown(name)} is given twice, in different letter case; keep one")
        seen.add(name)
        yield position[name], key


def _by_resource(system: LossSystem, units: Amount) -> list[float | None]:
    names = list(resources(system))
    if not isinstance(units, Mapping):
        if len(names) > 1:
            raise InputError(
                f"there are several resources; write a table such as {{ {names[0]} = {units:g} }}"
            )
        return [units]
    if not isinstance(system.capacity, Mapping):
        raise InputError("capacity is one number; write one here too, or name its resources")
    row: list[float | None] = [None] * len(names)
    for position, name in _positions(units, names, "resource"):
        row[position] = units[name]
    return row


def _check_resource(of: str, capacity: float, column: list[float], calls: list[int]) -> None:
    step = common_step(column)
    if as_fraction(capacity) / step > limits.CAPACITY_STEPS:
        raise InputError(
            f"capacity{of}: {capacity:g} is over {limits.CAPACITY_STEPS:.0e} times the common "
            f"step of the sizes, {float(step):g}; round the sizes or lower the capacity"
        )
    held = sum((n * as_fraction(size) for n, size in zip(calls, column, strict=True)), Fraction())
    if held > as_fraction(capacity):
        raise InputError(
            f"start: these calls hold {float(held):g} units{of}, but the capacity is "
            f"{capacity:g}; start with fewer"
        )


def _check_units(system: LossSystem) -> None:
    quantities = [("demand: period", system.demand.period)] if system.demand else []
    for traffic in system.classes:
        place = f"class {shown(traffic.name)}"
        quantities.append((f"{place}: mean_holding", traffic.mean_holding))
        # A rate of 0 is the same in every unit.
        quantities += [(f"{place}: arrival_rate", rate) for rate in rates_of(traffic) if rate]
        if isinstance(traffic.arrival_rate, RateProfile):
            quantities.append((f"{place}: arrival_rate: every", traffic.arrival_rate.every))
    quantities.append(("horizon", system.horizon))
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
