"""The shadow cost's distribution from its generating function G, by a Fourier transform.

On the circle z = exp(θ + iφ), G(z) / G(e^θ) is the transform of the distribution *tilted* by
exp(θ × cost). At N evenly spaced φ its inverse is that distribution folded modulo N, so N is made
to span all but e**LOG_OUTSIDE of it. The result has a small absolute error, and so a small relative
error near the tilted mean: θ = 0 serves the bulk, and a larger θ any point in the tail.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...common import limits
from ...common.arrays import Floats, Ints
from ...common.feedback import progress
from ...common.jit import kernel
from ...stats.cost_law import SMALLEST_ERROR, WANTED_ERROR, Window
from ..chains.work import check_work
from .cumulants import LOG_OUTSIDE, Cumulants, factors_at
from .generating_function import ComplexValues, GeneratingFunction
from .reduced_basis import by_reduced_basis
from .sweeps import RealValues
from .tilted_generator import COMPLEX_LANES, EPSILON, REAL_LANES, Numbers

_METHOD = "Fourier inversion of the generating function"
#: A frequency is left out if it is provably smaller than this, and otherwise computed to this.
_LOG_DROPPED, _LOG_NEGLIGIBLE = math.log(1e-11), math.log(1e-12)
#: The error allowed in ln G at the tilt itself, which scales every probability; and in a bound.
_SCALE_TOLERANCE, _BOUND_TOLERANCE = 1e-12, 0.5
#: The Chebyshev series must reproduce that value to the first figure, plus the second times that
#: value's error, which is only an estimate, plus its own error up to the third.
_AGREEMENT, _ERROR_MARGIN, _MOST_OWN_ERROR = 1e-11, 10, 1e-9
#: Undoing the tilt far from its mean may overflow; the error bounds there are then vacuous.
_LARGEST_FACTOR = 1e100
#: Looking for frequencies to drop takes about so many real passes, and so much time besides.
_TESTS_TO_PRUNE, _SECONDS_TO_PRUNE = 4, 0.1
#: The lowest sixteenth of the frequencies, where the needed ones lie, is cut into so many widening
#: bands, and the rest into so many equal ones: two passes in all. One that fails is cut into 4.
_LOW_BANDS, _HIGH_BANDS, _SPLIT = 12, 21, 4
#: So many frequencies are sampled to see whether any could be dropped.
_SAMPLE = 500
#: Chernoff's bound is seldom more than this many times a tail probability.
_CHERNOFF_SLACK = 50
#: For one tail probability, so many lengths are tried, from this share of the tilted span upward.
_LENGTHS, _SHORTEST_SHARE = 100, 0.25


def inversion_seconds(parts: list[GeneratingFunction], frequencies: float) -> float:
    """Predict the time to evaluate so many frequencies."""
    return math.ceil(frequencies / COMPLEX_LANES) * sum(p.seconds(chebyshev=True) for p in parts)


class _Spectrum(NamedTuple):
    """G on the upper half of a circle, divided by e**scale."""

    values: Numbers
    error: Floats
    scale: float
    scale_error: float  #: relative


def inverted_window(cumulants: Cumulants, tilt: float, *, prune: bool = True) -> Window:
    """Return the distribution over the steps where the one tilted by `tilt` has its mass.

    `prune` looks for frequencies to leave out, which is futile if a cost of 0 is at all likely.
    """
    first, last = cumulants.span(tilt)
    length = fft.next_fast_len(int(last) - first + 2, real=True)
    frequencies = np.arange(length // 2 + 1)
    spectrum, error, scale, relative = _spectrum(cumulants.parts, tilt, length, prune=prune)
    tilted = np.roll(fft.irfft(spectrum.conj(), length), -(first % length))

    outside = 2 * math.exp(LOG_OUTSIDE)  # One share on each side folds into the window.
    # Each frequency stands for its conjugate too. Negative masses are pure rounding error, so they
    # test the estimate of it.
    noise = max(2 * error.sum() / length, -2 * tilted.min(), EPSILON)
    # Summing the tail multiplies each frequency's error by that of a geometric series.
    gain = 2 / np.maximum(np.abs(np.expm1(-tilt + 2j * np.pi * frequencies / length)), 2 / length)
    tail_noise = max(2 * (error @ gain) / length, noise) + outside
    with np.errstate(over="ignore"):
        untilt = np.exp(scale - tilt * (first + np.arange(length, dtype=float)))
    untilt = np.minimum(untilt, _LARGEST_FACTOR)
    mass, above = tilted * untilt, _discounted_sums(tilted, math.exp(-tilt)) * untilt
    return Window(
        first,
        np.clip(mass, 0, 1),
        (noise + outside) * untilt + relative * np.abs(mass) + SMALLEST_ERROR,
        np.clip(above, 0, 1),
        tail_noise * untilt + relative * np.abs(above) + SMALLEST_ERROR,
        outside * untilt[-1] * length,
        _METHOD,
    )


def tail_window(cumulants: Cumulants, focus: int, *, prune: bool = True) -> Window | None:
    """Return a window that is accurate at `focus` alone, from about half as many frequencies.

    (G − 1) / (z − 1) generates the tail probabilities. Inverting it at N frequencies adds to each
    those N, 2N, ... steps away, times e^(θN) for each N. So N need only make them small beside the
    one wanted, and a negative θ damps them too. Returns None if no N will do.
    """
    if not (circle := _tail_circle(cumulants, focus)):
        return None
    tilt, length = circle
    spectrum, error, scale, relative = _spectrum(cumulants.parts, tilt, length, prune=prune)
    divisors = np.expm1(tilt + 2j * np.pi * np.arange(len(spectrum)) / length)
    folded = fft.irfft(((spectrum - math.exp(-scale)) / divisors).conj(), length)
    noise = 2 * np.sum((error + relative * np.abs(spectrum) + EPSILON) / np.abs(divisors)) / length
    first = max(focus - length // 2, 0) if focus >= length else 0
    steps = first + np.arange(length)
    with np.errstate(over="ignore"):
        untilt = np.minimum(np.exp(scale - tilt * steps), _LARGEST_FACTOR)
    above = np.clip(folded[steps % length] * untilt, 0, 1)
    above_error = noise * untilt + _aliased(cumulants, tilt, length, steps) + SMALLEST_ERROR
    mass = np.maximum(-np.diff(above, prepend=1), 0)
    mass_error = above_error + np.append(1.0 if first else 0.0, above_error[:-1])
    return Window(first, mass, mass_error, above, above_error, math.inf, _METHOD)


def _tail_circle(cumulants: Cumulants, focus: int) -> tuple[float, int] | None:
    """Return the tilt and the number of points at which one tail probability is cheapest."""
    tilt, log_bound = cumulants.tilt_towards(focus)
    allowed = WANTED_ERROR * math.exp(log_bound) / _CHERNOFF_SLACK
    first, last = cumulants.span(tilt)
    # Damping multiplies rounding error by e^(−θ × focus).
    damping = -math.log(allowed / math.exp(_LOG_NEGLIGIBLE)) / (focus + 1)
    tilts = [each for each, is_usable in ((tilt, tilt > 0), (damping, damping < 0)) if is_usable]
    for length in np.geomspace(_SHORTEST_SHARE, 1, _LENGTHS) * (last - first + 2):
        for each in tilts if length < limits.COST_STEPS else ():
            if _aliased(cumulants, each, int(length) + 2, np.array([focus]))[0] < allowed:
                return each, int(length) + 2
    return None


def _aliased(cumulants: Cumulants, tilt: float, length: int, steps: Ints) -> Floats:
    """Bound what the tail probabilities at multiples of `length` away add to those at `steps`."""
    bounds = np.full((2, len(steps)), np.inf)
    for other, value in zip(*cumulants.table(), strict=True):
        if other >= 0 and other != tilt:
            # Chernoff's bound at a higher tilt makes those above fall geometrically, and at a
            # lower tilt those below.
            fall, side = abs(other - tilt) * length, int(other > tilt)
            log_sum = value - other * (steps + 1) - fall - math.log(-math.expm1(-fall))
            bounds[side] = np.minimum(bounds[side], log_sum)
    below, above = np.exp(np.minimum(bounds, 0))
    return np.asarray(above + below * (steps >= length))


def _spectrum(
    parts: list[GeneratingFunction], tilt: float, length: int, *, prune: bool
) -> _Spectrum:
    """Evaluate G at `length` evenly spaced points of modulus e**tilt, as far as they differ."""
    # Inside the unit circle G(1) = 1 serves as the scale, and needs no pass over the chain.
    outer = max(tilt, 0.0)
    references = [
        part.at_real(factors_at(part, np.array([outer])), _SCALE_TOLERANCE)
        if outer
        else part.at_one()
        for part in parts
    ]
    scale = float(sum(reference.log[0] for reference in references))
    needed, error = np.arange(length // 2 + 1), np.zeros(length // 2 + 1)
    if prune:
        needed, error = needed_frequencies(parts, tilt, scale, length)
    states = sum(len(part.chain) for part in parts)
    check_work(inversion_seconds(parts, len(needed)), f"the distribution on {states:,} states")
    exponents = tilt + 2j * np.pi * needed / length
    if tilt < 0:
        exponents = np.append(0, exponents)
    spectrum = np.zeros(len(error), dtype=complex)
    spectrum[needed] = 1
    for part, reference in zip(parts, references, strict=True):
        values, errors = (each[-len(needed) :] for each in _on_circle(part, exponents, reference))
        error[needed] = error[needed] * (np.abs(values) + errors) + errors * np.abs(
            spectrum[needed]
        )
        spectrum[needed] *= values
    return _Spectrum(spectrum, error, scale, float(sum(each.error[0] for each in references)))


def _on_circle(
    part: GeneratingFunction, exponents: Numbers, reference: RealValues
) -> tuple[Numbers, Floats]:
    """Return a part's values relative to the first, which is the `reference`, and their errors.

    The Chebyshev series is fast but blind to very unlikely paths, on which a far tail can rest.
    It is used only if it reproduces the reference, in which nothing is subtracted.
    """
    chebyshev = True

    def in_full(points: Ints | slice) -> ComplexValues:
        chosen = factors_at(part, exponents[points])
        return part.at_complex(chosen, reference, _LOG_NEGLIGIBLE, chebyshev=chebyshev)

    block = in_full(slice(COMPLEX_LANES))
    own_error = math.exp(min(block.log_error[0] - reference.log[0], 0))
    allowed = _AGREEMENT + _ERROR_MARGIN * reference.error[0] + min(own_error, _MOST_OWN_ERROR)
    if not (chebyshev := bool(abs(block.log[0] - reference.log[0]) < allowed)):
        check_work(part.seconds(chebyshev=False) * len(exponents) / COMPLEX_LANES, "this far tail")
        block = in_full(slice(COMPLEX_LANES))
    logs, log_errors = [block.log], [block.log_error]
    at_zero = logs[0][0].real
    if reduced := by_reduced_basis(part, exponents, at_zero, math.exp(_LOG_NEGLIGIBLE), in_full):
        logs.append(reduced.log[COMPLEX_LANES:])
        log_errors.append(reduced.log_error[COMPLEX_LANES:])
    else:
        for first in range(COMPLEX_LANES, len(exponents), COMPLEX_LANES):
            progress("Solving", first / len(exponents))
            block = in_full(slice(first, first + COMPLEX_LANES))
            logs.append(block.log)
            log_errors.append(block.log_error)
        progress("Solving", 1)
    values, errors = (np.exp(np.concatenate(each) - at_zero) for each in (logs, log_errors))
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
