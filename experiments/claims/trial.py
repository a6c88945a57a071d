"""What measuring a claim on one system yields."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from ...common.arrays import Floats
from ...stats.estimates import Estimate

#: An error this small is put down to rounding and to the exact solvers.
NUMERICAL = 1e-6
AS_PRINTED = "as printed"

Scheme: TypeAlias = Literal["shadow", "simplified"]


@dataclass(frozen=True)
class Trial:
    """One reading of a claim, measured on one system.

    Attributes
    ----------
    error
        Against the exact solver; for a distribution, the error in its body.
    simulated
        The largest gap in probability between the claim and a simulation, if there was one.
    found
        The figures behind the error, in words.
    tail_error
        For a distribution, the largest relative error in log P(cost > x), where that probability
        runs from 1e-2 to 1e-6. So 0.1 is a factor of 4 at one in a million.
    """

    system: str
    error: float
    reading: str = AS_PRINTED
    simulated: Estimate | None = None
    found: str = ""
    tail_error: float | None = None


@dataclass(frozen=True, eq=False)
class Overlay:
    """A trial's claimed and exact P(cost > x), at evenly spaced costs x."""

    trial: Trial
    scheme: Scheme
    costs: Floats
    claimed: Floats
    exact: Floats
    tail_words: str  #: the two probabilities at which the trial's `tail_error` is reached


#: A claim about a distribution yields an `Overlay`, which holds its trial.
Measurement: TypeAlias = Trial | Overlay
