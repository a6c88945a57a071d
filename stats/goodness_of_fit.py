"""How far apart two cost distributions are, and whether a simulation fits an exact one."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special

from ..common.arrays import Floats
from .cost_law import ExactCost
from .histogram import bin_width
from .simulated_law import SimulatedCost

#: Costs in rising order, and the probability of each.
Masses: TypeAlias = tuple[Floats, Floats]

#: Chance alone rejects one correct simulation in this many.
REJECT_BELOW = 1e-3
_LEAST_EXPECTED, _BULK_CELLS = 20, 20


@dataclass(frozen=True)
class GoodnessOfFit:
    """A simulation set against an exact law.

    Attributes
    ----------
    p_value
        Of Pearson's χ² test; NaN if the runs are too few for any test.
    distance
        The greatest gap between the two distribution functions.
    verdict
        ``"agrees"``, ``"disagrees"`` or ``"untested"``.
    """

    p_value: float
    distance: float
    verdict: str


def total_variation(first: Masses, second: Masses) -> float:
    """Return the greatest difference between the chances that two laws give to one event."""
    _, which = np.unique(np.append(first[0], second[0]), return_inverse=True)
    return min(float(np.abs(np.bincount(which, np.append(first[1], -second[1]))).sum() / 2), 1.0)


def goodness_of_fit(simulated: SimulatedCost, exact: ExactCost) -> GoodnessOfFit:
    """Test a simulation by χ², which, unlike Kolmogorov's test, is exact in the limit for atoms.

    The cells come from the exact law alone: twenty of about equal chance, and then ever smaller
    ones into the upper tail, while each still expects 20 runs.
    """
    sample, whole, runs = simulated.sample, exact.window(), simulated.runs
    # A cell must end where a bin of the histogram does.
    steps = whole.first + np.arange(len(whole.above), dtype=float)
    is_end = (steps + 1) % bin_width(steps) == 0
    ends, above = steps[is_end], np.minimum.accumulate(whole.above[is_end])
    seen_above = (
        runs - np.append(0, simulated.cumulative)[np.searchsorted(sample.values, ends, "right")]
    )
    distance = float(np.abs(seen_above / runs - above).max())

    targets = np.append(
        np.linspace(1, 0, _BULK_CELLS + 1)[1:-1], 0.25 ** np.arange(1, 15) / _BULK_CELLS
    )
    least = _LEAST_EXPECTED / runs
    cuts: list[int] = []
    left = 1.0
    for cut in np.unique(np.searchsorted(-above, -targets).clip(max=len(above) - 1)).tolist():
        if left - above[cut] >= least and above[cut] >= least:
            cuts.append(cut)
            left = float(above[cut])
    if cuts:
        expected = -np.diff([1, *above[cuts], 0]) * runs
        observed = -np.diff([runs, *seen_above[cuts], 0])
        p_value = float(special.chdtrc(len(cuts), ((observed - expected) ** 2 / expected).sum()))
    elif runs >= _LEAST_EXPECTED and whole.first == 0 and above[0] < 0.5:
        p_value = _binomial_test(runs, int(seen_above[0]), float(above[0]))
    else:
        p_value = math.nan
    verdict = (
        "untested" if math.isnan(p_value) else "disagrees" if p_value < REJECT_BELOW else "agrees"
    )
    return GoodnessOfFit(p_value, distance, verdict)


def _binomial_test(runs: int, seen: int, chance: float) -> float:
    """Where nearly every run costs nothing, test the number that do."""
    at_least = special.betainc(seen, runs - seen + 1, chance) if seen else 1.0
    at_most = special.betaincc(seen + 1, runs - seen, chance) if seen < runs else 1.0
    return float(min(2 * at_least, 2 * at_most, 1.0))
