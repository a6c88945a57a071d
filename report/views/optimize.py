"""The view of `optimize`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ...common.formatting import percent
from ...experiments.pricing.figures import intervals, plain
from ...experiments.pricing.optimize import RULES, OptimumData
from ...experiments.pricing.rules import amount_in_words
from ...model.policies import BuiltIn, Optimal, Thresholds, TrunkReservation, policy_name
from ...stats.estimates import Estimate
from ..page import Page, Table, horizon_text, per_time
from ..view import View
from .price_charts import cost_chart, rule_charts
from .prices import figure_text

if TYPE_CHECKING:
    import pandas as pd

_MOST_CLASSES = 30


def keys(data: OptimumData) -> dict[str, Any]:
    policy: dict[str, Any] = {"kind": policy_name(data.policy)}
    if isinstance(data.policy, BuiltIn):
        policy |= dict(data.policy)
    return {
        **plain(data.figures),
        "intervals": intervals(data.figures),
        "method": data.method,
        "approximate": data.approximate,
        "policy": policy,
        "rule": data.rule,
        "reserve": data.reservation.reserve,
        "reservation_is_best": data.reservation_is_best,
        "seed": data.seed,
    }


def frame(data: OptimumData) -> "pd.DataFrame":
    """Return a row for each of the three rules."""
    import pandas as pd

    def row(rule: str) -> dict[str, Any]:
        figures = {"rule": rule, "cost_rate": data.cost_rates[rule], "cost_99": data.cost_99[rule]}
        figures |= {f"blocking: {name}": x for name, x in (data.blocking[rule] or {}).items()}
        ends = {
            f"{key} ({end})": getattr(estimate, end)
            for key, estimate in intervals(figures).items()
            for end in ("low", "high")
        }
        return {**plain(figures), **ends}

    return pd.DataFrame(map(row, RULES))


def more_frames(data: OptimumData) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    return {"rule": pd.DataFrame(data.decisions.table)} if data.decisions else {}


def page(data: OptimumData) -> Page:
    names = [traffic.name for traffic in data.scenario.classes[:_MOST_CLASSES]]
    tables = [_costs_table(data, names), _rules_table(data, names)]
    charts, method = rule_charts(data.decisions) if data.decisions else [], list(_method(data))
    if data.approximate:
        charts.insert(0, cost_chart(data))
    title = "The best admission rule"
    return Page(title, _answer(data), tables, charts, method, data.scenario, data.seed)


def _answer(data: OptimumData) -> str:
    unit, saving = per_time(data.scenario), data.saving
    before, after = (figure_text(data.cost_rates[rule]) for rule in ("baseline", "optimal"))
    best = "The best rule found" if data.approximate else "The optimal rule"
    if saving is None:
        return f"{best} costs {after} {unit}."
    if float(saving) <= 0:
        none = "No rule that was tried" if data.approximate else "No rule"
        return f"{none} does better than the present one, which costs {before} {unit}."
    is_unsure = isinstance(saving, Estimate) and saving.low <= 0
    return (
        f"{best} cuts the blocking cost from {before} to {after} {unit}, a saving of "
        f"{figure_text(saving, percent, 3)}{', which may be chance' if is_unsure else ''}."
    )


def _costs_table(data: OptimumData, names: list[str]) -> Table:
    scenario = data.scenario
    rows = [
        [f"Cost {per_time(scenario)}", *(figure_text(data.cost_rates[rule]) for rule in RULES)],
        [f"99% cost over {horizon_text(scenario)}", *(figure_text(data.cost_99[r]) for r in RULES)],
    ]
    for name in names:
        shares = ((data.blocking[rule] or {}).get(name) for rule in RULES)
        rows.append([f"Blocking of {name}", *(figure_text(x, percent, 4) for x in shares)])
    best = "Best found" if data.approximate else "Optimal"
    more = len(scenario.classes) - len(names)
    note = f"{more:,} more classes are in --json and --out." if more else ""
    return Table(
        "Three rules", ["", policy_name(data.baseline), "Best reservation", best], rows, note
    )


def _rules_table(data: OptimumData, names: list[str]) -> Table:
    reserve = data.reservation.reserve
    rows = [[name, data.rule[name], amount_in_words(reserve.get(name, 0))] for name in names]
    note = 'A reserve is what must stay free after an admission, with kind = "trunk-reservation".'
    if isinstance(data.policy, Optimal | Thresholds | TrunkReservation):
        note = f'To use the best rule, set kind = "{data.policy.kind}" under [policy]. {note}'
    best = "Best rule found" if data.approximate else "Optimal rule"
    return Table("The rules", ["Class", best, "Best reserve"], rows, note)


def _method(data: OptimumData) -> Iterator[str]:
    search = "the best there is" if data.reservation_is_best else "from a local search"
    if not data.approximate and data.decisions:
        yield (
            "Policy iteration: a request is admitted only where its shadow price is below its "
            f"blocking cost. The rule reaches {data.decisions.states:,} states. The trunk "
            f"reservation is {search}."
        )
        return
    how = "by their exact costs under the scenario's own traffic"
    if data.runs:
        how = (
            f"on the same simulated requests. The best were then measured on {data.runs:,} fresh "
            f"runs, with seed {data.seed}; the intervals are 95% ones"
        )
    yield (
        f"No rule is proved optimal here. {data.tried:,} rules were compared {how}. The trunk "
        f"reservation is {search}."
    )
    if data.never_lost:
        yield (
            f"No rule restricts {', '.join(data.never_lost[:_MOST_CLASSES])}: those requests never "
            "give up, and their delay has no cost."
        )


VIEW = View("optimize", keys, page, frame, more_frames)
