"""The state in which a run begins: given, drawn from the stationary law, or warmed up to it."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..analytic.chains.counting import count_states
from ..analytic.chains.policy_table import state_space
from ..analytic.chains.states import StateSpace
from ..analytic.chains.stationary import stationary_law
from ..analytic.chains.transient import start_law
from ..analytic.product_form.occupancy import occupancy, shares_one_resource
from ..common.arrays import Bools, Floats, Ints
from ..common.errors import OutOfReach
from ..common.jit import kernel
from ..model.compiled import Model
from ..model.traffic import Holding

Draw = Callable[[np.random.Generator, int], Ints]

#: Up to this many states, looking one up beats walking the occupancy down.
_FEW_STATES = 100_000
#: Up to this many states, the balance equations cost less than a warm-up.
_SOLVABLE_STATES = 300_000
_LEAST_ACCEPTANCE = 0.05
_WARM_UP_MEMORIES = 12


@dataclass(frozen=True)
class Start:
    """How runs begin."""

    draw: Draw  #: (rng, n) to calls in progress, shape (K, n)
    warm_up: float = 0.0  #: how long before time 0 they begin; 0 if the start is exact


def choose_start(model: Model, *, labelled: bool = False) -> Start:
    """Return an exact start wherever the stationary law is known, and a warm-up elsewhere.

    `labelled` asks that calls have their true class, even among classes that merge.
    """
    if model.start is not None:
        return Start(partial(_given, model.start))
    # The product form holds for every holding law, given equilibrium remaining times.
    if shares_one_resource(model) and (count_states(model, merge=True) or math.inf) > _FEW_STATES:
        with suppress(OutOfReach):
            return Start(_by_occupancy(model))
    space = None
    with suppress(OutOfReach):
        space = state_space(model, merge=model.has_product_form or not labelled)
        is_markovian = model.demand is None and not any(model.holding)
        if model.has_product_form or (is_markovian and len(space) <= _SOLVABLE_STATES):
            return Start(_by_state(space, start_law(space)))
    if (
        model.has_product_form
        and _fits(model, _unbounded(model, np.random.default_rng(0), 400)).mean()
        > _LEAST_ACCEPTANCE
    ):
        return Start(partial(_by_rejection, model))
    # The rough start already has the few very long calls of a heavy tail, so they need no waiting.
    warm_up = _WARM_UP_MEMORIES * min(memory_of(model), 25 * float(model.mean_holding.max()))
    if model.rule is None:
        return Start(partial(_roughly, model), warm_up)
    if space is not None and len(space) <= _SOLVABLE_STATES:
        return Start(_by_state(space, stationary_law(space)), warm_up)
    return Start(partial(_given, np.zeros_like(model.call_limit)), 2 * warm_up)


def memory_of(model: Model) -> float:
    """Return the time scale on which a system forgets: the longest mean time left to a call."""
    factors = np.array([max(1.0, (1 + _cv(holding) ** 2) / 2) for holding in model.holding])
    present = (model.arrival_rate > 0) & ~model.never_admitted
    return float((model.mean_holding * factors).max(where=present, initial=0.0))


def _cv(holding: Holding | None) -> float:
    if holding and holding.values:
        return float(np.std(holding.values) / np.mean(holding.values))
    return (holding.cv or 0.0) if holding else 1.0


def _given(calls: Ints, _: np.random.Generator, count: int) -> Ints:
    return np.repeat(calls[:, None], count, axis=1)


def _by_state(space: StateSpace, law: Floats) -> Draw:
    return partial(
        _draw_states,
        space.model.size,
        space.model.admissible_load,
        space.group_of,
        space.calls,
        *_lookup(law),
    )


def _lookup(law: Floats) -> tuple[Floats, Ints]:
    """Return a cumulative law, and where to begin searching it for each equal slice of (0, 1)."""
    cumulative = np.cumsum(law)
    cumulative /= cumulative[-1]
    slices = 2 ** math.ceil(math.log2(max(len(law), 4096)))
    return cumulative, np.searchsorted(cumulative, np.arange(slices) / slices, side="right")


def _draw_states(
    size: Ints,
    load: Floats,
    group_of: Ints,
    states: Ints,
    cumulative: Floats,
    guide: Ints,
    rng: np.random.Generator,
    count: int,
) -> Ints:
    by_group = np.take(states.T, _invert(cumulative, guide, rng.random(count)), axis=1)
    return _split(by_group, group_of, size, load, rng)


@kernel
def _invert(cumulative: Floats, guide: Ints, uniforms: Floats) -> Ints:
    found = np.empty(len(uniforms), np.int64)
    for i, uniform in enumerate(uniforms):
        place = guide[int(uniform * len(guide))]
        while cumulative[place] <= uniform:
            place += 1
        found[i] = place
    return found


def _split(
    by_group: Ints, group_of: Ints, size: Ints, load: Floats, rng: np.random.Generator
) -> Ints:
    """Share each group's calls among its classes in proportion to load, as (4) does."""
    calls = by_group[group_of]
    for group in np.flatnonzero(np.bincount(group_of) > 1):
        members = group_of == group
        shares = load[members] / load[members].sum() if load[members].any() else load[members]
        calls[members] = rng.multinomial(by_group[group], shares).T
    # A class of size 0 that the states leave out is an infinite-server queue.
    for j in np.flatnonzero(~size.any(axis=1) & ~calls.any(axis=1)):
        calls[j] = rng.poisson(load[j], calls.shape[1])
    return calls


def _by_occupancy(model: Model) -> Draw:
    law = occupancy(model)
    load = model.admissible_load
    sizes, size_of = np.unique(model.size[:, 0], return_inverse=True)
    tables = (
        sizes,
        np.bincount(size_of, load).astype(float),
        law.log_weight,
        *_lookup(law.probability),
    )
    return partial(_draw_by_occupancy, model.size, load, size_of, tables)


def _draw_by_occupancy(
    size: Ints,
    load: Floats,
    size_of: Ints,
    tables: tuple[Ints, Floats, Floats, Floats, Ints],
    rng: np.random.Generator,
    count: int,
) -> Ints:
    sizes, loads, log_weight, cumulative, guide = tables
    levels = _invert(cumulative, guide, rng.random(count))
    return _split(walk_down(levels, sizes, loads, log_weight, rng), size_of, size, load, rng)


@kernel
def walk_down(
    levels: Ints, sizes: Ints, loads: Floats, log_weight: Floats, rng: np.random.Generator
) -> Ints:
    """Draw the calls that make up each occupancy, from the product form.

    The Kaufman–Roberts recursion, read backward, says that a unit in use at occupancy c belongs
    to class j with chance ρ_j b_j G(c − b_j) / (c G(c)), and that the rest is a draw at c − b_j.
    """
    calls = np.zeros((len(sizes), len(levels)), np.int64)
    for run, level in enumerate(levels):
        while level > 0:
            point, chosen = rng.random() * level, -1
            for j, size in enumerate(sizes):
                if 0 < size <= level and loads[j] > 0 and log_weight[level - size] > -math.inf:
                    chosen = j
                    point -= (
                        loads[j] * size * math.exp(log_weight[level - size] - log_weight[level])
                    )
                    if point < 0:
                        break
            calls[chosen, run] += 1
            level -= sizes[chosen]
    return calls


def _unbounded(model: Model, rng: np.random.Generator, count: int) -> Ints:
    return rng.poisson(np.minimum(model.admissible_load, 1e12)[:, None], (len(model.names), count))


def _fits(model: Model, calls: Ints) -> Bools:
    within = (calls.T @ model.size.astype(float) <= model.capacity).all(axis=1)
    return np.asarray(within & (model.call_limit >= calls.T).all(axis=1))


def _by_rejection(model: Model, rng: np.random.Generator, count: int) -> Ints:
    """The product form is that of independent Poisson counts, given that they fit."""
    calls = _unbounded(model, rng, count)
    pending = np.flatnonzero(~_fits(model, calls))
    while len(pending):
        calls[:, pending] = _unbounded(model, rng, len(pending))
        pending = pending[~_fits(model, calls[:, pending])]
    return calls


def _roughly(model: Model, rng: np.random.Generator, count: int) -> Ints:
    """Thin independent Poisson counts until they fit, for a warm-up to start near its goal."""
    calls = np.minimum(_unbounded(model, rng, count), model.call_limit[:, None])
    admitted = ~model.never_admitted
    top = (model.occupancy_limit + model.size)[admitted].min(axis=0, initial=model.capacity.max())
    while (excess := (calls.T @ model.size.astype(float) / (top + 0.5)).max(axis=1)).max() > 1:
        over = excess > 1
        calls[:, over] = rng.binomial(calls[:, over], 1 / excess[over])
    return calls
