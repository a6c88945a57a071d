"""What is left of a vector after a long time: its part along the leading eigenvector of A(z).

Solving with σ − A multiplies that part by 1 / (σ − λ) and every other part by less. It also stands
for an exponential time of mean 1 / (σ − λ). So if the vector settles within steps that add up to
less than a segment, the true solution settles within the segment too. For real z the shift σ
follows the Collatz–Wielandt bound on λ downward (Noda, 1971), which keeps every term positive.
"""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Floats
from ..chains.chain import Chain
from ..chains.propagation import FLOOR, IMPLICIT_STEP, LONG, POLISH, STEPS_PER_DOUBLING
from .tilted_generator import EPSILON, REAL_LANES, Numbers, TiltedGenerator

#: The solves after which the search is given up, that it usually takes, and that refine its rate.
_MOST_STEPS, _TYPICAL_STEPS, _POLISHES = 200, 50, 2
#: Measured seconds for one operation of the elimination, and for the interpreter in one solve.
_SECONDS_PER_OPERATION, _SECONDS_PER_SOLVE = 4e-10, 1e-4
#: Entries of the band for each lane; two copies of this many take half a gigabyte.
_MOST_ENTRIES = 2_000_000
#: The least change that is told from rounding error, which also grows with the ticks in a step.
_RESOLUTION = 1e-13
#: A complex lane is trusted if it decays, beside the real one, by less than this in a step. The
#: eigenvalue nearest to the shift is then also the one with the greatest real part.
_MOST_DECAY = 0.25


@dataclass(frozen=True)
class LeadingMode:
    """After a time t, the vector is `vector` × exp(`log` + `rate` × t)."""

    vector: Numbers
    log: Numbers
    rate: Numbers
    error: Floats  #: relative, at the end of the segment
    settled: float  #: the time that it took to settle


def leading_mode_seconds(chain: Chain) -> float:
    """Predict the time of `leading_mode`."""
    band = max(regime.table.band for regime in chain.regimes)
    if len(chain) * (2 * band + 1) > _MOST_ENTRIES:
        return np.inf
    # Elimination takes about band² operations for each entry of the vector, and the tests 30.
    operations = len(chain) * REAL_LANES * (band**2 + 4 * band + 30)
    return _TYPICAL_STEPS * (operations * _SECONDS_PER_OPERATION + _SECONDS_PER_SOLVE)


def leading_mode(
    tilted: TiltedGenerator,
    vector: Numbers,
    duration: float,
    memory: float,
    tolerance: float,
    real_rate: float | None = None,
) -> LeadingMode | None:
    """Return the leading mode; None if it does not clearly take over within the duration.

    `tolerance` is the error allowed in the logarithm. For complex lanes, `real_rate` is the
    leading eigenvalue at |z|.
    """
    first_step = min(IMPLICIT_STEP * memory, duration / LONG)
    bound = tilted.greatest_gain if real_rate is None else real_rate
    rate = tilted.growth_rate(vector)
    shifts, log, elapsed = [], 0 * rate, 0.0
    with np.errstate(all="ignore"):  # A breakdown gives NaN, which fails every test.
        for taken in range(_MOST_STEPS):
            step = first_step * 2 ** (taken // (2 * STEPS_PER_DOUBLING))
            shifts.append(bound + 1 / step + (rate - rate.real))
            before, solved = vector, tilted.resolvent(vector, shifts[-1])
            total = solved.sum(axis=0)
            vector, log = solved / total, log + np.log(total)
            rate = tilted.growth_rate(vector)
            sizes = np.abs(vector)
            growth = np.where(sizes > FLOOR, sizes / np.maximum(np.abs(before), FLOOR), 0).max(
                axis=0
            )
            if real_rate is None:
                if not vector.min() > -FLOOR:
                    return None
                bound = np.minimum(bound, shifts[-1] - 1 / (growth * total))
            elapsed += float(np.minimum(1 / np.abs(shifts[-1] - rate), step).max())
            if not elapsed <= duration:
                return None
            # A step that a loose bound has made short changes little, whether settled or not.
            shortness = np.maximum(np.abs(shifts[-1] - rate) * step, 1)
            change = np.maximum(growth - 1, np.abs(vector - before).sum(axis=0)) * shortness
            rounding = 10 * EPSILON * (tilted.generator.tick_rate + np.abs(rate)) * step
            if (change < np.maximum(tolerance * step / duration, _RESOLUTION + rounding)).all():
                break
        else:
            return None
        settled = vector
        for _ in range(_POLISHES):
            vector = tilted.resolvent(vector, rate + 1 / (POLISH * step))
            vector /= vector.sum(axis=0)
            before, rate = rate, tilted.growth_rate(vector)
        moved = np.abs(vector - settled).sum(axis=0)
        if not (moved <= POLISH * change + _RESOLUTION).all():
            return None  # A slower mode was hidden from the shorter steps.
    if real_rate is None:
        vector = np.maximum(vector, 0)
    elif not ((real_rate - rate.real) * step < _MOST_DECAY).all():
        return None
    log = log + np.log(np.array(shifts) - rate).sum(axis=0)
    rate_error = np.abs(rate - before) + 10 * EPSILON * np.abs(rate)
    rounding = EPSILON * (tilted.generator.tick_rate + np.abs(rate)) * elapsed
    return LeadingMode(
        vector, log, rate, change + moved + rounding + rate_error * duration, elapsed
    )
