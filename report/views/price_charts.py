"""Pictures of prices, bills and admission rules."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.arrays import Floats
from ...experiments.pricing.curves import OccupancyCurves, StateMap
from ...experiments.pricing.prices import Payment, PricesData
from ...experiments.pricing.rules import DECISIONS, Decisions
from ..colours import BLUE, ORANGE, PALETTE, literal
from ..page import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

#: With more points than this, markers would hide the line.
_MOST_MARKERS = 60
_LONGEST_LABEL = 40


def price_charts(data: PricesData) -> list[Chart]:
    """Return price against occupancy, the distributions of prices and bills, and heat maps."""
    charts = []
    if curves := data.by_occupancy:
        charts += [
            Chart(
                "occupancy",
                "The mean shadow price that an admitted request pays at each occupancy.",
                partial(draw_price_by_occupancy, curves),
            ),
            Chart(
                "one-call",
                "The distribution of one admitted request's price, under both tariffs.",
                partial(_draw_one_request, data, list(curves.by_class)),
            ),
        ]
    caption = "The shadow price in every state. The class is refused in the grey ones."
    charts += [
        Chart(f"map-{place}", caption, partial(_draw_price_map, state_map))
        for place, state_map in enumerate(data.maps, start=1)
    ]
    if data.bills:
        caption = "The chance that the customer's bill is above each amount."
        charts.append(Chart("bill", caption, partial(_draw_bills, data.bills)))
    return [_marked_approximate(chart) for chart in charts] if data.approximate else charts


def rule_charts(decisions: Decisions) -> list[Chart]:
    """Return pictures of how a rule treats the classes that it restricts."""
    if decisions.admitted is None:
        return []
    caption = "Of the requests that fit, the share that the rule admits at each occupancy."
    charts = [Chart("occupancy", caption, partial(_draw_admitted, decisions.admitted))]
    caption = "The decision in every state that the rule can reach."
    return charts + [
        Chart(f"rule-{place}", caption, partial(_draw_rule_map, state_map))
        for place, state_map in enumerate(decisions.maps, start=1)
    ]


def draw_price_by_occupancy(curves: OccupancyCurves, axes: "Axes") -> None:
    """Draw each class's mean shadow price against occupancy."""
    _draw_curves(curves, 1, axes)
    axes.set(title="Price against occupancy", ylabel="Mean shadow price")


def _marked_approximate(chart: Chart) -> Chart:
    """Say so in the title, since a figure travels without its report."""

    def draw(axes: "Axes") -> None:
        chart.draw(axes)
        axes.set_title(f"{axes.get_title('left')} (approximate)")

    return Chart(chart.name, chart.caption, draw)


def _draw_curves(curves: OccupancyCurves, scale: float, axes: "Axes") -> None:
    marker = "." if len(curves.share_in_use) <= _MOST_MARKERS else ""
    for name, values in curves.by_class.items():
        known = ~np.isnan(values)
        shares = curves.share_in_use[known]
        axes.plot(100 * shares, scale * values[known], marker=marker, label=literal(name))
    axes.set_xlabel(f"{'Capacity' if curves.resources == 1 else 'Fullest resource'} in use (%)")
    axes.legend()


def _draw_admitted(curves: OccupancyCurves, axes: "Axes") -> None:
    _draw_curves(curves, 100, axes)
    axes.set(title="The optimal rule", ylabel="Admitted, of those that fit (%)", ylim=(-4, 104))


def _draw_tail(payment: Payment, axes: "Axes", **style: Any) -> None:
    axes.step(payment.tail.amounts, payment.tail.chances, where="post", **style)


def _draw_one_request(data: PricesData, names: list[str], axes: "Axes") -> None:
    for colour, name in zip(PALETTE, names, strict=False):
        if shadow := data.per_request["shadow"][name]:
            _draw_tail(shadow, axes, color=colour, label=literal(name))
        if simplified := data.per_request["simplified"][name]:
            _draw_tail(simplified, axes, color=colour, linestyle=":")
    axes.plot([], [], ":", color="grey", label="simplified tariff")
    axes.set(title="Price of one request", xlabel="Price", ylabel="Chance of paying more")
    axes.legend()


def _draw_bills(bills: Mapping[str, Payment], axes: "Axes") -> None:
    for tariff, bill in bills.items():
        _draw_tail(bill, axes, label=f"{tariff} tariff")
    axes.set(title="The customer's bill", xlabel="Bill", ylabel="Chance of paying more")
    axes.legend()


def _paint(state_map: StateMap, values: Floats, axes: "Axes", **colours: Any) -> "AxesImage":
    """Colour each state of a map by its entry in `values`."""
    from matplotlib.ticker import MaxNLocator

    for axis, name in zip((axes.xaxis, axes.yaxis), state_map.groups, strict=True):
        short = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 3] + "..."
        axis.set_label_text(f"In progress: {literal(short)}")
        axis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
    axes.grid(False)
    grid = np.full(state_map.calls.max(axis=0) + 1, np.nan)
    grid[tuple(state_map.calls.T)] = values
    return axes.imshow(grid.T, origin="lower", aspect="auto", interpolation="nearest", **colours)


def _draw_price_map(state_map: StateMap, axes: "Axes") -> None:
    light_grey = np.full(len(state_map.values), 0.2)
    _paint(state_map, light_grey, axes, cmap="Greys", vmin=0, vmax=1)
    axes.figure.colorbar(_paint(state_map, state_map.values, axes, cmap="viridis"), ax=axes)
    axes.set_title(f"Shadow price of {literal(state_map.name)}")


def _draw_rule_map(state_map: StateMap, axes: "Axes") -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours = ["#d0d0d0", ORANGE, BLUE]
    _paint(state_map, state_map.values, axes, cmap=ListedColormap(colours), vmin=0, vmax=2)
    patches = [Patch(color=c, label=label) for label, c in zip(DECISIONS, colours, strict=True)]
    axes.legend(handles=patches[::-1], loc="upper right")
    axes.set_title(f"The rule for {literal(state_map.name)}")
