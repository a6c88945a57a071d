"""Whether a queue or a crowd of retries must grow without end.

A class is *persistent* if its requests never leave unserved. Then the capacity has to carry all
of their load in the long run, or there is no stationary distribution. The test here is that
necessary condition. Sizes that pack badly, or a Python policy, can overload a system that passes
it, so solvers and engines must also notice when they do not settle.
"""

import math

import numpy as np

from ..common.arrays import Bools, Floats, Ints
from ..common.errors import OutOfReach, shown
from ..common.formatting import number, percent
from .compiled import Model
from .cycles import Slots, slots_of_cycle
from .traffic import remaining_factor

_REMEDY = 'add capacity, let requests give up, or set start = "empty" to follow a finite horizon'
#: A load this close to the capacity equals it but for rounding, and that is overload too.
_ROUNDING = 1e-9


class Overloaded(OutOfReach):
    """Requests pile up without end, so no long-run figure exists."""

    def __init__(self, what: str, *, starts_steady: bool = True) -> None:
        remedy = f"; {_REMEDY}" if starts_steady else ""
        super().__init__(f"the system is overloaded and has no steady state: {what}{remedy}")


def persistent(model: Model) -> Bools:
    """Say which classes can pile up: they wait or retry for ever, and have no finite sources."""
    has_room = model.queue.places is None
    return np.array(
        [
            not sources
            and rate > 0
            and bool(
                (wait and has_room and not (wait.mean_patience or wait.timeout))
                or (retry and retry.probability == 1 and not retry.max_attempts)
            )
            for wait, retry, sources, rate in zip(
                model.wait, model.retry, model.sources, model.arrival_rate, strict=True
            )
        ]
    )


def check_stable(model: Model, *, any_start: bool = False) -> None:
    """Raise `Overloaded` if the capacity cannot carry the persistent classes.

    With `any_start`, the figures sought are long-run ones, so another start is no way out.
    """
    if (factor := overload_factor(model)) > 1 + _ROUNDING:
        return
    classes = persistent(model)
    slots = slots_of_cycle(model)
    erlangs = float(((slots.share @ slots.arrival_rate) * model.mean_holding)[classes].sum())
    names = [shown(name) for name, piles_up in zip(model.names, classes, strict=True) if piles_up]
    who = " and ".join(names) if len(names) <= 3 else f"{len(names):,} classes"
    raise Overloaded(
        f"requests of {who} never give up and offer {number(erlangs)} erlangs, but they pile up "
        f"without end from {number(erlangs * factor)} erlangs, or {percent(factor, 3)} of "
        "this load",
        starts_steady=model.start is None and not any_start,
    )


def overload_factor(model: Model) -> float:
    """Return the factor on the persistent classes' rates at which they outgrow the capacity.

    It solves a linear programme in the mean calls on each of their routes, which must carry each
    class's rate and fit each resource.
    """
    if not (classes := np.flatnonzero(persistent(model)).tolist()):
        return math.inf
    from scipy import optimize, sparse

    slots = slots_of_cycle(model)
    rates = slots.share @ slots.arrival_rate
    routes = [(j, route) for j in classes for route in model.routes(j)]
    size = np.array([route.size for _, route in routes])
    owner = np.array([j for j, _ in routes])
    calls_by_slot, usable_by_slot = [], []
    for closed in slots.closed:
        ceiling = np.array([route.occupancy_limit + route.size for _, route in routes]) - closed
        calls_by_slot.append(_calls_that_fit(size, np.maximum(ceiling, 0)))
        # Units that the sizes cannot add up to, or that every class must leave free, go unused.
        grain = np.maximum(np.gcd.reduce(size), 1)
        usable_by_slot.append(
            np.where(size > 0, ceiling, 0).max(axis=0, initial=0) // grain * grain
        )
    remaining = max(route.mean_holding * remaining_factor(model.holding[j]) for j, route in routes)
    most_calls, usable = (
        _mean_in_use(slots, np.array(each, dtype=float), remaining)
        for each in (calls_by_slot, usable_by_slot)
    )
    most_calls *= [model.is_open(j, route) for j, route in routes]

    rows, limits = [np.append(column, 0) for column in size.T], usable.tolist()
    for j in classes:
        is_own = owner == j
        rows.append(np.append(-1.0 * is_own / [r.mean_holding * rates[j] for _, r in routes], 1))
        limits.append(0.0)
        for r, steps in model.holding_limit[j].items():
            grain = max(np.gcd.reduce(size[is_own, r]), 1)
            rows.append(np.append(size[:, r] * is_own, 0))
            limits.append(steps // grain * grain)
    bounds = [*((0, None if math.isnan(n) or math.isinf(n) else n) for n in most_calls), (0, None)]
    objective = np.append(np.zeros(len(routes)), -1)
    best = optimize.linprog(objective, sparse.csr_array(np.array(rows)), limits, bounds=bounds)
    return max(float(best.x[-1]), 0.0) if best.success else math.inf


def _mean_in_use(slots: Slots, limits: Floats, remaining: float) -> Floats:
    """Return the most that can be in use on average, given (slots, n) limits on what may start.

    When a limit falls, the requests above it go on for a mean time of at most `remaining`.
    """
    finite = np.where(np.isinf(limits), 0, limits)
    falls = np.maximum(finite - np.roll(finite, -1, axis=0), 0).sum(axis=0)
    mean = slots.share @ limits + falls * remaining / slots.edges[-1]
    return np.asarray(np.minimum(mean, limits.max(axis=0)))


def _calls_that_fit(size: Ints, ceiling: Ints) -> Floats:
    """Return the most calls on each route, were it alone; infinite for one of no size."""
    return np.asarray(np.where(size > 0, ceiling // np.maximum(size, 1), math.inf).min(axis=1))
