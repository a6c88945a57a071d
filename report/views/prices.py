"""The view of `prices`."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ...common.formatting import number, percent
from ...experiments.pricing.prices import Payment, PricesData
from ...stats.estimates import Estimate
from ..page import Page, Table, horizon_text, interval, per_time
from ..view import View
from .cost_rows import rows_of
from .price_charts import price_charts

if TYPE_CHECKING:
    import pandas as pd

_METHODS = {
    "exact": "Howard's equation (8), solved",
    "projection": "Projection of Howard's equation (8), evaluated",
    "refined": "The paper's approximation (11), refined",
    "eq9": "The paper's equation (9)",
    "eq10": "The paper's approximation (10)",
    "eq11": "The paper's approximation (11)",
    "eq14": "The paper's series (14)",
}
_MOST_CLASSES = 30
_SPREAD = ["Mean", "Sd", "99%"]


def keys(data: PricesData) -> dict[str, Any]:
    resolution = {tariff: bill.resolution for tariff, bill in data.bills.items()}
    bills = {tariff: bill.figures for tariff, bill in data.bills.items()}
    return {
        "method": data.method,
        "approximate": data.approximate,
        "cost_rate": data.cost_rate,
        "revenue_rate": data.revenue_rate,
        "prices_when_empty": data.prices_when_empty,
        "tau": data.tau,
        "residual": data.residual,
        "price_error": data.price_error,
        "revenue": data.revenue,
        "runs": data.runs,
        "engine": data.engine,
        "seed": data.seed,
        "simplified_revenue_rate": data.simplified_revenue_rate,
        "prices_in_state": data.prices_in_state,
        "price_per_call": {
            tariff: {name: paid.figures if paid else None for name, paid in by_class.items()}
            for tariff, by_class in data.per_request.items()
        },
        "bill": {"calls": data.billed, "resolution": resolution} | bills if bills else None,
    }


def frame(data: PricesData) -> "pd.DataFrame":
    """Return a row for each tariff, class and figure of one request's price."""
    import pandas as pd

    rows = [
        (tariff, name, row.key, float(row.value), *_ends(row.value))
        for tariff, by_class in data.per_request.items()
        for name, paid in by_class.items()
        for row in (rows_of(paid.figures) if paid else ())
    ]
    return pd.DataFrame(rows, columns=["tariff", "class", "figure", "value", "low", "high"])


def table(data: PricesData) -> "pd.DataFrame":
    """Return every price."""
    import pandas as pd

    return pd.DataFrame(data.table)


def page(data: PricesData) -> Page:
    about = "about " if data.approximate else ""
    answer = (
        f"{'Approximate shadow' if data.approximate else 'Shadow'} prices earn {about}"
        f"{number(data.revenue_rate)} {per_time(data.scenario)}, while refused requests cost "
        f"{number(data.cost_rate)}."
    )
    tables = [_shadow_table(data), _simplified_table(data), *_bill_table(data)]
    tables += _revenue_table(data)
    charts = price_charts(data)
    return Page("Shadow prices", answer, tables, charts, [_method(data)], data.scenario, data.seed)


def _ends(figure: Any) -> tuple[float, float]:
    return (figure.low, figure.high) if isinstance(figure, Estimate) else (math.nan, math.nan)


def _cell(figure: Any, style: Callable[[float, int], str] = number) -> str:
    if not isinstance(figure, Estimate):
        return style(figure, 4)
    if style is percent or math.isinf(figure.high):
        return interval(figure, style)
    return f"{number(figure.value, 4)} ± {number(figure.high - figure.value, 2)}"


def _spread(paid: Payment | None) -> list[str]:
    if paid is None:
        return [_cell(None)] * len(_SPREAD)
    return [_cell(x) for x in (paid.figures.mean, paid.figures.sd, paid.figures.quantiles["0.99"])]


def _counts_text(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _shadow_table(data: PricesData) -> Table:
    states = {"When empty": data.prices_when_empty}
    note = "A request pays the blocking cost that it is expected to cause later."
    if data.prices_in_state is not None and data.state is not None:
        states["In the state"] = data.prices_in_state
        note += f" The state is {_counts_text(data.state) or 'empty'}."
    if any(None in state.values() for state in states.values()):
        unknown = ", or a price that has not settled" if data.method == "projection" else ""
        note += f" A dash is a refusal{unknown}."
    rows = [
        [name, *(_cell(state[name]) for state in states.values()), *_spread(paid)]
        for name, paid in list(data.per_request["shadow"].items())[:_MOST_CLASSES]
    ]
    if more := len(data.scenario.classes) - len(rows):
        note += f" {more:,} more classes are in --json and --out."
    return Table("Shadow price of one call", ["Class", *states, *_SPREAD], rows, note)


def _simplified_table(data: PricesData) -> Table:
    rows = [
        [name, percent(paid.figures.p_zero if paid else None), *_spread(paid)]
        for name, paid in list(data.per_request["simplified"].items())[:_MOST_CLASSES]
    ]
    note = (
        f"A request pays τ = {number(data.tau, 4)} times the rise in the cost rate that it causes, "
        f"which earns {number(data.simplified_revenue_rate)} {per_time(data.scenario)}."
    )
    return Table("Simplified price of one call", ["Class", "Free", *_SPREAD], rows, note)


def _bill_table(data: PricesData) -> Iterator[Table]:
    if not data.billed:
        return
    columns = [rows_of(bill.figures, noun="bill", zero="all free") for bill in data.bills.values()]
    rows = [
        [same[0].label, *(_cell(x.value, percent if x.is_probability else number) for x in same)]
        for same in zip(*columns, strict=True)
    ]
    note = "The requests are made at independent times."
    if any(bill.resolution for bill in data.bills.values()):
        steps = " and ".join(f"{bill.resolution:g}" for bill in data.bills.values())
        note += f" For the quantiles, prices are rounded to steps of {steps}."
    yield Table(f"Bill for {_counts_text(data.billed)}", ["", "Shadow", "Simplified"], rows, note)


def _revenue_table(data: PricesData) -> Iterator[Table]:
    if not data.revenue:
        return
    both = data.revenue.values()
    rows = [
        ["Exact mean", *(number(each.exact_mean) for each in both)],
        ["Simulated mean", *(interval(each.mean) for each in both)],
        ["Simulated sd", *(interval(each.sd) for each in both)],
        ["p-value of the gap", *(number(each.p_value, 2) for each in both)],
    ]
    note = f"{data.runs:,} runs, {data.engine} engine, seed {data.seed}; 95% intervals."
    title = f"Revenue over {horizon_text(data.scenario)}"
    yield Table(title, ["", "Shadow", "Simplified"], rows, note)


def _method(data: PricesData) -> str:
    details = data.details
    if details.sampled_states:
        return (
            f"Projection of Howard's equation (8) on {details.functions} functions at each "
            "occupancy, with no list of states. With a third fewer functions the prices differ by "
            f"{percent(details.fit_gap, 2)}. The 95% intervals allow for that, and for the "
            f"sampling of {details.sampled_states:,} states (seed {data.seed})."
        )
    text = (
        f"{_METHODS[data.method]} on {details.states:,} states; "
        f"residual {number(data.residual, 2)}."
    )
    if details.merged:
        text += " Classes of one size and holding time are counted together, which is exact."
    if data.price_error is not None:
        text += f" Price error against the exact prices: {percent(data.price_error, 3)}."
    return text


VIEW = View("prices", keys, page, frame, lambda data: {"table": table(data)})
