"""A claim, the trials that measure its error, and the rule that turns those into a verdict."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from ...stats.estimates import Estimate

if TYPE_CHECKING:
    from .case import Case

#: An error this small is put down to rounding and to the exact solvers.
NUMERICAL = 1e-6
AS_PRINTED = "as printed"
#: Chance alone passes this many 95% half-widths about once in a million trials, or less.
_BEYOND_CHANCE = 2.5

Verdict: TypeAlias = Literal["holds", "approximate", "fails"]


@dataclass(frozen=True)
class Trial:
    """One reading of a claim, measured on one system.

    Attributes
    ----------
    error
        Against the exact solver.
    simulated
        The largest gap in probability between the claim and a simulation, if there was one.
    found
        The figures behind the error, in words.
    """

    system: str
    error: float
    reading: str = AS_PRINTED
    simulated: Estimate | None = None
    found: str = ""


@dataclass(frozen=True)
class Claim:
    """What is claimed, and how to measure it.

    `measure` raises `OutOfReach` where the claim does not apply. A `tolerance` of None marks an
    approximation, whose bound is the user's to choose.
    """

    id: str
    statement: str
    metric: str
    measure: Callable[["Case"], Iterable[Trial]]
    systems: Sequence[str]
    tolerance: float | None = NUMERICAL


@dataclass(frozen=True)
class Finding:
    """The verdict on one claim. `error` is the worst over the systems, under the best `reading`."""

    id: str
    verdict: Verdict
    error: float
    tolerance: float
    reading: str
    statement: str
    metric: str
    trials: tuple[Trial, ...]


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


def judge(claim: Claim, trials: Sequence[Trial], approximation: float) -> Finding:
    """Give the verdict under the most favourable reading.

    That is the one within the tolerance in most trials, and of those the one whose worst error is
    least. A reading that could not be tried everywhere does not compete.
    """
    tolerance = approximation if claim.tolerance is None else claim.tolerance
    errors: dict[str, list[float]] = {}
    for trial in trials:
        errors.setdefault(trial.reading, []).append(proven_error(trial))

    def rank(reading: str) -> tuple[int, int, float]:
        found = errors[reading]
        # Rounding error must not choose between readings that tie: the first listed wins.
        worst = max(float(f"{max(found):.6g}"), NUMERICAL)
        return -len(found), sum(error > tolerance for error in found), worst

    reading = min(errors, key=rank)
    error = float(max(errors[reading]))
    verdict: Verdict = (
        "fails" if error > tolerance else "approximate" if error > NUMERICAL else "holds"
    )
    return Finding(
        claim.id, verdict, error, tolerance, reading, claim.statement, claim.metric, tuple(trials)
    )
