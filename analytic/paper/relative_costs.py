"""The relative costs of Jormakka and Ghosh, Section III A and Appendix I, as printed.

Each function takes unmerged states and the exact cost rate g. The sums of factorials are evaluated
by recursion: the inner one of (9) is d(n) = 1 + n·d(n − 1)/ρ, the reciprocal of Erlang's B formula.
"""

from dataclasses import replace
from itertools import accumulate
from typing import Literal, TypeAlias

import numpy as np

from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.feedback import warn
from ...model.compiled import UNLIMITED
from ...model.methods import Method
from ..chains.howard import RelativeCosts
from ..chains.states import StateSpace, list_states
from .methods import EQUATION_9, EQUATION_10, EQUATION_11, SERIES_14

First: TypeAlias = Literal["(12)", "1/K", "(50)"]
Start: TypeAlias = Literal["(48)", "(10)"]
Operator: TypeAlias = Literal["(13)", "(46)"]

#: The series (14) has as many terms as a class can have requests, and each visits every state.
_SERIES_CALLS, _SERIES_WORK = 200, 3e7
#: V is proportional to g, so a second sum at this multiple of g shows its rounding error, of
#: which this share is allowed.
_OTHER_SCALE, _MOST_ROUNDING = 1.3, 1e-5
#: A larger relative residual in Howard's equation is the formula's fault, not rounding's.
_MOST_RESIDUAL = 1e-6


def equation_9(space: StateSpace, cost_rate: float) -> RelativeCosts:
    """Return (9), exact under complete sharing of one resource by requests of one size and one μ.

    Raises
    ------
    OutOfReach
        On any other system.
    """
    model = space.model
    _require_equal(_sizes(space, EQUATION_9), EQUATION_9, "size")
    _require_equal(model.mean_holding, EQUATION_9, "mean holding time")
    if not shares_completely(space):
        raise OutOfReach("equation (9) needs complete sharing")
    total = space.calls.sum(axis=1)
    values = _double_sum(cost_rate, total, model.load.sum()) * model.mean_holding[0]
    return _solution(space, cost_rate, values, EQUATION_9)


def equation_10(space: StateSpace, cost_rate: float) -> RelativeCosts:
    """Return the approximation (10), for requests of one size on one resource.

    It is offered for complete sharing, and warns under any other policy.

    Raises
    ------
    OutOfReach
        If sizes differ, or there are several resources.
    """
    _require_equal(_sizes(space, EQUATION_10), EQUATION_10, "size")
    _warn_unless_sharing(space, EQUATION_10)
    return _solution(space, cost_rate, _values_10(space, cost_rate), EQUATION_10)


def equation_11(space: StateSpace, cost_rate: float, *, strict: bool = False) -> RelativeCosts:
    """Return the approximation (11), for any sizes on one resource.

    It is offered for complete sharing, and warns under any other policy. [x] is read as the floor,
    which makes (11) equal (10) for equal sizes. `strict` takes the paper's words literally instead:
    [x] is below x even where x is whole.

    Raises
    ------
    OutOfReach
        If there are several resources.
    """
    model, sizes, used = space.model, _sizes(space, EQUATION_11), space.used[:, 0]
    _warn_unless_sharing(space, EQUATION_11)
    values = np.zeros(len(space))
    for j in np.flatnonzero(space.calls.any(axis=0)):
        # The paper's (b_j / b)² / ρ is 1 / ρ_j, so b drops out.
        load = model.load @ (sizes / sizes[j]) ** 2
        held = space.calls[:, j] > 0
        share = sizes[j] * space.calls[held, j] / used[held]
        calls = (used[held] - strict) // sizes[j]
        values[held] += share * model.mean_holding[j] * _double_sum(cost_rate, calls, load)
    return _solution(space, cost_rate, values, EQUATION_11)


def series_14(
    space: StateSpace,
    cost_rate: float,
    *,
    first: First = "(12)",
    start: Start = "(48)",
    operator: Operator = "(13)",
) -> RelativeCosts:
    """Sum the series (12)–(14) for one resource, and warn if the result does not solve (8).

    The sum is finite, since its n-th term is 0 wherever q_j < n. The defaults are the printed text.

    Parameters
    ----------
    first
        What f_{1,j} + Δ_j u is: 1 as in (12), which gives ΔV = K·g; 1/K; or the function of q
        that the worked example (50) implies. The last two give ΔV = g.
    start
        The first approximation u: (48), or (10) divided by g.
    operator
        Δ as in (13), which ignores refusals, or as in (46), which has them.

    Raises
    ------
    OutOfReach
        If there are several resources or an idle class, or the sum is too long or is lost in
        rounding error.
    """
    model, classes = space.model, len(space.model.names)
    _sizes(space, SERIES_14)
    if not model.load.all():
        raise OutOfReach("equation (14) divides by each class's load, and one is 0")
    _warn_unless_sharing(space, SERIES_14)
    most = int(space.calls.sum(axis=1).max())
    if most > _SERIES_CALLS:
        raise OutOfReach(
            f"the series (14) is summed for at most {_SERIES_CALLS} requests in progress"
        )
    grid = _unrefused(space, most) if operator == "(13)" else space
    if len(grid) * most * classes**2 > _SERIES_WORK:
        raise OutOfReach(f"the series (14) has too many terms on {len(grid):,} states")

    values, again = (
        _series(grid, factor * cost_rate, first, start)[grid.index(space.calls)] / factor
        for factor in (1, _OTHER_SCALE)
    )
    solution = _solution(space, cost_rate, values, SERIES_14)
    if not np.abs(values - again).max() <= _MOST_ROUNDING * np.abs(values).max():
        raise OutOfReach("the terms of the series (14) cancel, and leave mostly rounding error")
    if solution.residual > _MOST_RESIDUAL:
        warn(
            f"The series (14) does not solve Howard's equation here: its residual is "
            f"{solution.residual:.2g} times the largest cost rate."
        )
    return solution


def _series(grid: StateSpace, cost_rate: float, first: First, start: Start) -> Floats:
    """Return V of (14). Every function here is g times the paper's, which keeps it in range."""
    model, classes = grid.model, len(grid.model.names)
    total, load = grid.calls.sum(axis=1), model.load.sum()
    if start == "(48)":
        guess = _double_sum(cost_rate, total, load) / model.service_rate.sum()
    else:
        guess = _values_10(grid, cost_rate)
    inner = _inner_sums(cost_rate, int(total.max()), load)
    values = guess.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        for j in range(classes):
            if first == "(50)":
                part = (model.load[j] * inner[total] - grid.calls[:, j] * inner[total - 1]) / load
            else:
                part = np.full(len(grid), cost_rate / (classes if first == "1/K" else 1))
            remainder = part - difference(grid, guess, j)
            for _ in range(grid.calls[:, j].max()):
                term = h(grid, remainder, j) * model.mean_holding[j]
                values += term
                remainder = np.zeros(len(grid))
                for other in set(range(classes)) - {j}:
                    remainder -= difference(grid, term, other)
    return np.asarray(values)


def difference(space: StateSpace, values: Floats, j: int) -> Floats:
    """Return Δ_j f of (46), which is that of (13) wherever class j is admitted."""
    model = space.model
    rise, fall = values[space.after[:, j]] - values, values - values[space.down[:, j]]
    return np.asarray(
        model.arrival_rate[j] * rise - model.service_rate[j] * space.calls[:, j] * fall
    )


def h(space: StateSpace, values: Floats, j: int) -> Floats:
    """Return h(f, q_j, ρ_j) of (13). By Lemma 3, h / μ_j is a right inverse of Δ_j."""
    load, calls = space.model.load[j], space.calls[:, j]
    inner, outer = values.copy(), np.zeros(len(space))
    layers = np.split(np.argsort(calls, kind="stable"), np.cumsum(np.bincount(calls))[:-1])
    for count, layer in enumerate(layers[1:], start=1):
        below = space.down[layer, j]
        outer[layer] = outer[below] + inner[below] / load
        inner[layer] += count / load * inner[below]
    return outer


def shares_completely(space: StateSpace) -> bool:
    """Say whether the policy admits every request that fits, as in the paper's Example 1."""
    model = space.model
    return all(
        (admitted == (space.used + size <= model.capacity).all(axis=1)).all()
        for admitted, size in zip(space.admits.T, model.size, strict=True)
    )


def _inner_sums(scale: float, most: int, load: float) -> Floats:
    """Return scale × d(n) for n = 0, …, most; the product stays in range where d does not."""
    erlangs, scale = float(load), float(scale)
    if erlangs == 0:
        raise OutOfReach("the paper's relative costs divide by the load, which is 0")
    sums = accumulate(range(1, most + 1), lambda last, n: scale + n / erlangs * last, initial=scale)
    return np.fromiter(sums, float)


def _double_sum(scale: float, calls: Ints, load: float) -> Floats:
    """Return scale × h(1, q, ρ), the double sum over ρ that (9), (10), (11) and (48) share."""
    with np.errstate(over="ignore"):
        sums = np.cumsum(_inner_sums(scale, int(calls.max()), load)) / load
    return np.asarray(np.append(0.0, sums)[calls])


def _values_10(space: StateSpace, cost_rate: float) -> Floats:
    total = space.calls.sum(axis=1)
    mean_holding = space.calls @ space.model.mean_holding / np.maximum(total, 1)
    return np.asarray(mean_holding * _double_sum(cost_rate, total, space.model.load.sum()))


def _unrefused(space: StateSpace, most: int) -> StateSpace:
    """List every q with at most `most` requests: all that (14) reads when Δ ignores refusals."""
    ones = np.ones_like(space.model.size)
    model = replace(
        space.model,
        size=ones,
        capacity=np.array([most]),
        occupancy_limit=ones * (most - 1),
        call_limit=np.full(len(ones), UNLIMITED),
        rule=None,
        start=None,
    )
    try:
        return list_states(model, merge=False)
    except OutOfReach:
        raise OutOfReach("the series (14) reads too many states beyond the capacity") from None


def _sizes(space: StateSpace, equation: Method) -> Ints:
    equation.require(space.model)
    size = space.model.size
    if not size.all():
        raise OutOfReach(f"{equation.name} needs every class to hold some capacity")
    if space.calls.shape[1] < len(size):
        raise ValueError("the paper's formulas need states listed with merge=False")
    return size[:, 0]


def _require_equal(values: Floats | Ints, equation: Method, what: str) -> None:
    if np.ptp(values) > 1e-12 * values.max():
        raise OutOfReach(f"{equation.name} needs every class to have the same {what}")


def _warn_unless_sharing(space: StateSpace, equation: Method) -> None:
    if not shares_completely(space):
        warn(
            f"{equation.name.capitalize()} is meant for complete sharing; it sees this policy "
            "only in g."
        )


def _solution(
    space: StateSpace, cost_rate: float, values: Floats, equation: Method
) -> RelativeCosts:
    if not np.abs(values).max() < 1e300:
        raise OutOfReach(f"{equation.name} overflows on this system")
    if cost_rate < np.finfo(float).tiny and space.cost_rate.any():
        raise OutOfReach(f"{equation.name} is proportional to g, which underflows here")
    return RelativeCosts(space, cost_rate, values - values[0])
