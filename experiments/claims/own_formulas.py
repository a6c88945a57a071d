"""A researcher's own closed forms, as claims that are judged like the paper's approximations."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ...analytic.chains.howard import RelativeCosts
from ...analytic.pricing.tariffs import price_error
from ...common.arrays import Floats
from ...common.errors import InputError, OutOfReach, shown
from ...model.scenario import LossSystem
from .case import Case
from .catalogue import PRICE_ERROR
from .claim import Claim
from .comparison import compare_cdf
from .trial import Measurement, Trial

#: (system, calls in progress by class, g) to v(q), or to None where the formula does not apply.
RelativeCost: TypeAlias = Callable[[LossSystem, tuple[int, ...], float], float | None]
#: (system, costs x) to P(shadow cost over the horizon ≤ x) for each, or to None likewise.
CostCdf: TypeAlias = Callable[[LossSystem, Floats], ArrayLike | None]

_SYSTEMS = ("erlang", "equal", "speed-0.5", "two-sizes", "link", "thresholds", "reservation")
_READING = "as given"


def own_claims(relative_cost: RelativeCost | None, cost_cdf: CostCdf | None) -> list[Claim]:
    """Return a claim for each formula that was given, named after its argument."""
    offers: list[tuple[str, Any, Callable[..., Iterator[Measurement]], str, str]] = [
        ("relative_cost", relative_cost, _prices, "the relative costs", PRICE_ERROR),
        (
            "cost_cdf",
            cost_cdf,
            _distribution,
            "the shadow cost's distribution",
            "largest gap between the cdfs",
        ),
    ]
    claims = []
    for name, formula, measure, subject, metric in offers:
        if formula is None:
            continue
        if not callable(formula):
            raise InputError(
                f"{name}: {shown(formula)} is not a function; see docs/background/paper.md"
            )
        statement = f"{getattr(formula, '__name__', 'The formula')} gives {subject}."
        claims.append(Claim(name, statement, metric, partial(measure, formula), _SYSTEMS, None))
    return claims


def _prices(formula: RelativeCost, case: Case) -> Iterator[Trial]:
    exact = case.exact(merge=False)
    if not case.model.size.any(axis=1).all():
        raise OutOfReach("requests that hold no capacity are not counted in the states")
    values = [
        _answer(f"relative_cost at calls {calls}", (), formula, case, calls, exact.cost_rate)
        for calls in map(tuple, exact.space.calls.tolist())
    ]
    prices = RelativeCosts(exact.space, exact.cost_rate, np.array(values)).prices
    yield Trial(case.label, price_error(prices, exact), _READING)


def _distribution(formula: CostCdf, case: Case) -> Iterator[Measurement]:
    case.require_cost_within_horizon()
    costs = case.costs(np.arange(len(case.cost_masses("shadow"))))
    claimed = _answer("cost_cdf", costs.shape, formula, case, costs)
    yield compare_cdf(case, claimed, "shadow", _READING)


def _answer(
    name: str, shape: tuple[int, ...], formula: Callable[..., Any], case: Case, *arguments: Any
) -> Floats:
    """Call a user's formula, and insist on finite numbers of the right shape."""
    place = f"{name}, on {case.label}"
    try:
        answer = formula(case.system, *arguments)
    except Exception as error:
        raise InputError(
            f"{place}: it raised {type(error).__name__}: {error}; correct it, or return None where "
            "it does not apply"
        ) from error
    if answer is None:
        raise OutOfReach("the formula returned None")
    try:
        numbers = np.asarray(answer, dtype=float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.array(np.nan)
    if isinstance(answer, str) or numbers.shape != shape or not np.isfinite(numbers).all():
        wanted = "a finite number for each cost" if shape else "one finite number"
        raise InputError(f"{place}: it returned {shown(answer)}; return {wanted}")
    return numbers
