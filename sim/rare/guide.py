"""The chance of reaching the target, as the coarse chain sees it.

With x the cost still missing, the guide is h(cell, x, t) = exp(−θx) H(cell, x, t). Taking out
the tilt θ leaves an H that varies slowly with x, so that a few dozen nodes suffice. Knowing x
lets the guide ask for one short burst as readily as for many long spells. Where the horizon is too
long for that, H does without x and the sampler is tilted alike throughout.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ...analytic.bounds import tilt_for_growth
from ...common.arrays import Floats
from ...common.jit import bare_kernel
from ...model.compiled import Model
from ..start import memory_of
from .coarse import Coarse, Grid

NODES = 32
_SLICES, _MOST_SLICES = 32, 200
#: H has forgotten the horizon after this many of the longest holding time.
_MEMORIES = 6
_FLOOR = 1e-280


@dataclass(frozen=True)
class Slice:
    """A stretch of time during which the guide stays the same."""

    duration: float
    is_counted: bool  #: whether refusals add to the cost
    values: Floats  #: (cells, nodes) H, on any scale
    reached: float = 0.0  #: h, on that scale, once the target has been passed


@dataclass(frozen=True)
class Guide:
    """The guide over the whole of a run, in order of time."""

    slices: list[Slice]
    tilt: float  #: θ, per cost step
    spacing: float  #: cost steps between nodes; infinite if there is one node


def pace(model: Model, grid: Grid) -> float:
    """Return roughly the highest rate of events in any cell."""
    per_level = np.zeros(grid.levels.shape[1])
    np.maximum.at(
        per_level,
        grid.group_of,
        model.service_rate * (grid.weight > 0) / np.maximum(grid.weight, 1),
    )
    return float(model.arrival_rate.sum() + (grid.levels @ per_level).max())


def guide_seconds(model: Model, grid: Grid, *, whole_horizon: bool) -> float:
    """Predict the time to solve for a guide."""
    span = model.horizon if whole_horizon else min(model.horizon, _MEMORIES * memory_of(model))
    moves = 2 * len(set(zip(grid.group_of, grid.weight, strict=True))) + 3
    return 6e-9 * len(grid.levels) * moves * (2 * pace(model, grid) * span + 500)


class _Backward:
    """Euler steps of the backward equation. They keep H positive, which is all a guide needs."""

    def __init__(self, model: Model, coarse: Coarse) -> None:
        self.steps, which = np.unique(model.cost_steps, return_inverse=True)
        by_cost = (which[:, None] == np.arange(len(self.steps))) * model.arrival_rate[:, None]
        self.refusals = (1 - coarse.admits) @ by_cost * (self.steps > 0)
        self.moves, self.outflow = coarse.moves, coarse.moves.sum(axis=1)
        self.rate = float((self.outflow + self.refusals.sum(axis=1)).max()) or 1 / model.horizon

    def free(self, values: Floats, duration: float) -> Floats:
        """Go back in time with no cost."""
        nothing = np.zeros((0, values.shape[1]))
        return self.costed(values, duration, nothing, np.zeros(0), nothing)

    def costed(
        self, values: Floats, duration: float, gain: Floats, shift: Floats, source: Floats
    ) -> Floats:
        """Go back in time; a refusal moves H along by `shift` nodes and multiplies it by `gain`."""
        refusals = self.refusals[:, : len(gain)]
        rate = self.rate + (refusals @ gain.max(axis=1)).max()
        pairs = max(math.ceil(0.6 * rate * duration), 4)
        step = duration / (2 * pairs)
        stay = 1 - step * (self.outflow + refusals.sum(axis=1))
        chain = (
            self.moves.indptr.astype(np.int32),
            self.moves.indices.astype(np.int32),
            step * self.moves.data,
            stay,
            step * refusals,
        )
        values = values.copy()
        _step_back(
            pairs,
            chain,
            (gain, np.minimum(shift, NODES + 1), source),
            values,
            np.empty_like(values),
        )
        return values


_Chain = tuple[NDArray[np.int32], NDArray[np.int32], Floats, Floats, Floats]


@bare_kernel
def _step_back(
    pairs: int, chain: _Chain, jumps: tuple[Floats, Floats, Floats], values: Floats, spare: Floats
) -> None:
    starts, targets, chances, stay, refusals = chain
    gain, shift, source = jumps
    nodes = values.shape[1]
    for step in range(2 * pairs):
        later, earlier = spare if step % 2 else values, values if step % 2 else spare
        for cell in range(len(values)):
            here, new = later[cell], earlier[cell]
            for node in range(nodes):
                new[node] = stay[cell] * here[node]
            for entry in range(starts[cell], starts[cell + 1]):
                there, chance = later[targets[entry]], chances[entry]
                for node in range(nodes):
                    new[node] += chance * there[node]
            for c in range(len(gain)):
                if refusals[cell, c] > 0:
                    whole, part = int(shift[c]), shift[c] % 1
                    for node in range(nodes):
                        after = source[c, node]
                        if node >= shift[c]:
                            lower = here[max(node - whole - 1, 0)]
                            after = gain[c, node] * ((1 - part) * here[node - whole] + part * lower)
                        new[node] += refusals[cell, c] * after


def _durations(first: float, longest: float, total: float) -> Iterator[float]:
    """Slices going back from the end, where the guide changes fastest and they are shortest."""
    while total > 0:
        duration = min(first, longest)
        duration = total if total < 1.2 * duration else duration
        yield duration
        total, first = total - duration, 1.35 * first


def cumulants(model: Model, coarse: Coarse, tilts: Floats) -> Floats:
    """Return ln E[exp(θ × cost in steps)] for the coarse chain, at each tilt."""
    backward = _Backward(model, coarse)
    gain = np.exp(np.outer(backward.steps * backward.refusals.any(axis=0), tilts))
    span = min(model.horizon, _MEMORIES * memory_of(model) or model.horizon)
    pieces = math.ceil(max(6, span * (backward.refusals @ gain).max() / 100))
    values, log = np.ones((len(coarse.start), len(tilts))), np.zeros(len(tilts))
    for _ in range(pieces):
        values = backward.costed(values, span / pieces, gain, 0 * backward.steps, 0 * gain)
        growth = np.log(scale := values.max(axis=0))
        values, log = values / scale, log + growth
    return np.asarray(
        log + np.log(coarse.start @ values + _FLOOR) + growth * pieces * (model.horizon / span - 1)
    )


def tilt_ladder(model: Model, coarse: Coarse, aim: float) -> Floats:
    """Return tilts from negligible to as high as a cost of `aim` steps could call for."""
    rates = model.arrival_rate * (coarse.admits < 1).any(axis=0) * (model.cost_steps > 0)
    if not rates.any():
        return np.zeros(1)
    steps = model.cost_steps * (rates > 0)
    refusals_needed = aim * rates.sum() / (rates @ steps) + 3
    top = tilt_for_growth(
        rates, steps, pace(model, coarse.grid) + 1.5 * refusals_needed / model.horizon
    )
    least = 0.3 / (rates @ steps * model.horizon + steps.max())
    return np.append(0, np.geomspace(min(least, top / 100), top, NODES - 1))


def cost_guide(
    model: Model, coarse: Coarse, aim: float, tilt: float, warm_up: float, *, knows_cost: bool
) -> Guide:
    """Return the guide toward a shadow cost of more than `aim` steps."""
    backward = _Backward(model, coarse)
    nodes = int(min(NODES, aim + 1)) if knows_cost else 1
    spacing = max(aim, 1) / max(nodes - 1, 1) if knows_cost else math.inf
    steps = backward.steps * backward.refusals.any(axis=0)
    gain = np.exp(np.outer(tilt * steps, np.ones(nodes)))
    # What a refusal that passes the target is worth at each node, when h = 1 there.
    source = np.exp(tilt * np.minimum(np.arange(nodes) * min(spacing, 1e300), steps[:, None]))
    values, reached = (
        np.full((len(coarse.start), nodes), 0.0 if knows_cost else 1.0),
        1.0 * knows_cost,
    )

    memory = memory_of(model) or model.horizon
    count = _SLICES if knows_cost else min(max(model.horizon / memory, _SLICES), _MOST_SLICES)
    rate = backward.rate + (backward.refusals @ gain).max()
    durations = list(
        _durations(min(0.3 / rate, model.horizon / 100), model.horizon / count, model.horizon)
    )
    slices: list[Slice] = []
    for duration, elapsed in zip(durations, accumulate(durations, initial=0.0), strict=False):
        if not knows_cost and elapsed > _MEMORIES * memory:
            slices.append(Slice(duration, True, slices[-1].values))
            continue
        span = duration if knows_cost else min(duration, _MEMORIES * memory)
        pieces = 2 * math.ceil(span * (rate - backward.rate) / 400 + 1e-9)
        for piece in range(pieces):
            values = backward.costed(values, span / pieces, gain, steps / spacing, source * reached)
            scale = max(values.max(), reached)
            values, reached = values / scale, reached / scale
            if 2 * (piece + 1) == pieces:
                slices.append(Slice(duration, True, values + _FLOOR, reached))
    if model.start is None:
        slices += _lead_in(model, coarse, backward, values, warm_up, None)
    return Guide(slices[::-1], tilt, spacing)


def state_guide(model: Model, coarse: Coarse, at_horizon: Floats, warm_up: float) -> Guide:
    """Return the guide toward the cells that have a high value `at_horizon`."""
    values = at_horizon[:, None] / (at_horizon.max() or 1.0)
    length = None if model.start is None else model.horizon
    slices = _lead_in(model, coarse, _Backward(model, coarse), values, warm_up, length)
    return Guide(slices[::-1], 0.0, math.inf)


def _lead_in(
    model: Model,
    coarse: Coarse,
    backward: _Backward,
    values: Floats,
    warm_up: float,
    length: float | None,
) -> list[Slice]:
    """Return cost-free slices, going back `length` or until the guide favours no likely start.

    A stationary run may begin at any earlier time. That lets the guide steer it to a start which
    is itself too rare to be drawn.
    """
    slices, elapsed = [], 0.0
    longest = _MEMORIES * memory_of(model)
    for duration in _durations(0.3 / backward.rate, longest / 12, min(length or longest, longest)):
        relative = values[:, -1] / (coarse.start @ values[:, -1] + _FLOOR)
        if length is None and coarse.start @ np.minimum(relative, 1e100) ** 2 < 2:
            break
        later, values = values, backward.free(values, duration)
        slices.append(Slice(duration, False, (later + values) / 2 + _FLOOR))
        elapsed += duration
    if (rest := (length or warm_up) - elapsed) > 0 or not slices:
        # Steering by a guide that stands still would only add noise to the weights.
        slices.append(Slice(max(rest, 0), False, np.ones_like(values)))
    return slices
