"""The repeating pattern of arrivals: the simplest that the counts support.

Each refinement is judged by an F test of the fall in Poisson deviance against the scatter that is
left (McCullagh and Nelder, *Generalized Linear Models*, quasi-likelihood), so that bursts and busy
days are not taken for a pattern.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...common.arrays import Floats
from .counts import SLOT, SLOTS, Counts, coarse, fine, ratio

#: A feature is kept if chance would show as much of it less often than this...
SIGNIFICANCE = 1e-3
#: ...and it moves the rates by at least this share, since a long log detects any trifle.
LEAST_EFFECT = 0.03


@dataclass(frozen=True)
class Evidence:
    """A test of one feature."""

    p_value: float
    effect: float  #: the sd of the relative change in the rates, net of noise

    def __bool__(self) -> bool:
        return bool(self.p_value < SIGNIFICANCE and self.effect >= LEAST_EFFECT)

    def __str__(self) -> str:
        return self.describe("rates")

    def describe(self, what: str) -> str:
        """Say by how much `what` vary, and how likely chance is to explain it."""
        if np.isnan(self.p_value):
            return "this log cannot show it"
        chance = "p < 0.001" if self.p_value < SIGNIFICANCE else f"p = {self.p_value:.2g}"
        return f"{what} vary by {self.effect:.0%}, {chance}" if self.p_value < 0.05 else chance


UNTESTED = Evidence(np.nan, 0.0)


@dataclass(frozen=True, eq=False)
class Pattern:
    """Arrivals per hour, for each weekday or for any day, in 1, 24 or `SLOTS` slots."""

    rates: Floats  #: (1 or 7, slots)
    own_shapes: bool  #: whether weekdays differ in shape, and not only in level
    hourly: Evidence
    weekly: Evidence

    @property
    def is_weekly(self) -> bool:
        """Whether the rates repeat weekly."""
        return len(self.rates) > 1

    def expected(self, counts: Counts) -> Floats:
        """Return the mean arrivals in each slot of each day."""
        return _expected(self.rates, counts)

    def refitted(self, counts: Counts) -> Floats:
        """Return the rates of this same form that fit other counts."""
        return _rates(counts, self.rates.shape[1], self.is_weekly, self.own_shapes)


def _expected(rates: Floats, counts: Counts) -> Floats:
    return np.asarray(fine(rates)[counts.weekday % len(rates)] * counts.exposure)


def _rates(counts: Counts, slots: int, weekly: bool = False, own_shapes: bool = False) -> Floats:
    arrivals, exposure = counts.pooled(slots, weekly=weekly)
    mean = float(arrivals.sum() / exposure.sum())
    if own_shapes and slots > 24:
        # Each weekday has its own hours, but all share the finer detail, which is the noisier.
        detail = _rates(counts, slots)
        return detail * fine(ratio(coarse(arrivals, 24), coarse(exposure * detail, 24), 1.0))
    if own_shapes or not weekly:
        return ratio(arrivals, exposure, mean)
    # A level for each weekday times one shape, by iterative proportional fitting.
    level = np.ones(7)
    for _ in range(20):
        shape = ratio(arrivals.sum(axis=0), level @ exposure, mean)
        level = ratio(arrivals.sum(axis=1), exposure @ shape, 1.0)
    return np.outer(level, shape)


def _deviance(arrivals: Floats, mean: Floats) -> float:
    seen = mean > 0
    return float(2 * special.kl_div(arrivals[seen], mean[seen]).sum())


def improvement(
    arrivals: Floats, simple: Floats, rich: Floats, added: int, parameters: int
) -> Evidence:
    """Test the `rich` means, which have `added` more parameters and `parameters` in all."""
    if added < 1:
        return UNTESTED
    seen = rich > 0
    spare = int(seen.sum()) - parameters
    pearson = ((arrivals - rich)[seen] ** 2 / rich[seen]).sum()
    scatter = max(pearson / spare, 1.0) if spare > 0 else 1.0
    gain = max(_deviance(arrivals, simple) - _deviance(arrivals, rich), 0.0)
    if scatter > 1:
        p_value = special.fdtrc(added, spare, gain / added / scatter)
    else:
        p_value = special.chdtrc(added, gain)
    excess = ratio((rich - simple) ** 2, simple).sum() - added * scatter
    return Evidence(float(p_value), float(np.sqrt(max(excess, 0) / arrivals.sum())))


def matched(mean: Floats, arrivals: Floats, slots: int) -> Floats:
    """Rescale `mean` so that it has the same totals as `arrivals` in `slots` slots of each day."""
    return mean * fine(ratio(coarse(arrivals, slots), coarse(mean, slots)), mean.shape[1])


def _finer(counts: Counts, simple: Floats, rich: Floats, given: int) -> Evidence:
    """Test a change of shape, given each day's totals in `given` slots."""
    slots = rich.shape[1]
    arrivals = coarse(counts.arrivals, slots)
    means = [matched(coarse(_expected(r, counts), slots), arrivals, given) for r in (simple, rich)]
    member = counts.weekday % len(rich) == np.arange(len(rich))[:, None]
    live = member @ means[0]
    added = np.count_nonzero(live) - np.count_nonzero(coarse(live, given))
    if len(rich) > 1:
        added -= np.count_nonzero(live.sum(axis=0)) - given
    known = np.count_nonzero(coarse(arrivals, given)) + np.count_nonzero(member @ means[1])
    known -= np.count_nonzero(coarse(live, given))
    return improvement(arrivals, means[0], means[1], int(added), int(known))


def fit_pattern(counts: Counts, holding: float) -> Pattern:
    """Choose between a constant rate, a daily profile and a weekly one.

    `holding` is a typical holding time in microseconds, within which detail makes no difference.
    """
    slots = 1
    if hourly := _finer(counts, _rates(counts, 1), _rates(counts, 24), given=1):
        slots = 24
        # One day cannot tell a sharp pattern from a burst.
        could_matter = len(counts.weekday) > 3 and holding <= SLOT
        if could_matter and _finer(counts, _rates(counts, 24), _rates(counts, SLOTS), 24):
            slots = SLOTS
    daily = _rates(counts, slots)
    if counts.exposure.any(axis=1).sum() < 14:
        return Pattern(daily, False, hourly, UNTESTED)
    levels = _rates(counts, slots, weekly=True)
    totals = [_expected(rates, counts).sum(axis=1) for rates in (daily, levels)]
    weekly = improvement(counts.arrivals.sum(axis=1), totals[0], totals[1], 6, 7)
    by_hour = [_rates(counts, 24, True, own_shapes) for own_shapes in (False, True)]
    if shapes := _finer(counts, by_hour[0], by_hour[1], given=1):
        return Pattern(_rates(counts, max(slots, 24), True, True), True, hourly, weekly or shapes)
    return Pattern(levels if weekly else daily, False, hourly, weekly)


def class_rates(pattern: Pattern, counts: Counts) -> Floats:
    """Return one class's rates: a share of the common pattern, unless it clearly has its own."""
    common = pattern.expected(counts)
    share = counts.arrivals.sum() / common.sum()
    own, slots = pattern.refitted(counts), pattern.rates.shape[1]
    added = own.size if pattern.own_shapes else sum(own.shape) - 1
    cells = [coarse(x, slots) for x in (counts.arrivals, share * common, _expected(own, counts))]
    differs = improvement(cells[0], cells[1], cells[2], added - 1, added)
    return own if differs else np.asarray(share * pattern.rates)
