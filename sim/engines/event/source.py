"""Random requests for the kernels: Poisson streams of batches, with their holding times.

Batches arrive at the points of a Poisson process of rate 1, on a scale that counts the batches
expected so far. A few hundred are drawn at a time: first their times, then their classes, then
their holding times, each in a short loop of its own.

Every request draws its holding time whether or not it is admitted. Scenarios that differ only in
what they do with requests therefore see the very same ones under one seed, whichever kernel serves
them and whatever the size of its blocks.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ....common import simd
from ....common.arrays import Floats
from ....common.jit import bare_kernel, step
from ....common.simd import WINDOW, count_below, load, put, where
from ....model.compiled import Model
from ...runs import stream
from ..random_lanes import Generators, fill_exponential, fill_uniform, new_generators
from .arrivals import EMPIRICAL, EXPONENTIAL, Traffic, batch_size, holding_time
from .records import Records, Requests, empty_requests, record
from .timetable import TIMETABLE_CELLS, Timetable, fill_timetable, new_timetable

#: The rows of `Source.variates`: the points of the Poisson process, and those used once drawn.
_POINTS, _FRESH = range(2)
#: Batches drawn at a time: few enough to stay in the processor's first cache.
_AT_A_TIME = 256
_LANES = simd.BYTES // 8
#: Arrays are this much longer than they need be, since a vector may be stored at their last entry.
_MARGIN = 2 * _LANES

#: Runs go from `begin` to `end`. This one is in the stretch in `row`, of the `rows` in the
#: timetable, which lasts `until` a time. It has the points from `low` to `high`, each unit of which
#: is a `gap` of time. The next point is in `column`, of `columns`. The present `period` of the
#: demand drew `factor` and `demand_row`; a resumed run has already drawn those of `first_period`.
CURSOR = record(
    **dict.fromkeys(["begin", "end", "until", "low", "high", "gap"], float),
    **dict.fromkeys(["first_period", "period", "factor"], float),
    **dict.fromkeys(["has_exponential", "has_empirical", "has_others"], bool),
    **dict.fromkeys(
        ["row", "rows", "demand_row", "column", "columns", "block_size", "next_key"], np.int64
    ),
)


class Source(NamedTuple):
    """Draws the requests of one run after another."""

    cursor: Records  #: one `CURSOR`
    timetable: Timetable
    generators: Generators
    variates: Floats
    rows: NDArray[np.uint32]  #: of the timetable, for the batches being drawn
    block: Requests
    slots: NDArray[np.uint32]  #: in which the block's requests are counted
    exposure: Floats  #: each class's rate, integrated over a run once its last block is drawn


#: The parts of a run: the time before 0, and that from 0 on. Each has its own source and random
#: numbers, so that the length of a warm-up does not change the requests of the horizon.
WARM_UP, COUNTED = range(2)
#: By part. Kernels take these as two arguments, since numba is slow to find the type of a tuple
#: that holds a generator.
Sources: TypeAlias = tuple[Source, Source]
Rngs: TypeAlias = tuple[np.random.Generator, np.random.Generator]


def parts_of(
    traffic: Traffic,
    begin: float,
    end: float,
    seed: np.random.SeedSequence,
    demand: Floats | None = None,
    block_size: int = _AT_A_TIME,
) -> tuple[Sources, Rngs]:
    """Return the two parts of runs from `begin` to `end`, either of which may take no time.

    `demand`, from `saved_demand`, is that of a run which is resumed.
    """
    zero = min(max(0.0, begin), end)
    before, after = (np.random.default_rng(stream(seed, part)) for part in (WARM_UP, COUNTED))
    warm_up = new_source(traffic, begin, zero, before, block_size)
    counted = new_source(traffic, zero, end, after, block_size)
    if demand is not None:
        restore_demand(warm_up if begin < 0 else counted, demand)
    return (warm_up, counted), (before, after)


def saved_demand(source: Source) -> Floats:
    """Return what a run needs to go on later with the demand that it has drawn."""
    cursor = source.cursor[0]
    return np.array([cursor.period, cursor.factor, cursor.demand_row])


def restore_demand(source: Source, saved: Floats) -> None:
    """Make a source's one run go on with the demand of `saved_demand`."""
    cursor = source.cursor[0]
    cursor.first_period, cursor.factor, cursor.demand_row = saved[0], saved[1], int(saved[2])


def draw_seconds(model: Model, traffic: Traffic, duration: float) -> float:
    """Predict the time that drawing the requests of one run takes."""
    streams = traffic.streams
    is_quick = np.isin(streams["law"], (EXPONENTIAL, EMPIRICAL))
    per_time = model.arrival_rate @ np.where(is_quick, 4, 16) * traffic.demand_rows.mean()
    stretches = 1 + duration / min(streams["every"].min(), traffic.demand_every)
    # A timetable that must be refilled costs far more than one that is only read.
    per_class = 1 if stretches * len(streams) <= TIMETABLE_CELLS else 20
    return 1e-9 * float(per_time * duration + stretches * (15 + per_class * len(streams)))


def new_source(
    traffic: Traffic,
    begin: float,
    end: float,
    rng: np.random.Generator,
    block_size: int = _AT_A_TIME,
) -> Source:
    """Return a source of runs from time `begin` to `end`, in blocks of `block_size` or more."""
    laws = set(traffic.streams["law"].tolist())
    columns = min(_AT_A_TIME, max(2**16 // traffic.largest_batch, 1))
    most_drawn = _LANES * math.ceil(columns * traffic.largest_batch / _LANES) + _MARGIN
    cursors = np.zeros(1, CURSOR)
    cursor = cursors[0]
    cursor.begin, cursor.end, cursor.first_period, cursor.factor = begin, end, math.nan, 1.0
    cursor.next_key = rng.integers(2**62)
    cursor.column, cursor.columns, cursor.block_size = columns, columns, block_size
    cursor.has_exponential, cursor.has_empirical = EXPONENTIAL in laws, EMPIRICAL in laws
    cursor.has_others = bool(laws - {EXPONENTIAL, EMPIRICAL})
    return Source(
        cursor=cursors,
        timetable=new_timetable(len(traffic.streams)),
        generators=new_generators(rng),
        variates=simd.aligned_zeros((2, most_drawn), float),
        rows=np.empty(columns + _MARGIN, np.uint32),
        block=empty_requests(block_size + most_drawn),
        slots=np.empty(block_size + most_drawn, np.uint32),
        exposure=np.zeros(len(traffic.streams)),
    )


def draw_requests(traffic: Traffic, begin: float, end: float, rng: np.random.Generator) -> Requests:
    """Return all the requests of one run from time `begin` to `end`."""
    source = new_source(traffic, begin, end, rng, 2**14)
    blocks: list[list[Records]] = []
    is_last = False
    while not is_last:
        filled, is_last = _fill_block(traffic, source, not blocks, rng)
        blocks.append([column[:filled].copy() for column in source.block])
    return Requests(*map(np.concatenate, zip(*blocks, strict=True)))


@bare_kernel
def _fill_block(
    traffic: Traffic, source: Source, is_first: bool, rng: np.random.Generator
) -> tuple[int, bool]:
    return fill_block(traffic, source, is_first, rng)


@step
def fill_block(
    traffic: Traffic, source: Source, is_first: bool, rng: np.random.Generator
) -> tuple[int, bool]:
    """Draw the next block of a run, or the first of a new one.

    Return the number of its requests, and whether it is the last of its run.
    """
    cursor, filled = source.cursor[0], 0
    if is_first:
        # A Poisson process has no memory, so a new run takes it up where the last left off.
        cursor.until, cursor.period = cursor.begin, cursor.first_period
        for j in range(len(source.exposure)):
            source.exposure[j] = 0.0
    while filled < cursor.block_size:
        if cursor.column == cursor.columns:
            _draw_points(source)
        count, is_last = _draw_times(traffic, source, filled, rng)
        _draw_classes(source, filled, count)
        if traffic.largest_batch > 1:
            count = _spread_batches(traffic, source, filled, count, rng)
        _draw_holding_times(traffic, source, filled, count, rng)
        keys, first_key = source.block.key[filled:], cursor.next_key
        for n in range(count):
            keys[n] = first_key + n
        filled, cursor.next_key = filled + count, first_key + count
        if is_last:
            return filled, True
    return filled, False


@step
def _draw_points(source: Source) -> None:
    """Draw the next points, measured from the last one so that they keep their precision."""
    cursor, points = source.cursor[0], source.variates[_POINTS]
    last = points[cursor.columns - 1]
    cursor.low, cursor.high, cursor.column = cursor.low - last, cursor.high - last, 0
    fill_exponential(source.generators, source.variates, _POINTS, cursor.columns)
    total = 0.0
    for n in range(cursor.columns):
        points[n] = total = total + points[n]
    put(points, cursor.columns, math.inf)


@step
def _draw_times(
    traffic: Traffic, source: Source, filled: int, rng: np.random.Generator
) -> tuple[int, bool]:
    """Add batches until the points, the timetable or the run ends.

    Return how many, and whether it was the run. Each step writes a whole vector of times, and keeps
    those that lie in the stretch.
    """
    cursor, count = source.cursor[0], 0
    first_column, points = cursor.column, source.variates[_POINTS]
    columns = cursor.columns - first_column
    while True:
        stretch, column = source.timetable.stretches[cursor.row], first_column + count
        inside = count_below(points, column, cursor.high)
        inside += count_below(points, column + WINDOW, cursor.high)
        times = stretch.begin + (load(source.variates, _POINTS, column) - cursor.low) * cursor.gap
        put(source.block.time, filled + count, where(times < stretch.last, times, stretch.last))
        put(source.rows, count, cursor.row)
        put(source.slots, filled + count, stretch.slot)
        count += inside
        if inside < _LANES:
            is_last = count < columns and cursor.until >= cursor.end
            # A timetable is not refilled while the classes of its batches have yet to be drawn.
            if is_last or count == columns or (count and cursor.row + 1 == cursor.rows):
                cursor.column += count
                return count, bool(is_last)
            _next_stretch(traffic, source, rng)


@step
def _next_stretch(traffic: Traffic, source: Source, rng: np.random.Generator) -> None:
    cursor, timetable = source.cursor[0], source.timetable
    row = 0 if cursor.until == cursor.begin else cursor.row + 1
    if row >= cursor.rows or timetable.stretches[row].begin != cursor.until:
        row = 0
        cursor.rows = fill_timetable(traffic, timetable, cursor.until, cursor.end)
    stretch = timetable.stretches[row]
    length, gap = stretch.end - stretch.begin, stretch.gap
    if traffic.demand_every < math.inf:
        if stretch.period != cursor.period:
            variance = traffic.demand_cv**2
            cursor.period = stretch.period
            cursor.factor = rng.standard_gamma(1 / variance) * variance if variance else 1.0
            cursor.demand_row = int(rng.random() * len(traffic.demand_rows))
        level = cursor.factor * traffic.demand_rows[cursor.demand_row, stretch.demand_slot]
        length, gap = length * level, gap / level
    cursor.row, cursor.until, cursor.gap = row, stretch.end, gap
    cursor.low, cursor.high = cursor.high, cursor.high + length * stretch.rate
    for j in range(len(source.exposure)):
        source.exposure[j] += length * timetable.rates[row, j]


@step
def _draw_classes(source: Source, filled: int, count: int) -> None:
    cuts, aliases = source.timetable.cuts, source.timetable.aliases
    class_of, classes = source.block.class_of[filled:], cuts.shape[1]
    if classes == 1:
        for n in range(count):
            class_of[n] = 0
        return
    fill_uniform(source.generators, source.variates, _FRESH, count)
    for n in range(count):
        row, point = source.rows[n], source.variates[_FRESH, n] * classes
        j = int(point)
        class_of[n] = where(point < cuts[row, j], j, aliases[row, j])


@step
def _spread_batches(
    traffic: Traffic, source: Source, filled: int, count: int, rng: np.random.Generator
) -> int:
    """Give each member of the batches a place of its own, and return how many there are."""
    times, class_of = source.block.time[filled:], source.block.class_of[filled:]
    slots, sizes, members = source.slots[filled:], source.rows, 0
    for n in range(count):
        sizes[n] = batch_size(traffic, class_of[n], rng)
        members += int(sizes[n])
    place = members
    for n in range(count - 1, -1, -1):
        for _ in range(sizes[n]):
            place -= 1
            times[place], class_of[place], slots[place] = times[n], class_of[n], slots[n]
    return members


@step
def _draw_holding_times(
    traffic: Traffic, source: Source, filled: int, count: int, rng: np.random.Generator
) -> None:
    cursor, fresh = source.cursor[0], source.variates[_FRESH]
    class_of, durations = source.block.class_of[filled:], source.block.duration[filled:]
    if cursor.has_exponential:
        fill_exponential(source.generators, source.variates, _FRESH, count)
        for n in range(count):
            durations[n] = fresh[n] * traffic.streams[class_of[n]].mean_holding
    if cursor.has_empirical:
        fill_uniform(source.generators, source.variates, _FRESH, count)
        for n in range(count):
            stream = traffic.streams[class_of[n]]
            if stream.law == EMPIRICAL:
                chosen = stream.first_value + int(fresh[n] * stream.value_count)
                durations[n] = traffic.values[chosen] * stream.mean_holding
    if cursor.has_others:
        for n in range(count):
            law = traffic.streams[class_of[n]].law
            if law != EXPONENTIAL and law != EMPIRICAL:
                durations[n] = holding_time(traffic, class_of[n], rng)
