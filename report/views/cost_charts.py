"""Pictures of cost distributions: exact ones, with any simulation drawn over them."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...common.arrays import Floats
from ...common.formatting import number, percent
from ...stats.cost_law import ExactCost
from ...stats.simulated_law import SimulatedCost
from ..colours import BLACK, BLUE, GREY, ORANGE
from ..page import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOUR = {"shadow": BLUE, "simplified": ORANGE}
_TITLE = {
    "shadow": "Shadow cost: the real exposure",
    "simplified": "Simplified cost: the paper's model",
}
_CAPTION = {
    "shadow": "The cost of the requests that are really refused over the horizon.",
    "simplified": "The cost if the system's last state were charged for the whole horizon.",
}
_MOST_BARS, _TAIL_POINTS = 70, 300


def cost_charts(
    exact: Mapping[str, ExactCost], simulated: Mapping[str, SimulatedCost]
) -> list[Chart]:
    """Return a chart of each cost model that has a law, and one of their tails."""
    costs = [cost for cost in COLOUR if cost in exact or cost in simulated]
    charts = [
        Chart(cost, _CAPTION[cost], partial(_draw_law, cost, exact.get(cost), simulated.get(cost)))
        for cost in costs
    ]
    caption = "The chance of exceeding each cost." + (
        " Bands are 95% intervals." if simulated else ""
    )
    return (
        [*charts, Chart("tail", caption, partial(_draw_tails, exact, simulated))] if costs else []
    )


def _bins(costs: Floats, mass: Floats, step: float) -> Floats:
    """Return edges between cost steps, over the bulk of a law and leaving out a cost of 0."""
    share = np.cumsum(mass[costs > 0])
    if not len(share):
        return np.array([0.5 * step, 1.5 * step])
    low, high = costs[costs > 0][np.searchsorted(share, np.array([2e-4, 0.9995]) * share[-1])]
    low = step if low < high / 4 else low
    least = math.ceil(((high - low) / step + 1) / _MOST_BARS)
    # Mass gathers at multiples of the highest blocking cost, and most bin widths would beat against
    # that. Of the widths near the least, take the one that gives the smoothest picture.
    options = [
        low - step / 2 + n * step * np.arange(int((high - low) / (n * step)) + 2)
        for n in np.unique(np.linspace(least, 1.6 * least, 40).astype(int))
    ]

    def roughness(edges: Floats) -> float:
        heights = np.histogram(costs, edges, weights=mass)[0]
        return float(np.abs(np.diff(heights, 2)).sum() / heights.max())

    return np.asarray(min(options, key=roughness))


def _draw_law(
    cost: str, exact: ExactCost | None, simulated: SimulatedCost | None, axes: "Axes"
) -> None:
    lead = exact or simulated
    assert lead is not None
    costs, mass = lead.masses()
    step = float(lead.step)
    edges = _bins(costs, mass, step)
    # A likely cost of 0 would dwarf every other bar, so the legend gives it instead.
    p_zero = float(mass[costs == 0].sum())
    heights = np.histogram(costs, edges, weights=mass)[0]
    shows_zero = edges[0] < step and 0 < p_zero <= 3 * heights.max()
    edges = np.append(edges[0] * 2 - edges[1], edges) if shows_zero else edges
    heights = np.histogram(costs, edges, weights=mass)[0]
    axes.stairs(
        heights,
        edges,
        fill=True,
        color=COLOUR[cost],
        alpha=0.65,
        label="Exact" if exact else "Simulated",
    )
    if exact and simulated:
        seen, share = simulated.masses()
        middles = (edges[1:] + edges[:-1]) / 2
        dots = np.histogram(seen, edges, weights=share)[0]
        axes.plot(middles, dots, ".", color=BLACK, markersize=4, label="Simulated")
    quantile = float(lead.ppf(0.99))
    axes.axvline(
        quantile, color=GREY, linestyle="--", linewidth=1, label=f"99% cost: {number(quantile)}"
    )
    if p_zero > 1e-3 and not shows_zero:
        axes.plot([], [], " ", label=f"No cost: {percent(p_zero, 3)} (not drawn)")
    width = edges[1] - edges[0]
    ylabel = "Probability" if width < 1.5 * step else f"Probability per {number(width)} of cost"
    axes.set(title=_TITLE[cost], xlabel="Cost over the horizon", ylabel=ylabel)
    axes.set_ylim(0, 1.3 * heights.max() or 1)
    axes.legend()


def _draw_tails(
    exact: Mapping[str, ExactCost], simulated: Mapping[str, SimulatedCost], axes: "Axes"
) -> None:
    runs = max((law.runs for law in simulated.values()), default=10**5)
    floor = min(0.1 / runs, 1e-4)
    for cost, colour in COLOUR.items():
        if law := exact.get(cost):
            # Read off the masses at hand, since asking for the quantile might solve again.
            values, mass = law.masses()
            last = values[mass[:-1].cumsum().searchsorted(1 - floor)]
            costs = cost_grid(values[0], last, float(law.step))
            style = "-" if cost == "shadow" else "--"
            above = [law.window().tail(law.steps(x))[0] for x in costs]
            axes.step(
                costs, above, style, where="post", color=colour, label=f"{cost.capitalize()}, exact"
            )
        if sample := simulated.get(cost):
            seen = sample.masses()[0]
            costs = cost_grid(seen[0], seen[-1], float(sample.step))
            value, low, high = np.array([(e.value, e.low, e.high) for e in map(sample.sf, costs)]).T
            label = f"{cost.capitalize()}, simulated"
            axes.fill_between(
                costs, low, high, step="post", color=colour, alpha=0.3, linewidth=0, label=label
            )
            if not law:
                axes.step(costs, value, where="post", color=colour)
    axes.set(
        title="The tail", xlabel="Cost x", ylabel="P(cost > x)", ylim=(floor, 1.5), yscale="log"
    )
    axes.legend()


def cost_grid(low: float, high: float, step: float, points: int = _TAIL_POINTS) -> list[float]:
    """Return costs from `low` to just past `high` that lie on the cost steps."""
    steps = np.unique(np.linspace(low / step, high / step + 1, points).round())
    return [float(f"{x:.15g}") for x in steps * step]
