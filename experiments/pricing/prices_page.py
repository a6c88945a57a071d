"""What the result of `prices` shows."""

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from ...common.formatting import number, percent
from ...report.page import Page, Table, horizon_text, interval, per_time
from ...report.views.cost_rows import rows_of
from ...stats.estimates import Estimate
from .charts import marked_approximate, price_charts
from .price_lists import Fitted

if TYPE_CHECKING:
    from .prices import Prices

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


def prices_page(result: "Prices") -> Page:
    """Lay out the prices, then any bill and revenue."""
    unit, found = per_time(result.scenario), result._list
    about = "about " if result.approximate else ""
    answer = (
        f"{'Approximate shadow' if result.approximate else 'Shadow'} prices earn {about}"
        f"{number(result.revenue_rate)} {unit}, while refused requests cost "
        f"{number(result.cost_rate)}."
    )
    tables = [*_price_tables(result), *_bill_table(result), *_revenue_table(result)]
    charts = price_charts(found, result._bills)
    if result.approximate:
        charts = [marked_approximate(chart) for chart in charts]
    method = list(_method(result))
    return Page("Shadow prices", answer, tables, charts, method, result.scenario, result.seed)


def _cell(figure: Any, style: Callable[[float, int], str] = number) -> str:
    if not isinstance(figure, Estimate):
        return style(figure, 4)
    if style is percent or math.isinf(figure.high):
        return interval(figure, style)
    return f"{number(figure.value, 4)} ± {number(figure.high - figure.value, 2)}"


def _price_tables(result: "Prices") -> Iterator[Table]:
    names = result._list.model.names[:_MOST_CLASSES]
    more = len(result._list.model.names) - len(names)
    rest = f" {more:,} more classes are in --json and --out." if more else ""

    def spread(tariff: str, name: str) -> list[str]:
        figures = result._per_call[tariff][name]
        shown = (figures.mean, figures.sd, figures.quantiles["0.99"]) if figures else (None,) * 3
        return [_cell(figure) for figure in shown]

    states = {"When empty": result.prices_when_empty}
    note = "A call pays the blocking cost that it is expected to cause later."
    if result._prices_in_state is not None and result._state is not None:
        states["In the state"] = result._prices_in_state
        calls = ", ".join(f"{count:,} {name}" for name, count in result._state.items())
        note += f" The state is {calls or 'empty'}."
    if any(None in state.values() for state in states.values()):
        unknown = ", or a price that has not settled" if result._list.projection else ""
        note += f" A dash is a refusal{unknown}."
    rows = [
        [name, *(_cell(state[name]) for state in states.values()), *spread("shadow", name)]
        for name in names
    ]
    columns = ["Mean", "Sd", "99%"]
    yield Table("Shadow price of one call", ["Class", *states, *columns], rows, note + rest)

    def free(name: str) -> str:
        figures = result._per_call["simplified"][name]
        return percent(figures.p_zero if figures else None)

    rows = [[name, free(name), *spread("simplified", name)] for name in names]
    note = (
        f"A call pays τ = {number(result.tau, 4)} times the rise in the cost rate that it causes, "
        f"which earns {number(result._list.revenue_rates[1])} {per_time(result.scenario)}."
    )
    yield Table("Simplified price of one call", ["Class", "Free", *columns], rows, note)


def _bill_table(result: "Prices") -> Iterator[Table]:
    if not result._calls:
        return
    rows = [
        [
            same[0].label.replace("cost", "bill").replace("no bill", "all free"),
            *(_cell(row.value, percent if row.is_probability else number) for row in same),
        ]
        for same in zip(*(rows_of(each) for each in result._bill_figures.values()), strict=True)
    ]
    steps = " and ".join(f"{law.resolution:g}" for law in result._bills.values())
    note = "Calls are made at independent times."
    if any(law.resolution for law in result._bills.values()):
        note += f" For the quantiles, prices are rounded to steps of {steps}."
    calls = ", ".join(f"{count:,} {name}" for name, count in result._calls.items())
    yield Table(f"Bill for {calls}", ["", "Shadow", "Simplified"], rows, note)


def _revenue_table(result: "Prices") -> Iterator[Table]:
    if not result.revenue:
        return
    both = result.revenue.values()
    rows = [
        ["Exact mean", *(number(each.exact_mean) for each in both)],
        ["Simulated mean", *(interval(each.mean) for each in both)],
        ["Simulated sd", *(interval(each.sd) for each in both)],
        ["p-value of the gap", *(number(each.p_value, 2) for each in both)],
    ]
    note = f"{result.runs:,} runs, {result.engine} engine, seed {result.seed}; 95% intervals."
    title = f"Revenue over {horizon_text(result.scenario)}"
    yield Table(title, ["", "Shadow", "Simplified"], rows, note)


def _method(result: "Prices") -> Iterator[str]:
    found = result._list
    if isinstance(found, Fitted):
        yield (
            f"Projection of Howard's equation (8) on {len(found.projection.basis.powers)} "
            "functions at each occupancy, with no list of states. With a third fewer functions "
            f"the prices differ by {percent(found.estimated_error, 2)}. The 95% intervals allow "
            f"for that, and for the sampling of {found.sampled_states:,} states "
            f"(seed {result.seed})."
        )
        return
    text = (
        f"{_METHODS[result.method]} on {len(found.space):,} states; "
        f"residual {number(result.residual, 2)}."
    )
    if len(found.space.representatives) < len(found.group_of):
        text += " Classes of one size and holding time are counted together, which is exact."
    if result.price_error is not None:
        text += f" Price error against the exact prices: {percent(result.price_error, 3)}."
    yield text
