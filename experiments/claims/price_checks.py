"""The claims about relative costs and prices, measured against the solution of (8)."""

from collections.abc import Iterator
from itertools import product
from typing import get_args

import numpy as np
from scipy.sparse import linalg

from ...analytic.chains.howard import RelativeCosts
from ...analytic.paper import relative_costs as paper
from ...analytic.pricing import tariffs
from ...common.errors import OutOfReach, shown
from ...common.formatting import number, percent
from .case import Case
from .trial import NUMERICAL, Trial

_FIRSTS: dict[paper.First, str] = {
    "(12)": "f₁ as in (12)",
    "1/K": "1/K in place of 1 in (12)",
    "(50)": "f₁ as in (50)",
}
#: Horizons tried for the expected cost of (23), as multiples of the mean holding time.
_HORIZONS = np.geomspace(0.01, 4, 27)
#: Jumps of the chain within the longest horizon, times states.
_MOST_WORK = 2e8


def eq9(case: Case) -> Iterator[Trial]:
    """Measure the price error of (9)."""
    exact = case.exact(merge=False, accuracy=NUMERICAL)
    yield Trial(case.label, _error(paper.equation_9(exact.space, exact.cost_rate), exact))


def eq10(case: Case) -> Iterator[Trial]:
    """Measure the price error of (10)."""
    case.require_sharing()
    exact = case.exact(merge=False)
    yield Trial(case.label, _error(paper.equation_10(exact.space, exact.cost_rate), exact))


def eq11(case: Case) -> Iterator[Trial]:
    """Measure the price error of (11), under both meanings of [x]."""
    case.require_sharing()
    exact = case.exact(merge=False)
    for reading, strict in ("[x] is the floor", False), ("[x] is strictly below x", True):
        formula = paper.equation_11(exact.space, exact.cost_rate, strict=strict)
        yield Trial(case.label, _error(formula, exact), reading)


def eq14(case: Case) -> Iterator[Trial]:
    """Measure the price error of the series, from both of the paper's first approximations."""
    exact = case.exact(merge=False, accuracy=NUMERICAL)
    trials, refusals = [], []
    for start, first, operator in product(get_args(paper.Start), _FIRSTS, get_args(paper.Operator)):
        try:
            series = paper.series_14(
                exact.space, exact.cost_rate, first=first, start=start, operator=operator
            )
        except OutOfReach as refusal:
            refusals.append(refusal)
        else:
            reading = f"{_FIRSTS[first]}, Δ as in {operator}"
            trials.append(Trial(f"{case.label}, from {start}", _error(series, exact), reading))
    if not trials:
        raise refusals[-1]
    yield from trials


def tariffs_alike(case: Case) -> Iterator[Trial]:
    """Measure the price error of the simpler scheme, which the paper gives no formula for.

    By Lemma 2, (23) started in q expects the cost t·E[r(q_t)] by time t. Two of the readings price
    by that, each at the t that suits it best.
    """
    exact = case.exact()
    space, model = exact.space, exact.space.model
    rise = tariffs.price_error(tariffs.simplified_tariff(exact), exact)
    yield Trial(case.label, rise, "the rise in r(q), scaled to equal revenue")

    generator = space.generator()
    times = _HORIZONS * model.load.sum() / model.arrival_rate.sum()
    if times[-1] * -generator.diagonal().min() * (len(space) + 1000) > _MOST_WORK:
        raise OutOfReach("following the expected cost of (23) would take too many steps")
    revenue = tariffs.revenue_rate(space, exact.prices)
    expected_rate, plain, scaled = space.cost_rate, [], []
    for time, elapsed in zip(times, np.diff(times, prepend=0), strict=True):
        expected_rate = linalg.expm_multiply(elapsed * generator, expected_rate)
        prices = RelativeCosts(space, exact.cost_rate, time * expected_rate).prices
        factor = tariffs.matching_tau(revenue, tariffs.revenue_rate(space, prices))
        plain.append((tariffs.price_error(prices, exact), time))
        scaled.append((tariffs.price_error(factor * prices, exact), time))
    for errors, how in (plain, ""), (scaled, ", scaled to equal revenue"):
        error, time = min(errors)
        reading = f"the expected cost of (23) at the best t{how}"
        yield Trial(case.label, error, reading, found=f"t = {number(time, 2)}")


def prices_positive(case: Case) -> Iterator[Trial]:
    """Measure the most negative shadow price against the largest in size."""
    exact = case.exact(accuracy=NUMERICAL)
    space, prices = exact.space, exact.prices
    state, k = np.unravel_index(np.nanargmin(prices), prices.shape)
    least = float(prices[state, k])
    found = f"least price {number(least, 4)}, class {shown(space.model.names[k])}"
    found += " when empty" if state == 0 else ""
    if least < 0:
        admitted = tariffs.admission_rates(space)
        found += (
            f"; {percent(admitted[prices < 0].sum() / admitted.sum(), 2)} of requests pay below 0"
        )
    yield Trial(case.label, max(0.0, -least) / np.nanmax(np.abs(prices)), found=found)


def _error(formula: RelativeCosts, exact: RelativeCosts) -> float:
    return tariffs.price_error(formula.prices, exact)
