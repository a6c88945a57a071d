"""The fast compiled engine: uniformization, with 32 runs side by side.

Events come at the ticks of one Poisson clock that is at least as fast as the system can ever be.
A run therefore draws its number of ticks once, and then needs one uniform integer per tick, with
no logarithm, event list or branch. The integer falls in the slice of an arrival, in that of a
departure (whose width follows the calls in progress), or beyond them all, and nothing happens.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...analytic.bounds import held_ceiling
from ...analytic.chains.states import StateSpace
from ...analytic.chains.uniformization import poisson_pmf
from ...common import simd
from ...common.arrays import Bools, Floats, Ints
from ...common.errors import OutOfReach
from ...common.jit import bare_kernel, inlined, step
from ...common.simd import gather, load, load_native, native_bytes, store, where
from ...model.compiled import Model
from ...model.features import PAPER_MODEL
from ...model.methods import declare
from ..runs import Runs, weighted_sums

Words = NDArray[np.uint32]

UNIFORMIZED = declare("the uniformized engine", PAPER_MODEL)
_TOO_LARGE = "the system is too large for the 32-bit words of the uniformized engine"

LANES = simd.BYTES // 4
#: Ticks between fresh roundings of the slices. One word counts offered and refused calls in
#: 16 bits each, so this must stay below 65,536.
_STRETCH = 4096
_OFFERED, _REFUSED = 1, 1 + 2**16
_NOTHING = 2**32 - 1
_MOST_TABLE_CELLS = 2**24
#: The clock covers all but this share of ticks when the capacity is far above the load.
_LOG_CHANCE_TOO_SLOW = math.log(1e-30)


class _Block(NamedTuple):
    """The runs that are side by side, each in a column."""

    calls: Words  #: by class
    tally: Words  #: by class, the requests and the refusals of the present stretch of ticks
    used: Words  #: by resource
    left: Words  #: one row: the ticks of the present stretch


class _Results(NamedTuple):
    """What all the runs add to, by class and run."""

    calls: Ints
    requests: Floats
    lost: Floats
    departures: Floats
    refusing: Bools


#: `Uniformized.size` and `bound`, and the most calls that each class may have.
_Rule: TypeAlias = tuple[Words, Words, Words]


@dataclass(frozen=True)
class Uniformized:
    """The engine for constant rates and exponential holding times."""

    model: Model
    tick_rate: float
    #: (R, K) what a call adds to each resource in use; under a `table`, to the state's cell.
    size: Words
    bound: Words  #: (R, K) a class is admitted while less than this is in use
    table: Words | None  #: the admitted classes, as bits, in each cell

    name = "uniformized"
    side_by_side = LANES
    is_compiled = True

    @classmethod
    def for_model(cls, model: Model, space: StateSpace | None) -> Self:
        """Return the engine, or raise `OutOfReach`. `space` holds any tabulated rule."""
        most_calls = _most_held(model, np.ones(len(model.names)))
        if most_calls > 2**22 or model.capacity.max() >= 2**31:
            raise OutOfReach(_TOO_LARGE)
        busiest = model.arrival_rate.sum() + _most_held(model, model.service_rate)
        # Leave room for every slice to be rounded up.
        tick_rate = max(busiest, 1e-6 / model.horizon) / (
            1 - (most_calls + len(model.names) + 2) / 2**32
        )
        # Calls of a class share one rounding, which must stay small beside their slices.
        if most_calls > max(100, 400 * model.service_rate.min() / tick_rate * 2**32):
            raise OutOfReach(_TOO_LARGE)
        if space is None:
            return cls(
                model, tick_rate, _words(model.size.T), _words(model.occupancy_limit.T + 1), None
            )
        extent = space.calls.max(axis=0) + 1
        if len(model.names) > 32 or math.prod(extent.tolist()) > _MOST_TABLE_CELLS:
            raise OutOfReach(_TOO_LARGE)
        stride = np.cumprod(extent) // extent * (extent > 1)
        table = np.zeros(extent.prod(), dtype=np.uint32)
        table[space.calls @ stride] = space.admits @ (1 << np.arange(len(model.names)))
        size = _words(stride[None, space.group_of])
        return cls(model, tick_rate, size, size, table)

    def seconds(self, duration: float) -> float:
        """Predict the time per run."""
        resources, classes = self.size.shape
        per_tick = (
            0.27 + 0.23 * classes * (1 + (resources - 1) * 0.7) + 1.0 * (self.table is not None)
        )
        return 1e-9 * float(per_tick * self.tick_rate * duration + 25 * classes)

    def advance(self, runs: Runs, begin: float, end: float, seed: np.random.SeedSequence) -> None:
        """Take `runs` from time `begin` to `end`, counting what happens from time 0 on."""
        rng = np.random.default_rng(seed)
        # Runs may be sorted by their ticks only once, or their stretches would be correlated.
        is_whole = begin <= 0 and end == self.model.horizon
        if begin < 0:
            self._tick(Runs.starting_from(runs.calls, 0), min(end, 0) - begin, rng, in_order=False)
        if end > 0:
            self._tick(runs, end - max(begin, 0), rng, in_order=is_whole)

    def _tick(
        self, runs: Runs, duration: float, rng: np.random.Generator, *, in_order: bool
    ) -> None:
        model = self.model
        classes, count = runs.calls.shape
        mean_ticks = self.tick_rate * duration
        ticks = (
            _sorted_poisson(mean_ticks, count, rng)
            if in_order
            else rng.poisson(np.full(count, mean_ticks))
        )
        generator = simd.aligned_zeros((4, LANES), np.uint32)
        generator[:] = rng.integers(2**32, size=generator.shape, dtype=np.uint32)
        slices = np.array([model.arrival_rate, model.service_rate]) * (2**32 / self.tick_rate)
        rows = np.cumsum([classes, classes, len(self.size), 1])
        block = _Block(*np.split(simd.aligned_zeros((rows[-1], LANES), np.uint32), rows[:-1]))
        requests, lost, departures = np.zeros((3, classes, count))
        _run_all(
            ticks,
            np.maximum.reduceat(ticks, np.arange(0, count, LANES)),
            np.minimum(slices, _NOTHING - 1),
            np.empty(slices.shape, np.uint32),
            (self.size, self.bound, _words(np.minimum(model.call_limit, _NOTHING))),
            self.table,
            len(self.size) if len(self.size) > 1 else None,
            rng,
            generator,
            block,
            _Results(runs.calls, requests, lost, departures, runs.refusing),
        )
        runs.exposure += (model.arrival_rate * duration)[:, None]
        runs.cost += weighted_sums(model.cost_steps[:, None], lost)[0]
        runs.add("requests", requests)
        runs.add("lost", lost)
        # Calls end at rate μ each, so departures / μ has the mean of the busy time.
        runs.add("usage", weighted_sums(model.size, departures * model.mean_holding[:, None]))


def _words(values: Ints) -> Words:
    return np.ascontiguousarray(values, dtype=np.uint32)


def _most_held(model: Model, weights: Floats) -> float:
    """Bound Σ_j w_j q_j by the load, the thresholds and each resource, whichever is tightest."""
    given = model.given_calls
    weights = np.where(
        (model.never_admitted | (model.arrival_rate == 0)) & (given == 0), 0, weights
    )
    bounds = [
        held_ceiling(model, weights, _LOG_CHANCE_TOO_SLOW),
        float(np.maximum(model.call_limit, given) @ weights),
    ]
    for size, capacity in zip(model.size.T, model.capacity, strict=True):
        if size[weights > 0].all():
            bounds.append(capacity * (weights / np.maximum(size, 1)).max())
    return float(min(bounds))


def _sorted_poisson(mean: float, count: int, rng: np.random.Generator) -> Ints:
    """Draw Poisson numbers in rising order, so that the runs side by side end together."""
    spread = 12 * math.sqrt(mean) + 40  # what lies beyond has a chance below 1e-30
    if 2 * spread > count:
        return np.sort(rng.poisson(mean, count))
    values = np.arange(max(int(mean - spread), 0), int(mean + spread))
    chance = poisson_pmf(values, mean)
    # The likeliest value goes last, where the multinomial puts what rounding leaves over.
    order = np.argsort(chance)
    times = np.empty_like(values)
    times[order] = rng.multinomial(count, chance[order])
    return np.repeat(values, times)


@bare_kernel
def _run_all(
    ticks: Ints,
    most_ticks: Ints,
    slices: Floats,
    widths: Words,
    rule: _Rule,
    table: Words | None,
    resources: int | None,
    rng: np.random.Generator,
    generator: Words,
    block: _Block,
    results: _Results,
) -> None:
    """Move each block of runs in, tick it a stretch at a time, and move the outcome back.

    `most_ticks` holds the greatest of `ticks` in each block, and `widths` is working space.
    """
    for first in range(0, len(ticks), LANES):
        lanes, longest = min(len(ticks) - first, LANES), most_ticks[first // LANES]
        _move_in(results.calls, rule[0], block, first, lanes)
        for done in range(0, longest, _STRETCH):
            for lane in range(lanes):
                block.left[0, lane] = min(max(ticks[first + lane] - done, 0), _STRETCH)
            _round_at_random(slices, rng, widths)
            most_left = min(longest - done, _STRETCH)
            for lane in range(0, LANES, native_bytes() // 4):
                _tick_lanes(widths, rule, table, resources, generator, block, lane, most_left)
            _move_back(block, results, first, lanes)
        _note_refusing(rule, table, block, results.refusing, first, lanes)


@step
def _move_in(calls: Ints, size: Words, block: _Block, first: int, lanes: int) -> None:
    for lane in range(LANES):
        block.left[0, lane] = 0
        for r in range(len(size)):
            block.used[r, lane] = 0
    for j in range(len(calls)):
        for lane in range(lanes):
            block.calls[j, lane] = calls[j, first + lane]
        for r in range(len(size)):
            store(block.used, r, 0, load(block.used, r, 0) + load(block.calls, j, 0) * size[r, j])


@step
def _move_back(block: _Block, results: _Results, first: int, lanes: int) -> None:
    for j in range(len(block.calls)):
        for lane in range(lanes):
            run, tally, calls = first + lane, np.int64(block.tally[j, lane]), block.calls[j, lane]
            requests, lost = tally & 0xFFFF, tally >> 16
            results.departures[j, run] += results.calls[j, run] + requests - lost - calls
            results.requests[j, run] += requests
            results.lost[j, run] += lost
            results.calls[j, run], block.tally[j, lane] = calls, 0


@step
def _note_refusing(
    rule: _Rule, table: Words | None, block: _Block, refusing: Bools, first: int, lanes: int
) -> None:
    (_, bound, most), used = rule, block.used
    for j in range(len(block.calls)):
        for lane in range(lanes):
            refusing[j, first + lane] = block.calls[j, lane] >= most[j]
        for r in range(len(used)):
            for lane in range(lanes):
                if table is None:
                    refusing[j, first + lane] |= used[r, lane] >= bound[r, j]
                else:
                    refusing[j, first + lane] |= table[used[r, lane]] >> j & 1 == 0


@step
def _round_at_random(slices: Floats, rng: np.random.Generator, widths: Words) -> None:
    """Round up with the chance of the fraction, which keeps even a rate far below 2**-32 exact."""
    for kind in range(2):
        for j in range(slices.shape[1]):
            widths[kind, j] = slices[kind, j] + rng.random()


@inlined
def _rotated(word: Any, bits: int) -> Any:
    return (word << bits) | (word >> (32 - bits))


@step
def _tick_lanes(
    widths: Words,
    rule: _Rule,
    table: Words | None,
    resources: int | None,
    generator: Words,
    block: _Block,
    first: int,
    longest: int,
) -> None:
    """Give the lanes from `first` on their `left` ticks. An argument that is None drops code."""
    (size, bound, most), (calls, tally, all_used, left) = rule, block
    s0, s1 = load_native(generator, 0, first), load_native(generator, 1, first)
    s2, s3 = load_native(generator, 2, first), load_native(generator, 3, first)
    used, ticks = load_native(all_used, 0, first), load_native(left, 0, first)
    for tick in range(longest):
        # xoshiro128++ (Blackman and Vigna, 2021), one generator per lane.
        draw = _rotated(s0 + s3, 7) + s0
        shifted, s2, s3 = s1 << 9, s2 ^ s0, s3 ^ s1
        s0, s1, s2, s3 = s0 ^ s3, s1 ^ s2, s2 ^ shifted, _rotated(s3, 11)

        draw = where(tick < ticks, draw, _NOTHING)
        before = used if table is None else gather(table, used)
        for j in range(len(calls)):
            # A draw below its slice wraps round when the slice is taken off, so it hits no other.
            held = load_native(calls, j, first)
            arrives = draw < widths[0, j]
            draw -= widths[0, j]
            departures = held * widths[1, j]
            departs = draw < departures
            draw -= departures

            if table is None:
                enters = arrives & (before < bound[0, j]) & (held < most[j])
            else:
                enters = arrives & (before & (1 << j) != 0)
            if resources is not None:
                for r in range(1, resources):
                    enters &= load_native(all_used, r, first) < bound[r, j]
                for r in range(1, resources):
                    level = load_native(all_used, r, first)
                    store(all_used, r, first, _moved(level, enters, departs, size[r, j]))
            used = _moved(used, enters, departs, size[0, j])
            store(calls, j, first, _moved(held, enters, departs, 1))
            counts = load_native(tally, j, first)
            counts = where(enters, counts + _OFFERED, where(arrives, counts + _REFUSED, counts))
            store(tally, j, first, counts)
    store(all_used, 0, first, used)
    for row, word in enumerate((s0, s1, s2, s3)):
        store(generator, row, first, word)


@inlined
def _moved(level: Any, enters: Any, departs: Any, amount: Any) -> Any:
    level = where(enters, level + amount, level)
    return where(departs, level - amount, level)
