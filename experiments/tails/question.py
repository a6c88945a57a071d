"""What `tail` was asked, and what its methods answer with."""

import math
import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ...common.feedback import warn
from ...common.formatting import number
from ...common.lattice import steps_within
from ...model.compiled import Model
from ...sim.rare.causes import Causes
from ...stats.cost_law import beyond_level
from ...stats.estimates import Estimate

#: Costs, each with the chance of exceeding it.
Curve: TypeAlias = Sequence[tuple[float, Estimate]]

#: The default relative errors, which take about the same work.
CHANCE_ERROR, QUANTILE_ERROR = 0.05, 0.005
_WIDTH_IN_ERRORS = 2 * 1.96
_CURVE_POINTS = 120


@dataclass(frozen=True)
class Question:
    """What `tail` was asked; one of `above` and `level` is None."""

    model: Model
    cost: str
    above: float | None
    level: float | None
    rel_error: float
    max_seconds: float
    seed: int
    workers: int
    executor: Executor | None

    @property
    def chance(self) -> float:
        """1 − level."""
        return beyond_level(self.level) if self.level else math.nan

    @property
    def chance_error(self) -> float:
        """The relative error wanted in a chance, or roughly that which a quantile's implies."""
        return self.rel_error * (CHANCE_ERROR / QUANTILE_ERROR if self.level else 1)

    @property
    def threshold(self) -> float:
        """`above` in whole cost steps."""
        assert self.above is not None
        return float(steps_within(self.above, self.model.cost_step))

    @property
    def step(self) -> float:
        """The common step of the costs."""
        return float(self.model.cost_step)


@dataclass(frozen=True)
class Answer:
    """What a method found."""

    how: str
    curve: Curve = ()
    probability: Estimate | None = None
    quantile: Estimate | None = None
    shortfall: Estimate | None = None
    rel_error: float | None = None
    plain_runs: float | None = None
    causes: Causes | None = None
    is_approximate: bool = False


def plain_runs_for(chance: float, rel_error: float) -> float | None:
    """Return the plain runs that would estimate a chance to this relative error."""
    return (
        (1 - chance) / chance / rel_error**2
        if 0 < chance < 1 and 0 < rel_error < math.inf
        else None
    )


def relative_error(estimate: Estimate) -> float:
    """Return the standard error ÷ the value that an interval implies."""
    width = estimate.high - estimate.low
    return (
        width / _WIDTH_IN_ERRORS / estimate.value if estimate.value else math.inf if width else 0.0
    )


def warn_if_short(
    question: Question, reached: float, began: float, shortage: float | None = None
) -> None:
    """If the error that was asked for is not reached, say how much time would reach it.

    `shortage` is the multiple of the work that would bound the answer, if that is known.
    """
    if reached <= question.rel_error:
        return
    spent = max(time.monotonic() - began, question.max_seconds)
    if math.isfinite(reached):
        # The error falls as the square root of the time.
        needed = _round_up(spent * (reached / question.rel_error) ** 2)
        advice = f"it is {reached:.2g}. That takes about {needed} s"
    else:
        advice = f"the runs do not bound the answer. Try {_round_up((shortage or 10) * spent)} s"
    warn(
        f"The relative error of {question.rel_error:g} was not reached: {advice}; the limit,"
        f" max_seconds, is {number(question.max_seconds)}."
    )


def _round_up(seconds: float) -> str:
    unit = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return number(unit * math.ceil(seconds / unit), 2)


def steps_between(low: float, high: float) -> list[int]:
    """Return evenly spread whole cost steps at which to draw a curve."""
    return sorted({round(x) for x in np.linspace(low, high, _CURVE_POINTS).tolist()})
