"""The system that a log is replayed through, with the log's classes numbered as its own."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..common import checks
from ..common.errors import InputError, shown
from ..common.lattice import as_fraction
from ..model.capacity import Schedule, by_resource
from ..model.policies import Policy
from ..model.refusal import Wait
from ..model.scenario import LossSystem, has_units, resources, route_sizes
from ..model.spec import Amount, table_of
from ..model.traffic import TrafficClass
from .reading.cells import HOUR
from .reading.durations import unit_length
from .requests import RequestLog


def system_for(
    log: RequestLog,
    *,
    capacity: float | None,
    policy: Policy | None = None,
    blocking_cost: Mapping[str, float] | None = None,
    scenario: LossSystem | None = None,
) -> tuple[RequestLog, LossSystem]:
    """Return a log and a system with the same classes, in the same order.

    The scenario supplies whatever the other arguments and the log leave out.
    """
    if not isinstance(scenario, LossSystem | None):
        raise InputError(f"scenario: {shown(scenario)} is not one; pass blockcost.load(path)")
    capacity = checks.optional("capacity", checks.non_negative, capacity)
    if scenario is None:
        system = _averages(log, capacity or 0)
    else:
        log, system = _matched(log, scenario, capacity)
    if policy is not None:
        system = system.replace(policy=policy)
    return log, _with_costs(system, blocking_cost)


def with_waiting(system: LossSystem) -> LossSystem:
    """Let the requests of a system that `system_for` made from a log alone wait for ever."""
    classes = [
        traffic.replace(
            arrival_rate=f"{traffic.arrival_rate:.15g}/h",
            mean_holding=f"{traffic.mean_holding:.15g} h",
            wait=Wait(),
        )
        for traffic in system.classes
    ]
    return system.replace(classes=classes, horizon=f"{system.horizon:.15g} h")


def main_resource(system: LossSystem) -> str:
    """Name the resource that a log's sizes count: the first that a class holds in its own size."""
    return list(resources(system))[min(_own_resources(system), default=0)]


def _own_resources(system: LossSystem) -> set[int]:
    return {r for routes in route_sizes(system) for r, units in routes[0].items() if units}


def own_sizes(system: LossSystem) -> list[float]:
    """Return the units of the main resource that each class holds."""
    main = min(_own_resources(system), default=0)
    return [routes[0].get(main, 0.0) for routes in route_sizes(system)]


def with_capacity(system: LossSystem, capacity: float) -> LossSystem:
    """Give the main resource another capacity. Every slot of a schedule moves by as much."""
    pools, name = by_resource(system.capacity), main_resource(system)
    if isinstance(schedule := pools[name], Schedule):
        change = as_fraction(capacity) - as_fraction(max(schedule.units))
        slots = [max(float(as_fraction(slot) + change), 0.0) for slot in schedule.units]
        pools[name] = schedule.replace(units=slots)
    else:
        pools[name] = capacity
    return system.replace(capacity=pools if name else pools[name])


def resized(traffic: TrafficClass, units: float, new: Fraction) -> TrafficClass:
    """Return a class that holds `new` units in place of `units`, and in overflow in proportion."""
    if new == as_fraction(units):
        return traffic
    factor = new / as_fraction(units or 1)

    def scaled(size: Amount) -> Amount:
        if isinstance(size, Mapping):
            return {name: float(as_fraction(each) * factor) for name, each in size.items()}
        return float(as_fraction(size) * factor)

    size = scaled(traffic.size)
    if not units:
        size = (
            dict.fromkeys(list(size)[:1], float(new)) if isinstance(size, Mapping) else float(new)
        )
    overflow = [entry.replace(size=scaled(entry.size)) for entry in traffic.overflow or ()]
    return traffic.replace(size=size, overflow=overflow)


def time_unit(log: RequestLog, system: LossSystem) -> float:
    """Return the microseconds in a system's unit of time. Bare times are in the log's own unit."""
    if has_units(system) or not uses_times(system):
        return HOUR
    if log.unit is None:
        raise InputError(
            "scenario: its times have no units, so they cannot be set beside the log's; "
            'write them as in "90 s"'
        )
    return unit_length(log.unit)


def uses_times(system: LossSystem) -> bool:
    """Say whether any time in a system bears on a replay."""
    has_schedule = any(isinstance(each, Schedule) for each in by_resource(system.capacity).values())
    return has_schedule or any(traffic.wait or traffic.retry for traffic in system.classes)


def _averages(log: RequestLog, capacity: float) -> LossSystem:
    """Describe a log's classes by their averages, in hours, for a policy to read."""
    counts = np.bincount(log.class_of)
    held = np.bincount(log.class_of, log.duration) / counts / HOUR
    largest = np.zeros(len(counts))
    np.maximum.at(largest, log.class_of, log.size)
    hours = max(int(np.ptp(log.start)) / HOUR, held.mean())
    classes = [
        TrafficClass(
            name=name, arrival_rate=counts[j] / hours, mean_holding=held[j], size=largest[j]
        )
        for j, name in enumerate(log.class_names)
    ]
    return LossSystem(capacity=capacity, horizon=hours, classes=tuple(classes))


def _matched(
    log: RequestLog, scenario: LossSystem, capacity: float | None
) -> tuple[RequestLog, LossSystem]:
    """Number a log's classes as a scenario does, and take its sizes if the log has none."""
    names = tuple(traffic.name for traffic in scenario.classes)
    if "class" not in log.columns and len(names) == 1:
        log = replace(log, class_names=names)
    elif set(log.class_names) - set(names) and set((split := log.by_size()[0]).class_names) & (
        set(names) - set(log.class_names)
    ):
        log = split
    elif "class" not in log.columns:
        raise InputError("the scenario has several classes; name the log's column with --class")
    with checks.at(f"{log.source}: the scenario must have each of the log's classes"):
        position = [names.index(checks.one_of(name, names, "class")) for name in log.class_names]
    log = replace(log, class_of=np.array(position)[log.class_of], class_names=names)
    if len(held := _own_resources(scenario)) > 1 and (
        capacity is not None or "size" in log.columns
    ):
        flag = "--size" if capacity is None else "--capacity"
        some = " and ".join(shown(list(resources(scenario))[r]) for r in sorted(held)[:2])
        raise InputError(
            f"the scenario's classes hold both {some}, and {flag} could mean either; "
            "leave it out, and write the figures in the scenario"
        )
    if "size" not in log.columns:
        log = replace(log, size=np.array(own_sizes(scenario))[log.class_of])
    system = scenario.replace(start="empty")
    return log, system if capacity is None else with_capacity(system, capacity)


def _with_costs(system: LossSystem, costs: Mapping[str, float] | None) -> LossSystem:
    names = [traffic.name for traffic in system.classes]
    with checks.at("blocking_cost"):
        given = table_of(checks.non_negative, costs or {}, 'by class, such as {"video": 5}')
        cost = {checks.one_of(name, names, "class"): value for name, value in given.items()}
    classes = [c.replace(blocking_cost=cost.get(c.name, c.blocking_cost)) for c in system.classes]
    return system.replace(classes=classes)
