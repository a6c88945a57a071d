"""A series of estimates on a chart."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...stats.estimates import Estimate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Series differ in shape as well as colour, so that they can be told apart in print.
MARKERS = "os^Dv<>P"


def draw_estimates(
    axes: "Axes",
    places: Sequence[float],
    estimates: Sequence[Estimate],
    colour: str,
    marker: str,
    label: str,
    *,
    joined: bool = True,
) -> None:
    """Draw values with bars for their intervals, leaving a gap for any that is not finite."""
    ends = np.array([(each.value, each.low, each.high) for each in estimates], dtype=float)
    value, low, high = np.where(np.isfinite(ends), ends, np.nan).T
    size = 5 if len(places) < 40 else 2
    line = "-" if joined else "none"
    axes.plot(places, value, color=colour, marker=marker, ms=size, ls=line, lw=1.5, label=label)
    # An interval with no upper end is drawn as far as its value.
    axes.vlines(places, np.fmin(low, value), np.fmax(high, value), color=colour, lw=1.2)
