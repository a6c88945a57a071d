"""A claim, and the rule that turns its trials into a verdict."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from .case import Case
from .trial import NUMERICAL, Measurement, Trial

#: Chance alone passes this many 95% half-widths about once in a million trials, or less.
_BEYOND_CHANCE = 2.5
#: Readings whose errors agree to this many digits tie, so that rounding cannot choose one.
_TIE_DIGITS = 6

Verdict: TypeAlias = Literal["holds", "approximate", "fails"]


@dataclass(frozen=True)
class Claim:
    """What is claimed, and how to measure it.

    `measure` raises `OutOfReach` where the claim does not apply. A `tolerance` of None marks an
    approximation, whose bound is the user's to choose.
    """

    id: str
    statement: str
    metric: str
    measure: Callable[[Case], Iterable[Measurement]]
    systems: Sequence[str]
    tolerance: float | None = NUMERICAL


@dataclass(frozen=True)
class Finding:
    """The verdict on one claim.

    `error` and `tail_error` are the worst over the systems, under the most favourable `reading`.
    Both must be within the `tolerance`. Only a claim about a distribution has a `tail_error`.
    """

    id: str
    verdict: Verdict
    error: float
    tolerance: float
    reading: str
    statement: str
    metric: str
    trials: tuple[Trial, ...]
    tail_error: float | None = None


@dataclass(frozen=True)
class Omission:
    """A claim that was not measured on a system, and why."""

    id: str
    system: str
    reason: str


def proven_error(trial: Trial) -> float:
    """Return a trial's error, or more if the simulation shows more beyond chance."""
    error = math.inf if math.isnan(trial.error) else trial.error
    if (gap := trial.simulated) is None:
        return error
    return max(error, gap.value - _BEYOND_CHANCE * (gap.high - gap.value))


def worst_error(trial: Trial) -> float:
    """Return the larger of a trial's errors in the body and in the tail."""
    return max(proven_error(trial), trial.tail_error or 0.0)


def judge(claim: Claim, trials: Sequence[Trial], approximation: float) -> Finding:
    """Give the verdict under the most favourable reading.

    That is the one within the tolerance in most trials, and of those the one whose worst error is
    least, or else the first. A reading that could not be tried everywhere does not compete.
    """
    tolerance = approximation if claim.tolerance is None else claim.tolerance
    by_reading: dict[str, list[Trial]] = {}
    for trial in trials:
        by_reading.setdefault(trial.reading, []).append(trial)

    def rank(reading: str) -> tuple[int, int, float]:
        outside = sum(worst_error(trial) > tolerance for trial in by_reading[reading])
        worst = round(max(map(proven_error, by_reading[reading])), _TIE_DIGITS)
        return -len(by_reading[reading]), outside, max(worst, NUMERICAL)

    best = by_reading[reading := min(by_reading, key=rank)]
    worst = max(map(worst_error, best))
    tails = [trial.tail_error for trial in best if trial.tail_error is not None]
    return Finding(
        id=claim.id,
        verdict="fails" if worst > tolerance else "approximate" if worst > NUMERICAL else "holds",
        error=float(max(map(proven_error, best))),
        tolerance=tolerance,
        reading=reading,
        statement=claim.statement,
        metric=claim.metric,
        trials=tuple(trials),
        tail_error=max(tails, default=None),
    )
