"""Random requests for the event kernel: Poisson streams of batches, with their holding times.

Every request draws its holding time whether or not it is admitted, so scenarios that differ only
in what they do with requests see the very same ones under one seed.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....common.arrays import Floats, Ints
from ....common.jit import bare_kernel, step
from ....model.compiled import Model
from ....model.traffic import HOLDING_LAWS, mean_batch
from .records import Records, Requests, empty_requests
from .steps import slot_at

_EXPONENTIAL, _LOGNORMAL, _GAMMA, _EMPIRICAL = map(
    HOLDING_LAWS.index, ("exponential", "lognormal", "gamma", "empirical")
)
#: Requests drawn at a time: few enough to stay in the processor's first cache.
_BLOCK = 256

#: A class repeats ``rates[first_rate:end_rate]``, each for `every`. An empirical holding time is
#: one of ``values[first_value:end_value]``, and a batch one of ``counts[first_count:end_count]``.
#: `shape` is σ of a lognormal distribution, or the shape of a gamma one.
_SPANS = [f"{side}_{table}" for table in ("rate", "value", "count") for side in ("first", "end")]
STREAM = np.dtype(
    (
        np.record,
        [(name, np.int64) for name in ("law", *_SPANS)]
        + [(name, float) for name in ("every", "mean_holding", "parameter", "mean_batch")],
    )
)


class Traffic(NamedTuple):
    """How requests are drawn."""

    streams: Records  #: by class
    rates: Floats  #: of requests, with every finite source idle
    values: Floats  #: with mean 1 in each class
    length_share: Floats  #: the cumulative share of each value in its class's total
    counts: Ints
    count_share: Floats  #: cumulative, in each class
    largest_batch: int
    demand_every: float  #: the length of a slot of `demand_rows`; infinite without demand
    demand_cv: float
    demand_rows: Floats


#: Where the drawing has got to. The present demand `period` drew `factor` and `row`. The rates
#: hold `until` a time, and `next_time` is that of a batch that is drawn but not yet handed out.
CURSOR = np.dtype(
    (
        np.record,
        [(name, float) for name in ("period", "factor", "until", "next_time")]
        + [(name, np.int64) for name in ("row", "next_key")],
    )
)


class Source(NamedTuple):
    """What changes as requests are drawn."""

    cursor: Records  #: one `CURSOR`
    rates: Floats  #: of requests by class, at present
    cumulative: Floats  #: of the present rates of batches
    block: Requests


def traffic_of(model: Model) -> Traffic:
    """Lay out a model's arrivals and holding times."""
    streams = np.zeros(len(model.names), STREAM)

    def packed(table: str, rows: list[Any]) -> Any:
        ends = np.cumsum([0, *map(len, rows)])
        streams[f"first_{table}"], streams[f"end_{table}"] = ends[:-1], ends[1:]
        return np.concatenate(rows)

    def cumulative_shares(rows: list[Any]) -> Floats:
        return np.concatenate([np.cumsum(row) / np.cumsum(row)[-1] for row in rows])

    pairs = zip(model.profiles, model.arrival_rate, strict=True)
    rates = [np.array(profile.rates if profile else [rate]) for profile, rate in pairs]
    values = [np.array(each.values if each and each.values else [1.0]) for each in model.holding]
    counts = [np.array(batch.counts if batch else [1]) for batch in model.batch]
    cv = np.array([each.cv if each and each.cv else 1.0 for each in model.holding])
    streams["law"] = [HOLDING_LAWS.index(h.law) if h else _EXPONENTIAL for h in model.holding]
    streams["parameter"] = np.where(streams["law"] == _LOGNORMAL, np.sqrt(np.log1p(cv**2)), cv**-2)
    streams["every"] = [profile.every if profile else math.inf for profile in model.profiles]
    streams["mean_holding"] = model.mean_holding
    streams["mean_batch"] = [mean_batch(batch) for batch in model.batch]
    demand = model.demand
    rows = np.array(demand.profiles if demand and demand.profiles else [[1.0]])
    return Traffic(
        streams=streams,
        rates=packed("rate", rates),
        values=packed("value", [row / row.mean() for row in values]),
        length_share=cumulative_shares(values),
        counts=packed("count", counts),
        count_share=cumulative_shares([batch.shares if batch else [1.0] for batch in model.batch]),
        largest_batch=int(max(row.max() for row in counts)),
        demand_every=demand.period / rows.shape[1] if demand else math.inf,
        demand_cv=float(demand.cv or 0.0) if demand else 0.0,
        demand_rows=rows,
    )


def new_source(traffic: Traffic, block: int = _BLOCK) -> Source:
    """Return a source that hands out about so many requests at a time."""
    rates, cumulative = np.zeros((2, len(traffic.streams)))
    requests = empty_requests(block + traffic.largest_batch)
    return Source(np.zeros(1, CURSOR), rates, cumulative, requests)


@step
def restart(source: Source) -> None:
    """Begin another run, which draws its own demand."""
    cursor = source.cursor[0]
    cursor.period, cursor.factor, cursor.row = math.nan, 1.0, 0


@bare_kernel
def set_rates(
    traffic: Traffic, source: Source, now: float, end: float, rng: np.random.Generator
) -> float:
    """Begin a stretch of constant rates at `now`, and return its end, which is at most `end`."""
    cursor = source.cursor[0]
    slot, until = slot_at(now, traffic.demand_every)
    rows, slots = traffic.demand_rows.shape
    if until < math.inf and slot // slots != cursor.period:
        variance = traffic.demand_cv**2
        cursor.period = slot // slots
        cursor.factor = rng.standard_gamma(1 / variance) * variance if variance else 1.0
        cursor.row = int(rng.random() * rows)
    factor, total = cursor.factor * traffic.demand_rows[cursor.row, slot % slots], 0.0
    for j in range(len(traffic.streams)):
        stream = traffic.streams[j]
        slot, ends = slot_at(now, stream.every)
        rate = traffic.rates[stream.first_rate + slot % (stream.end_rate - stream.first_rate)]
        source.rates[j] = factor * rate
        total += factor * rate / stream.mean_batch
        source.cumulative[j] = total
        until = min(until, ends)
    cursor.until = min(until, end)
    cursor.next_time = now + rng.standard_exponential() / total if total else math.inf
    cursor.next_key = int(rng.random() * 2**53) << 9  # far from the keys of any other stretch
    return float(cursor.until)


@bare_kernel
def draw(traffic: Traffic, source: Source, filled: int, rng: np.random.Generator) -> int:
    """Add the stretch's next requests to the `filled` in the block, and return how many it has.

    The stretch is over once `is_drawn`; until then the block is full.
    """
    cursor, block, total = source.cursor[0], source.block, source.cumulative[-1]
    now, gap = cursor.next_time, 1 / total if total else 0.0
    while now < cursor.until and filled + traffic.largest_batch <= len(block.time):
        j = pick(source.cumulative, rng.random() * total) if len(source.cumulative) > 1 else 0
        for _ in range(batch_size(traffic, j, rng) if traffic.largest_batch > 1 else 1):
            block.time[filled], block.class_of[filled] = now, j
            block.duration[filled] = holding_time(traffic, j, rng)
            block.key[filled] = cursor.next_key
            cursor.next_key += 1
            filled += 1
        now += gap * rng.standard_exponential()
    cursor.next_time = now
    return filled


@step
def is_drawn(source: Source) -> bool:
    """Say whether every request of the stretch has been handed out."""
    return bool(source.cursor[0].next_time >= source.cursor[0].until)


@step
def pick(cumulative: Floats, point: float) -> int:
    """Bisect for the first entry above `point`, in fixed steps that are never mispredicted."""
    found, width = 0, len(cumulative)
    while width > 1:
        half = width >> 1
        found += half * (cumulative[found + half - 1] <= point)
        width -= half
    return found


@step
def batch_size(traffic: Traffic, j: int, rng: np.random.Generator) -> int:
    """Draw the number of requests of class `j` that arrive together."""
    first, end = traffic.streams[j].first_count, traffic.streams[j].end_count
    return int(traffic.counts[first + pick(traffic.count_share[first:end], rng.random())])


@step
def holding_time(traffic: Traffic, j: int, rng: np.random.Generator) -> float:
    """Draw a holding time of class `j`."""
    stream = traffic.streams[j]
    if stream.law == _EXPONENTIAL:
        length = rng.standard_exponential()
    elif stream.law == _EMPIRICAL:
        choices = stream.end_value - stream.first_value
        length = traffic.values[stream.first_value + int(rng.random() * choices)]
    elif stream.law == _LOGNORMAL:
        length = math.exp(stream.parameter * (rng.standard_normal() - stream.parameter / 2))
    elif stream.law == _GAMMA:
        length = rng.standard_gamma(stream.parameter) / stream.parameter
    else:
        length = 1.0
    return float(length * stream.mean_holding)


@bare_kernel
def remaining_time(traffic: Traffic, j: int, rng: np.random.Generator) -> float:
    """Draw the time left to a call of class `j` that is found in progress.

    A call is found in proportion to its length, and at a uniform point of it.
    """
    stream = traffic.streams[j]
    if stream.law == _EXPONENTIAL:
        return float(rng.standard_exponential() * stream.mean_holding)
    if stream.law == _EMPIRICAL:
        shares = traffic.length_share[stream.first_value : stream.end_value]
        length = traffic.values[stream.first_value + pick(shares, rng.random())]
    elif stream.law == _LOGNORMAL:
        length = math.exp(stream.parameter * (rng.standard_normal() + stream.parameter / 2))
    elif stream.law == _GAMMA:
        length = rng.standard_gamma(stream.parameter + 1) / stream.parameter
    else:
        length = 1.0
    return float(length * stream.mean_holding * rng.random())


def draw_requests(traffic: Traffic, begin: float, end: float, rng: np.random.Generator) -> Requests:
    """Return all the requests of one run from time `begin` to `end`."""
    source = new_source(traffic, 2**14)
    source.cursor["period"], source.cursor["factor"] = math.nan, 1.0
    blocks, now = [empty_requests(0)], float(begin)
    while now < end:
        now = set_rates(traffic, source, now, float(end), rng)
        while source.cursor[0].next_time < now:
            filled = draw(traffic, source, 0, rng)
            blocks.append(Requests._make(column[:filled].copy() for column in source.block))
    return Requests(*map(np.concatenate, zip(*blocks, strict=True)))
