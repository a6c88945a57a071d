"""What is known of one candidate: its figures, and how surely they meet the targets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from scipy import special

from ....analytic.product_form.sizing import ROUNDING
from ....stats.estimates import SIDE, Estimate
from .measures import Reading
from .stages import Stages

#: A verdict is sure once its chance of being wrong is below this. It is far below 5%, because
#: many candidates are tried and each is looked at several times.
SURE = 1e-4


@dataclass(frozen=True)
class Verdict:
    """Some figures beside their limits."""

    comparisons: Sequence[tuple[Estimate, float]]
    is_exact: bool

    @cached_property
    def excess(self) -> float:
        """The greatest figure ÷ limit, less 1."""
        return max((figure.value / limit for figure, limit in self.comparisons), default=0) - 1

    @property
    def meets(self) -> bool:
        """Whether every figure's value is within its limit."""
        return self.excess <= ROUNDING

    @cached_property
    def error_probability(self) -> float:
        """The chance that `meets` is wrong, by Bonferroni's bound where figures are many."""
        if self.is_exact:
            return 0.0
        if self.meets:
            return min(sum(chance_across(*pair) for pair in self.comparisons), 0.5)
        missed = [chance_across(x, limit) for x, limit in self.comparisons if x.value > limit]
        return min(min(missed) * len(self.comparisons), 0.5)


def chance_across(figure: Estimate, limit: float) -> float:
    """Return the chance that the truth lies across the limit, taking its error as normal."""
    half_width = figure.high - figure.value if figure.value <= limit else figure.value - figure.low
    if not half_width:
        return 0.0
    return float(special.ndtr(special.ndtri(SIDE) * abs(limit - figure.value) / half_width))


@dataclass(frozen=True)
class Measurement:
    """What one measure has found of one candidate."""

    reading: Reading
    stages: Stages | None = None  #: None if the reading is exact
    exact_seconds: float = math.inf  #: what it would take to solve instead
    warnings: Sequence[str] = ()

    @cached_property
    def verdict(self) -> Verdict:
        """On this measure's criteria alone."""
        return Verdict(self.reading.comparisons, self.stages is None)


@dataclass(frozen=True)
class Evaluation:
    """What is known of one candidate. An overloaded one has no measurements, and misses."""

    measurements: Sequence[Measurement] = ()
    is_unsettled: bool = False  #: whether it only counts as overloaded, for want of a steady state

    @property
    def is_overloaded(self) -> bool:
        """Whether requests pile up without end."""
        return not self.measurements

    @cached_property
    def _verdict(self) -> Verdict:
        verdicts = [each.verdict for each in self.measurements]
        if exact_misses := [each for each in verdicts if each.is_exact and not each.meets]:
            return max(exact_misses, key=lambda verdict: verdict.excess)
        deciding = [each for each in verdicts if not each.is_exact] or verdicts
        return Verdict([pair for each in deciding for pair in each.comparisons], not self.runs)

    @property
    def excess(self) -> float:
        """The greatest figure ÷ limit, less 1."""
        return math.inf if self.is_overloaded else self._verdict.excess

    @property
    def meets(self) -> bool:
        """Whether the targets are met, going by the figures' values."""
        return not self.is_overloaded and self._verdict.meets

    @property
    def error_probability(self) -> float:
        """The chance that `meets` is wrong."""
        return self._verdict.error_probability

    @property
    def chance_of_meeting(self) -> float:
        """As far as the runs tell."""
        return 1 - self.error_probability if self.meets else self.error_probability

    @property
    def is_sure(self) -> bool:
        """Whether more runs would be wasted."""
        return self.error_probability < SURE

    @property
    def surely_meets(self) -> bool:
        """Whether the targets are met beyond doubt."""
        return self.is_sure and self.meets

    @property
    def surely_misses(self) -> bool:
        """Whether some target is missed beyond doubt."""
        return self.is_sure and not self.meets

    @property
    def figures(self) -> list[Estimate]:
        """One for each criterion."""
        return [figure for each in self.measurements for figure in each.reading.figures]

    @property
    def runs(self) -> int:
        """The runs behind the figures; 0 if they are exact."""
        return sum(each.stages.runs for each in self.measurements if each.stages)
