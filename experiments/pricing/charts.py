"""Pictures of prices, bills and admission rules."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analytic.chains.states import StateSpace
from ...analytic.chains.stationary import stationary_law
from ...analytic.pricing.bills import PriceLaw
from ...common.arrays import Floats, Ints
from ...model.compiled import Model
from ...report.colours import BLUE, ORANGE, PALETTE, literal
from ...report.page import Chart
from .price_lists import Law, Listed, PriceList, fullness, group_names
from .rules import fits
from .sampled import SampledPriceLaw

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

_MOST_LINES, _MOST_MAPS = 6, 4


def price_charts(found: PriceList, bills: Mapping[str, Law]) -> list[Chart]:
    """Return price against occupancy, the laws of prices and bills, and any heat maps."""
    classes = _unlike_classes(found.model)[:_MOST_LINES]
    if not len(classes):
        return []
    charts = [
        Chart(
            "occupancy",
            "The mean shadow price that an admitted call pays at each occupancy.",
            partial(_draw_by_occupancy, found, classes),
        ),
        Chart(
            "one-call",
            "The law of one admitted call's price, under both tariffs.",
            partial(_draw_one_call, found, classes),
        ),
    ]
    if isinstance(found, Listed) and len(found.space.representatives) == 2:
        caption = "The shadow price in every state. The class is refused in the grey ones."
        charts += [
            Chart(f"map-{place}", caption, partial(_draw_price_map, found, k))
            for place, k in enumerate(classes[:_MOST_MAPS], start=1)
        ]
    if bills:
        caption = "The chance that the customer's bill is above each amount."
        charts.append(Chart("bill", caption, partial(_draw_bills, bills)))
    return charts


def rule_charts(space: StateSpace, classes: Ints) -> list[Chart]:
    """Return pictures of how a rule treats some classes."""
    caption = "Of the requests that fit, the share that the rule admits at each occupancy."
    charts = [Chart("occupancy", caption, partial(_draw_admitted, space, classes[:_MOST_LINES]))]
    if len(space.representatives) == 2:
        caption = "The decision in every state that the rule can reach."
        charts += [
            Chart(f"rule-{place}", caption, partial(_draw_rule_map, space, k))
            for place, k in enumerate(classes[:_MOST_MAPS], start=1)
        ]
    return charts


def marked_approximate(chart: Chart) -> Chart:
    """Say so in the title, since a figure travels without its report."""

    def draw(axes: "Axes") -> None:
        chart.draw(axes)
        axes.set_title(f"{axes.get_title('left')} (approximate)")

    return Chart(chart.name, chart.caption, draw)


def _unlike_classes(model: Model) -> Ints:
    """One class of each sort that can be admitted; those alike have much the same prices."""
    holding = np.round(10 * np.log(model.mean_holding))  # Within 10%, two lines would be one.
    traits = np.column_stack([model.size, model.occupancy_limit, model.call_limit, holding])
    first = np.sort(np.unique(traits, axis=0, return_index=True)[1])
    classes = np.arange(len(traits)) if model.rule else first
    classes = classes[~model.never_admitted[classes]]
    # Every size gets a line before any gets a second.
    rank = np.unique(model.size[classes], axis=0, return_index=True)[1]
    return np.concatenate([classes[np.sort(rank)], np.delete(classes, rank)])


def _occupancy_label(model: Model) -> str:
    return f"{'Capacity' if len(model.capacity) == 1 else 'Fullest resource'} in use (%)"


def _draw_by_occupancy(found: PriceList, classes: Ints, axes: "Axes") -> None:
    levels, means = found.by_occupancy(classes)
    marker = "." if len(levels) <= 60 else ""
    for k, prices in zip(classes, means[0].T, strict=True):
        axes.plot(100 * levels, prices, marker=marker, label=literal(found.model.names[k]))
    axes.set(title="Price against occupancy", ylabel="Mean shadow price")
    axes.set_xlabel(_occupancy_label(found.model))
    axes.legend()


def _tail_points(law: Law) -> tuple[Floats, Floats]:
    """Return at most a few thousand corners of the graph of P(paid > x)."""
    whole: PriceLaw = law._whole if isinstance(law, SampledPriceLaw) else law
    levels = np.linspace(1e-4, 1 - 1e-4, 2000)
    kept = np.unique(np.searchsorted(whole._cumulative, levels))
    amounts = whole._amounts[kept]
    return np.append(amounts[0], amounts), np.append(1, 1 - whole._cumulative[kept])


def _draw_one_call(found: PriceList, classes: Ints, axes: "Axes") -> None:
    for colour, k in zip(PALETTE, classes, strict=False):
        for tariff, style in enumerate(("-", ":")):
            if law := found.bill(tariff, {k: 1}):
                label = None if tariff else literal(found.model.names[k])
                axes.step(*_tail_points(law), style, where="post", color=colour, label=label)
    axes.plot([], [], ":", color="grey", label="simplified tariff")
    axes.set(title="Price of one call", xlabel="Price", ylabel="Chance of paying more")
    axes.legend()


def _draw_bills(bills: Mapping[str, Law], axes: "Axes") -> None:
    for tariff, law in bills.items():
        axes.step(*_tail_points(law), where="post", label=f"{tariff} tariff")
    axes.set(title="The customer's bill", xlabel="Bill", ylabel="Chance of paying more")
    axes.legend()


def _paint(space: StateSpace, values: Floats, axes: "Axes", **colours: Any) -> "AxesImage":
    """Colour each state of two groups of classes by its value."""
    from matplotlib.ticker import MaxNLocator

    names = group_names(space.model, space.group_of)
    for axis, name in zip((axes.xaxis, axes.yaxis), names, strict=True):
        axis.set_label_text(f"Calls of {literal(name if len(name) < 40 else name[:36] + '...')}")
        axis.set_major_locator(MaxNLocator(nbins="auto", integer=True))
    axes.grid(False)
    grid = np.full(space.calls.max(axis=0) + 1, np.nan)
    grid[tuple(space.calls.T)] = values
    return axes.imshow(grid.T, origin="lower", aspect="auto", interpolation="nearest", **colours)


def _draw_price_map(found: Listed, k: int, axes: "Axes") -> None:
    space = found.space
    _paint(space, np.full(len(space), 0.2), axes, cmap="Greys", vmin=0, vmax=1)
    axes.figure.colorbar(_paint(space, found.prices[0, :, k], axes, cmap="viridis"), ax=axes)
    axes.set_title(f"Shadow price of {literal(found.model.names[k])}")


def _draw_rule_map(space: StateSpace, k: int, axes: "Axes") -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours = {"no room": "#d0d0d0", "refuse": ORANGE, "admit": BLUE}
    decision = 1.0 * fits(space)[:, k] + space.admits[:, k]
    _paint(space, decision, axes, cmap=ListedColormap(list(colours.values())), vmin=0, vmax=2)
    patches = [Patch(color=colour, label=label) for label, colour in colours.items()]
    axes.legend(handles=patches[::-1], loc="upper right")
    axes.set_title(f"The rule for {literal(space.model.names[k])}")


def _draw_admitted(space: StateSpace, classes: Ints, axes: "Axes") -> None:
    levels, which = np.unique(fullness(space.model, space.used), return_inverse=True)
    law, room = stationary_law(space), fits(space)
    for k in classes:
        fitting, admitted = (np.bincount(which, law * m[:, k]) for m in (room, space.admits))
        seen = fitting > 0
        share, name = admitted[seen] / fitting[seen], literal(space.model.names[k])
        axes.plot(
            100 * levels[seen], 100 * share, marker="." if len(levels) <= 60 else "", label=name
        )
    axes.set(title="The optimal rule", ylabel="Admitted, of those that fit (%)", ylim=(-4, 104))
    axes.set_xlabel(_occupancy_label(space.model))
    axes.legend()
