"""The systems on which the claims are tried when the user gives none."""

from collections.abc import Sequence
from typing import Any

from ...model.policies import Thresholds, TrunkReservation
from ...model.scenario import LossSystem, policy_amounts
from ...model.traffic import TrafficClass


def _system(
    capacity: int, *classes: Sequence[float], horizon: float = 10, **more: Any
) -> LossSystem:
    """Build a system from rows of λ, μ, b and ω, for classes named 1, 2, …"""
    traffic = [
        TrafficClass(
            name=str(j), arrival_rate=rate, mean_holding=1 / mu, size=size, blocking_cost=cost
        )
        for j, (rate, mu, size, cost) in enumerate(classes, start=1)
    ]
    return LossSystem(capacity=capacity, classes=tuple(traffic), horizon=horizon, **more)


_VOICE_AND_VIDEO = (6, 1, 1, 1), (2, 0.5, 3, 4)

SYSTEMS = {
    "one-unit": _system(1, (1, 1, 1, 1)),
    "three-units": _system(3, (1, 1, 1, 1)),
    "erlang": _system(10, (8, 1, 1, 1)),
    "two-speeds": _system(2, (1, 1, 1, 1), (1, 0.5, 1, 1)),
    "far-speeds": _system(2, (1, 1, 1, 1), (0.1, 0.1, 1, 1)),
    "two-sizes": _system(2, (1, 1, 1, 4), (1, 1, 2, 1)),
    "wide": _system(5, (2, 1, 1, 10), (2, 1, 5, 1)),
    "equal": _system(10, (4, 1, 1, 1), (3, 1, 1, 5)),
    "equal-three": _system(30, (6, 0.5, 2, 1), (1, 0.5, 2, 7), (0.5, 0.5, 2, 20)),
    "speed-0.8": _system(10, (4, 1, 1, 1), (2.4, 0.8, 1, 5)),
    "speed-0.5": _system(10, (4, 1, 1, 1), (1.5, 0.5, 1, 5)),
    "speed-0.1": _system(10, (4, 1, 1, 1), (0.3, 0.1, 1, 5)),
    "link": _system(20, *_VOICE_AND_VIDEO),
    "link-short": _system(20, *_VOICE_AND_VIDEO, horizon=1),
    "link-brief": _system(20, *_VOICE_AND_VIDEO, horizon=0.1),
    "thresholds": _system(20, *_VOICE_AND_VIDEO, policy=Thresholds(limits={"1": 8, "2": 12})),
    "overlap": _system(20, *_VOICE_AND_VIDEO, policy=Thresholds(limits={"1": 12, "2": 15})),
    "reservation": _system(
        4, (2, 1, 1, 1), (1, 2, 2, 3), policy=TrunkReservation(reserve={"1": 1})
    ),
    "backbone": _system(100, (30, 1, 1, 1), (8, 0.8, 3, 4), (2, 0.5, 8, 10)),
}


def described(system: LossSystem) -> str:
    """Write one of `SYSTEMS` in the paper's symbols, leaving out any that is 1 for every class."""
    columns: dict[str, list[Any]] = {
        "λ": [traffic.arrival_rate for traffic in system.classes],
        "μ": [1 / traffic.mean_holding for traffic in system.classes],
        "b": [traffic.size for traffic in system.classes],
        "ω": [traffic.blocking_cost for traffic in system.classes],
    }
    columns = {key: row for key, row in columns.items() if key == "λ" or set(row) != {1}}
    if amounts := policy_amounts(system):
        key = "limits" if isinstance(system.policy, Thresholds) else "reserve"
        columns[key] = [amounts.get(j, [0])[0] for j in range(len(system.classes))]
    parts = [f"{key}={','.join(f'{x:g}' for x in row)}" for key, row in columns.items()]
    return " ".join([f"C={system.capacity:g}", *parts])
