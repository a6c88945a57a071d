"""The shadow cost law from its generating function, by a Fourier transform.

On the circle z = exp(θ + iφ) the function is the transform of the law *tilted* by exp(θ × cost).
The inverse has a small absolute error in that tilted law, and so a small relative error near the
tilted mean: θ = 0 serves the bulk, and a larger θ any point in the tail.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import fft

from ...common import limits
from ...common.arrays import Floats, Ints
from ...common.feedback import progress
from ...common.jit import kernel
from ...stats.cost_law import Window
from ..bounds import peak_rates, tilt_for_growth
from ..chains.states import StateSpace
from ..chains.transient import check_work, fastest_rate
from .generating_function import COMPLEX_LANES, REAL_LANES, GeneratingFunction, Values

_METHOD = "Fourier inversion of the generating function"
#: The tilted law's mass outside the window, on each side, is below e to this power.
LOG_OUTSIDE = -28.0
_SPARE_LOG = 3.0
#: A frequency is left out if it is provably smaller than this, and otherwise computed to this.
_LOG_DROPPED, _LOG_NEGLIGIBLE = math.log(1e-11), math.log(1e-12)


class Cumulants:
    """K(θ) = ln E[exp(θ × cost in steps)] of independent parts, at the tilts tried so far."""

    def __init__(self, spaces: list[StateSpace]) -> None:
        self.parts = [GeneratingFunction(space) for space in spaces]
        self.known = {0.0: 0.0}
        models = [space.model for space in spaces]
        self._rates = np.concatenate([peak_rates(s.model) * ~s.admits.all(axis=0) for s in spaces])
        self._steps = np.concatenate([model.cost_steps for model in models]) * (self._rates > 0)
        self._growth = max(map(fastest_rate, spaces)) / 2
        self._horizon = models[0].horizon
        self._has_negative = False
        offered = self._rates @ self._steps * self._horizon + self._steps.max()
        top = tilt_for_growth(self._rates, self._steps, self._growth)
        self.add(np.geomspace(min(3 / offered, top / 30), top, REAL_LANES))

    def factors(self, part: GeneratingFunction, exponents: Any) -> Any:
        """Return z^ω − 1 for z = exp(exponent), by lane and class."""
        model = part.space.model
        steps = model.cost_steps * (model.arrival_rate > 0) * ~part.space.admits.all(axis=0)
        return np.expm1(np.multiply.outer(exponents, steps))

    def evaluate(self, exponents: Any, tolerance: float) -> Values:
        """Return the real generating function of the total at each exponent, with its error."""
        found = [part.real(self.factors(part, exponents), tolerance) for part in self.parts]
        return Values(
            sum(f.log for f in found),
            np.sum([f.error for f in found], axis=0),
            max(f.settled for f in found),
        )

    def add(self, tilts: Floats) -> None:
        """Evaluate an upper bound on K, within 0.1 or so, at up to 16 more tilts."""
        found = self.evaluate(tilts, 0.1)
        self.known |= dict(zip(tilts.tolist(), (found.log + found.error).tolist(), strict=True))

    def _table(self) -> tuple[Floats, Floats]:
        tilts = sorted(self.known)
        return np.array(tilts), np.array([self.known[tilt] for tilt in tilts])

    def _extend(self) -> bool:
        """Try higher tilts, unless they would take long."""
        growth = 6 * self._growth
        slower = growth / max(fastest_rate(part.space) for part in self.parts)
        seconds = slower * sum(part.seconds(chebyshev=False) for part in self.parts)
        highest, top = max(self.known), tilt_for_growth(self._rates, self._steps, growth)
        if seconds > 5 or top <= highest:
            return False
        self._growth = growth
        self.add(np.linspace(highest, top, REAL_LANES + 1)[1:])
        return True

    def tilt_towards(self, aim: float) -> tuple[float, float]:
        """Return a tilt that centres the law near `aim`, and a bound on ln P(cost ≥ aim)."""
        for _ in range(12):
            tilts, values = self._table()
            bounds = np.where(tilts >= 0, values - tilts * aim, np.inf)
            best = int(np.argmin(bounds))
            if bounds[best] < -750:
                break
            if best == len(tilts) - 1:
                if not self._extend():
                    break
            elif np.ptp(bounds[max(best - (tilts[best] > 0), 0) : best + 2]) > 12:
                self.add(
                    np.linspace(max(tilts[max(best - 1, 0)], 0), tilts[best + 1], REAL_LANES + 2)[
                        1:-1
                    ]
                )
            else:
                break
        # A lower tilt has a narrower law, which needs fewer frequencies but costs a digit.
        return float(tilts[np.argmax(bounds <= bounds[best] + _SPARE_LOG)]), float(bounds[best])

    def span(self, tilt: float) -> tuple[int, float]:
        """Return the steps beyond each of which the tilted law has less than e**LOG_OUTSIDE."""
        while True:
            tilts, values = self._table()
            others = tilts != tilt
            ends = (values[others] - self.known[tilt] - LOG_OUTSIDE + 0.2) / (tilts[others] - tilt)
            above = tilts[others] > tilt
            high, low = ends[above].min(initial=np.inf), ends[~above].max(initial=0)
            # The highest tilt tried gives a loose end if a much higher one would be best.
            is_loose = not above.any() or (
                ends[-1] == high and high * (tilts[-1] - tilt) < -2 * LOG_OUTSIDE
            )
            if is_loose and self._extend():
                continue
            least = tilts[tilts > 0][0]
            mean = self.known[least] / least
            if self._has_negative or mean < 0.45 * high:
                return int(max(low, 0)), float(high)
            self._has_negative = True
            self.add(-np.geomspace(1, 300, REAL_LANES) * 3 / max(high - mean, 1))


def inversion_seconds(cumulants: Cumulants, frequencies: float) -> float:
    """Predict the time to evaluate so many frequencies."""
    return math.ceil(frequencies / COMPLEX_LANES) * sum(
        p.seconds(chebyshev=True) for p in cumulants.parts
    )


def inverted_window(cumulants: Cumulants, tilt: float, *, prune: bool = True) -> Window:
    """Return the law over the steps where the law tilted by `tilt` has its mass.

    `prune` looks for frequencies to leave out, which is futile if a cost of 0 is at all likely.
    """
    first, last = cumulants.span(tilt)
    length = fft.next_fast_len(int(last) - first + 2, real=True)
    frequencies = np.arange(length // 2 + 1)
    references = [
        part.real(cumulants.factors(part, np.array([tilt])), 1e-12) if tilt else part.at_one()
        for part in cumulants.parts
    ]
    scale = float(sum(reference.log[0] for reference in references))

    needed, error = frequencies, np.zeros(len(frequencies))
    if prune:
        needed, error = _needed(cumulants, tilt, scale, frequencies, length)
    check_work(
        inversion_seconds(cumulants, len(needed)),
        f"the law on {sum(len(p.space) for p in cumulants.parts):,} states",
    )
    spectrum = np.zeros(len(frequencies), dtype=complex)
    spectrum[needed] = 1
    for part, reference in zip(cumulants.parts, references, strict=True):
        factors = cumulants.factors(part, tilt + 2j * np.pi * needed / length)
        values, errors = _on_circle(part, factors, reference)
        error[needed] = error[needed] * (np.abs(values) + errors) + errors * np.abs(
            spectrum[needed]
        )
        spectrum[needed] *= values
    tilted = np.roll(fft.irfft(spectrum.conj(), length), -(first % length))

    # Negative values are pure rounding error, so they test the estimate of it.
    outside = 2 * math.exp(LOG_OUTSIDE)
    noise = max(2 * error.sum() / length, -2 * tilted.min(), 1e-16)
    gain = 2 / np.maximum(np.abs(np.expm1(-tilt + 2j * np.pi * frequencies / length)), 2 / length)
    tail_noise = max(2 * (error @ gain) / length, noise) + outside
    with np.errstate(over="ignore"):
        untilt = np.minimum(np.exp(scale - tilt * (first + np.arange(length, dtype=float))), 1e100)
    mass, above = tilted * untilt, _discounted_sums(tilted, math.exp(-tilt)) * untilt
    relative = float(sum(reference.error[0] for reference in references)) * (tilt > 0)
    return Window(
        first,
        np.clip(mass, 0, 1),
        (noise + outside) * untilt + relative * np.abs(mass) + 1e-305,
        np.clip(above, 0, 1),
        tail_noise * untilt + relative * np.abs(above) + 1e-305,
        outside * untilt[-1] * length,
        _METHOD,
    )


def _on_circle(part: GeneratingFunction, factors: Any, reference: Values) -> tuple[Any, Floats]:
    """Return a part's values relative to the first, which is at φ = 0, and their errors.

    The Chebyshev series is fast but blind to very unlikely paths, on which a far tail can rest.
    It is used only if it reproduces the `reference`, which comes from plain uniformization.
    """
    scale = reference.log[0]

    def lanes_from(first: int, chebyshev: bool) -> Values:
        block = factors[first : first + COMPLEX_LANES]
        return part.complex(block, scale + _LOG_NEGLIGIBLE, reference.settled, chebyshev=chebyshev)

    found = [lanes_from(0, True)]
    if not (chebyshev := bool(abs(found[0].log[0] - scale) < 1e-11 + 10 * reference.error[0])):
        check_work(part.seconds(chebyshev=False) * len(factors) / COMPLEX_LANES, "this far tail")
        found = [lanes_from(0, False)]
    for first in range(COMPLEX_LANES, len(factors), COMPLEX_LANES):
        progress("Solving", first / len(factors))
        found.append(lanes_from(first, chebyshev))
    progress("Solving", 1)
    own = found[0].log[0].real
    values = np.exp(np.concatenate([block.log for block in found]) - own)
    errors = np.exp(np.concatenate([block.error for block in found]) - own)
    errors += errors[0] * np.abs(values)
    errors[0] = 0
    return values, errors


def _needed(
    cumulants: Cumulants, tilt: float, scale: float, frequencies: Ints, length: int
) -> tuple[Ints, Floats]:
    """Return the frequencies that may matter, and a bound on each of the rest.

    Given the state's path, refusals are Poisson. So replacing each z^ω by its real part bounds the
    function's modulus, and the greatest real parts over a band bound it over the whole band.
    """
    bound = np.zeros(len(frequencies))
    per_test = sum(part.seconds(chebyshev=False) for part in cumulants.parts)
    if inversion_seconds(cumulants, len(frequencies)) < 4 * per_test + 0.1:
        return frequencies, bound

    def log_bounds(bands: list[Ints], extreme: Any = np.max) -> Iterator[float]:
        for start in range(0, len(bands), REAL_LANES):
            total = -scale
            for part in cumulants.parts:
                rows = [
                    extreme(cumulants.factors(part, tilt + 2j * np.pi * band / length).real, axis=0)
                    for band in bands[start : start + REAL_LANES]
                ]
                found = part.real(np.array(rows), 0.5)
                total = total + found.log + found.error
            yield from np.atleast_1d(total)

    # If even the most damped frequencies cannot be dropped, no band can.
    if next(log_bounds([frequencies[:: max(len(frequencies) // 500, 1)]], np.min)) > _LOG_DROPPED:
        return frequencies, bound
    edges = np.unique(np.geomspace(2 * COMPLEX_LANES, len(frequencies) / 16 + 32, 12).astype(int))
    *bands, rest = np.split(frequencies, edges)
    needed, bands = (
        [bands[0]],
        [band for band in (*bands[1:], *np.array_split(rest, 21)) if len(band)],
    )
    budget = min(inversion_seconds(cumulants, len(frequencies)) / 2, limits.EXACT_SECONDS / 2)
    while bands and (budget := budget - per_test * len(bands) / REAL_LANES) > 0:
        tested, bands = bands, []
        for band, log_bound in zip(tested, log_bounds(tested), strict=True):
            if log_bound < _LOG_DROPPED:
                bound[band] = math.exp(log_bound)
            elif len(band) > 4 * COMPLEX_LANES:
                bands += np.array_split(band, 4)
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
