"""The view of `prices`."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ...common.formatting import number, percent
from ...experiments.pricing.figures import Figure, intervals, plain
from ...experiments.pricing.prices import Payment, PricesData
from ...model.outcomes import SlotBlocking, slot_name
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
_MOST_CLASSES, _MOST_COLUMNS, _MOST_SLOTS = 30, 5, 48
_TARIFF_NAMES = {"shadow": "Shadow", "simplified": "Simplified"}
_SPREAD = ["Mean", "Sd", "99%"]


def keys(data: PricesData) -> dict[str, Any]:
    bill = None
    if data.billed and data.bills:
        bills = {tariff: data.bills.get(tariff) for tariff in data.per_request}
        resolution = {tariff: paid and paid.resolution for tariff, paid in bills.items()}
        bill = {"calls": data.billed, "resolution": resolution} | _figures(bills)
    return {
        "method": data.method,
        "approximate": data.approximate,
        **plain(data.figures),
        "intervals": intervals(data.figures),
        "prices_by_time": by_time(data),
        "approximation": data.approximation,
        "unavailable": data.unavailable,
        "tau": data.tau,
        "residual": data.residual,
        "price_error": data.price_error,
        "revenue": data.revenue,
        "runs": data.runs,
        "engine": data.engine,
        "seed": data.seed,
        "simplified_revenue_rate": data.simplified_revenue_rate,
        "price_per_call": {tariff: _figures(paid) for tariff, paid in data.per_request.items()},
        "bill": bill,
    }


def by_time(data: PricesData) -> list[dict[str, Any]] | None:
    """Return the mean prices in each slot of the cycle."""
    if data.by_time is None:
        return None
    return [{"from": s.begin, "to": s.end, "prices": dict(s.prices)} for s in data.by_time]


def _figures(payments: Mapping[str, Payment | None]) -> dict[str, Any]:
    return {key: paid.figures if paid else None for key, paid in payments.items()}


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


def more_frames(data: PricesData) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    rows = [
        (slot.begin, slot.end, name, price.value, price.low, price.high)
        for slot in data.by_time or ()
        for name, price in slot.prices.items()
        if price
    ]
    columns = ["from", "to", "class", "value", "low", "high"]
    by_slot = {"by-time": pd.DataFrame(rows, columns=columns)} if data.details.varies else {}
    return {"table": table(data)} | by_slot


def page(data: PricesData) -> Page:
    parts = (_shadow_table, _time_table, _implied_table, _simplified_table, _bill_table)
    tables = [table for part in (*parts, _revenue_table) for table in part(data)]
    charts, method = price_charts(data), list(_method(data))
    return Page("Prices", _answer(data), tables, charts, method, data.scenario, data.seed)


def _answer(data: PricesData) -> str:
    cost, revenue, opening, about = data.cost_rate, data.revenue_rate, "Lost", ""
    if cost is None and (implied := data.approximation):
        cost, revenue = implied.cost_rate, implied.revenue_rate
        opening, about = "By the reduced-load approximation, lost", "about "
    elif data.approximate and data.method != "simulation":
        opening, about = "By an approximation, lost", "about "
    also = " and overflow" if any(traffic.overflow for traffic in data.scenario.classes) else ""
    return (
        f"{opening} requests{also} cost {about}{figure_text(cost)} {per_time(data.scenario)}. "
        f"Charging each request the cost that it causes would earn {about}{figure_text(revenue)}."
    )


def figure_text(figure: Figure, style: Callable[[Any, int], str] = number, digits: int = 5) -> str:
    """Format a number, or an estimate with its interval."""
    return interval(figure, style) if isinstance(figure, Estimate) else style(figure, digits)


def _ends(figure: Any) -> tuple[float, float]:
    return (figure.low, figure.high) if isinstance(figure, Estimate) else (math.nan, math.nan)


def _cell(figure: Any, style: Callable[[Any, int], str] = number) -> str:
    if not isinstance(figure, Estimate):
        return style(figure, 4)
    if figure.low == figure.high or math.isnan(figure.value):
        return style(figure.value, 4)
    if style is percent or math.isinf(figure.high):
        return interval(figure, style)
    margin = figure.high - figure.value
    # No more digits than the margin leaves meaning to.
    digits = math.floor(math.log10(max(abs(figure.value) / margin, 1))) + 2 if margin else 4
    return f"{number(figure.value, min(digits, 4))} ± {number(margin, 2)}"


def _spread(paid: Payment | None) -> list[str]:
    if paid is None:
        return [_cell(None)] * len(_SPREAD)
    return [_cell(x) for x in (paid.figures.mean, paid.figures.sd, paid.figures.quantiles["0.99"])]


def _counts_text(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def _more_classes(data: PricesData, shown: int) -> str:
    more = len(data.scenario.classes) - shown
    return f" {more:,} more classes are in --json and --out." if more > 0 else ""


def _shadow_table(data: PricesData) -> Iterator[Table]:
    if "shadow" in data.unavailable:
        return
    states = {"When empty": data.prices_when_empty}
    note = "An admitted request pays the cost that it is expected to cause to others."
    if data.prices_in_state is not None and data.state is not None:
        states["In the state"] = data.prices_in_state
        note += f" The state is {_counts_text(data.state) or 'empty'}."
    if data.details.varies:
        note += " Prices in a given state are those at time 0."
    if any(None in state.values() for state in states.values()):
        unknown = (
            ", or a price on which the projection is unreliable"
            if data.method == "projection"
            else ""
        )
        note += f" A dash is a request that cannot start{unknown}."
    shown = 1 if "spread" in data.unavailable else len(_SPREAD)
    rows = [
        [name, *(_cell(state[name]) for state in states.values()), *_spread(paid)[:shown]]
        for name, paid in list(data.per_request["shadow"].items())[:_MOST_CLASSES]
    ]
    header = ["Class", *states, *_SPREAD[:shown]]
    yield Table("Price of one request", header, rows, note + _more_classes(data, len(rows)))


def _time_table(data: PricesData) -> Iterator[Table]:
    if not data.by_time or len(data.by_time) == 1:
        return
    names = list(data.by_time[0].prices)[:_MOST_COLUMNS]
    rows = [
        [
            slot_name(SlotBlocking(slot.begin, slot.end, {}), data.by_time[-1].end, data.scenario),
            *(_cell(slot.prices[name]) for name in names),
        ]
        for slot in data.by_time[:_MOST_SLOTS]
    ]
    note = "The mean price of the requests admitted in each slot: a tariff that can be posted."
    if more := len(data.by_time) - len(rows):
        note += f" {more:,} more slots are in --json and --out."
    yield Table("Price by time", ["Time", *names], rows, note + _more_classes(data, len(names)))


def _implied_table(data: PricesData) -> Iterator[Table]:
    if (implied := data.approximation) is None:
        return
    rows = [[name, _cell(cost)] for name, cost in implied.implied_costs.items()][:_MOST_CLASSES]
    note = (
        "The reduced-load approximation takes the resources to refuse independently. It gives a "
        f"cost rate of {number(implied.cost_rate)} and a revenue rate of "
        f"{number(implied.revenue_rate)}.{_more_classes(data, len(rows))}"
    )
    yield Table("Implied costs (approximate)", ["Class", "Mean price"], rows, note)


def _simplified_table(data: PricesData) -> Iterator[Table]:
    if "simplified" in data.unavailable:
        return
    rows = [
        [name, percent(paid.figures.p_zero if paid else None), *_spread(paid)]
        for name, paid in list(data.per_request["simplified"].items())[:_MOST_CLASSES]
    ]
    note = (
        f"A request pays τ = {number(data.tau, 4)} times the rise in the cost rate that it causes, "
        f"which earns {number(data.simplified_revenue_rate)} {per_time(data.scenario)}."
    )
    yield Table("Simplified price of one request", ["Class", "Free", *_SPREAD], rows, note)


def _bill_table(data: PricesData) -> Iterator[Table]:
    if not (data.billed and data.bills):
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
    header = ["", *(_TARIFF_NAMES[tariff] for tariff in data.bills)]
    known = rows[:1] if "spread" in data.unavailable else rows
    yield Table(f"Bill for {_counts_text(data.billed)}", header, known, note)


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
    if data.details.varies:
        note += " Each request pays the mean price of its state over the cycle."
    title = f"Revenue over {horizon_text(data.scenario)}"
    yield Table(title, ["", "Shadow", "Simplified"], rows, note)


def _method(data: PricesData) -> Iterator[str]:
    details = data.details
    if details.sampled_states:
        yield (
            f"Projection of Howard's equation (8) on {details.functions} functions at each "
            "occupancy, with no list of states. With a third fewer functions the prices differ by "
            f"{percent(details.fit_gap, 2)}. The 95% intervals allow for that, and for the "
            f"sampling of {details.sampled_states:,} states (seed {data.seed})."
        )
    elif details.runs:
        yield (
            "A price is the cost of a run with a request, less that of the same run without it. "
            f"{details.runs:,} runs were simulated with seed {data.seed}; the intervals are 95% "
            "ones, and --max-seconds narrows them."
            + (f" There are no exact prices, because {data.reason}." if data.reason else "")
        )
    elif details.states:
        text = f"{_METHODS[data.method]} on {details.states:,} states"
        if data.residual is not None:
            text += f"; residual {number(data.residual, 2)}."
        else:
            text += " at every time of the cycle." if details.varies else "."
        if details.merged:
            text += " Classes of one size and holding time are counted together, which is exact."
        if data.price_error is not None:
            text += f" Price error against the exact prices: {percent(data.price_error, 3)}."
        yield text
    if any(traffic.wait or traffic.retry for traffic in data.scenario.classes):
        yield (
            "The prices shown are those of requests that start at once. The revenue also includes "
            "the cost caused by those that wait or retry."
        )
    if reason := data.unavailable.get("simplified"):
        yield f"There is no simplified tariff, because {reason}."


VIEW = View("prices", keys, page, frame, more_frames)
