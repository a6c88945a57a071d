"""The system that a log is replayed through, with the log's classes numbered as its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..common import checks
from ..common.errors import InputError, shown
from ..model.policies import Policy
from ..model.scenario import LossSystem, resources, sizes
from ..model.spec import table_of
from ..model.traffic import TrafficClass
from .reading.cells import HOUR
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
    if scenario and len(resources(scenario)) > 1:
        raise InputError("scenario: a log is replayed on one resource; keep one in its capacity")
    capacity = checks.optional("capacity", checks.non_negative, capacity)
    if scenario is None:
        system = _averages(log, capacity or 0)
    else:
        log, system = _matched(log, scenario, capacity)
    if policy is not None:
        system = system.replace(policy=policy)
    return log, _with_costs(system, blocking_cost)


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
    if "size" not in log.columns:
        log = replace(log, size=np.array(sizes(scenario))[log.class_of, 0])
    changes: dict[str, Any] = {"start": "empty"}
    if capacity is not None:
        (resource,) = resources(scenario)
        changes["capacity"] = {resource: capacity} if resource else capacity
    return log, scenario.replace(**changes)


def _with_costs(system: LossSystem, costs: Mapping[str, float] | None) -> LossSystem:
    names = [traffic.name for traffic in system.classes]
    with checks.at("blocking_cost"):
        given = table_of(checks.non_negative, costs or {}, 'by class, such as {"video": 5}')
        cost = {checks.one_of(name, names, "class"): value for name, value in given.items()}
    classes = [c.replace(blocking_cost=cost.get(c.name, c.blocking_cost)) for c in system.classes]
    return system.replace(classes=classes)
