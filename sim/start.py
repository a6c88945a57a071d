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
from ..analytic.chains.transient import start_distribution
from ..analytic.product_form.occupancy import occupancy, shares_one_resource
from ..common.arrays import Bools, Floats, Ints
from ..common.errors import OutOfReach
from ..common.jit import kernel
from ..model.compiled import UNLIMITED, Model
from ..model.cycles import at_mean_rates
from ..model.features import PAPER_MODEL, PRODUCT_FORM, Feature
from ..model.methods import Method, choose, declare
from .engines.simpy_engine import SIMPY
from .warm_up import memory_of

Draw = Callable[[np.random.Generator, int], Ints]

#: Up to this many states, looking one up beats walking the occupancy down.
_FEW_STATES = 100_000
#: Up to this many states, the balance equations cost less than a warm-up.
_SOLVABLE_STATES = 300_000
#: Rejection is used if this share of so many trial draws fits.
_LEAST_ACCEPTANCE, _ACCEPTANCE_TRIALS = 0.05, 400
#: A warm-up of fewer memories than this leaves a trace of the start that could show.
_LEAST_MEMORIES = 6


#: Each call's own holding law gives its remaining time, so these hold for any law.
BY_OCCUPANCY = declare("the start from the occupancy", PRODUCT_FORM & ~Feature.SEVERAL_RESOURCES)
BY_PRODUCT_FORM = declare("the start from the product form", PRODUCT_FORM)
BY_REJECTION = declare("the start by rejection", PRODUCT_FORM)
BY_BALANCE = declare("the start from the balance equations", PAPER_MODEL | Feature.RATE_PROFILE)
BY_WARM_UP = declare("the warm-up", SIMPY.supports)


@dataclass(frozen=True)
class Start:
    """How runs begin."""

    draw: Draw  #: (rng, n) to calls in progress, shape (K, n)
    warm_up: float = 0.0  #: how long before time 0 they begin; 0 if the start is exact
    caveat: str = ""  #: a warning, if the warm-up is short beside the system's memory


def choose_start(model: Model, warm_up: Callable[[], float], *, labelled: bool = False) -> Start:
    """Return an exact start wherever the stationary distribution is known, or else a warm-up.

    `warm_up` gives the length of one. `labelled` asks that calls have their true class, even among
    classes that merge.
    """
    if model.start is not None:
        return Start(partial(_given, model.start))
    with suppress(OutOfReach):
        return choose(model, *exact_starts(model, labelled=labelled)).value
    BY_WARM_UP.require(model)
    return _from_warm_up(model, warm_up())


def exact_starts(
    model: Model, *, labelled: bool = False, few_states: int = _FEW_STATES
) -> list[tuple[Method, Callable[[], Start]]]:
    """Return the ways of drawing from the stationary distribution, the quickest first."""
    return [
        (BY_OCCUPANCY, partial(_from_occupancy, model, few_states)),
        (BY_PRODUCT_FORM, partial(_from_states, model, math.inf, merge=True)),
        (BY_BALANCE, partial(_from_states, model, _SOLVABLE_STATES, merge=not labelled)),
        (BY_REJECTION, partial(_from_rejection, model)),
    ]


def _from_occupancy(model: Model, few_states: int) -> Start:
    if not shares_one_resource(model):
        raise OutOfReach("the resource is not shared completely")
    if (count_states(model, merge=True) or math.inf) <= few_states:
        raise OutOfReach("a list of the states is quicker")
    return Start(_by_occupancy(model))


def _from_states(model: Model, most_states: float, *, merge: bool) -> Start:
    if len(space := state_space(model, merge=merge)) > most_states:
        raise OutOfReach("a warm-up is quicker")
    return Start(_by_state(space, start_distribution(space.chain)))


def _from_rejection(model: Model) -> Start:
    trial = _unbounded(model, np.random.default_rng(0), _ACCEPTANCE_TRIALS)
    if _fits(model, trial).mean() <= _LEAST_ACCEPTANCE:
        raise OutOfReach("too few independent draws fit")
    return Start(partial(_by_rejection, model))


def warm_up_caveat(model: Model, warm_up: float) -> str:
    """Return a warning if a warm-up is short beside the system's memory; otherwise nothing."""
    if warm_up >= _LEAST_MEMORIES * memory_of(model) or model.custom:
        return ""
    return (
        "The holding times are so variable that runs only roughly reach their steady state in "
        'the warm-up. Lower the largest cv, or set start = "empty".'
    )


def _from_warm_up(model: Model, warm_up: float) -> Start:
    """Begin as near to the steady state as is cheap, from the same system with plain traffic."""
    caveat, plain = warm_up_caveat(model, warm_up), at_mean_rates(model)
    draw: Draw = partial(_given, np.zeros_like(model.call_limit))
    if model.rule is None:
        draw = partial(_roughly, plain)
    elif space := _few_states(plain):
        draw = _by_state(space, stationary_law(space))
    else:
        warm_up *= 2  # An empty system has further to go.
    sources = np.array([count or UNLIMITED for count in model.sources])
    return Start(partial(_at_most, sources, draw), warm_up, caveat)


def _few_states(model: Model) -> StateSpace | None:
    with suppress(OutOfReach):
        return space if len(space := state_space(model)) <= _SOLVABLE_STATES else None
    return None


def _at_most(sources: Ints, draw: Draw, rng: np.random.Generator, count: int) -> Ints:
    return np.minimum(draw(rng, count), sources[:, None])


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


def _invert(cumulative: Floats, guide: Ints, uniforms: Floats) -> Ints:
    """Return the first place where `cumulative` exceeds each uniform number."""
    found = guide[(uniforms * len(guide)).astype(np.int64)]
    # The guide is fine enough to give most answers at once.
    beyond = np.flatnonzero(cumulative[found] <= uniforms)
    found[beyond] = np.searchsorted(cumulative, uniforms[beyond], side="right")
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
