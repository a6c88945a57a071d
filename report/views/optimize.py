"""The view of `optimize`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...common.formatting import MISSING, number, percent
from ...experiments.pricing.optimize import RULES, OptimumData
from ...model.policies import policy_name
from ..page import Page, Table, horizon_text, per_time
from ..view import View
from .price_charts import rule_charts

if TYPE_CHECKING:
    import pandas as pd

_MOST_CLASSES = 30


def keys(data: OptimumData) -> dict[str, Any]:
    return {
        "baseline_cost_rate": data.cost_rates["baseline"],
        "reservation_cost_rate": data.cost_rates["reservation"],
        "optimal_cost_rate": data.cost_rates["optimal"],
        "reserve": data.reservation.reserve if data.reservation else None,
        "saving": data.saving,
        "rule": data.rule,
        "reservation_is_best": data.reservation_is_best,
        "blocking": data.blocking,
        "cost_99": data.cost_99,
        "approximate": data.approximate,
    }


def frame(data: OptimumData) -> "pd.DataFrame":
    """Return a row for each of the three rules."""
    import pandas as pd

    return pd.DataFrame(
        {"rule": rule, "cost_rate": data.cost_rates[rule], "cost_99": data.cost_99[rule]}
        | {f"blocking: {name}": share for name, share in (data.blocking[rule] or {}).items()}
        for rule in RULES
    )


def more_frames(data: OptimumData) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    return {"rule": pd.DataFrame(data.decisions.table)} if data.decisions else {}


def _answer(data: OptimumData) -> str:
    unit, about = per_time(data.scenario), "about " if data.approximate else ""
    before, after = (number(data.cost_rates[rule]) for rule in ("baseline", "optimal"))
    if data.cost_rates["optimal"] is None:
        return f"The optimal rule is out of reach. The present one costs {about}{before} {unit}."
    if data.saving is None:
        return f"The optimal rule costs {about}{after} {unit}."
    if data.saving == 0:
        return f"No rule does better than the present one, which costs {about}{before} {unit}."
    return (
        f"The optimal rule cuts the blocking cost from {about}{before} to {after} {unit}, "
        f"a saving of {percent(data.saving, 3)}."
    )


def _reserve_text(data: OptimumData, name: str) -> str:
    if data.reservation is None:
        return MISSING
    amount = data.reservation.reserve.get(name, 0)
    if isinstance(amount, Mapping):
        return ", ".join(f"{number(units)} {resource}" for resource, units in amount.items())
    return number(amount)


def page(data: OptimumData) -> Page:
    scenario = data.scenario
    names = [traffic.name for traffic in scenario.classes[:_MOST_CLASSES]]
    rows = [
        [f"Cost {per_time(scenario)}", *(number(data.cost_rates[rule]) for rule in RULES)],
        [f"99% cost over {horizon_text(scenario)}", *(number(data.cost_99[r]) for r in RULES)],
        *(
            [f"Blocking of {name}", *(percent((data.blocking[r] or {}).get(name)) for r in RULES)]
            for name in names
        ),
    ]
    header = ["", policy_name(data.baseline), "Best reservation", "Optimal"]
    more = len(scenario.classes) - len(names)
    note = f"{more:,} more classes are in --json and --out." if more else ""
    tables, charts, method = [Table("Three rules", header, rows, note)], [], []
    if data.decisions and data.rule:
        rows = [[name, data.rule[name], _reserve_text(data, name)] for name in names]
        note = (
            'To use the optimal rule, set kind = "optimal" under [policy]. A reserve is what '
            'must stay free after an admission, with kind = "trunk-reservation".'
        )
        tables.append(Table("The rules", ["Class", "Optimal rule", "Reserve"], rows, note))
        charts = rule_charts(data.decisions)
        search = "the best there is" if data.reservation_is_best else "from a local search"
        method.append(
            "Policy iteration: a request is admitted only where its shadow price is below its "
            f"blocking cost. The rule reaches {data.decisions.states:,} states."
            + (f" The trunk reservation is {search}." if data.reservation else "")
        )
    return Page("The best admission rule", _answer(data), tables, charts, method, scenario)


VIEW = View("optimize", keys, page, frame, more_frames)
