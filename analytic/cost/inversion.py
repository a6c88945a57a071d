"""The shadow cost's distribution from its generating function G, by a Fourier transform.

On the circle z = exp(θ + iφ), G(z) / G(e^θ) is the transform of the distribution *tilted* by
exp(θ × cost). At N evenly spaced φ its inverse is that distribution folded modulo N, so N is made
to span all but e**LOG_OUTSIDE of it. The result has a small absolute error, and so a small relative
error near the tilted mean: θ = 0 serves the bulk, and a larger θ any point in the tail.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from ...common import limits
from ...common.arrays import Floats, Ints
from ...common.feedback import progress
from ...common.jit import kernel
from ...stats.cost_law import SMALLEST_ERROR, Window
from ..chains.work import check_work
from .cumulants import LOG_OUTSIDE, Cumulants, factors_at
from .generating_function import ComplexValues, GeneratingFunction, RealValues
from .tilted_generator import COMPLEX_LANES, EPSILON, REAL_LANES, Numbers

_METHOD = "Fourier inversion of the generating function"
#: A frequency is left out if it is provably smaller than this, and otherwise computed to this.
_LOG_DROPPED, _LOG_NEGLIGIBLE = math.log(1e-11), math.log(1e-12)
#: The error allowed in ln G at the tilt itself, which scales every probability; and in a bound.
_SCALE_TOLERANCE, _BOUND_TOLERANCE = 1e-12, 0.5
#: The Chebyshev series must reproduce that value to this, or to ten times the value's own error.
_AGREEMENT = 1e-11
#: Undoing the tilt far from its mean may overflow; the error bounds there are then vacuous.
_LARGEST_FACTOR = 1e100
#: Looking for frequencies to drop takes about so many real passes, and so much time besides.
_TESTS_TO_PRUNE, _SECONDS_TO_PRUNE = 4, 0.1
#: The lowest sixteenth of the frequencies, where the needed ones lie, is cut into so many widening
#: bands, and the rest into so many equal ones: two passes in all. One that fails is cut into 4.
_LOW_BANDS, _HIGH_BANDS, _SPLIT = 12, 21, 4
#: So many frequencies are sampled to see whether any could be dropped.
_SAMPLE = 500


def inversion_seconds(parts: list[GeneratingFunction], frequencies: float) -> float:
    """Predict the time to evaluate so many frequencies."""
    return math.ceil(frequencies / COMPLEX_LANES) * sum(p.seconds(chebyshev=True) for p in parts)


def inverted_window(cumulants: Cumulants, tilt: float, *, prune: bool = True) -> Window:
    """Return the distribution over the steps where the one tilted by `tilt` has its mass.

    `prune` looks for frequencies to leave out, which is futile if a cost of 0 is at all likely.
    """
    parts, (first, last) = cumulants.parts, cumulants.span(tilt)
    length = fft.next_fast_len(int(last) - first + 2, real=True)
    frequencies = np.arange(length // 2 + 1)
    references = [
        part.at_real(factors_at(part, np.array([tilt])), _SCALE_TOLERANCE)
        if tilt
        else part.at_one()
        for part in parts
    ]
    scale = float(sum(reference.log[0] for reference in references))

    needed, error = frequencies, np.zeros(len(frequencies))
    if prune:
        needed, error = needed_frequencies(parts, tilt, scale, length)
    states = sum(len(part.chain) for part in parts)
    check_work(inversion_seconds(parts, len(needed)), f"the distribution on {states:,} states")
    spectrum = np.zeros(len(frequencies), dtype=complex)
    spectrum[needed] = 1
    for part, reference in zip(parts, references, strict=True):
        values, errors = _on_circle(part, tilt + 2j * np.pi * needed / length, reference)
        error[needed] = error[needed] * (np.abs(values) + errors) + errors * np.abs(
            spectrum[needed]
        )
        spectrum[needed] *= values
    tilted = np.roll(fft.irfft(spectrum.conj(), length), -(first % length))

    # Negative values are pure rounding error, so they test the estimate of it.
    outside = 2 * math.exp(LOG_OUTSIDE)
    noise = max(2 * error.sum() / length, -2 * tilted.min(), EPSILON)
    # Summing the tail multiplies each frequency's error by that of a geometric series.
    gain = 2 / np.maximum(np.abs(np.expm1(-tilt + 2j * np.pi * frequencies / length)), 2 / length)
    tail_noise = max(2 * (error @ gain) / length, noise) + outside
    with np.errstate(over="ignore"):
        untilt = np.exp(scale - tilt * (first + np.arange(length, dtype=float)))
    untilt = np.minimum(untilt, _LARGEST_FACTOR)
    mass, above = tilted * untilt, _discounted_sums(tilted, math.exp(-tilt)) * untilt
    relative = float(sum(reference.error[0] for reference in references))
    return Window(
        first,
        np.clip(mass, 0, 1),
        (noise + outside) * untilt + relative * np.abs(mass) + SMALLEST_ERROR,
        np.clip(above, 0, 1),
        tail_noise * untilt + relative * np.abs(above) + SMALLEST_ERROR,
        outside * untilt[-1] * length,
        _METHOD,
    )


def _on_circle(
    part: GeneratingFunction, exponents: Numbers, reference: RealValues
) -> tuple[Numbers, Floats]:
    """Return a part's values relative to the first, which is at φ = 0, and their errors.

    The Chebyshev series is fast but blind to very unlikely paths, on which a far tail can rest.
    It is used only if it reproduces the `reference`, in which nothing is subtracted.
    """

    def block_from(first: int, chebyshev: bool) -> ComplexValues:
        factors = factors_at(part, exponents[first : first + COMPLEX_LANES])
        return part.at_complex(factors, reference, _LOG_NEGLIGIBLE, chebyshev=chebyshev)

    blocks = [block_from(0, True)]
    own_error = math.exp(min(blocks[0].log_error[0] - reference.log[0], 0))
    allowed = _AGREEMENT + 10 * reference.error[0] + min(own_error, 100 * _AGREEMENT)
    if not (chebyshev := bool(abs(blocks[0].log[0] - reference.log[0]) < allowed)):
        check_work(part.seconds(chebyshev=False) * len(exponents) / COMPLEX_LANES, "this far tail")
        blocks = [block_from(0, False)]
    for first in range(COMPLEX_LANES, len(exponents), COMPLEX_LANES):
        progress("Solving", first / len(exponents))
        blocks.append(block_from(first, chebyshev))
    progress("Solving", 1)
    at_zero = blocks[0].log[0].real
    values = np.exp(np.concatenate([block.log for block in blocks]) - at_zero)
    errors = np.exp(np.concatenate([block.log_error for block in blocks]) - at_zero)
    errors += errors[0] * np.abs(values)
    errors[0] = 0
    return values, errors


def needed_frequencies(
    parts: list[GeneratingFunction], tilt: float, scale: float, length: int
) -> tuple[Ints, Floats]:
    """Return the frequencies that may matter, and a bound on each of the rest.

    Given the state's path, the costs that leave the state as it is are Poisson, so their z^cost can
    be replaced by its real part to bound |G|. For the others it is replaced by its modulus. The
    greatest such factors over a band of frequencies bound |G| over the whole band.
    """
    frequencies = np.arange(length // 2 + 1)
    bound, in_full = np.zeros(len(frequencies)), inversion_seconds(parts, len(frequencies))
    per_test = sum(part.seconds(chebyshev=False) for part in parts)
    if in_full < _TESTS_TO_PRUNE * per_test + _SECONDS_TO_PRUNE:
        return frequencies, bound

    def log_bounds(bands: list[Ints], extreme: Callable[..., Floats] = np.max) -> Iterator[float]:
        for start in range(0, len(bands), REAL_LANES):
            total = np.full(len(bands[start : start + REAL_LANES]), -scale)
            for part in parts:
                rows = [
                    extreme(factors_at(part, tilt + 2j * np.pi * band / length).real, axis=0)
                    for band in bands[start : start + REAL_LANES]
                ]
                factors = np.where(part.moves, np.expm1(tilt * part.steps), rows)
                values = part.at_real(factors, _BOUND_TOLERANCE)
                total += values.log + values.error
            yield from total

    # If even the most damped frequencies cannot be dropped, no band can.
    sample = frequencies[:: max(len(frequencies) // _SAMPLE, 1)]
    if next(log_bounds([sample], np.min)) > _LOG_DROPPED:
        return frequencies, bound
    low_end = len(frequencies) / REAL_LANES + 2 * REAL_LANES
    edges = np.unique(np.geomspace(2 * COMPLEX_LANES, low_end, _LOW_BANDS).astype(int))
    lowest, *low, high = np.split(frequencies, edges)
    needed = [lowest]
    bands = [band for band in (*low, *np.array_split(high, _HIGH_BANDS)) if len(band)]
    seconds_left = min(in_full, limits.EXACT_SECONDS) / 2
    while bands and (seconds_left := seconds_left - per_test * len(bands) / REAL_LANES) > 0:
        tested, bands = bands, []
        for band, log_bound in zip(tested, log_bounds(tested), strict=True):
            if log_bound < _LOG_DROPPED:
                bound[band] = math.exp(log_bound)
            elif len(band) > _SPLIT * COMPLEX_LANES:
                bands += np.array_split(band, _SPLIT)
            else:
                needed.append(band)
    return np.sort(np.concatenate(needed + bands)), bound


@kernel
def _discounted_sums(mass: Floats, discount: float) -> Floats:
    """Return Σ_{i > k} mass[i] × discount^(i − k) for each k."""
    sums = np.zeros_like(mass)
    for k in range(len(mass) - 2, -1, -1):
        sums[k] = discount * (mass[k + 1] + sums[k + 1])
    return sums
