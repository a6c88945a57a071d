"""The guide, or importance function: the chance of passing the threshold, in the coarse chain.

With x the cost still missing, it is h(cell, x, t) = exp(−θx) H(cell, x, t). Taking out the tilt θ
leaves an H that varies slowly with x, so that a few dozen nodes suffice. Knowing x lets the guide
ask for one short burst as readily as for many long spells. Where the horizon is too long for
that, H does without x and the sampler is tilted alike throughout.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....analytic.bounds import tilt_for_growth
from ....common.arrays import Floats
from ....common.jit import bare_kernel, inlined
from ....model.compiled import Model
from ...warm_up import memory_of
from .coarse import Cells, CoarseChain

#: Nodes of missing cost; also the tilts that are solved for side by side.
NODES = 32
#: H has forgotten the horizon after this many of the longest holding time.
_MEMORIES = 6
#: H is kept above this, so that ratios of it exist.
_FLOOR = 1e-280

#: Slices of the horizon. A guide that does without the cost gets one for each holding time.
_SLICES, _MOST_SLICES = 32, 200
#: The guide changes fastest just before the end. The slice there lasts this many mean times
#: between events, or 1% of the horizon if that is less, and each before it is longer by a factor.
_LAST_SLICE_EVENTS, _LAST_SLICE_SHARE, _SLICE_GROWTH = 0.3, 0.01, 1.35
#: A slice is stretched by up to this factor to reach the start, so that no sliver is left.
_MOST_STRETCH = 1.2
#: Before time 0 the guide changes over about one holding time, so no slice there is longer than
#: this share of one.
_LEAD_IN_SLICE = 0.5
#: Steering before time 0 is needless once unsteered starts have this effective share.
_EFFECTIVE_STARTS = 0.5
#: A number up to this can be squared within a double.
_MOST_SQUARED = 1e100

#: The highest tilt brings this multiple of the refusals that the threshold needs, after adding
#: a few so that a threshold of 0 has a tilt too.
_REFUSAL_MARGIN, _EXTRA_REFUSALS = 1.5, 3
#: The lowest changes a run's log weight by at most this, even if every request is refused.
_LEAST_LOG_WEIGHT = 0.3
#: The highest is at least this many times the lowest, so that the best lies between them.
_LEAST_TILT_RANGE = 100

#: Euler steps for each mean time between events. Above 1, no chance of staying is negative.
_STEPS_PER_EVENT, _LEAST_STEPS = 1.2, 8
#: H is rescaled before it can grow by the exponential of this, well within a double.
_MOST_LOG_GROWTH = 100
#: Measured: one move of one cell in one Euler step, and the set-up as a number of steps.
_SECONDS_PER_MOVE, _SET_UP_STEPS = 6e-9, 500
#: Staying and refusing take as long as so many moves, and a tilt about doubles the steps.
_OTHER_MOVES, _TILTED_STEPS_PER_EVENT = 3, 2


@dataclass(frozen=True)
class Slice:
    """A stretch of time during which the guide stays the same."""

    duration: float
    is_counted: bool  #: whether refusals add to the cost
    values: Floats  #: (cells, nodes) H, on any scale
    value_past_threshold: float = 0.0  #: h = 1, on that scale


@dataclass(frozen=True)
class Guide:
    """The guide over the whole of a run, in order of time."""

    slices: list[Slice]
    tilt: float  #: θ, per cost step
    spacing: float  #: cost steps between nodes; infinite if the guide does without the cost

    @property
    def follows_cost(self) -> bool:
        """Whether it depends on the missing cost, and so serves any lower threshold too."""
        return self.spacing < math.inf


def highest_event_rate(model: Model, cells: Cells) -> float:
    """Return roughly the highest rate of events in any cell."""
    per_level = np.zeros(cells.groups)
    departures = model.service_rate * (cells.weight > 0) / np.maximum(cells.weight, 1)
    np.maximum.at(per_level, cells.group_of, departures)
    return float(model.arrival_rate.sum() + (cells.levels @ per_level).max())


def guide_seconds(model: Model, cells: Cells, *, whole_horizon: bool) -> float:
    """Predict the time to solve for a guide."""
    span = model.horizon if whole_horizon else min(model.horizon, _MEMORIES * memory_of(model))
    # There is a move up and a move down for each distinct class.
    moves = 2 * len(set(zip(cells.group_of, cells.weight, strict=True))) + _OTHER_MOVES
    steps = _TILTED_STEPS_PER_EVENT * highest_event_rate(model, cells) * span + _SET_UP_STEPS
    return _SECONDS_PER_MOVE * len(cells) * moves * steps


class _Step(NamedTuple):
    """The chances of what happens in one Euler step. Moves are a matrix in CSR form."""

    starts: NDArray[np.int32]
    targets: NDArray[np.int32]
    move: Floats
    stay: Floats  #: (cells,)
    refuse: Floats  #: (cells, C) for each of the C distinct costs


class _Refusal(NamedTuple):
    """What a refusal of each distinct cost does to H."""

    gain: Floats  #: (C, nodes) the factor exp(θ × cost)
    shift: Floats  #: (C,) the cost, in nodes
    passing: Floats  #: (C, nodes) the value of one that passes the threshold


class _BackwardEquation:
    """Kolmogorov's backward equation, by Euler steps. They keep H positive, as a guide needs."""

    def __init__(self, model: Model, coarse: CoarseChain) -> None:
        costs, which = np.unique(model.cost_steps, return_inverse=True)
        by_cost = (which[:, None] == np.arange(len(costs))) * model.arrival_rate[:, None]
        #: (cells, C) the rate of refusals of each distinct cost
        self.refusals = (1 - coarse.admits) @ by_cost * (costs > 0)
        #: (C,) those costs, with 0 for any that is never incurred
        self.costs = costs * self.refusals.any(axis=0)
        self._moves, self._outflow = coarse.moves, coarse.moves.sum(axis=1)
        self.rate = float((self._outflow + self.refusals.sum(axis=1)).max()) or 1 / model.horizon

    def without_cost(self, values: Floats, duration: float) -> Floats:
        """Go back in time through a stretch in which refusals are free."""
        nothing = np.zeros((0, values.shape[1]))
        return self.with_cost(values, duration, _Refusal(nothing, np.zeros(0), nothing))

    def with_cost(self, values: Floats, duration: float, refusal: _Refusal) -> Floats:
        """Go back in time by `duration`."""
        refusals = self.refusals[:, : len(refusal.gain)]
        rate = self.rate + (refusals @ refusal.gain.max(axis=1)).max()
        pairs = math.ceil(max(_STEPS_PER_EVENT * rate * duration, _LEAST_STEPS) / 2)
        length = duration / (2 * pairs)
        step = _Step(
            self._moves.indptr.astype(np.int32),
            self._moves.indices.astype(np.int32),
            length * self._moves.data,
            1 - length * (self._outflow + refusals.sum(axis=1)),
            length * refusals,
        )
        values = values.copy()
        _step_back(pairs, step, refusal, values, np.empty_like(values))
        return values


@inlined
def _add_refusal(chance: float, refusal: _Refusal, c: int, later: Floats, earlier: Floats) -> None:
    """Add to one cell's H the term for a refusal of the c-th cost, which falls between nodes."""
    shift = refusal.shift[c]
    whole, part = int(shift), shift % 1
    for node in range(len(later)):
        after = refusal.passing[c, node]
        if node >= shift:
            lower = later[max(node - whole - 1, 0)]
            after = refusal.gain[c, node] * ((1 - part) * later[node - whole] + part * lower)
        earlier[node] += chance * after


@bare_kernel
def _step_back(pairs: int, step: _Step, refusal: _Refusal, values: Floats, spare: Floats) -> None:
    """Take pairs of Euler steps, from `values` to `spare` and back."""
    nodes = values.shape[1]
    for number in range(2 * pairs):
        later, earlier = spare if number % 2 else values, values if number % 2 else spare
        for cell in range(len(values)):
            here, new = later[cell], earlier[cell]
            for node in range(nodes):
                new[node] = step.stay[cell] * here[node]
            for entry in range(step.starts[cell], step.starts[cell + 1]):
                there, chance = later[step.targets[entry]], step.move[entry]
                for node in range(nodes):
                    new[node] += chance * there[node]
            for c in range(len(refusal.gain)):
                if step.refuse[cell, c] > 0:
                    _add_refusal(step.refuse[cell, c], refusal, c, here, new)


def _durations(first: float, longest: float, total: float) -> Iterator[float]:
    """Yield the lengths of slices, going back from the end."""
    while total > 0:
        duration = min(first, longest)
        duration = total if total < _MOST_STRETCH * duration else duration
        yield duration
        total, first = total - duration, _SLICE_GROWTH * first


def cumulants(model: Model, coarse: CoarseChain, tilts: Floats) -> Floats:
    """Return ln E[exp(θ × cost in steps)] for the coarse chain, at each tilt.

    Past the time in which the chain forgets, it is extended at its last rate of growth.
    """
    equation = _BackwardEquation(model, coarse)
    gain = np.exp(np.outer(equation.costs, tilts))
    refusal = _Refusal(gain, np.zeros(len(gain)), np.zeros_like(gain))
    span = min(model.horizon, _MEMORIES * memory_of(model) or model.horizon)
    pieces = math.ceil(max(_MEMORIES, span * (equation.refusals @ gain).max() / _MOST_LOG_GROWTH))
    values, log_scale = np.ones((len(coarse.cells), len(tilts))), np.zeros(len(tilts))
    for _ in range(pieces):
        values = equation.with_cost(values, span / pieces, refusal)
        growth = np.log(scale := values.max(axis=0))
        values, log_scale = values / scale, log_scale + growth
    extension = growth * pieces * (model.horizon / span - 1)
    return np.asarray(log_scale + np.log(coarse.start @ values + _FLOOR) + extension)


def candidate_tilts(model: Model, coarse: CoarseChain, threshold: float) -> Floats:
    """Return tilts from 0 to as high as a cost of `threshold` steps could call for."""
    rates = model.arrival_rate * (coarse.admits < 1).any(axis=0) * (model.cost_steps > 0)
    if not rates.any():
        return np.zeros(1)
    steps = model.cost_steps * (rates > 0)
    refusals = _REFUSAL_MARGIN * (threshold * rates.sum() / (rates @ steps) + _EXTRA_REFUSALS)
    # At the highest tilt, refusals also outpace every other event.
    growth = highest_event_rate(model, coarse.cells) + refusals / model.horizon
    highest = tilt_for_growth(rates, steps, growth)
    lowest = _LEAST_LOG_WEIGHT / (rates @ steps * model.horizon + steps.max())
    return np.append(0, np.geomspace(min(lowest, highest / _LEAST_TILT_RANGE), highest, NODES - 1))


def cost_guide(
    model: Model,
    coarse: CoarseChain,
    threshold: float,
    tilt: float,
    warm_up: float,
    *,
    follows_cost: bool,
) -> Guide:
    """Return the guide toward a shadow cost of more than `threshold` steps."""
    equation, memory = _BackwardEquation(model, coarse), memory_of(model) or model.horizon
    if follows_cost:
        # At the horizon h is 1 past the threshold and 0 short of it.
        nodes, count = int(min(NODES, threshold + 1)), float(_SLICES)
        spacing = max(threshold, 1) / max(nodes - 1, 1)
        missing = spacing * np.arange(nodes)
        values, past_threshold = np.zeros((len(coarse.cells), nodes)), 1.0
    else:
        count = min(max(model.horizon / memory, _SLICES), _MOST_SLICES)
        spacing, missing = math.inf, np.zeros(1)
        values, past_threshold = np.ones((len(coarse.cells), 1)), 0.0
    gain = np.exp(np.outer(tilt * equation.costs, np.ones(len(missing))))
    shift = np.minimum(equation.costs / spacing, NODES + 1)
    passing = np.exp(tilt * np.minimum(missing, equation.costs[:, None]))
    growth_rate = (equation.refusals @ gain).max()

    last = min(
        _LAST_SLICE_EVENTS / (equation.rate + growth_rate), _LAST_SLICE_SHARE * model.horizon
    )
    durations = list(_durations(last, model.horizon / count, model.horizon))
    slices: list[Slice] = []
    for duration, elapsed in zip(durations, accumulate(durations, initial=0.0), strict=False):
        if not follows_cost and elapsed > _MEMORIES * memory:
            slices.append(Slice(duration, True, slices[-1].values))
            continue
        span = duration if follows_cost else min(duration, _MEMORIES * memory)
        # A slice takes the value at its middle, so it is solved in an even number of pieces.
        half = int(span * growth_rate / (2 * _MOST_LOG_GROWTH)) + 1
        for piece in range(1, 2 * half + 1):
            refusal = _Refusal(gain, shift, passing * past_threshold)
            values = equation.with_cost(values, span / (2 * half), refusal)
            scale = max(values.max(), past_threshold)
            values, past_threshold = values / scale, past_threshold / scale
            if piece == half:
                slices.append(Slice(duration, True, values + _FLOOR, past_threshold))
    if model.start is None:
        slices += _lead_in(model, coarse, equation, values, warm_up, None)
    return Guide(slices[::-1], tilt, spacing)


def state_guide(model: Model, coarse: CoarseChain, at_horizon: Floats, warm_up: float) -> Guide:
    """Return the guide toward the cells that have a high value `at_horizon`."""
    values = at_horizon[:, None] / (at_horizon.max() or 1.0)
    length = None if model.start is None else model.horizon
    slices = _lead_in(model, coarse, _BackwardEquation(model, coarse), values, warm_up, length)
    return Guide(slices[::-1], 0.0, math.inf)


def _lead_in(
    model: Model,
    coarse: CoarseChain,
    equation: _BackwardEquation,
    values: Floats,
    warm_up: float,
    length: float | None,
) -> list[Slice]:
    """Return cost-free slices, going back `length` or until the guide favours no likely start.

    A stationary run may begin at any earlier time. That lets the guide steer it to a start which
    is itself too rare to be drawn.
    """
    slices, elapsed, memory = [], 0.0, memory_of(model)
    longest = _MEMORIES * memory
    last = _LAST_SLICE_EVENTS / equation.rate
    for duration in _durations(last, _LEAD_IN_SLICE * memory, min(length or longest, longest)):
        relative = values[:, -1] / (coarse.start @ values[:, -1] + _FLOOR)
        second_moment = coarse.start @ np.minimum(relative, _MOST_SQUARED) ** 2
        if length is None and _EFFECTIVE_STARTS * second_moment < 1:
            break
        later, values = values, equation.without_cost(values, duration)
        slices.append(Slice(duration, False, (later + values) / 2 + _FLOOR))
        elapsed += duration
    if (rest := (length or warm_up) - elapsed) > 0 or not slices:
        # Steering by a guide that stands still would only add noise to the weights.
        slices.append(Slice(max(rest, 0), False, np.ones_like(values)))
    return slices
