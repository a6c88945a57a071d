"""The law of the state over time, by uniformization, which never subtracts."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from ...common import limits
from ...common.arrays import Floats
from ...common.errors import OutOfReach
from ...common.jit import kernel
from ...common.lattice import as_fraction
from ...model.compiled import Model
from ..bounds import peak_rates
from .states import StateSpace
from .stationary import stationary_law

#: Seconds for one entry of a sparse matrix in a product, for predicting work.
SECONDS_PER_ENTRY = 1.5e-9
_MOST_STRETCHES = 20_000
_SETTLED = 1e-12


@dataclass(frozen=True)
class Stretch:
    """A time during which every arrival rate is constant."""

    arrival_rate: tuple[float, ...]
    duration: float


def require_markov(model: Model) -> None:
    """Refuse traffic for which the calls in progress are not a Markov chain."""
    if model.demand:
        raise OutOfReach(
            "the exact methods assume known arrival rates, and [demand] makes them random"
        )
    if laws := sorted({holding.law for holding in model.holding if holding}):
        raise OutOfReach(
            f"the exact methods assume exponential holding times, not {' or '.join(laws)}"
        )


def stretches(model: Model, until: float) -> list[Stretch]:
    """Cut the time from 0 to `until` wherever a rate changes."""
    lengths = {profile.every for profile in model.profiles if profile}
    if sum(until / every for every in lengths) > _MOST_STRETCHES:
        raise OutOfReach(f"the arrival rates change more than {_MOST_STRETCHES:,} times")
    cuts = np.unique(
        np.concatenate([[0, until], *(np.arange(0, until, every) for every in lengths)])
    )
    # Two profiles may put the same boundary a rounding error apart.
    cuts = np.append(0, cuts[1:][np.diff(cuts, append=np.inf)[1:] > 1e-12 * until])
    found: list[Stretch] = []
    for middle, duration in zip((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts).tolist(), strict=True):
        rates = tuple(
            profile.rates[int(middle / profile.every) % len(profile.rates)] if profile else rate
            for profile, rate in zip(model.profiles, model.arrival_rate.tolist(), strict=True)
        )
        if found and found[-1].arrival_rate == rates:
            duration += found.pop().duration
        found.append(Stretch(rates, duration))
    return found


def common_period(model: Model) -> float:
    """Return the time after which all rate profiles repeat together."""
    periods = [as_fraction(p.every) * len(p.rates) for p in model.profiles if p]
    return float(reduce(lambda a, b: a * (a / b).denominator, periods))


def cut_for(law: Floats) -> float:
    """Return ln of the chance of more ticks than need following from this law.

    From a single state, the far states are reached only by improbably many.
    """
    return -750.0 if np.count_nonzero(law) == 1 else -60.0


def poisson_weights(mean: float, log_chance: float) -> Floats:
    """Return Poisson probabilities from 0 to where the rest sum to less than e**log_chance."""
    count = np.arange(int(mean + math.sqrt(-2 * log_chance * mean) - log_chance) + 2)
    return poisson_pmf(count, mean)


def poisson_pmf(count: NDArray[np.int64], mean: float) -> Floats:
    """Return the Poisson law over consecutive counts that hold nearly all of its mass.

    Summing the logarithms of successive ratios keeps the digits that ln Γ loses for a large mean.
    """
    if mean == 0:
        return np.where(count == 0, 1.0, 0.0)
    mode = int(np.clip(mean - count[0], 0, len(count) - 1))
    rise = np.log(mean / count[1:])
    return np.asarray(
        special.softmax(
            np.concatenate([-np.cumsum(rise[:mode][::-1])[::-1], [0], np.cumsum(rise[mode:])])
        )
    )


def fastest_rate(space: StateSpace) -> float:
    """Return a rate that no state's events exceed, refused arrivals included, at any time."""
    departures = space.calls @ space.model.service_rate[space.representatives]
    return float(peak_rates(space.model).sum() + departures.max()) or 1.0


def relaxation_time(model: Model) -> float:
    """Return roughly how long a system takes to forget its start to the last digit."""
    return 35 * float(model.mean_holding.max())


def check_work(seconds: float, what: str) -> None:
    """Refuse work that is predicted to take too long."""
    if seconds > limits.EXACT_SECONDS:
        minutes = seconds / 60
        raise OutOfReach(
            f"{what} would take about {minutes:,.0f} min, past the limit of"
            f" {limits.EXACT_SECONDS:.0f} s"
            if minutes < 1e4
            else f"{what} would take weeks or more"
        )


def check_evolution(space: StateSpace, duration: float, pieces: int, copies: int = 1) -> None:
    """Refuse to evolve `copies` vectors over the states if that would take too long."""
    products = fastest_rate(space) * duration + 60 * pieces
    entries = len(space) * (2 * len(space.representatives) + 1) * copies
    check_work(
        products * entries * SECONDS_PER_ENTRY + 2e-4 * pieces, f"following {len(space):,} states"
    )


def evolve(rates: sparse.csr_array, vector: Floats, tick_rate: float, duration: float) -> Floats:
    """Return exp(duration × rates) @ vector; `tick_rate` is at least each −diagonal entry."""
    weights = poisson_weights(tick_rate * duration, cut_for(vector))
    return _mix(rates.indptr, rates.indices, rates.data / tick_rate, vector, weights)


@kernel
def _mix(
    starts: NDArray[np.int32],
    columns: NDArray[np.int32],
    entries: Floats,
    vector: Floats,
    weights: Floats,
) -> Floats:
    """Return Σ_n weights[n] (I + matrix)ⁿ vector."""
    current, following, total = vector.copy(), np.empty_like(vector), np.zeros_like(vector)
    for weight in weights:
        for row in range(len(vector)):
            total[row] += weight * current[row]
            change = 0.0
            for entry in range(starts[row], starts[row + 1]):
                change += entries[entry] * current[columns[entry]]
            following[row] = current[row] + change
        current, following = following, current
    return total


def law_after(space: StateSpace, law: Floats, pieces: list[Stretch]) -> Floats:
    """Return the law of the state after some stretches."""
    tick_rate = fastest_rate(space)
    forward = cache(lambda rates: space.generator(np.array(rates)).T.tocsr())
    for piece in pieces:
        law = evolve(forward(piece.arrival_rate), law, tick_rate, piece.duration)
    return law


def steady_law(space: StateSpace) -> Floats:
    """Return π, or under rate profiles the law at time 0 that repeats every period."""
    return _periodic_law(space) if any(space.model.profiles) else stationary_law(space)


@lru_cache(maxsize=4)
def _periodic_law(space: StateSpace) -> Floats:
    period = common_period(space.model)
    pieces = stretches(space.model, period)
    rounds = math.ceil(relaxation_time(space.model) / period) + 1
    check_evolution(space, rounds * period, rounds * len(pieces))
    law = stationary_law(space)
    for _ in range(20):
        before = law
        law = law_after(space, law, pieces * max(rounds // 4, 1))
        if np.abs(law - before).sum() < _SETTLED:
            return np.asarray(law / law.sum())
    raise OutOfReach("the periodic steady state did not converge")


def start_law(space: StateSpace) -> Floats:
    """Return the law of the state at time 0."""
    if space.model.start is None:
        return steady_law(space)
    law = np.zeros(len(space))
    law[space.index(space.model.start)] = 1
    return law


def law_at_horizon(space: StateSpace) -> Floats:
    """Return the law of the state at the horizon, π_n of equation (30)."""
    model, law = space.model, start_law(space)
    if any(model.profiles):
        until = model.horizon % common_period(model) if model.start is None else model.horizon
        pieces = stretches(model, until) if until else []
        check_evolution(space, until, len(pieces))
        return law_after(space, law, pieces)
    if model.start is None:
        return law
    step = relaxation_time(model) / 4
    check_evolution(space, min(model.horizon, 6 * step), 1)
    remaining, settled = model.horizon, stationary_law(space)
    for _ in range(100):
        piece = Stretch(tuple(model.arrival_rate), min(step, remaining))
        law = law_after(space, law, [piece])
        remaining -= piece.duration
        if remaining <= 0:
            return law
        if (np.abs(law - settled) <= 1e-10 * settled + limits.TINY)[settled > 0].all():
            return settled
    raise OutOfReach("the state's law did not settle, and the horizon is too long to follow")
