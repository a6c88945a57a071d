"""The charts of `sweep`."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

from ...experiments.decisions.comparison import as_estimate
from ...experiments.decisions.sweep.data import Point, SweepData
from ...experiments.decisions.sweep.grid import setting_text
from ...stats.estimates import Estimate
from ..colours import GREY, PALETTE, literal
from .drawing import MARKERS, draw_estimates
from .sweep_figures import Figure, Reading, mean_difference, point_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_by_class(
    data: SweepData,
    title: str,
    ylabel: str,
    read: Callable[[str, Point], Figure],
    names: Sequence[str],
    axes: "Axes",
) -> None:
    """Draw one figure of some classes."""
    title = f"{title} of {literal(names[0])}" if len(names) == 1 else title
    draw_sweep(data, title, ylabel, {name: partial(read, name) for name in names}, axes)


def draw_sweep(
    data: SweepData, title: str, ylabel: str, readings: Mapping[str, Reading], axes: "Axes"
) -> None:
    """Put the numeric key with the most values along the axis, and a series for the rest."""
    texts = {
        k: list(dict.fromkeys(setting_text(point.settings[k]) for point in data.points))
        for k in data.varied
    }
    numeric = {
        k: all(isinstance(point.settings[k], int | float) for point in data.points) for k in texts
    }
    along = max(texts, key=lambda key: (numeric[key] and len(texts[key]) > 1, len(texts[key])))
    place = {text: n for n, text in enumerate(texts[along])}
    others = [key for key in data.varied if key != along]
    series: dict[str, list[tuple[float, Estimate]]] = {}
    for name, read in readings.items():
        for point in data.points:
            parts = [
                name if len(readings) > 1 or not others else "",
                point_name(data, point, others),
            ]
            label = ", ".join(filter(None, parts))
            x = (
                point.settings[along]
                if numeric[along]
                else place[setting_text(point.settings[along])]
            )
            series.setdefault(label, []).append((x, as_estimate(read(point))))
    for (label, points), colour, marker in zip(series.items(), cycle(PALETTE), cycle(MARKERS)):
        if all(math.isnan(estimate.value) for _, estimate in points):
            continue
        places, estimates = zip(*sorted(points, key=lambda point: point[0]), strict=True)
        draw_estimates(
            axes, places, estimates, colour, marker, literal(label), joined=numeric[along]
        )
    if not numeric[along]:
        _label_places(axes, texts[along])
    elif all(isinstance(point.settings[along], int) for point in data.points):
        axes.locator_params(axis="x", integer=True)
    if mean_difference in readings.values():
        axes.axhline(0, color=GREY, linewidth=1)
    else:
        axes.set_ylim(bottom=0)
    axes.set(title=title, xlabel=literal(along), ylabel=ylabel)
    if 1 < len(series) <= len(PALETTE) and axes.get_legend_handles_labels()[0]:
        axes.legend()
    elif len(series) > len(PALETTE):
        axes.set_xlabel(literal(f"{along} (a line for each {' and '.join(others) or 'class'})"))


def _label_places(axes: "Axes", texts: Sequence[str]) -> None:
    import textwrap

    every = -(-len(texts) // 8)
    width = max(52 * every // len(texts), 7)
    labels = [literal(textwrap.fill(text, width, max_lines=4, placeholder="…")) for text in texts]
    axes.set_xticks(range(0, len(texts), every), labels[::every], fontsize=9)
    axes.set_xlim(-0.5, len(texts) - 0.5)
