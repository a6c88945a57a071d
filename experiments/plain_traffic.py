"""A scenario from a few numbers, for the questions that need no file."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..common import checks
from ..common.errors import InputError
from ..model import units
from ..model.refusal import Wait
from ..model.scenario import LossSystem
from ..model.traffic import TrafficClass

_HORIZON_WITH_UNITS = units.duration("1 d")
_HOLDING_TIMES_IN_A_HORIZON = 10


def scenario_or_plain(
    scenario: LossSystem | None, *, waits: bool = False, **traffic: Any
) -> LossSystem:
    """Return a command's scenario, or else the one that the arguments of `plain_scenario` give."""
    given = [name for name, value in traffic.items() if value is not None]
    if scenario is not None and given:
        raise InputError(
            f"{given[0]}: it is one of the arguments that stand in for a scenario; "
            "give those or a scenario"
        )
    if scenario is not None:
        return scenario
    if not given:
        raise InputError(
            "give a scenario file, --example NAME, or the traffic, as in --load 10 --capacity 15"
        )
    if traffic["capacity"] is None:
        raise InputError("give the number of servers too, as in --capacity 15; `plan` finds it")
    return plain_scenario(waits=waits, **traffic)


def plain_scenario(
    *,
    capacity: float,
    load: float | Sequence[float] | None = None,
    rate: float | str | None = None,
    holding: float | str | None = None,
    horizon: float | str | None = None,
    patience: float | str | None = None,
    waits: bool = False,
) -> LossSystem:
    """Return one pool of servers, offered Poisson requests that each cost 1 if lost.

    Parameters
    ----------
    load, rate, holding
        The erlangs of each class, or else the arrival rate of one; and the mean holding time.
        With a load and no holding time, times are counted in holding times.
    horizon
        By default one day, or without units ten holding times.
    patience, waits
        The mean time for which a request waits. If there is none, whether it waits for ever.
    """
    if load is not None and rate is not None:
        raise InputError("load and rate both say how much traffic there is; keep one")
    if load is None and rate is None:
        raise InputError('give the traffic: --load in erlangs, as in 10, or --rate, as in "200/h"')
    if rate is not None and holding is None:
        raise InputError('rate: it needs the mean holding time too, as in --holding "3 min"')
    given = {"holding": holding, "rate": rate, "horizon": horizon, "patience": patience}
    times = {
        name: checks.named(name, units.rate if name == "rate" else units.duration, value)
        for name, value in given.items()
        if value is not None
    }
    has_units = _have_units(times)
    mean_holding = times.get("holding", 1.0)
    rates = [times["rate"]] if load is None else _rates(load, mean_holding)
    wait = Wait(mean_patience=times.get("patience")) if waits or "patience" in times else None
    names = [f"class {j + 1}" for j in range(len(rates))] if len(rates) > 1 else ["calls"]
    usual = _HORIZON_WITH_UNITS if has_units else _HOLDING_TIMES_IN_A_HORIZON * mean_holding
    return LossSystem(
        capacity=capacity,
        horizon=times.get("horizon", usual),
        classes=[
            TrafficClass(name=name, arrival_rate=each, mean_holding=mean_holding, wait=wait)
            for name, each in zip(names, rates, strict=True)
        ],
    )


def _have_units(times: dict[str, float]) -> bool:
    with_units = [name for name, value in times.items() if isinstance(value, units.WithUnits)]
    if with_units and "holding" not in times:
        raise InputError(f'{with_units[0]}: it has units, so give --holding too, as in "3 min"')
    if with_units and (bare := [name for name in times if name not in with_units]):
        example = "200/h" if bare[0] == "rate" else "3 min"
        raise InputError(
            f'{bare[0]}: it has no unit, but {with_units[0]} has; give it one, as in "{example}"'
        )
    return bool(with_units)


def _rates(load: float | Sequence[float], mean_holding: float) -> list[float]:
    with checks.at("load"):
        given = list(load) if isinstance(load, Iterable) and not isinstance(load, str) else [load]
        if not given:
            raise InputError("the list is empty; give the erlangs of at least one class")
        rates = [units.erlangs(erlangs) / mean_holding for erlangs in given]
    if isinstance(mean_holding, units.WithUnits):
        return [units.rate(f"{per_hour:.15g}/h") for per_hour in rates]
    return rates
