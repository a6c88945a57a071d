"""What `plot()` lets a user choose: the charts, their classes, their scales and the axes."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..common import checks
from ..common.errors import InputError, shown
from ..common.feedback import warn
from . import figures
from .page import Chart

Names = str | Iterable[str] | None
Log = bool | str | None


def plot(charts: Sequence[Chart], names: Names, classes: Names, log: Log, ax: Any) -> Figure:
    """Draw the chosen charts on a new figure, or the first of them on the user's axes."""
    if names is not None:
        by_name = {chart.name: chart for chart in charts}
        charts = [by_name[name] for name in _chosen("chart", names, list(by_name), "chart")]
    if classes is not None:
        charts = _of_classes(charts, classes)
    if not (log is None or isinstance(log, bool | np.bool_) or log in ("x", "y", "xy")):
        raise InputError(f"log: {shown(log)} is not a choice; use True, False, 'x', 'y' or 'xy'")
    if ax is None:
        return figures.draw([replace(chart, draw=partial(_draw, chart, log)) for chart in charts])

    places = np.ravel(np.array(ax, dtype=object)).tolist()
    if not places or not all(isinstance(axes, Axes) for axes in places):
        raise InputError(f"ax: {shown(ax)} is not matplotlib axes; get some from plt.subplots()")
    if names is not None and len(charts) > len(places):
        raise InputError(f"ax: {len(charts)} charts need as many axes; pass a list of them")
    for chart, axes in zip(charts, places, strict=False):
        figures.draw_on(axes, partial(_draw, chart, log))
    # A subfigure's `figure` is the whole figure, and so is a figure's own.
    figure: Figure = places[0].figure.figure
    return figure


def _chosen(argument: str, names: Names, known: Sequence[str], what: str) -> list[str]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    with checks.at(argument):
        if not listed:
            raise InputError(f"the list is empty; name at least one {what}")
        return list(dict.fromkeys(checks.one_of(name, known, what) for name in listed))


def _of_classes(charts: Sequence[Chart], classes: Names) -> list[Chart]:
    """Return the charts that can show any of these classes, each drawing only those."""
    known = list(dict.fromkeys(name for chart in charts for name in chart.classes))
    if not known:
        listed = ", ".join(repr(chart.name) for chart in charts)
        raise InputError(f"classes: nothing in {listed} is drawn by class; leave this argument out")
    chosen = _chosen("classes", classes, known, "class")
    return [
        replace(chart, draw=partial(chart.draw_classes, own)) if chart.draw_classes else chart
        for chart in charts
        if (own := [name for name in chosen if name in chart.classes])
    ]


def _draw(chart: Chart, log: Log, axes: Axes) -> None:
    """Draw a chart, then give it the scales asked for, or else any log scale that `axes` had."""
    were_log = "".join(name for name in "xy" if getattr(axes, f"get_{name}scale")() == "log")
    # Charts expect linear axes, whose limits follow the data.
    axes.set(**{f"{name}scale": "linear" for name in were_log})
    had_data = axes.has_data()
    if had_data:
        axes.autoscale()
    chart.draw(axes)

    if log is None:
        wanted = were_log
    elif isinstance(log, str):
        wanted = log
    else:
        wanted = chart.scalable[-1:] if log else ""
    for name in chart.scalable:
        is_log = getattr(axes, f"get_{name}scale")() == "log"
        if name in wanted and not is_log:
            _make_logarithmic(chart, axes, name)
        elif is_log and log is not None and not log:
            axes.set(**{f"{name}scale": "linear"})
            _fit_to_data(axes, name)
        elif had_data and not is_log:
            _fit_to_data(axes, name)


def _make_logarithmic(chart: Chart, axes: Axes, name: str) -> None:
    low, high = getattr(axes.dataLim, f"interval{name}")
    # The first bin of a histogram may begin below 0, so only heights count as negative.
    if not high > 0 or (name == "y" and low < 0):
        problem = "negative values" if low < 0 else "no positive values"
        warn(f"The chart {chart.name!r} has {problem}, so its {name} axis stays linear.")
        return
    axes.set(**{f"{name}scale": "log"})
    _fit_to_data(axes, name)


def _fit_to_data(axes: Axes, name: str) -> None:
    axes.autoscale(axis="x" if name == "x" else "y")
