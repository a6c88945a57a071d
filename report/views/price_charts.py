"""Pictures of prices, bills and admission rules."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, replace
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.arrays import Floats
from ...experiments.pricing.curves import MOST_LINES, OccupancyCurves, StateMap
from ...experiments.pricing.implied import ImpliedCosts
from ...experiments.pricing.optimize import OptimumData
from ...experiments.pricing.prices import Payment, PricesData
from ...experiments.pricing.rules import DECISIONS, Decisions
from ...model.policies import policy_name
from ...model.scenario import has_units
from ...stats.estimates import UNDEFINED, Estimate
from ..colours import BLUE, ORANGE, PALETTE, literal
from ..page import Chart, per_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

#: With more points than this, markers would hide the line.
_MOST_MARKERS = 60
_LONGEST_LABEL, _MOST_BARS = 40, 20
#: Prices that differ by more than this factor cannot be read on one linear axis.
_WIDE_RANGE = 30


def price_charts(data: PricesData) -> list[Chart]:
    """Return price against occupancy, the distributions of prices and bills, and heat maps."""
    charts, names = [], list(data.per_request["shadow"])
    if data.by_time and len(data.by_time) > 1:
        caption = "The mean shadow price in each slot of the cycle, with any 95% interval."
        charts.append(_by_class("time", caption, partial(_draw_by_time, data), names, MOST_LINES))
    if curves := data.by_occupancy:
        charts += [
            _by_class(
                "occupancy",
                "The mean shadow price that an admitted request pays at each occupancy.",
                lambda chosen, axes: draw_price_by_occupancy(_only(curves, chosen), axes),
                list(curves.by_class),
            ),
            _by_class(
                "one-call",
                "The distribution of one admitted request's price.",
                partial(_draw_one_request, data),
                list(curves.by_class),
            ),
        ]
    when = ", on average over the cycle" if data.details.varies else ""
    caption = f"The shadow price in every state{when}. The class is refused in the grey ones."
    charts += [
        Chart(f"map-{place}", caption, partial(_draw_price_map, state_map), scalable="")
        for place, state_map in enumerate(data.maps, start=1)
    ]
    if any(bill.tail for bill in data.bills.values()):
        caption = "The chance that the customer's bill is above each amount."
        charts.append(Chart("bill", caption, partial(_draw_bills, data.bills)))
    if data.method == "simulation" and not data.details.varies:
        caption = "The mean shadow price of each class, with its 95% interval."
        means = _by_class("mean", caption, partial(_draw_means, data), names, _MOST_BARS)
        charts.append(replace(means, scalable="y"))
    if implied := data.approximation:
        caption = "The implied costs of the classes, from the highest down."
        charts.append(
            _marked_approximate(Chart("implied", caption, partial(_draw_implied, implied)))
        )
    is_rough = data.approximate and data.method not in ("simulation", "reduced-load")
    return [_marked_approximate(chart) for chart in charts] if is_rough else charts


def rule_charts(decisions: Decisions) -> list[Chart]:
    """Return pictures of how a rule treats the classes that it restricts."""
    if decisions.admitted is None:
        return []
    caption = "Of the requests that fit, the share that the rule admits at each occupancy."
    charts = [Chart("occupancy", caption, partial(_draw_admitted, decisions.admitted))]
    caption = "The decision in every state that the rule can reach."
    return charts + [
        Chart(f"rule-{place}", caption, partial(_draw_rule_map, state_map), scalable="")
        for place, state_map in enumerate(decisions.maps, start=1)
    ]


def cost_chart(data: OptimumData) -> Chart:
    """Return a picture of the three rules' cost rates."""
    caption = "The long-run cost of each rule, with any 95% interval."
    return Chart("costs", caption, partial(_draw_rule_costs, data), scalable="y")


def draw_price_by_occupancy(curves: OccupancyCurves, axes: "Axes") -> None:
    """Draw each class's mean shadow price against occupancy."""
    _draw_curves(curves, 1, axes)
    axes.set(title="Price against occupancy", ylabel="Mean shadow price")


def _by_class(
    name: str,
    caption: str,
    draw: Callable[[Sequence[str], "Axes"], None],
    classes: Sequence[str],
    most: int | None = None,
) -> Chart:
    """Return a chart of the first `most` classes, or of those that a user chooses."""
    return Chart(name, caption, partial(draw, classes[:most]), classes, draw)


def _only(curves: OccupancyCurves, names: Sequence[str]) -> OccupancyCurves:
    return replace(curves, by_class={name: curves.by_class[name] for name in names})


def _marked_approximate(chart: Chart) -> Chart:
    """Say so in the title, since a figure travels without its report."""

    def marked(draw: Callable[..., None], *arguments: Any) -> None:
        from matplotlib import rcParams

        draw(*arguments)
        axes = arguments[-1]
        axes.set_title(f"{axes.get_title(rcParams['axes.titlelocation'])} (approximate)")

    by_class = chart.draw_classes and partial(marked, chart.draw_classes)
    return replace(chart, draw=partial(marked, chart.draw), draw_classes=by_class)


def _draw_curves(curves: OccupancyCurves, scale: float, axes: "Axes") -> None:
    marker = "." if len(curves.share_in_use) <= _MOST_MARKERS else ""
    for name, values in curves.by_class.items():
        known = ~np.isnan(values)
        shares = curves.share_in_use[known]
        axes.plot(100 * shares, scale * values[known], marker=marker, label=literal(name))
    axes.set_xlabel(f"{'Capacity' if curves.resources == 1 else 'Fullest resource'} in use (%)")
    axes.legend()


def _draw_by_time(data: PricesData, names: Sequence[str], axes: "Axes") -> None:
    slots = data.by_time or ()
    edges, peaks = [0.0, *(slot.end for slot in slots)], []
    for colour, name in zip(cycle(PALETTE), names):
        value, low, high = np.transpose([astuple(slot.prices[name] or UNDEFINED) for slot in slots])
        axes.stairs(value, edges, baseline=None, color=colour, label=literal(name), linewidth=1.8)
        axes.stairs(high, edges, baseline=low, fill=True, color=colour, alpha=0.2, linewidth=0)
        peaks.append(np.nanmax(np.abs(value), initial=0))
    _scale_for(peaks, axes)
    unit = " (hours)" if has_units(data.scenario) else ""
    axes.set(title="Price by time", xlabel=f"Time in the cycle{unit}", ylabel="Mean shadow price")
    axes.legend()


def _draw_means(data: PricesData, names: Sequence[str], axes: "Axes") -> None:
    payments = data.per_request["shadow"]
    means = {name: paid.figures.mean for name in names if (paid := payments[name])}
    values = [mean.value for mean in means.values()]
    margins = [mean.high - mean.value for mean in means.values()]
    axes.errorbar(range(len(means)), values, margins, fmt="o", capsize=3, color=BLUE)
    axes.set_xticks(range(len(means)), map(literal, means), rotation=30, ha="right")
    _scale_for(np.abs(values).tolist(), axes)
    axes.set(title="Price by class", ylabel="Mean shadow price")


def _scale_for(sizes: list[float], axes: "Axes") -> None:
    """Go logarithmic, though linear about 0, if the classes' prices differ greatly in size."""
    positive = [size for size in sizes if size > 0]
    if positive and max(positive) > _WIDE_RANGE * min(positive):
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(min(positive))))


def _draw_implied(implied: ImpliedCosts, axes: "Axes") -> None:
    costs = sorted((x for x in implied.implied_costs.values() if x is not None), reverse=True)
    axes.stairs(costs, fill=True, color=BLUE)
    axes.set(title="Implied costs", xlabel="Classes", ylabel="Mean price")


def _draw_rule_costs(data: OptimumData, axes: "Axes") -> None:
    labels = [literal(policy_name(data.baseline)), "best reservation", "best found"]
    for place, (colour, rate) in enumerate(zip(PALETTE, data.cost_rates.values(), strict=False)):
        if isinstance(rate, Estimate):
            margins = [[rate.value - rate.low], [rate.high - rate.value]]
            axes.bar(place, rate.value, yerr=margins, capsize=4, color=colour)
        elif rate is not None:
            axes.bar(place, rate, color=colour)
    axes.set_xticks(range(len(labels)), labels)
    axes.set(title="Cost of each rule", ylabel=f"Cost {per_time(data.scenario)}")


def _draw_admitted(curves: OccupancyCurves, axes: "Axes") -> None:
    _draw_curves(curves, 100, axes)
    axes.set(title="The best rule", ylabel="Admitted, of those that fit (%)", ylim=(-4, 104))


def _draw_tail(payment: Payment, axes: "Axes", **style: Any) -> None:
    if payment.tail:
        axes.step(payment.tail.amounts, payment.tail.chances, where="post", **style)


def _draw_one_request(data: PricesData, names: Sequence[str], axes: "Axes") -> None:
    for colour, name in zip(PALETTE, names, strict=False):
        if shadow := data.per_request["shadow"][name]:
            _draw_tail(shadow, axes, color=colour, label=literal(name))
        if simplified := data.per_request["simplified"][name]:
            _draw_tail(simplified, axes, color=colour, linestyle=":")
    if "simplified" not in data.unavailable:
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
