"""Whether a log was cut off by a real capacity, above which demand went unrecorded."""

import numpy as np

from ...common.arrays import Floats
from ..requests import RequestLog

#: Clocks and hand-overs let a few days seem to exceed a true limit.
_STRAY_DAYS = 0.02
#: "At the ceiling" is within this many Poisson standard deviations of it, or one request. Over so
#: short a distance the occupancy distribution of free traffic hardly falls.
_BAND = 0.15
#: The ceiling must be reached on this share of the days, and on at least so many.
_SHARE_OF_DAYS, _LEAST_DAYS = 0.05, 3
#: Free traffic must be expected to pass it this often, and have done so a fifth as often at most.
_LEAST_EXPECTED, _SHORTFALL = 10, 5


def ceiling_of(log: RequestLog, in_use: Floats, peaks: Floats) -> float | None:
    """Return the number of units at which use stops dead, if there is one.

    `in_use` is taken just after each arrival, and `peaks` are its daily maxima. The arrivals in two
    bands below the top say how many free traffic would put above it.
    """
    peaks = peaks[peaks > 0]
    if len(peaks) < _LEAST_DAYS:
        return None
    top = float(np.quantile(peaks, 1 - _STRAY_DAYS, method="lower"))
    sd = np.sqrt(top * (log.size @ log.size) / log.size.sum())
    width = max(_BAND * sd, log.size[log.size > 0].min())
    if (peaks > top - width).sum() < max(_SHARE_OF_DAYS * len(peaks), _LEAST_DAYS):
        return None
    in_use = in_use[log.size > 0]
    lower, upper, above = -np.diff([(in_use > top - k * width).sum() for k in (2, 1, 0)] + [0])
    # Halved, since a tail falls ever faster.
    expected = upper * min(upper / max(lower, 1), 1) / 2
    return top if expected >= max(_LEAST_EXPECTED, _SHORTFALL * above) else None
