"""A plan for a fitted scenario, checked against what the scenario's log itself needed."""

import math
from collections.abc import Sequence

import numpy as np

from ...common.feedback import warn
from ...common.formatting import level_name, number
from ...model.features import HOLDING_SHAPES, VARYING_RATES, features_of
from ...model.log_record import LogRecord
from ...model.scenario import LossSystem, sizes, unit_steps
from ...model.traffic import mean_rate

#: A plan is far from the log's need if they differ by more than this share, and than one step.
_FAR = 0.05
#: A scenario whose load has moved by more than this share has been edited, not merely rounded.
_SAME_LOAD = 0.005


def offered_units(system: LossSystem) -> float:
    """Return the mean units that a scenario with one resource would hold, were none refused."""
    pairs = zip(system.classes, sizes(system), strict=True)
    return math.fsum(mean_rate(c) * c.mean_holding * size[0] for c, size in pairs)


def warn_if_far_from_log(
    system: LossSystem,
    capacity: float,
    *,
    max_blocking: float | None = None,
    budget: float | None = None,
    level: float | None = None,
    unit_cost: float | None = None,
) -> None:
    """Warn if the log that `system` was fitted to needed a very different capacity.

    `max_blocking` is for every class. Nothing is said of a scenario that has no ``[log]``, or that
    is no longer the one that was fitted.
    """
    record = system.log
    if record is None or features_of(system) not in HOLDING_SHAPES | VARYING_RATES:
        return
    if not math.isclose(offered_units(system), record.load, rel_tol=_SAME_LOAD):
        return
    rates = [mean_rate(traffic) for traffic in system.classes]
    cost = float(np.average([traffic.blocking_cost for traffic in system.classes], weights=rates))
    needs, aside = [], ""
    if max_blocking is not None:
        needs.append(_least(record, record.worst_blocking, max_blocking))
        if (overall := _least(record, record.blocking, max_blocking)) != needs[0]:
            aside = f" (or {_in_words(overall)} to lose {level_name(max_blocking)} of all requests)"
    if budget is not None and record.lost and cost and math.isclose(system.horizon, record.hours):
        nearest = min(record.lost, key=lambda known: abs(float(known) - (level or 0.99)))
        needs.append(_least(record, record.lost[nearest], budget / cost))
        aside += f" (with the budget kept in {level_name(float(nearest))} of its periods)"
    if unit_cost is not None and record.hours:
        lost = np.array(record.mean_lost) * system.horizon / record.hours
        best = record.capacity[np.argmin(unit_cost * np.array(record.capacity) + cost * lost)]
        needs.append(_least(record, [-each for each in record.capacity], -best))
    if not needs:
        return
    step = float(unit_steps(system)[0])
    above, most = max(needs)
    least = min(above + step, most)
    if not least - max(_FAR * least, step) <= capacity <= most + max(_FAR * most, step):
        warn(
            f"The log that this scenario was fitted to needed {_in_words((above, most), step)}"
            f"{aside}, not {number(capacity)}. The scenario is only a model of that log; size "
            "from the log itself with `blockcost forecast`."
        )


def _least(record: LogRecord, figures: Sequence[float], limit: float) -> tuple[float, float]:
    """Return the recorded capacities that bracket the least whose figure is within a limit."""
    enough = next((k for k, figure in enumerate(figures) if figure <= limit), len(figures) - 1)
    return record.capacity[enough - 1] if enough else 0.0, record.capacity[enough]


def _in_words(bracket: tuple[float, float], step: float = math.inf) -> str:
    above, most = bracket
    return number(most) if most - above < 2 * step else f"{number(above + step)} to {number(most)}"
