"""The shadow cost's distribution by uniformization over (state, cost): (16) in continuous time.

Nothing is ever subtracted, so every probability keeps its relative accuracy down to 1e-300. The
work grows with the horizon times the range of the cost, and so like T².
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...common import limits
from ...common.arrays import Floats, Ints
from ...common.errors import OutOfReach
from ...common.feedback import progress
from ...common.jit import bare_kernel, step
from ...stats.cost_law import SMALLEST_ERROR, Window
from ..chains.chain import Chain, Generator, Inflow
from ..chains.timetable import Branch
from ..chains.transient import start_distribution
from ..chains.uniformization import poisson_weights, tick_count
from ..chains.work import SECONDS_PER_STEP, check_work
from .ceiling import CostCeiling

_METHOD = "uniformization over state and cost"
#: Five tables of this many doubles take 1.6 GB.
_MOST_CELLS = 40_000_000
#: Cells times ticks in one call of the kernel, between which progress is shown and Ctrl-C is seen.
_WORK_PER_CALL = 2e7
#: Measured seconds to add a multiple of one row to another: for each cell, and for the row.
_SECONDS_PER_CELL, _SECONDS_PER_ROW = 2.5e-10, 8e-9
#: The relative error of the start's distribution, and that which each tick's rounding adds.
_START_ERROR, _TICK_ERROR = 1e-11, 1e-15


class _Tick(NamedTuple):
    """The chances of each event in one tick."""

    free: Inflow
    costed: Inflow
    steps: Ints  #: the cost of each entry of `costed`
    stay: Floats


def too_many_steps(steps: float, step: float) -> OutOfReach:
    """Return the refusal of a distribution that spans too many cost steps."""
    return OutOfReach(
        f"the cost spans {steps:.2g} steps of {step:g}, past the limit of {limits.COST_STEPS:,}; "
        "round the blocking costs to a coarser step or shorten the horizon"
    )


def convolved(first: Floats, second: Floats) -> Floats:
    """Return the distribution of a sum of independent costs, term by term to keep tails' digits."""
    sparser, other = sorted((first, second), key=np.count_nonzero)
    seconds = 2 * _SECONDS_PER_CELL * np.count_nonzero(sparser) * len(other)
    check_work(seconds, "adding up the independent parts")
    total = np.zeros(len(first) + len(second) - 1)
    for k in np.flatnonzero(sparser):
        total[k : k + len(other)] += sparser[k] * other
    return total


def direct_seconds(chains: list[Chain], length: float, log_chance: float) -> float:
    """Predict the time that `direct_window` takes."""
    if max(map(len, chains)) * length > _MOST_CELLS or length > limits.COST_STEPS:
        return math.inf
    seconds = 2 * _SECONDS_PER_CELL * length**2 * (len(chains) - 1)
    for chain in chains:
        ticks, segments = _ticks_and_segments(chain, log_chance)
        rows = ticks * (chain.entries + 2 * len(chain))
        seconds += rows * (_SECONDS_PER_CELL * length + _SECONDS_PER_ROW)
        seconds += segments * SECONDS_PER_STEP
    return seconds


def _ticks_and_segments(chain: Chain, log_chance: float) -> tuple[float, int]:
    timeline, ticks, segments = chain.timeline, 0.0, 0
    for course, repeats in (timeline.round, timeline.rounds), (timeline.rest, 1):
        durations, tick_rates = chain.workload(course)
        ticks += repeats * float(tick_count(tick_rates * durations, log_chance).sum())
        segments += repeats * len(durations)
    return ticks, segments


def direct_window(chains: list[Chain], length: int, log_chance: float) -> Window:
    """Return the distribution of independent chains' total cost over `length` steps from 0.

    The mass beyond is kept as one sum. Paths with a chance below e**log_chance are left out.
    """
    work = np.sum([_ticks_and_segments(chain, log_chance) for chain in chains], axis=0)
    total, done = np.ones(1), 0

    def note(ticks: int) -> None:
        nonlocal done
        done += ticks
        progress("Solving", min(done / work[0], 0.99))

    for chain in chains:
        joint = np.zeros((len(chain), length + 1))
        joint[:, 0] = start_distribution(chain)
        for period in chain.timeline:
            ends = (each.weight * _follow(chain, each, joint, log_chance, note) for each in period)
            joint = sum(ends, np.zeros((1, 1)))
        total = convolved(total, joint.sum(axis=0))
        total = np.append(total[:length], total[length:].sum())
    progress("Solving", 1)
    missing = work[1] * max(math.exp(log_chance), SMALLEST_ERROR / work[1])
    relative, reach = _START_ERROR + _TICK_ERROR * done, CostCeiling.of(chains).highest
    return Window.of_masses(0, total[:-1], relative, missing, _METHOD, total[-1], reach)


def _follow(
    chain: Chain, branch: Branch, joint: Floats, log_chance: float, note: Callable[[int], None]
) -> Floats:
    joint = joint.copy()
    for segment in branch.segments:
        if opening := chain.opening(segment):
            one_tick = np.array([0.0, 1.0])
            joint = _mix(opening.generator(segment.arrival_rate), 1.0, joint, one_tick, note)
        generator = chain.regimes[segment.regime].table.generator(segment.arrival_rate)
        weights = poisson_weights(generator.tick_rate * segment.duration, log_chance)
        joint = _mix(generator, generator.tick_rate, joint, weights, note)
    return joint


def _mix(
    generator: Generator,
    tick_rate: float,
    joint: Floats,
    weights: Floats,
    note: Callable[[int], None],
) -> Floats:
    """Return Σ weights[n] × (`joint` after n ticks), overwriting `joint`."""
    free, costed = (each._replace(rates=each.rates / tick_rate) for each in generator.inflows)
    steps = np.minimum(generator.steps, joint.shape[1]).astype(np.int64)[generator.charge]
    tick = _Tick(free, costed, steps, np.maximum(1 - generator.outflow / tick_rate, 0))
    total, spare = np.zeros_like(joint), np.empty_like(joint)
    # An even number of ticks per call leaves the newest table in `joint`.
    at_once = 2 * math.ceil(_WORK_PER_CALL / joint.size)
    for first in range(0, len(weights), at_once):
        _take_ticks(tick, weights[first : first + at_once], joint, spare, total)
        note(min(at_once, len(weights) - first))
    return total


@bare_kernel
def _take_ticks(tick: _Tick, weights: Floats, joint: Floats, spare: Floats, total: Floats) -> None:
    """Add weights[n] × (the table after n ticks) to `total`."""
    for n, weight in enumerate(weights):
        _take_tick(tick, weight, spare if n % 2 else joint, joint if n % 2 else spare, total)


@step
def _take_tick(
    tick: _Tick, weight: float, current: Floats, following: Floats, total: Floats
) -> None:
    """Take one step of (16). The last column holds all higher costs."""
    free, costed, last = tick.free, tick.costed, current.shape[1] - 1
    for state in range(len(current)):
        here, there = current[state], following[state]
        for k in range(last + 1):
            there[k] = tick.stay[state] * here[k]
        _add(total[state], weight, here)
        for entry in range(free.starts[state], free.starts[state + 1]):
            _add(there, free.rates[entry], current[free.sources[entry]])
        for entry in range(costed.starts[state], costed.starts[state + 1]):
            chance, source = costed.rates[entry], current[costed.sources[entry]]
            _add(there[tick.steps[entry] : last], chance, source)
            for k in range(max(last - tick.steps[entry], 0), last + 1):
                there[last] += chance * source[k]


@step
def _add(target: Floats, factor: float, source: Floats) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]
